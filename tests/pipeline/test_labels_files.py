"""Runs with a workbook or a REDCap export, and the columns that stay with an analysis."""

import shutil
from pathlib import Path

import pytest

import bids_psyclass
from tests.dataset.test_labels_file import workbook
from tests.datasets import app, found_in, write_table
from tests.folders import analysed, clinic, imported, tsv

PEOPLE, DOSES = "bids/participants.tsv", [710, 720, 730, 740, 750, 760]
SHEETS = ["SZ"] * 3 + ["HC"] * 3


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The analysis `book` uses a workbook, and `plain` the dataset's table. The last run has yet another."""
    home = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        assert imported([row | {"weight": 60 + n} for n, row in enumerate(clinic(6))]) == 0
        header = ["Code", "dose", "age", "surname", "unused"]
        rows = [[f"p_{n}", dose, 97 if n == 1 else 30 + n, "Quill", "spare"] for n, dose in enumerate(DOSES, 1)]
        workbook("book.xlsx", SZ=[header, *rows[:3]], HC=[header, *rows[3:]])
        write_table(Path("other.tsv"), ("id", "diagnosis", "dose"), *((n, "ab"[n % 2], n) for n in range(1, 7)))
        options = ("--analysis", "book", "--model", "bandpower", "--markers", "spectral", "--folds", 2)
        options += ("--connectivity", "coh")
        assert app("bids", "out", "group", *options, "--labels", "book.xlsx", "--covariates", "dose") == 0
        assert analysed("plain", "--covariates", "weight") == 0
        assert app("bids", "out", "participant", "--labels", "other.tsv") == 0
    return home


@pytest.fixture
def study(original, here):
    shutil.copytree(original, here, dirs_exist_ok=True)


@pytest.mark.filterwarnings("ignore:This analysis did not keep")
@pytest.mark.parametrize("later", [(), ("--labels", "other.tsv")])
def test_an_analysis_keeps_its_columns_in_the_folder_and_the_archive(study, later):
    assert app("bids", "out", "participant", *later, "--export-archive", "archive") == 0
    for folder, oldest in (("out", "97"), ("archive", "89")):
        book, plain = (bids_psyclass.load(folder, name) for name in ("book", "plain"))
        people, data = book.table("participants"), book.data()
        assert people.group.tolist() == SHEETS and people.dose.tolist() == data.covariates.dose.tolist() == DOSES
        assert data.y.tolist() == ["SZ"] * 3 + ["control"] * 3 and str(people.age[0]).startswith(oldest)
        assert plain.table("participants").diagnosis.tolist() == tsv(PEOPLE).diagnosis.tolist()
    assert not any(found_in(Path("archive"), text) for text in ("Quill", "spare", "p_1"))
    assert bids_psyclass.load("archive", "book").table("cohort").query("variable == 'age'")["mean"].isna().all()


@pytest.mark.filterwarnings("ignore:The analysis")
def test_a_withdrawn_participant_and_a_removed_column_do_not_come_back(study):
    shutil.rmtree("bids/sub-06"), tsv(PEOPLE).drop("sub-06").drop(columns="weight").to_csv(PEOPLE, sep="\t")
    Path("book.xlsx").unlink()
    assert app("bids", "out", "participant", "--export-archive", "archive") == 0
    assert bids_psyclass.load("out", "book").table("participants").dose.tolist() == DOSES[:5]
    assert "weight" not in bids_psyclass.load("out", "plain").table("participants")
    assert not found_in(Path("archive"), "sub-06") and not list(Path("archive").glob("group/*participants*"))


def test_conflicting_events_stop_only_a_run_that_uses_the_column(study, capsys):
    rows = [row for n in range(1, 7) for row in ((n, "intake", SHEETS[n - 1], 20 + n), (n, "week_8", "", n))]
    export = write_table(Path("export.tsv"), ("record_id", "redcap_event_name", "dx", "bdi"), *rows)
    assert analysed("main", "--labels", export, "--dry-run") == 0
    assert "come from the column dx" in capsys.readouterr().err
    assert analysed("main", "--labels", export, "--dry-run", "--correlate", "BDI") == 65
    assert "(21 in intake, 1 in week_8)" in capsys.readouterr().err
    export.write_text(export.read_text().replace("bdi", "age"))
    assert analysed("main", "--labels", export, "--dry-run") == 65
