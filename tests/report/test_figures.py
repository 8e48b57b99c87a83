"""Figures in Matplotlib, and the words in them."""

import json
import re

import numpy as np
import pytest
from matplotlib import pyplot

import bids_psyclass
from bids_psyclass.simulate.cohort import write_dataset
from tests.datasets import group, metric, people, report, table, text_of, with_columns


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def test_plot_draws_every_figure_of_the_report_from_the_tables(analysed):
    results = bids_psyclass.load(analysed)
    names = [path.stem.removeprefix("desc-main_") for path in analysed.glob("group/figures/*.svg")]
    assert len(names) > 8 and all(results.plot(name).axes for name in names)
    x, y = results.plot("roc").axes[0].lines[-1].get_data()
    assert np.trapezoid(y, x) == pytest.approx(metric(analysed, "auc").value, abs=0.01)
    with pytest.raises(bids_psyclass.PsyclassError, match="Did you mean spectra"):
        results.plot("spectrum")


def test_the_first_screen_has_three_figures_and_none_shows_a_markers_code(analysed):
    page = report(analysed)
    assert page.split('class="key-figures"')[1].split("What to do next")[0].count("<figure>") == 3
    texts = set(re.findall(r"<text[^>]*>([^<]*)", page))
    assert "control" in text_of(analysed) and not texts & set(table(analysed, "effects").marker)
    assert len(texts) > 50 and [text for text in texts if "_" in text] == []


def test_classes_have_the_wording_of_their_levels_and_files_keep_the_codes(tmp_path):
    cohort = [with_columns(one, diagnosis="C" if one.columns["diagnosis"] == "control" else "A") for one in people(12)]
    bids = write_dataset(tmp_path / "bids", cohort)
    levels = {"A": "Alzheimer Disease Group", "C": "Healthy Group"}
    (bids / "participants.json").write_text(json.dumps({"diagnosis": {"Levels": levels}}))
    out = group(bids, tmp_path / "out", "--model", "bandpower")
    assert "distinguished Alzheimer Disease from control" in text_of(out)
    assert set(table(out, "predictions").diagnosis) == {"A", "control"}
    legend = bids_psyclass.load(out).plot("spectra").legends[0]
    assert any("Alzheimer Disease" in text.get_text() for text in legend.texts)
