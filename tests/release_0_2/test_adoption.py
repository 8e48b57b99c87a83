"""Folders of release 0.2 have no record of what it wrote. They are taken over without a loss."""

import json
import shutil
from pathlib import Path

import edfio
import pytest

from bids_psyclass.cli.main import main
from tests.datasets import app, contents, found_in, group, write_table
from tests.folders import clinic, imported, is_marked, load_warnings, set_cell, set_keys, tsv

pytestmark = pytest.mark.usefixtures("study_0_2")

PEOPLE, STEM = "bids/participants.tsv", "bids/sub-02/eeg/sub-02_task-rest"
MAIN = ("--config", "config.toml", "--normative")


def edit_listing(row, **cells):
    for column, value in cells.items():
        set_cell("clinic.tsv", f"clinic/{row}.edf", column, value)


def test_an_imported_dataset_keeps_its_edits_through_a_corrected_id(capsys):
    set_keys(f"{STEM}_eeg.json", CapManufacturer="EasyCap", EEGReference="Cz"), set_cell(PEOPLE, "sub-02", "bdi", "31")
    set_cell(f"{STEM}_channels.tsv", "O1", "status", "bad"), set_cell(PEOPLE, "sub-40", "diagnosis", "control")
    day = tsv("bids/sub-02/sub-02_scans.tsv").acq_time.iloc[0]
    edit_listing("02", participant_id="32", mains="50")
    assert app("--import", "clinic.tsv", "bids") == 0 and not Path("bids/sub-02").exists()
    new = STEM.replace("02", "32")
    sidecar = json.loads(Path(f"{new}_eeg.json").read_text())
    assert [sidecar[key] for key in ("CapManufacturer", "EEGReference", "PowerLineFrequency")] == ["EasyCap", "Cz", 50]
    assert (
        tsv(f"{new}_channels.tsv").status["O1"] == "bad" and tsv("bids/sub-32/sub-32_scans.tsv").acq_time.iloc[0] == day
    )
    assert tsv(PEOPLE).bdi["sub-32"] == "31" and "sub-40" in tsv(PEOPLE).index and "sub-02" not in tsv(PEOPLE).index
    # What that release let through goes where it is known to be ours, and is named where it may be the user's.
    assert "admitted" not in tsv(PEOPLE) and "sub-01_task-rest_events.tsv" in capsys.readouterr().err


def test_a_value_that_differs_from_the_table_is_not_guessed_at(capsys):
    set_cell(PEOPLE, "sub-02", "diagnosis", "bipolar")
    before = Path(PEOPLE).read_bytes()
    assert app("--import", "clinic.tsv", "bids") == 64 and Path(PEOPLE).read_bytes() == before
    assert "diagnosis of sub-02: bipolar there" in capsys.readouterr().err


def test_samples_that_release_overlooked_are_imported_and_the_old_copy_is_kept():
    path, before = Path("clinic/02.edf"), Path(f"{STEM}_eeg.eeg").read_bytes()
    content = bytearray(path.read_bytes())
    content[256 * 6 + 200] ^= 8
    path.write_bytes(content)
    assert app("--import", "clinic.tsv", "bids") == 0 and Path(f"{STEM}_eeg.eeg").read_bytes() != before
    assert [own.read_bytes() for own in Path("bids/code/kept").rglob("*.eeg")] == [before]


def test_an_untouched_study_is_taken_over_without_a_false_alarm(capsys):
    group("bids", Path("out"), *MAIN, "--export-archive", "archive", "--export-summary", "summary")
    assert "out of date" not in capsys.readouterr().err and load_warnings("score") == []
    assert (
        Path("archive/models/score").exists() and "0.2.0" not in Path("archive/group/desc-main_report.html").read_text()
    )
    assert all(name.startswith("archive/") for name in contents(Path("out/code/kept")))


@pytest.mark.parametrize("column", ["severity", "age"])
def test_an_earlier_analysis_is_marked_when_its_inputs_change(column):
    set_cell(PEOPLE, "sub-02", column, "1")
    assert app("bids", "out", "participant") == app("bids", "out", "participant") == 0
    assert is_marked("score") and is_marked("main") == (column == "age")
    assert ("This analysis is out of date" in Path("out/sub-02.html").read_text()) == (column == "age")


def test_a_correction_that_was_made_under_that_release_is_noticed():
    for folder in ("bids", "out"):
        set_cell(f"{folder}/participants.tsv", "sub-02", "diagnosis", "bipolar")
    assert app("bids", "out", "participant") == 0 and is_marked("main")


def test_the_exports_lose_a_withdrawn_participant_and_nothing_of_the_users():
    mine = ["archive/README.md", "archive/group/mine.png", "out/README", "meta/group/desc-main_myeffects.tsv"]
    for name in mine:
        write_table(Path(name), ["mine"])
    set_keys("archive/dataset_description.json", Authors=["The clinic"])
    set_cell("archive/participants.tsv", "sub-01", "remark", "mine"), shutil.rmtree("bids/sub-21")
    group("bids", Path("out"), *MAIN, "--export-archive", "archive", "--export-summary", "summary")
    assert main(["--meta", "meta", "summary", "south-summary"]) == 0
    assert not found_in(Path("archive"), "sub-21", "desc-score") and found_in(Path("out/code/kept/archive"), "remark")
    assert all(Path(name).read_text() == "mine\n" for name in mine) and found_in(Path("archive"), "The clinic")


def test_an_earlier_archive_of_another_dataset_is_refused():
    assert imported(clinic(2, seed=1), "other/bids") == 0
    before = contents(Path("archive"))
    assert app("other/bids", "new", "participant", "--export-archive", "archive") == 64
    assert contents(Path("archive")) == before


def test_a_file_that_is_now_read_otherwise_is_still_recognised():
    """Here the file has lost a channel, as it does when today's reader leaves out a counter."""
    day, recording = (
        tsv("bids/sub-02/sub-02_scans.tsv").acq_time.iloc[0],
        edfio.read_edf(Path("clinic/02.edf").read_bytes()),
    )
    recording.drop_signals([0])
    recording.write("clinic/02.edf")
    Path(f"{STEM}_channels.tsv").unlink()
    assert app("--import", "clinic.tsv", "bids") == 0
    assert len(tsv(f"{STEM}_channels.tsv")) == recording.num_signals and not list(Path("bids").rglob("*run-*"))
    assert tsv("bids/sub-02/sub-02_scans.tsv").acq_time.iloc[0] == day
