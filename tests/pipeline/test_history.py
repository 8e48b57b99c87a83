"""The record of what was tried in an output folder."""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import bids_psyclass
from bids_psyclass.derivatives import history
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import Earlier
from bids_psyclass.derivatives.output import Output
from bids_psyclass.pipeline.group import analysis
from bids_psyclass.pipeline.history import update_index
from bids_psyclass.report.advice import next_steps
from tests.datasets import ROOT, app, contents, found_in, metric, report, text_of
from tests.folders import analysed, clinic, imported, set_cell, tsv

OUT, PEOPLE, HOLD = Path("out"), "bids/participants.tsv", ("--holdout", 0.34)
FILES = ("group/analyses.tsv", "group/analyses.json", "group/index.html", "code/analyses.json")
#: The words that claim a held-out group. "Held-out participants" are those of each fold.
HELD_OUT = re.compile("held-out group|held out|hold out")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    root = tmp_path_factory.mktemp("history")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root)
        assert imported(clinic(12, hand="R")) == analysed("main", *HOLD) == 0
    return root


@pytest.fixture
def study(original, here):
    shutil.copytree(original, here, dirs_exist_ok=True)


def listed(*columns):
    return tsv(OUT / FILES[0])[list(columns)].to_numpy().tolist()


def pages(name):
    return text_of(OUT, name), (OUT / f"group/desc-{name}_manuscript.html").read_text()


def test_a_first_analysis_has_a_held_out_group_and_nothing_before_it(study):
    assert listed("analysis", "status", "holdout_used_before") == [["main", "current", "0"]]
    assert bids_psyclass.load(OUT).analyses.value[0] == metric(OUT).value
    for page in pages("main"):
        assert "held out and scored apart" in page and "came before" not in page and "reused" not in page
    assert 'href="index.html"' in report(OUT)


def test_replaced_analyses_stay_listed_and_their_participants_are_not_held_out(study):
    first = metric(OUT).value
    assert analysed("main", *HOLD, "--h-freq", 30, "--overwrite") == 0
    for page in pages("main"):
        assert "1 analysis of the same outcome came before" in page and not HELD_OUT.search(page)
        assert "all of its participants had been scored as a test group" in page
    assert metric(OUT, "n_people", scope="holdout").value == 4
    set_cell(PEOPLE, "sub-01", "age", "44")
    assert analysed("age", "--target", "age", "--holdout", 0.5) == 0
    for page in pages("age"):
        assert "had been used earlier" in page and "came before" not in page and not HELD_OUT.search(page)
    assert listed("analysis", "status", "setting_h_freq", "metric") == [
        ["main", "replaced", "45", "balanced_accuracy"],
        ["main", "out of date", "30", "balanced_accuracy"],
        ["age", "current", "30", "r2"],
    ]
    table, written = bids_psyclass.load(OUT, "age").analyses, pd.read_csv(OUT / FILES[0], sep="\t")
    assert table.value[0] == first and list(table) == list(written) and "setting_folds" not in table
    assert re.findall(r'href="(desc.*?)"', (OUT / FILES[2]).read_text()) == [
        f"desc-{name}_report.html" for name in ("main", "age")
    ]


def test_a_group_that_only_markers_left_out_is_still_held_out(study):
    shutil.rmtree(OUT / "group"), (OUT / FILES[3]).unlink()
    assert app("bids", OUT, "group", *HOLD, "--model", "none", "--markers", "spectral", "--analysis", "markers") == 0
    assert analysed("model", *HOLD) == 0 and int(listed("n_effects")[0][0]) > 0
    assert listed("metric", "holdout_used_before") == [["n/a", "0"], ["balanced_accuracy", "0"]]
    assert "In the held-out group of 4" in text_of(OUT, "model") and "1 analysis of the same" in text_of(OUT, "model")


def test_repairs_and_edits_that_are_not_read_add_nothing(study):
    assert analysed("other", *HOLD) == 0
    before = contents(OUT)
    (OUT / "group/desc-main_metrics.tsv").unlink(), (OUT / FILES[3]).write_text("{")
    (OUT / FILES[2]).write_text("mine")
    assert analysed("main", *HOLD) == 0
    after = contents(OUT)
    assert (OUT / "code/kept/group/index.html").read_text() == "mine"
    assert all(after[name] == before[name] for name in (*FILES, "group/desc-main_report.html"))
    set_cell(PEOPLE, "sub-01", "hand", "L")
    assert analysed("main", *HOLD) == 0 and "In the held-out group" in text_of(OUT)
    assert listed("analysis", "status") == [["main", "current"], ["other", "current"]]


def test_a_run_that_stops_once_it_is_entered_resumes_to_the_same_bytes(study, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    shutil.copytree(OUT, "whole")
    set_cell(PEOPLE, "sub-01", "age", "44")
    with monkeypatch.context() as patch:
        patch.setattr(analysis, "publish", interrupt)
        assert analysed("main", *HOLD) == 130
    assert analysed("main", *HOLD) == analysed("main", *HOLD, out="whole") == 0
    assert contents(OUT) == contents(Path("whole"))
    assert listed("status", "changed_inputs") == [["replaced", "n/a"], ["current", "covariates"]]


def test_no_id_or_path_is_listed_and_archives_hold_no_index(study, here):
    shutil.copy(PEOPLE, "labels.tsv")
    chosen = ("--where", "participant_id!=sub-12", "--participant-label", *(f"{n:02}" for n in range(1, 12)))
    assert analysed("chosen", *chosen, "--labels", here / "labels.tsv") == 0
    assert app("bids", OUT, "participant", "--export-archive", "archive") == 0
    assert not {OUT / name for name in FILES} & set(found_in(OUT, "sub-", "10 11", here))
    assert not found_in(Path("archive"), "index.html", "analyses.tsv", "analyses.json")
    assert "1 analysis of the same outcome" in text_of(Path("archive"), "chosen")
    with pytest.raises(bids_psyclass.PsyclassError, match="no record of analyses"):
        _ = bids_psyclass.load("archive").analyses
    shutil.rmtree("bids/sub-11")
    with pytest.warns(UserWarning):
        assert set(bids_psyclass.load(OUT).analyses.status) == {"out of date"}
    assert app("bids", OUT, "participant") == 0 and listed("status") == [["out of date"]] * 2


def test_analyses_that_finish_at_once_are_all_entered(study):
    record = AnalysisFiles(OUT, "main").record()
    with ThreadPoolExecutor(6) as pool:
        records = list(pool.map(lambda name: history.enter(AnalysisFiles(OUT, name), record, {}), "abcdef"))
    assert sorted(item.earlier.n_same_outcome for item in records) == [1, 2, 3, 4, 5, 6]
    update_index(Output(OUT))
    assert listed("status") == [["current"], *[["incomplete"]] * 6]


def test_what_counts_as_the_same_outcome_and_as_a_use(study):
    (first,) = history.read_history(Output(OUT))
    same = [{"classes": (*first.classes, "mania")}, {"label_columns": ()}, {"label_columns": ("Diagnosis",)}]
    other = [{"classes": ("control", "mania")}, {"label_columns": ("relative",)}, {"target": "BDI"}]
    assert [first.has_outcome_of(replace(first, **change)) for change in same + other] == [True] * 3 + [False] * 3
    used = [first.analysed, first.set_apart[:1], None]
    assert [first.after([replace(first, analysed=ids, set_apart=())]).held_out_used for ids in used] == [0, 1, 4]
    under_another_id = replace(first, other_ids=first.analysed[:2])
    assert under_another_id.after([replace(first, set_apart=())]).held_out_used == 1


def test_advice_quotes_only_a_held_out_group(study):
    names = AnalysisFiles(OUT, "main")
    record = names.record()
    evidence = replace(record.evidence, verdict="supported")
    record = replace(record, verdict="supported", evidence=evidence, settings=record.settings | {"cv": "site"})
    for used, quoted in enumerate(["the held-out group's result", "the headline"]):
        steps = next_steps(replace(record, earlier=Earlier(1, 1, used, False)), names.tables())
        assert f"Quote {quoted}" in " ".join(steps)


def test_analyses_of_earlier_releases_are_adopted(study_0_2):
    shutil.copytree(ROOT / "tests/format_1/out", "first")
    update_index(Output(Path("first"))), update_index(Output(OUT))
    assert tsv("first/group/analyses.tsv").value.tolist() == ["0.25"]
    assert listed("analysis", "status", "metric") == [
        ["main", "current", "balanced_accuracy"],
        ["score", "current", "r2"],
    ]
    assert all(attempt.analysed for attempt in history.read_history(Output(OUT)))
