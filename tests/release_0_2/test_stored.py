"""Everything that release 0.2 stored still opens."""

import json
import warnings

import pandas as pd
import pytest

import bids_psyclass
from bids_psyclass.cli.main import main
from tests.datasets import app, contents, group, record, table, text_of

CONFIG = ("--config", "config.toml")


@pytest.mark.parametrize("folder", ["out", "archive"])
def test_an_output_folder_and_an_archive_load(study_0_2, folder):
    with warnings.catch_warnings(action="error", category=UserWarning):
        results, score = bids_psyclass.load(folder), bids_psyclass.load(folder, "score")
    assert results.table("predictions").participant_id.nunique() == 21 == len(results.table("deviations"))
    assert score.table("predictions").observed.nunique() > 5 and results.raw("02").info["nchan"] == 4


def test_the_imported_dataset_and_the_review_give_the_same_cohort(study_0_2):
    out = group("bids", study_0_2 / "new", *CONFIG, "--review", "review.tsv", "--model", "bandpower")
    columns = ["participant_id", "status", "reason", "diagnosis", "date", "usable_s"]
    assert table(out, "quality")[columns].equals(table(study_0_2 / "out", "quality")[columns])


def test_the_review_in_the_output_folder_still_holds(study_0_2):
    out = group("bids", study_0_2 / "out", *CONFIG, "--analysis", "later", "--model", "bandpower")
    assert record(out, "later")["LeftOut"] == {"excluded in review": 1}


def test_importing_the_same_table_keeps_the_signals(study_0_2):
    before = contents(study_0_2 / "bids")
    assert app("--import", "clinic.tsv", "bids") == 0
    after = contents(study_0_2 / "bids")
    assert before.keys() <= after.keys() and all(after[name] == before[name] for name in before if "_eeg." in name)


def test_the_summaries_keep_each_sites_figures(study_0_2):
    assert main(["--meta", "combined", "summary", "south-summary"]) == 0
    for name, own in (("effects", "site != 'all'"), ("metrics", "scope != 'all'")):
        new, old = (table(study_0_2 / folder, name) for folder in ("combined", "meta"))
        assert len(new) == len(old)
        pd.testing.assert_frame_equal(new[old.columns].query(own), old.query(own))


def test_its_derivatives_are_unchecked_for_artefacts(study_0_2):
    out = group(study_0_2 / "out", study_0_2 / "centre", *CONFIG, "--model", "bandpower")
    assert "artefact activity (muscle, eyes and drowsiness)" in record(out)["Evidence"]["unknown"]
    assert "did not measure muscle activity by region" in text_of(out)


@pytest.mark.parametrize(("kind", "model"), [("norm", "main/ensemble"), ("score", "score/bandpower")])
def test_the_models_predict_what_they_did(study_0_2, kind, model):
    chosen = ("--participant-label", "01", "12")
    assert app("bids", "applied", "participant", *chosen, "--apply-model", f"out/models/{model}") == 0
    expected = json.loads((study_0_2 / "expected.json").read_text())[kind]
    assert len(expected) == (4 if kind == "norm" else 2)
    for name, cells in expected.items():
        participant, suffix = name.split()
        (path,) = study_0_2.glob(f"applied/{participant}/eeg/*_{suffix}.tsv")
        found = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False).iloc[0]
        for column, cell in cells.items():
            assert found[column] == cell or float(found[column]) == pytest.approx(float(cell), abs=1e-4), column
