"""The output folder, the archive, the summary and `--meta` keep what is the user's, and refuse what is not theirs."""

import json
import shutil
from pathlib import Path

import pytest

from bids_psyclass.cli.main import main
from bids_psyclass.derivatives.locks import LOCK, locked
from tests.datasets import app, contents, found_in, table, validator_errors, with_sessions, write_table
from tests.folders import analysed, clinic, cohort, imported, killed, set_cell, set_keys, tsv

PEOPLE = "bids/participants.tsv"
EXPORTS = ("--export-archive", "archive", "--export-summary", "summary")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    home = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        assert imported(clinic(10, seed=1), "south") == imported(clinic(11), "bids") == 0
        set_keys("bids/dataset_description.json", Name="North", License="CC0", EthicsApprovals=["North 1"])
        assert analysed("main", "--export-summary", "south-summary", bids="south", out="south-out") == 0
        assert analysed("main", *EXPORTS) == 0
    return home


@pytest.fixture
def study(original, here):
    shutil.copytree(original, here, dirs_exist_ok=True)


def withdraw(participant="sub-11"):
    shutil.rmtree(f"bids/{participant}")


def test_the_output_folder_keeps_edits_and_added_files(study):
    mine = ["README", "group/desc-main_myeffects.tsv", "group/figures/desc-main_mine.svg", "models/main/old/README.md"]
    edited = ["group/desc-main_metrics.tsv", "group/desc-main_report.html", "sub-01.html", "desc-preproc_overview.html"]
    edited += ["sub-11/eeg/sub-11_task-rest_desc-preproc_events.tsv", "participants.tsv"]
    for name in (*mine, *edited):
        write_table(Path("out", name), ["participant_id"], ["mine"])
    set_keys("out/dataset_description.json", Authors=["The clinic"])
    Path("out/.bidsignore").write_text("notes\n")
    withdraw(), set_cell(PEOPLE, "sub-01", "age", "50")
    assert analysed() == 0 and len(table(Path("out"), "predictions")) == 10
    assert all("mine" in Path("out", name).read_text() for name in mine)
    assert set(contents(Path("out/code/kept"))) == set(edited)
    assert "The clinic" in Path("out/dataset_description.json").read_text()
    assert {"notes", "group"} <= set(Path("out/.bidsignore").read_text().split())


@pytest.mark.parametrize("kind", ["south", "bare", "archive", "summary"])
def test_a_folder_of_another_kind_is_no_output(study, kind):
    shutil.copytree("south", "bare", ignore=shutil.ignore_patterns("*description.json", "participants.*", "code"))
    before = contents(Path(kind))
    assert app("bids", kind, "participant", "--overwrite") == main(["--meta", kind, "summary", "south-summary"]) == 64
    assert contents(Path(kind)) == before


@pytest.mark.parametrize("alike", ["name", "location"])
@pytest.mark.parametrize("folder", ["out", "archive", "summary"])
def test_another_datasets_folder_is_refused_though_it_has_the_same(study, capsys, folder, alike):
    assert analysed("main", *EXPORTS) == 0
    other = "south"
    if alike == "name":
        set_keys("south/dataset_description.json", Name="North")
    else:
        shutil.rmtree("bids"), shutil.move("south", other := "bids")
    before, export = contents(Path(folder)), () if folder == "out" else (f"--export-{folder}", folder)
    assert analysed("main", "--overwrite", *export, bids=other, out="out" if folder == "out" else "new") == 64
    assert "another dataset" in capsys.readouterr().err and contents(Path(folder)) == before


def test_an_archive_keeps_the_users_files_and_stops_at_edited_data(study, capsys):
    mine = ["README.md", "sub-study-protocol.pdf", "group/my_figure.png", "sub-01/anat/T1w.nii"]
    for name in mine:
        write_table(Path("archive", name), ["mine"])
    set_keys("archive/dataset_description.json", Funding=["A grant"])
    tsv("archive/participants.tsv").drop(columns="age").to_csv("archive/participants.tsv", sep="\t")
    assert analysed("main", *EXPORTS) == 0 and list(tsv("archive/participants.tsv")) == ["diagnosis"]
    before = contents(Path("archive"))
    withdraw()
    assert analysed("main", *EXPORTS) == 64 and contents(Path("archive")) == before
    assert "would have to undo: participants.tsv" in capsys.readouterr().err
    Path("archive/participants.tsv").unlink()
    assert analysed("main", *EXPORTS) == 0 and not found_in(Path("archive"), "sub-11")
    assert all(Path("archive", name).read_text() == "mine\n" for name in mine)
    assert "A grant" in Path("archive/dataset_description.json").read_text()


def test_a_summary_and_a_meta_analysis_keep_the_users_files(study):
    assert main(["--meta", "meta", "summary", "south-summary"]) == 0
    mine = ["summary/effects.tsv", "meta/group/desc-main_myeffects.tsv", "meta/group/desc-main_metrics.tsv"]
    for name in mine:
        write_table(Path(name), ["mine"])
    withdraw()
    assert analysed("main", "--export-summary", "summary") == main(["--meta", "meta", "summary", "south-summary"]) == 0
    assert all(Path(name).read_text() == "mine\n" for name in (*mine[:2], "meta/code/kept/group/desc-main_metrics.tsv"))
    assert table(Path("meta"), "metrics").value[0] == 20 and analysed(out="meta") == 64
    write_table(Path("summary/cohort.tsv"), ["mine"]), set_cell(PEOPLE, "sub-01", "age", "77")
    assert analysed("main", "--export-summary", "summary") == 64 and Path("summary/cohort.tsv").read_text() == "mine\n"


@pytest.mark.parametrize("folder", ["archive", "summary"])
def test_a_second_export_at_once_is_refused_before_any_work(study, here, folder):
    with locked(Path(folder, LOCK), ""):
        before = contents(here)
        assert analysed("other", *EXPORTS) == 74 and contents(here) == before


@pytest.mark.parametrize("after", [3, 60, 150])
def test_a_killed_export_is_finished(study, after):
    assert app("bids", "out", "participant", "--export-archive", "whole") == 0
    assert killed(lambda: app("bids", "out", "participant", "--export-archive", "cut"), after)
    assert app("bids", "out", "participant", "--export-archive", "cut") == 0
    assert contents(Path("cut")) == contents(Path("whole"))


def test_an_archive_holds_only_the_chosen_participants_and_listed_files(study, capsys):
    write_table(Path("review.tsv"), ("recording", "action", "reason"), ("sub-11", "exclude", "Jane Roe withdrew"))
    for name in ("sub-linkage.csv", "group/notes.txt", "sub-01/eeg/notes.json", "models/main/bandpower/notes.txt"):
        write_table(Path("out", name), ["Jane Roe"])
    set_cell(PEOPLE, "sub-11", "consent", "no"), set_cell(PEOPLE, "sub-77", "diagnosis", "control")
    assert analysed("main", "--review", "review.tsv") == 0
    assert analysed("consenting", "--where", "consent==n/a", "--holdout", 0.2, "--export-archive", "archive") == 0
    assert "leaves out the analysis main, since it holds recordings that" in capsys.readouterr().err
    assert not found_in(Path("archive"), "sub-11", "sub-77", "Jane Roe", "desc-main")
    assert len(table(Path("archive"), "predictions", "consenting")) == 10 and validator_errors(Path("archive")) == []


@pytest.mark.parametrize(
    "options",
    [
        ("--covariates", "physician"),
        ("--site-column", "physician"),
        ("--label-column", "physician"),
        ("--where", "physician~Dr*"),
    ],
)
def test_a_removed_column_does_not_return_through_an_analysis(study, capsys, options):
    tsv(PEOPLE).assign(physician=["DrRoe"] * 5 + ["DrPoe"] * 6).to_csv(PEOPLE, sep="\t")
    assert analysed("private", *options, "--export-archive", "archive") == 0
    assert "analysis private, since its results show values of physician" in capsys.readouterr().err
    assert not found_in(Path("archive"), "DrRoe", "DrPoe") and Path("archive/models/main").exists()
    code = analysed("private", *options, "--export-summary", "second")
    assert code == (64 if "column" in options[0] else 0) and not found_in(Path("second"), "DrRoe")


def test_an_age_over_89_leaves_in_no_form(study, capsys):
    set_cell(PEOPLE, "sub-01", "age", "97.25")
    assert analysed("age", "--target", "age") == analysed("main", "--export-archive", "archive") == 0
    assert "analysis age, since its results show an age over 89" in capsys.readouterr().err
    assert tsv("archive/participants.tsv").age["sub-01"] == "89" and not list(Path("archive").rglob("*desc-age*"))
    mean = table(Path("out"), "cohort").query("variable == 'age'")["mean"].iloc[0]
    shown = [Path("archive/group", f"desc-main_{name}").read_text() for name in ("cohort.tsv", "report.html")]
    assert f"{mean:.1f}" in Path("out/group/desc-main_report.html").read_text()
    assert (
        f"{mean:.7g}" not in shown[0]
        and f">{mean:.1f}" not in shown[1]
        and "age, known for" in shown[1]
        and "-97" not in "".join(map(str, table(Path("archive"), "metrics").scope))
    )


def test_the_summarys_floor_counts_participants(here):
    first, *others = cohort()[:7]
    visits = [(first, n, own.data, {"bdi": n}) for n, own in enumerate(cohort(1)[:5])]
    with_sessions(Path("bids"), visits + [(own, 0, own.data, {"bdi": 9 + n}) for n, own in enumerate(others)])
    ages = tsv(PEOPLE).assign(age="n/a")
    ages.loc[first.participant_id, "age"] = "57"
    ages.to_csv(PEOPLE, sep="\t")
    assert analysed("main", "--target", "bdi", "--export-summary", "summary") == 0
    assert table(Path("out"), "cohort").query("variable == 'age' and mean == 57").n.tolist() == [1]
    assert Path("summary/summary.json").exists() and not found_in(Path("summary"), "\t57\t")


def test_users_text_stays_text_in_the_archives_readme(study):
    name = "<script>x</script> [a](http://example.org)\n# b"
    set_keys("bids/dataset_description.json", Name=name, Authors=["![c](d)"])
    assert app("bids", "new", "participant", "--participant-label", "01", "--export-archive", "second") == 0
    text = Path("second/README.md").read_text()
    assert not any(markup in text for markup in ("<script", "[a](", "\n# b", "![c]")) and "&lt;script&gt;" in text
    assert json.loads(Path("second/dataset_description.json").read_text())["SourceTitle"] == name
