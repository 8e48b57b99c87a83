"""An analysis is named as out of date when, and only when, something that it was computed from has changed."""

import os
import shutil
from pathlib import Path

import pytest

from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.storage import read_record, record_bytes
from tests.datasets import app, contents, found_in, table, write_table
from tests.folders import analysed, clinic, imported, is_marked, load_warnings, set_cell, set_keys, tsv

PEOPLE, STEM = "bids/participants.tsv", "bids/sub-01/eeg/sub-01_task-rest"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    home = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        rows = clinic(7, handedness="R")
        assert imported([row | {"dose": number} for number, row in enumerate(rows[:6])]) == 0
        assert analysed("pilot", "--covariates", "dose") == 0
    return home


@pytest.fixture
def study(original, here):
    """A copy in another place, whose output folder has found its dataset again."""
    shutil.copytree(original, here, dirs_exist_ok=True)
    assert app("bids", "out", "participant") == 0 and not is_marked("pilot")


def swap_signals():
    """The files keep their sizes and modification times."""
    first, second = Path(f"{STEM}_eeg.eeg"), Path(f"{STEM.replace('01', '02')}_eeg.eeg")
    times, content = first.stat(), second.read_bytes()
    first.write_bytes(content[1600:] + content[:1600])
    os.utime(first, ns=(times.st_atime_ns, times.st_mtime_ns))


def review(action):
    write_table(Path("out/code/review.tsv"), ("recording", "action", "channel"), ("sub-01_task-rest", *action))


CHANGES = {
    "labels have": lambda: set_cell(PEOPLE, "sub-01", "diagnosis", "depression"),
    "labels have changed": lambda: set_keys("bids/participants.json", diagnosis={"Levels": {"depression": "MDD"}}),
    "covariates have": lambda: set_cell(PEOPLE, "sub-01", "dose", "99"),
    "covariates have changed": lambda: set_keys("bids/participants.json", age={"Units": "months"}),
    "the review has": lambda: review(("exclude", "")),
    "recordings or their": swap_signals,
    "recordings or their preprocessing": lambda: write_table(
        Path(f"{STEM}_events.tsv"), ("onset", "duration", "value"), (0, 2, "BAD")
    ),
    "added, removed": lambda: shutil.rmtree("bids/sub-06"),
    "have been added": lambda: imported([row | {"dose": n} for n, row in enumerate(clinic(7, handedness="R"))]),
}


@pytest.mark.parametrize("words", CHANGES)
def test_a_change_is_named_on_loading_in_the_log_and_on_the_report(study, capsys, words):
    CHANGES[words]()
    (warning,) = load_warnings("pilot")
    assert words in warning and " and " not in warning
    assert app("bids", "out", "participant", "--export-archive", "archive") == 0
    log = capsys.readouterr().err
    assert "The analysis pilot is out of date" in log and words in log and is_marked("pilot")
    assert not found_in(Path("archive"), "pilot")
    shutil.rmtree("bids")
    assert words in load_warnings("pilot")[0]


def test_what_an_analysis_does_not_read_leaves_it_current(study, capsys):
    set_cell(PEOPLE, "sub-01", "handedness", "L"), set_cell(PEOPLE, "sub-99", "diagnosis", "control")
    set_keys("bids/participants.json", age={"Description": "Age at the EEG", "Units": "years"})
    Path(f"{STEM}_eeg.eeg").touch()
    assert load_warnings("pilot") == []
    set_keys(f"{STEM}_eeg.json", CapManufacturer="EasyCap")
    assert app("bids", "out", "participant", "--connectivity", "plv", "--export-archive", "archive") == 0
    assert "out of date" not in capsys.readouterr().err and not is_marked("pilot") and load_warnings("pilot") == []
    assert Path("archive/group/desc-pilot_predictions.tsv").exists()


def test_the_notice_goes_when_the_change_is_undone_or_the_analysis_is_run_again(study, capsys):
    before = {name: crc for name, crc in contents(Path("out/group")).items() if "desc-" in name}
    set_cell(PEOPLE, "sub-01", "diagnosis", "depression")
    assert analysed("main") == 0 and is_marked("pilot") and not is_marked("main")
    assert "main is out of date" not in capsys.readouterr().err
    assert app("bids", "new", "participant", "--apply-model", "out/models/pilot/bandpower") == 0
    assert "The model that is applied comes from it" in capsys.readouterr().err
    set_cell(PEOPLE, "sub-01", "diagnosis", "control")
    assert analysed("main") == 0 and before.items() <= contents(Path("out/group")).items()
    set_cell(PEOPLE, "sub-01", "dose", "99")
    assert analysed("main") == analysed("pilot", "--covariates", "dose") == 0
    assert not is_marked("pilot") and not Path("out/code/kept").exists()


def test_labels_files_and_pooled_sites_are_watched(study):
    labels = write_table(
        Path("labels.tsv"), ("participant_id", "diagnosis"), *((f"0{n}", "ab"[n % 2]) for n in range(1, 7))
    )
    shutil.move("clinic", "first")
    assert imported(clinic(4, seed=1), "south") == app("south", "south-out", "participant") == 0
    assert analysed("relabelled", "--labels", labels) == analysed("pooled", "--pool", "south-out") == 0
    assert app("bids", "out", "participant") == 0 and not any(map(is_marked, ("pilot", "relabelled", "pooled")))
    set_cell(labels, "01", "diagnosis", "a"), shutil.rmtree("south/sub-04")
    assert app("south", "south-out", "participant") == app("bids", "out", "participant") == 0
    assert list(map(is_marked, ("pilot", "relabelled", "pooled"))) == [False, True, True]
    assert analysed("pooled", "--pool", "south-out") == 0 and len(table(Path("out"), "predictions", "pooled")) == 9


def test_a_pooled_site_keeps_the_unit_of_its_ages(study):
    set_keys("bids/participants.json", age={"Units": "months"})
    assert app("bids", "out", "participant") == analysed(bids="out", out="centre") == 0
    assert table(Path("centre"), "cohort").query("variable == 'age'")["mean"].max() < 7


def test_a_withdrawn_participant_leaves_the_folder_and_the_users_files_stay(study):
    assert (
        app(
            "bids",
            "out",
            "participant",
            "--desc",
            "wide",
            "--apply-model",
            shutil.copytree("out/models/pilot", "model"),
        )
        == 0
    )
    mine = write_table(Path("out/sub-06/eeg/notes.txt"), ["mine"])
    shutil.rmtree("bids/sub-06"), tsv(PEOPLE).drop("sub-06").to_csv(PEOPLE, sep="\t")
    assert app("bids", "out", "participant", "--participant-label", "01") == 0
    left = {path for path in found_in(Path("out"), "sub-06") if "desc-pilot" not in path.name}
    assert left == {mine} and is_marked("pilot")


@pytest.mark.parametrize("options", [("--participant-label", "01"), ()])
def test_a_partial_copy_of_the_dataset_costs_no_derivatives(here, options):
    assert imported(clinic(8)) == app("bids", "out", "participant") == 0
    shutil.copytree("bids", "job/bids", ignore=shutil.ignore_patterns("sub-0[2-9]"))
    assert app("job/bids", "out", "participant", *options) == 0 and len(list(Path("out").rglob("*_csd.npz"))) == 8


def held():
    return sorted(int(path.parts[1][4:]) for path in Path("out").glob("sub-*/eeg/*_csd.npz"))


def only(*numbers):
    """Put some participants' folders into the dataset, and the others on a shelf."""
    Path("shelf").mkdir(exist_ok=True)
    for folder in [*Path("bids").glob("sub-*"), *Path("shelf").glob("sub-*")]:
        folder.rename(Path("bids" if int(folder.name[4:]) in numbers else "shelf", folder.name))


@pytest.mark.parametrize(
    "batches", [[(1, 2), (3, 4), (5, 6)], [(1,), (2, 3, 4, 5, 6)], [(1, 2, 3, 4, 5), (2, 3, 4, 5, 6)]]
)
def test_batches_cost_no_derivatives_until_a_row_is_deleted(here, capsys, batches):
    imported(clinic(6))
    for batch in [*batches, batches[-1]]:
        only(*batch)
        assert app("bids", "out", "participant") == 0
    assert held() == [1, 2, 3, 4, 5, 6] and "taken for a batch" in capsys.readouterr().err
    tsv(PEOPLE).drop("sub-01").to_csv(PEOPLE, sep="\t")
    assert app("bids", "out", "participant") == 0 and not found_in(Path("out"), "sub-01")


@pytest.mark.parametrize(("n_present", "has_table", "n_held"), [(5, True, 5), (3, True, 6), (3, False, 6)])
def test_only_a_few_of_the_listed_count_as_withdrawn(study, n_present, has_table, n_held):
    only(*range(n_present + 1))
    if not has_table:
        Path(PEOPLE).unlink()
    assert app("bids", "out", "participant") == 0 and len(held()) == n_held


@pytest.mark.parametrize("folder", ["bids/sub-06", "bids/sub-06/eeg"])
def test_a_link_to_nothing_is_no_withdrawal(study, capsys, folder):
    shutil.rmtree(folder), Path(folder).symlink_to("unmounted")
    assert app("bids", "out", "participant") == 0 and len(held()) == 6 and "links to nothing" in capsys.readouterr().err


def test_a_copied_study_is_compared_with_its_own_dataset(study):
    for folder in ("bids", "out"):
        shutil.copytree(folder, f"copy/{folder}")
    set_cell(PEOPLE, "sub-01", "dose", "99")
    assert load_warnings("pilot", "copy/out") == []
    set_cell(f"copy/{PEOPLE}", "sub-01", "diagnosis", "depression")
    assert "labels have changed since" in load_warnings("pilot", "copy/out")[0]


def test_the_spelling_of_a_number_is_no_change(study):
    set_cell(PEOPLE, "sub-02", "dose", "1.0")
    assert load_warnings("pilot") == []


def test_a_validation_is_marked_when_its_model_is_retrained(study):
    apply = ("group", "--apply-model", "out/models/pilot/bandpower", "--analysis", "check")
    shutil.move("clinic", "first")
    assert imported(clinic(4, seed=1), "south") == app("south", "south-out", *apply) == app("bids", "out", *apply) == 0
    assert app("south", "south-out", "participant", "--export-archive", "archive") == 0
    assert load_warnings("check", "south-out") == [] and list(Path("archive").glob("group/desc-check*"))
    assert not found_in(Path("archive"), "out/models/pilot")
    assert analysed("pilot", "--label-map", "depression=MDD", "--overwrite") == 0 and is_marked("check")
    assert "the applied model has changed" in load_warnings("check", "south-out")[0]
    assert app("south", "south-out", "participant", "--export-archive", "archive") == 0
    assert is_marked("check", "south-out") and not list(Path("archive").glob("group/desc-check*"))


def test_an_earlier_analysis_is_marked_when_its_labels_file_changes(study):
    rows = ((f"0{n}", "ab"[n % 2]) for n in range(1, 7))
    labels = write_table(Path("labels.tsv"), ("participant_id", "diagnosis"), *rows)
    assert analysed("old", "--labels", labels) == 0
    # Release 0.2 kept neither digests nor paths.
    path = Path("out/group/desc-old_analysis.json")
    path.write_bytes(record_bytes(read_record(path) | {"Inputs": []}))
    AnalysisFiles(Path("out"), "old").sources_path().unlink()
    assert load_warnings("old") == []
    set_cell(labels, "01", "diagnosis", "a")
    assert "labels have changed" in load_warnings("old")[0]
    # Without the file, the folder's copy shows it.
    assert analysed("new", "--labels", labels) == 0 and is_marked("old")
    (
        AnalysisFiles(Path("out"), "old").mark(()),
        AnalysisFiles(Path("out"), "old").sources_path().unlink(),
        labels.unlink(),
    )
    assert "labels have changed" in load_warnings("old")[0]
