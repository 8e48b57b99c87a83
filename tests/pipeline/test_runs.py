"""Both levels as a user meets them: exit codes, resuming and settings."""

import re
import shutil

import pytest

import bids_psyclass
from bids_psyclass.cli.main import main
from tests.datasets import STEM, app, contents, copied, group, metric, report, table, write_table


def stamps(root):
    return {path: path.stat().st_mtime_ns for path in root.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("{tmp}/none {tmp}/out group", 66, "does not exist"),
        ("{tmp} {tmp}/derivatives/out group", 16, "not a BIDS dataset"),
        ("{bids} {tmp}/out grup", 17, "Did you mean group"),
        ("{bids} {tmp}/out group --participant-label 99", 18, "no participant sub-99"),
        ("{bids} {tmp}/out group --task oddball", 18, "found: rest"),
        ("{bids} {tmp}/out group --modle forest", 64, "Did you mean --model"),
        ("{bids} {tmp}/out group --model forrest", 64, "Did you mean forest"),
        ("{bids} {tmp}/out group --confounds diagnosis", 64, "defines the labels"),
        ("{bids} {tmp}/out group --leakage-check", 64, "no network"),
        ("{bids} {bids} group", 64, "is the input folder"),
        ("{bids} {tmp}/out group --label-column dx", 65, "no column dx"),
        ("{bids} {tmp}/out group --correlate bdi", 65, "no column bdi"),
        ("{bids} {tmp}/out group --cv site", 65, "needs two sites"),
        ("{bids} {tmp}/out group --classes control", 65, "needs two classes"),
        ("{bids} {tmp}/out group --participant-label 01 02 03", 65, "Only one participant"),
        ("{bids} {tmp}/out group --config {tmp}/no.toml", 66, "no.toml"),
        ("{bids} {tmp}/out group --pool {tmp}/nowhere", 66, "nowhere"),
        ("{bids} {bids}.txt/out group", 73, "cannot be created"),
    ],
)
def test_a_mistake_gives_one_message_before_any_work(bids, tmp_path, capsys, arguments, code, message):
    bids.with_suffix(".txt").touch()
    assert app(*arguments.format(bids=bids, tmp=tmp_path).split()) == code
    (error,) = re.findall("^error: .*", capsys.readouterr().err, re.MULTILINE)
    assert message in error
    assert not (tmp_path / "out").exists()


def test_without_a_diagnosis_column_only_the_group_level_stops(bids, tmp_path, capsys):
    root, out = copied(bids, tmp_path / "bids"), tmp_path / "out"
    write_table(root / "participants.tsv", ("participant_id", "age"), ("sub-01", 30))
    assert app(root, out, "participant") == 0
    before = contents(out)
    assert app(root, out, "group") == 65
    assert "no diagnosis column (found: age, task)" in capsys.readouterr().err
    assert contents(out) == before


def test_an_unreadable_recording_is_skipped_and_the_rest_go_on(bids, tmp_path):
    root, out = copied(bids, tmp_path / "bids"), tmp_path / "out"
    (root / f"{STEM}_eeg.edf").write_text("junk")
    shutil.rmtree(root / "sub-02")
    (root / "participants.tsv").write_text(
        (root / "participants.tsv").read_text().replace("sub-03\tcontrol", "sub-03\tNaN")
    )
    assert app(root, out, "participant") == 65
    quality = table(group(root, out), "quality").set_index("participant_id")
    assert "cannot be read" in quality.reason["sub-01"] and quality.reason["sub-03"] == "no diagnosis"
    assert metric(out, "n_people").value == (quality.status == "used").sum() == 9
    assert "cannot be read" in report(out) and "without a rest recording: sub-02" in report(out)
    assert "4 folds are used instead of 5" in report(out)


def test_a_rerun_touches_nothing_and_a_changed_input_is_redone(bids, tmp_path):
    root = copied(bids, tmp_path / "bids")
    raw, out = contents(root), group(root, tmp_path / "out", "--model", "bandpower")
    before = stamps(out)
    assert stamps(group(root, out, "--model", "bandpower")) == before and contents(root) == raw
    write_table(root / f"{STEM}_events.tsv", ("onset", "duration", "value"), (0, 5, "BAD"))
    after = stamps(group(root, out, "--model", "bandpower"))
    assert {path.relative_to(out).parts[0] for path in before if after[path] != before[path]} == {
        "desc-preproc_overview.html",
        "sub-01",
        "sub-01.html",
        "code",
        "group",
        "models",
    }


def test_settings_are_adopted_and_conflicts_need_overwrite(bids, tmp_path, capsys):
    assert app(bids, tmp_path, "participant", "--h-freq", 30) == 0
    assert "0.5–30 Hz" in report(group(bids, tmp_path, "--model", "bandpower", "riemann"))
    before = contents(tmp_path)
    assert app(bids, tmp_path, "participant", "--h-freq", 40) == app(bids, tmp_path, "group", "--model", "forest") == 64
    assert "--h-freq was 30, now 40" in capsys.readouterr().err and contents(tmp_path) == before
    group(bids, tmp_path, "--model", "bandpower", "--desc", "wide", "--analysis", "wide")
    assert "0.5–45 Hz" in report(tmp_path, "wide") and "0.5–30 Hz" in report(tmp_path)
    group(bids, tmp_path, "--model", "forest", "--overwrite")
    assert [path.name for path in (tmp_path / "models" / "main").iterdir()] == ["forest"]
    assert not (tmp_path / "group" / "desc-main_comparison.tsv").exists()


@pytest.mark.slow
def test_any_number_of_workers_gives_the_same_files(bids, tmp_path):
    options = {
        "model": ["ensemble", "muchfnet"],
        "max_epochs": 1,
        "folds": 2,
        "permutations": 1,
        "embedding": "pca",
        "skip_bids_validator": True,
    }
    for n in (1, 2):
        assert (
            bids_psyclass.run(bids, tmp_path / str(n), "group", nprocs=n, **options)
            == tmp_path / str(n) / "group" / "desc-main_report.html"
        )
    assert contents(tmp_path / "1") == contents(tmp_path / "2")


def test_a_dry_run_writes_nothing(bids, tmp_path, capsys):
    root = copied(bids, tmp_path / "bids")
    (root / f"{STEM}_eeg.edf").write_bytes(b"")
    assert app(root, tmp_path / "out", "group", "--dry-run") == 0
    printed = capsys.readouterr().out
    assert all(
        text in printed for text in ("5  control at one", "6  depression at one", "11  rest", "8 at 128 Hz", "is empty")
    )
    assert not (tmp_path / "out").exists()


def test_the_demo_never_replaces_other_data(tmp_path):
    (tmp_path / "bids").mkdir()
    assert main(["--demo", str(tmp_path)]) == 64


def test_another_dataset_is_not_written_into_a_folder(bids, analysed, tmp_path):
    moved, out = copied(bids, tmp_path / "moved"), copied(analysed, tmp_path / "out")
    assert app(moved, out, "participant") == 0
    (moved / "dataset_description.json").write_text('{"Name": "Another"}')
    assert app(moved.rename(tmp_path / "other"), out, "participant") == 64


def test_one_analysis_does_not_change_the_recordings_of_the_next(bids, analysed, tmp_path):
    out = group(
        bids, copied(analysed, tmp_path / "out"), "--task", "rest", "--analysis", "chosen", "--model", "bandpower"
    )
    assert app(bids, out, "group") == 0


def test_a_setting_that_failed_for_everyone_is_not_kept(bids, tmp_path):
    assert app(bids, tmp_path, "participant", "--reference", "Fz") == 65
    channels = set(table(group(bids, tmp_path, "--reference", "C3", "--model", "bandpower"), "saliency").channel)
    assert len(channels) == 7 and "C3" not in channels
