"""What an archive and a summary let out of sessions, ages, applied models and models of earlier releases."""

import errno
import shutil
from pathlib import Path

import pytest

from bids_psyclass.cli.main import main
from bids_psyclass.dataset.ages import capped_ages
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.ownership import OnEdit, Owned
from tests.datasets import app, contents, found_in, with_sessions
from tests.folders import analysed, clinic, cohort, imported, set_cell, set_keys, tsv

PEOPLE = "bids/participants.tsv"
ARCHIVE, SUMMARY = ("--export-archive", "archive"), ("--export-summary", "summary")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    home = tmp_path_factory.mktemp("exports")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        assert imported(clinic(10)) == 0
        tsv(PEOPLE).assign(physician=["DrRoe"] * 5 + ["DrPoe"] * 5).to_csv(PEOPLE, sep="\t")
        assert analysed("main", *SUMMARY) == 0
    return home


@pytest.fixture
def study(original, here):
    shutil.copytree(original, here, dirs_exist_ok=True)


def predictions():
    return list(Path("archive").glob("sub-*/eeg/*_model-*"))


def test_sessions_leave_with_capped_ages_and_without_dates(here):
    visits = [
        (own, n, cohort(n)[place].data, {"hamd": 10 + n, "age": 87 + 4 * n, "acq_time": f"202{n}-03-04T10:00:00"})
        for place, own in enumerate(cohort()[:2])
        for n in (0, 1)
    ]
    with_sessions(Path("bids"), visits)
    assert app("bids", "out", "participant", *ARCHIVE) == 0
    assert tsv("archive/sub-01/sub-01_sessions.tsv").to_dict("list") == {"hamd": ["10", "11"], "age": ["87", "89"]}
    assert not found_in(Path("archive"), "-03-04")
    assert app("bids", "out", "participant", "--session-label", "1", *ARCHIVE) == 0
    assert tsv("archive/sub-01/sub-01_sessions.tsv").age.to_dict() == {"ses-1": "89"}
    assert not found_in(Path("archive"), "ses-0")


def test_predictions_do_not_bring_back_a_removed_column(study, capsys):
    assert analysed("private", "--label-column", "physician") == 0
    assert app("bids", "out", "participant", "--apply-model", "out/models/private", *ARCHIVE) == 0
    assert "since they show values of physician" in capsys.readouterr().err
    assert not found_in(Path("archive"), "DrRoe", "DrPoe") and not predictions()


def test_predictions_leave_only_while_their_model_does(study, capsys):
    assert app("bids", "out", "participant", "--apply-model", "out/models/main", *ARCHIVE) == 0
    assert predictions() and not any(b"never saw" in path.read_bytes() for path in predictions())
    set_cell(PEOPLE, "sub-01", "diagnosis", tsv(PEOPLE).diagnosis["sub-02"])
    assert app("bids", "out", "participant", *ARCHIVE) == 0 and not predictions()
    assert analysed("main", *ARCHIVE) == 0 and Path("archive/models/main").exists() and not predictions()
    assert capsys.readouterr().err.count("their model is this study's own") == 2


def test_another_sites_model_keeps_its_predictions(study):
    assert imported(clinic(2, seed=1), "south") == 0
    assert app("south", "south-out", "participant", "--apply-model", "out/models/main", *ARCHIVE) == 0
    assert predictions()


def test_a_summary_has_no_mean_age_if_a_participant_is_over_89(study):
    assert "n/a" not in set(tsv("summary/cohort.tsv").query("variable == 'age'")["mean"])
    set_cell(PEOPLE, "sub-01", "age", "97.31")
    assert analysed("main", *SUMMARY) == 0
    ages = tsv("summary/cohort.tsv").query("variable == 'age'")
    assert {*ages["mean"], *ages.sd} == {"n/a"}
    assert imported(clinic(10, seed=1), "south") == 0
    assert analysed("main", "--export-summary", "second", bids="south", out="south-out") == 0
    assert main(["--meta", "meta", "summary", "second"]) == 0


def test_a_model_of_release_0_2_gets_a_true_card(study_0_2, capsys):
    assert found_in(Path("archive/models"), "no diagnosis")
    assert app("bids", "out", "participant", "--config", "config.toml", *ARCHIVE) == 0
    assert "replaces the cards of models/" in capsys.readouterr().err and not found_in(Path("archive"), "no diagnosis")
    cards, analysis = list(Path("archive/models").rglob("README.md")), AnalysisFiles(Path("archive"), "score")
    assert cards and all("is personal data" in card.read_text() for card in cards)
    assert analysis.finished(analysis.record().key)


@pytest.mark.parametrize("name", ["ageatscan", "onsetage", "years_old", "YearsOld", "ageofonset", "patientage"])
def test_an_age_is_capped_under_a_compound_name(name):
    assert capped_ages(name, ["94", "50"]) == ["89", "50"]


@pytest.mark.parametrize(
    "name", ["stage", "dosage", "average", "language", "percentage", "page", "agency", "sleepstage", "testagent"]
)
def test_other_words_with_age_are_no_ages(name):
    assert capped_ages(name, ["94"], about=["Age-adjusted IQ", "Score for age"]) == ["94"]


def test_a_sidecar_marks_ages_and_the_user_is_told_to_read_it(study, capsys):
    tsv(PEOPLE).assign(v1="94", v2="94").to_csv(PEOPLE, sep="\t")
    set_keys("bids/participants.json", v1={"Description": "Age of participant"}, v2={"Description": "Age in months"})
    assert app("bids", "out", "participant", "--participant-label", "01", *ARCHIVE) == 0
    assert tsv("archive/participants.tsv").loc["sub-01", ["v1", "v2"]].tolist() == ["89", "94"]
    assert "read participants.tsv, participants.json" in capsys.readouterr().err


def test_a_rule_on_a_private_column_stops_the_summary(study):
    rules = ("--label-rule", "Roe:physician==DrRoe", "--label-rule", "Poe:physician==DrPoe")
    assert analysed("rule", *rules, "--export-summary", "second") == 64 and not found_in(Path("second"), "Roe")


def test_an_edited_summary_stops_the_export(study, capsys):
    path = Path("summary/cohort.tsv")
    path.write_text(path.read_text() + "\n")
    before = contents(Path("summary"))
    assert analysed("main", *SUMMARY) == 64 and contents(Path("summary")) == before
    assert "(cohort.tsv), so --meta would refuse it" in capsys.readouterr().err
    path.unlink()
    assert analysed("main", *SUMMARY) == 0


def test_an_unchanged_source_is_not_said_to_have_changed(tmp_path):
    owned = Owned(tmp_path, "files", OnEdit.STOP)
    owned.update({"a.tsv": b"ours"})
    (tmp_path / "a.tsv").write_text("mine")
    (note,) = owned.plan({"a.tsv": b"ours"}).notes
    assert "a.tsv" in note and "something else" not in note


def test_a_finished_file_reaches_another_file_system(tmp_path, monkeypatch):
    staged, rename = tmp_path / "staged", Path.replace
    staged.write_text("ours")

    def within_a_folder(path, target):
        if path.parent != target.parent:
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", within_a_folder)
    Owned(tmp_path, "files").update({"sub-01/a.tsv": staged})
    assert (tmp_path / "sub-01/a.tsv").read_text() == "ours"
