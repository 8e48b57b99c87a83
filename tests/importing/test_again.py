"""Importing into a dataset that is there already."""

import json
import shutil
from bisect import bisect_left
from pathlib import Path

import mne
import numpy as np
import pytest

from bids_psyclass.derivatives.locks import LOCK, locked
from tests.datasets import app, contents, found_in, validator_errors, write_table
from tests.folders import clinic, cohort, imported, killed, set_cell, set_keys, tsv, write_recording

pytestmark = pytest.mark.usefixtures("here")

PEOPLE, STEM = "bids/participants.tsv", "bids/sub-01/eeg/sub-01_task-rest"


def samples(participant):
    (path,) = Path("bids", participant).rglob("*.vhdr")
    return mne.io.read_raw(path, verbose="error").get_data() * 1e6


def annotate(stem=STEM):
    set_keys(f"{stem}_eeg.json", CapManufacturer="EasyCap")
    set_cell(f"{stem}_channels.tsv", "O1", "status", "bad")
    write_table(Path(f"{stem}_events.tsv"), ("onset", "duration", "trial_type"), (0, 5, "eyes closed"))


def assert_annotated(stem):
    assert json.loads(Path(f"{stem}_eeg.json").read_text())["CapManufacturer"] == "EasyCap"
    assert tsv(f"{stem}_channels.tsv").status["O1"] == "bad" and "closed" in Path(f"{stem}_events.tsv").read_text()


def test_the_same_table_changes_nothing_that_the_user_has_edited(capsys):
    rows = clinic(2, session=1)
    assert imported(rows) == 0
    set_cell(PEOPLE, "sub-01", "diagnosis", "bipolar"), set_cell(PEOPLE, "sub-40", "bdi", "31")
    set_cell("bids/sub-01/sub-01_sessions.tsv", "ses-mri", "scanner", "7T")
    set_cell("bids/sub-01/ses-1/sub-01_ses-1_scans.tsv", "anat/T1w.nii.gz", "acq_time", "n/a")
    before = contents(Path("bids"))
    assert imported(rows) == 0 and contents(Path("bids")) == before
    assert "diagnosis of sub-01: bipolar there, control in the source" in capsys.readouterr().err
    assert imported(rows[1:]) == imported(rows) == 0 and tsv(PEOPLE).diagnosis["sub-01"] == "bipolar"


def test_a_cell_that_both_have_changed_stops_the_import(capsys):
    rows = clinic(3)
    imported(rows[:2])
    set_cell(PEOPLE, "sub-01", "diagnosis", "bipolar")
    before, rows[0]["diagnosis"] = contents(Path("bids")), "anxiety"
    assert imported(rows) == 64 and contents(Path("bids")) == before
    assert "participants.tsv (diagnosis of sub-01: bipolar there, anxiety" in capsys.readouterr().err
    rows[0]["diagnosis"] = "bipolar"
    assert imported(rows) == 0


def test_a_deleted_column_does_not_come_back():
    rows = clinic(2, hiv="no")
    imported(rows)
    tsv(PEOPLE).drop(columns="hiv").to_csv(PEOPLE, sep="\t")
    rows[0]["age"] = 33
    assert imported(rows) == 0 and list(tsv(PEOPLE)) == ["diagnosis", "age"] and tsv(PEOPLE).age["sub-01"] == "33"
    assert imported(clinic(3, hiv="no")) == 0 and list(tsv(PEOPLE)) == ["diagnosis", "age"] and len(tsv(PEOPLE)) == 3


def test_an_emptied_cell_stays_empty_when_the_table_changes(capsys):
    imported(rows := clinic(2))
    set_cell(PEOPLE, "sub-01", "age", "n/a")
    rows[0]["age"] = 33
    assert imported(rows) == 0 and tsv(PEOPLE).age["sub-01"] == "n/a"
    assert "age of sub-01: empty there, 33 in the source" in capsys.readouterr().err


def test_sidecars_get_the_tables_news_and_keep_the_users_edits():
    imported(clinic(1))
    annotate()
    assert imported(clinic(1, mains=50)) == 0
    assert_annotated(STEM)
    assert json.loads(Path(f"{STEM}_eeg.json").read_text())["PowerLineFrequency"] == 50


def test_edits_follow_a_corrected_id():
    rows = clinic(2)
    imported(rows)
    (
        annotate(),
        set_cell(PEOPLE, "sub-01", "bdi", "31"),
        set_cell("bids/sub-01/sub-01_scans.tsv", f"eeg/{Path(STEM).name}_eeg.vhdr", "room", "B"),
    )
    rows[0]["participant_id"] = "07"
    assert imported(rows) == 0 and not found_in(Path("bids"), "sub-01") and validator_errors(Path("bids")) == []
    assert_annotated(STEM.replace("01", "07"))
    assert tsv(PEOPLE).bdi["sub-07"] == "31" and list(tsv("bids/sub-07/sub-07_scans.tsv").room) == ["B"]


def test_other_files_stay_under_the_old_id_with_their_row():
    rows = clinic(2)
    imported(rows)
    dicom = write_table(Path("bids/sub-01/anat/DICOM/IM0001"), ["mine"])
    set_cell(PEOPLE, "sub-01", "bdi", "31")
    rows[0]["participant_id"] = "07"
    assert imported(rows) == 0 and list(contents(Path("bids/sub-01"))) == [str(dicom.relative_to("bids/sub-01"))]
    assert tsv(PEOPLE).loc[["sub-01", "sub-07"], ["diagnosis", "bdi"]].values.tolist() == [
        ["n/a", "31"],
        ["control", "n/a"],
    ]


def swapped():
    rows = clinic(2)
    imported(rows)
    annotate()
    rows[0]["participant_id"], rows[1]["participant_id"] = "02", "01"
    return rows


def assert_swapped():
    assert np.abs(samples("sub-02") - cohort()[0].data).max() < 0.1 and tsv(PEOPLE).diagnosis["sub-02"] == "control"
    assert np.abs(samples("sub-01") - cohort()[1].data).max() < 0.1 and not Path(f"{STEM}_events.tsv").exists()
    assert_annotated(STEM.replace("01", "02"))


def test_swapped_ids_swap_their_sidecars():
    assert imported(swapped()) == 0
    assert_swapped()


def with_ids(rows, *ids):
    return [row | {"participant_id": own} for row, own in zip(rows, ids, strict=True)]


@pytest.mark.parametrize("ids", [("02", "01"), ("07", "01"), ("02", "03")])
def test_swapped_or_shifted_ids_wait_for_the_users_cells(capsys, ids):
    imported(rows := clinic(2))
    set_cell(PEOPLE, "sub-01", "hamd", "3"), set_cell(PEOPLE, "sub-02", "hamd", "11")
    before = contents(Path("bids"))
    assert imported(with_ids(rows, *ids)) == 64 and contents(Path("bids")) == before
    assert "hamd of sub-01 in participants.tsv: 3, hamd of sub-02 in participants.tsv: 11" in capsys.readouterr().err
    set_cell(PEOPLE, "sub-01", "hamd", "n/a"), set_cell(PEOPLE, "sub-02", "hamd", "n/a")
    assert imported(with_ids(rows, *ids)) == 0 and tsv(PEOPLE).diagnosis[f"sub-{ids[0]}"] == "control"
    set_cell(PEOPLE, f"sub-{ids[0]}", "hamd", "3")
    assert imported(with_ids(rows, *ids)) == 0 and tsv(PEOPLE).hamd[f"sub-{ids[0]}"] == "3"


@pytest.mark.parametrize("change", ["rename", "rename beside a file", "shift", "new column"])
def test_an_import_that_is_killed_while_it_writes_the_tables_can_be_undone(change):
    imported(rows := clinic(2))
    if change != "shift":
        set_cell(PEOPLE, "sub-02", "hamd", "11")
    if change == "rename beside a file":
        write_table(Path("bids/sub-02/anat/notes.txt"), ["mine"])
    changed = with_ids(rows, *(("07", "01") if change == "shift" else ("01", "07")))
    if change == "new column":
        changed = rows = [row | {"dose": "5"} for row in rows]
    before = tsv(PEOPLE).assign(**({"dose": "5"} if change == "new column" else {}))
    shutil.copytree("bids", "start")

    def is_killed(after):
        shutil.rmtree("bids"), shutil.copytree("start", "bids")
        return killed(lambda: imported(changed), after)

    n_steps = bisect_left(range(128), True, key=lambda after: not is_killed(after))
    for after in range(max(n_steps - 9, 0), n_steps):
        assert is_killed(after) and imported(rows) == 0, after
        assert tsv(PEOPLE).to_dict() == before.to_dict(), after


@pytest.mark.slow
def test_a_swap_that_is_killed_at_any_moment_is_finished(here, monkeypatch):
    for after in range(200):
        (here / str(after)).mkdir(), monkeypatch.chdir(here / str(after))
        rows = swapped()
        first_day = tsv("bids/sub-01/sub-01_scans.tsv").acq_time.iloc[0]
        was_killed = killed(lambda rows=rows: imported(rows), after)
        assert imported(rows) == 0, after
        assert_swapped()
        assert tsv("bids/sub-02/sub-02_scans.tsv").acq_time.iloc[0] == first_day, after
        assert not list(Path("bids").rglob(".*")) and not Path("bids/code/written/moving").exists(), after
        if not was_killed:
            break
    assert 20 < after < 199


@pytest.mark.parametrize("after", [1, 3, 6, 12])
def test_a_killed_first_import_leaves_nothing_under_a_wrong_id(after):
    rows = clinic(2)
    assert killed(lambda: imported([rows[0] | {"participant_id": "wrong"}, rows[1]]), after)
    assert imported(rows) == 0 and not found_in(Path("bids"), "wrong") and not Path("bids/sub-wrong").exists()


@pytest.mark.parametrize("change", ["first sample", "one sample", "gain", "end cut off"])
def test_any_changed_sample_reaches_the_dataset(change):
    rows, data = clinic(1), cohort()[0].data.copy()
    imported(rows)
    annotate()
    if change.endswith("sample"):
        data[0, 0 if change == "first sample" else 200] += 3
    write_recording(1, data := {"gain": 2 * data, "end cut off": data[:, :1024]}.get(change, data))
    assert imported(rows) == 0 and np.abs(samples("sub-01") - data).max() < 0.1
    assert_annotated(STEM)


def test_another_recording_or_study_under_the_same_ids_is_refused(capsys):
    imported(clinic(2))
    before = contents(Path("bids"))
    assert imported(rows := clinic(2, seed=1)) == 64 and contents(Path("bids")) == before
    assert "If this is another study" in capsys.readouterr().err
    assert imported([row | {"run": 2} for row in rows]) == 0 and len(list(Path("bids").rglob("*.vhdr"))) == 4


def test_an_edited_signal_and_a_recording_of_the_users_are_not_replaced(capsys):
    rows = clinic(2)
    imported(rows[:1])
    header = Path(f"{STEM}_eeg.vhdr")
    header.write_text(header.read_text().replace("Ch1=F3", "Ch1=Fp1"))
    write_table(Path("bids/sub-02/eeg/sub-02_task-rest_eeg.edf"), ["mine"])
    before = contents(Path("bids"))
    assert imported([rows[0] | {"participant_id": "07"}]) == imported(rows) == 64 and contents(Path("bids")) == before
    log = capsys.readouterr().err
    assert "_eeg.vhdr has been changed" in log and "_eeg.edf is a recording that --import did not write" in log


def test_a_withdrawn_participant_leaves_the_tables(capsys):
    rows = clinic(2)
    imported(rows)
    shutil.rmtree("bids/sub-01")
    assert imported(rows) == 0 and "sub-01_task-rest was deleted from the dataset" in capsys.readouterr().err
    shutil.rmtree("bids/sub-01")
    assert imported(rows[1:]) == 0 and not found_in(Path("bids"), "sub-01")


def test_ages_over_89_are_capped():
    rows = clinic(3, age_months=120)
    rows[0] |= {"age": 97, "age_months": 1170}
    assert imported(rows) == 0 and tsv(PEOPLE).loc["sub-01", ["age", "age_months"]].tolist() == ["89", "1068"]
    assert tsv(PEOPLE).loc["sub-02", ["age", "age_months"]].tolist() == [str(rows[1]["age"]), "120"]


def test_a_second_import_or_draft_at_once_is_refused():
    rows = clinic(1)
    with locked(Path("bids", LOCK), ""), locked(Path(".draft.csv.lock"), ""):
        assert imported(rows) == app("--import", "clinic", "draft.csv") == 74
    assert not Path("bids").exists() and not Path("draft.csv").exists()
