import re

import bids_psyclass as bp
from tests.datasets import ROOT, dataset


def test_the_manuals_examples_run_and_find_a_planted_effect(here):
    dataset(here / "bids", n_each=12, effect=3)
    names = {}
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    for block in blocks:
        exec(block, names)
    assert len(blocks) == 4 and (here / "roc.pdf").exists() and 0 < names["markers"]["relpower_theta_frontal"] < 1
    assert isinstance(names["search"].best_estimator_, bp.Classifier) and names["search"].best_score_ > 0.8
    assert names["result"].verdict == "supported" and "balanced accuracy" in (here / "report.html").read_text()
    assert names["effects"]["p_corrected"].min() < 0.05
