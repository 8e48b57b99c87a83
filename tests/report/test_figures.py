"""Figures in Matplotlib, and the words in them."""

import json
import re

import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.linear_model import LinearRegression

import bids_psyclass
from bids_psyclass.simulate.cohort import write_dataset
from tests.datasets import EIGHT, eeg, group, metric, people, report, table, text_of, with_columns, with_sessions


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


def coded(root, codes, levels, **columns):
    cohort = [
        with_columns(one, diagnosis=codes[n % len(codes)], **{name: value(n) for name, value in columns.items()})
        for n, one in enumerate(people(12, duration_s=6))
    ]
    (write_dataset(root, cohort) / "participants.json").write_text(json.dumps({"diagnosis": {"Levels": levels}}))
    return root


def test_a_merged_class_is_not_named_after_one_of_its_parts(tmp_path):
    bids = coded(tmp_path / "bids", "012", {"0": "Healthy control", "1": "SZ", "2": "Schizoaffective disorder"})
    text = text_of(group(bids, tmp_path / "out", "--model", "none", "--label-map", "2=SZ"))
    assert "SZ, Schizoaffective disorder (n = 16)" in text


def test_a_code_within_a_scores_name_stays_and_a_score_has_its_diagnoses_in_words(tmp_path):
    levels = {"A": "Alcohol use disorder", "C": "Healthy"}
    bids = coded(tmp_path / "bids", "CA", levels, **{"HAM-A": lambda n: n * 7 % 11, "BDI": lambda n: n * 5 % 13})
    text = text_of(group(bids, tmp_path / "out", "--model", "none", "--correlate", "HAM-A"))
    assert "HAM-A" in text and "HAM-Alcohol" not in text and "A is “Alcohol use disorder”" in text
    out = group(bids, tmp_path / "out", "--model", "portable", "--target", "BDI", "--analysis", "score")
    legend = bids_psyclass.load(out, "score").plot("predictions").legends[0]
    assert {text.get_text() for text in legend.texts} == {"Alcohol use disorder", "control"}


def test_a_states_wording_does_not_replace_a_diagnosis_of_the_same_code(tmp_path):
    visits = [
        (with_columns(one, diagnosis="CP"[n % 2]), drug, eeg(EIGHT, duration_s=6, seed=n + shift).data, {"drug": drug})
        for n, one in enumerate(people(duration_s=2))
        for drug, shift in (("P", 0), ("L", 50))
    ]
    bids = with_sessions(tmp_path / "bids", visits)
    (bids / "sessions.json").write_text(json.dumps({"drug": {"Levels": {"P": "Placebo", "L": "Levodopa"}}}))
    text = text_of(group(bids, tmp_path / "out", "--model", "none", "--label-column", "drug"))
    assert "P is “Placebo”" in text and text.count("Placebo") == 1


def test_no_estimate_is_dropped_or_moved_without_a_word(bids, tmp_path):
    out = group(bids, tmp_path, "--model", "none", "--primary", "relpower_*")
    n = len(table(out, "effects").query("family == 'primary' and site == 'all'"))
    assert f"the clearest 20 of {n}" in text_of(out)
    rng, sites = np.random.default_rng(0), np.repeat(["a", "b"], 20)
    y = rng.normal(10 * (sites == "a"))
    result = bids_psyclass.evaluate(LinearRegression(), rng.normal(size=(40, 2)), y, sites=sites, cv="site")
    r2 = result.table("metrics").query("metric == 'r2' and scope == 'all'").value.item()
    assert r2 < -1 and result.plot("r2").axes[0].lines[-1].get_xdata() == pytest.approx([r2])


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
