"""What the cohort decides, what the user typed, and what the report and the dry run say of both."""

import html
import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.derivatives.storage import arrays_bytes, checksum, read_record, record_bytes
from bids_psyclass.pipeline.participant import recording
from tests.datasets import EIGHT, STEM, app, copied, dataset, eeg, group, metric, report, table, write_table
from tests.raw_files import edf, events


def stem(n):
    return STEM.replace("01", f"{n:02d}")


def text_of(out):
    return html.unescape(re.sub("<[^>]+>", "", report(out)))


def classes_of(root):
    rows = [line.split("\t") for line in (root / "participants.tsv").read_text().splitlines()]
    return {int(row[0][4:]): row[rows[0].index("diagnosis")] for row in rows[1:]}


@pytest.fixture
def root(bids, tmp_path):
    return copied(bids, tmp_path / "bids")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_a_plain_cohort_has_no_notes_on_guesses(analysed):
    assert not re.search(
        "recordings? \\(sub-|(?<!maps are )left out|earlier release|as resting state|dataset's words", text_of(analysed)
    )


@pytest.mark.slow
def test_open_eyes_are_left_out_where_closed_ones_exist(root, out):
    for n in range(1, 12):
        events(root, (0, "eyes open" if n < 3 else "eyes closed"), stem=stem(n))
    assert metric(group(root, out), "n_people").value == 10
    assert "2 recordings with open eyes are left out: sub-01, sub-02" in text_of(out)
    assert table(out, "quality").reason[0].startswith("its eyes are open")
    assert metric(group(root, out / "any", "--eyes", "any"), "n_people").value == 12


@pytest.mark.slow
def test_open_eyes_are_used_where_no_closed_ones_exist(root, out):
    for n in range(1, 13):
        events(root, (0, "eyes open"), stem=stem(n))
    assert metric(group(root, out), "n_people").value == 12


@pytest.mark.parametrize("dry", [[], ["--dry-run"]])
def test_an_eye_state_that_would_remove_a_class_stops(root, out, capsys, dry):
    for n, name in classes_of(root).items():
        events(root, (0, "eyes closed" if name == "control" else "eyes open"), stem=stem(n))
    assert app(root, out, "group", *dry) == 65
    assert "6 of the 6 participants of depression have only open ones" in capsys.readouterr().err


def test_no_one_persons_data_end_the_group_level(root, out):
    data = eeg(EIGHT, duration_s=20).data
    edf(root, np.hstack([data, np.zeros((8, 9000 // 128 * 128))]), EIGHT, stem=stem(1))
    edf(root, data[:2, ::-1], ["Fp1", "Fp2"], stem=stem(2))
    edf(root, np.tile(data[0], (8, 1)), EIGHT, stem=stem(3))
    assert metric(group(root, out), "n_people").value == 10
    assert "lacking most of the channels that the others share: sub-02" in text_of(out)
    assert not [path for path in out.rglob("*.tsv") if re.search(r"(?i)\b(nan|inf)\b", path.read_text())]


def test_an_unforeseen_fault_costs_one_recording(root, out, monkeypatch):
    opening = recording.open_recording
    monkeypatch.setattr(
        recording, "open_recording", lambda f, *more: [][0] if "sub-01" in f.stem else opening(f, *more)
    )
    assert "a fault in this program (IndexError" in table(group(root, out), "quality").reason[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--task", "rest", "rst"], "task rst (found: rest)"),
        (["--session-label", "1"], "session 1 (found: none)"),
        (["--eyes-closed-events", "7", "8"], "names 8, which no recording of the task has (found: 7, EC)"),
        (["--eyes-closed-events", "7", "--eyes-open-events", "7.0"], "for both"),
        (["--label-rule", "a:diagnosis==control", "b:diagnosis==depresion"], "holds control, depression"),
        (["--channels", "F3", "F4", "Cz"], "lacks Cz (everyone has: F3, F4, C3"),
        (["--channels", "F3", "Q9"], "names Q9, which no recording has"),
        (["--holdout", "0.85"], "Hold out fewer"),
    ],
)
@pytest.mark.parametrize("dry", [[], ["--dry-run"]])
def test_a_value_that_cannot_work_is_named(root, out, capsys, options, message, dry):
    events(root, (0, "7"), (9, "EC"), stem=stem(12))
    assert app(root, out, "group", *options, *dry) != 0
    printed = capsys.readouterr()
    assert message in " ".join(printed.err.split()) and ("Tasks" in printed.out) == bool(dry)


def test_a_value_that_only_another_person_has_passes(root, out):
    edf(root, eeg(EIGHT).data, EIGHT, marks=[(0, "7")], stem=stem(12))
    assert app(root, out, "participant", "--participant-label", "01", "--eyes-closed-events", "7") == 0


def test_a_guess_is_said_once_in_the_log_and_the_report(root, out, caplog):
    for n in range(1, 6):
        edf(root, eeg(EIGHT, seed=n).data, EIGHT, units="", stem=stem(n))
        (root / f"{stem(n)}_channels.tsv").unlink()
    rows = [(n, name[0].upper(), "x") for n, name in classes_of(root).items()]
    write_table(root / "participants.tsv", ("participant_id", "group", "type"), *rows)
    (root / "participants.json").write_text(
        json.dumps({"group": {"Levels": {"C": "Healthy", "D": "Major depression"}}})
    )
    text, note = text_of(group(root, out)), "5 recordings (sub-01, sub-02, sub-03 and 2 more): Nothing gives the unit"
    assert note in text
    assert note in caplog.text and caplog.text.count("Nothing gives") == 1
    assert all(part in text for part in ("column group, not type", "1 is sub-01", "D is “Major depression”"))


def as_revision_1(out):
    for names in find_derivatives(out):
        record = read_record(names.path("quality.json"))
        del record["revision"]
        names.path("quality.json").write_bytes(record_bytes(record))


@pytest.mark.slow
def test_an_older_revision_is_done_again_unless_its_raw_data_are_dropped(root, out, caplog):
    as_revision_1(group(root, out))
    path = root / f"{STEM}_eeg.edf"
    path.unlink()
    path.symlink_to("../../.git/annex/objects/dropped")
    caplog.set_level("INFO")
    assert metric(group(root, out), "n_people").value == 12 and "1 of them already processed" in caplog.text
    assert [names.quality().revision for names in find_derivatives(out)] == [1] + [2] * 11
    assert "sub-01_task-rest_eeg.edf: It was cleaned by an earlier release" in text_of(out)


def test_a_pooled_older_folder_opens_with_a_note_and_without_its_broken_spectrum(root, out, tmp_path):
    other = tmp_path / "other"
    assert app(dataset(tmp_path / "north", seed=1), other, "participant") == 0
    as_revision_1(other)
    names = find_derivatives(other)[0]
    arrays, record = dict(np.load(names.path("csd.npz"))), read_record(names.path("quality.json"))
    names.path("csd.npz").write_bytes(content := arrays_bytes(arrays | {"csd": arrays["csd"] * np.nan}))
    record["outputs"][names.name("csd.npz")] = checksum(content)
    names.path("quality.json").write_bytes(record_bytes(record))
    assert metric(group(root, out, "--pool", other), "n_people").value == 23
    assert "12 recordings of north (sub-02, sub-03, sub-04 and 9 more): It was cleaned by an earlier" in text_of(out)


@pytest.mark.parametrize("absence", ["link", "gone"])
def test_the_dry_run_maps_a_dataset_without_diagnoses_or_signals(root, out, capsys, absence):
    write_table(
        root / "participants.tsv", ("participant_id", "arm", "BDI"), *((n, "ab"[n % 2], n) for n in range(1, 13))
    )
    events(root, (0, "eyes closed"), (15, "S 7"))
    shutil.copy(root / f"{STEM}_eeg.json", root / f"{STEM.replace('rest', 'oddball')}_eeg.json")
    for path in [*root.rglob("*.edf"), root / f"{STEM.replace('rest', 'oddball')}_eeg.edf"]:
        path.unlink(missing_ok=True)
        if absence == "link":
            path.symlink_to("../../.git/annex/objects/unfetched")
    assert app(root, out, "group", "--dry-run") == 0 and not out.exists()
    printed = capsys.readouterr().out
    expected = ["12 recordings are not fetched", "arm: b (6), a (6)", "BDI (1 to 12)", "oddball (not used)", "S 7 (1)"]
    assert [part for part in [*expected, "8 at 128 Hz", "1  closed", "--label-column"] if part not in printed] == []
    assert len(printed.splitlines()) < 40


@pytest.mark.parametrize("dry", [[], ["--dry-run"]])
@pytest.mark.slow
def test_accents_under_an_ascii_locale(root, out, dry):
    table = root / "participants.tsv"
    table.write_text(table.read_text().replace("depression", "dépression"), encoding="utf-8")
    ascii_only = os.environ | {"LC_ALL": "POSIX", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    moved = root.rename(root.with_name("données"))
    command = [sys.executable, "-m", "bids_psyclass", moved, out, "group", "--skip-bids-validator", *dry]
    assert subprocess.run(command, env=ascii_only, capture_output=True).returncode == 0
    assert dry or "dépression" in report(out)


@pytest.mark.slow
def test_a_plus_in_a_label(root, out):
    for path in (root / "sub-01").rename(root / "sub-a+b").rglob("sub-01*"):
        path.rename(path.with_name(path.name.replace("sub-01", "sub-a+b")))
    (root / "participants.tsv").write_text((root / "participants.tsv").read_text().replace("sub-01", "sub-a+b"))
    assert metric(group(root, out), "n_people").value == 12 and "sub-a+b" in (out / "participants.tsv").read_text()
    assert "not BIDS" not in text_of(out)
