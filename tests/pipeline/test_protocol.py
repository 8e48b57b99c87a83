"""A protocol that repeats an analysis, and the sites that run it."""

import json
import re
import tomllib
from dataclasses import replace

import pytest

from bids_psyclass.cli.main import main
from bids_psyclass.cohort.conditions import conditions_of
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.summary import Conditions
from bids_psyclass.errors import UsageError
from bids_psyclass.pipeline.protocol import protocol_of, read_protocol
from bids_psyclass.report.sites import notes_on_conditions
from bids_psyclass.settings.options import RECIPES
from bids_psyclass.settings.protocol import checksum_of, config_text
from bids_psyclass.settings.resolve import build, gather
from bids_psyclass.simulate.cohort import Site, write_dataset
from tests.datasets import (
    TWO,
    app,
    contents,
    dataset,
    found_in,
    group,
    people,
    table,
    text_of,
    with_columns,
    write_table,
)

CONFIG = "code/desc-main_config.toml"


def protocol(**options):
    return protocol_of(build(gather(options)), {})


def checksum_in(text):
    return re.search("SHA-256.*?([0-9a-f]{64})", text)[1]


def meta(out, *arguments):
    assert main(["--meta", str(out), *map(str, arguments)]) == 0
    return table(out, "sites").set_index("site"), text_of(out)


def test_the_checksum_follows_the_scientific_settings_only():
    local = {"label_column": "dx", "label_map": "a=b", "eyes_open_events": "S1", "labels": "/a/b.csv", "pool": "x"}
    local |= {"nprocs": 3, "analysis": "x", "desc": "y", "device": "cpu", "participant_label": "01", "h_freq": "45"}
    assert checksum_of(protocol(**local)) == checksum_of(protocol())
    changes = [{}, {"h_freq": 40}, {"random_seed": 1}, {"task": "x"}, {"where": "a>1"}, {"where": "a>2"}]
    changes += [{"min_duration": 0}, {"robustness": True}, {"robustness": {"ica": ["eog"]}}, {"eyes": "open"}]
    assert len({checksum_of(protocol(**change)) for change in changes}) == len(changes)


@pytest.mark.parametrize(
    "options",
    [
        *({"recipe": name} for name in RECIPES),
        {"robustness": {"reference": ["average", ["A1", "A2"]], "max_duration": ["all", 30], "confounds": [[], "age"]}},
        {"grid": {"ica": ["eog"]}, "filters": {"run": [None, "1"]}, "where": 'note=="a\\b" ü', "holdout": 0.2},
    ],
)
def test_a_config_file_gives_its_protocol_back(tmp_path, options):
    (path := tmp_path / "p.toml").write_text(config_text(protocol(**options), {}), encoding="utf-8")
    assert read_protocol(str(path)) == protocol(**options)
    assert ("[robustness]" in path.read_text(encoding="utf-8")) == ("robustness" in options)


def test_the_file_repeats_the_analysis_and_no_id_or_path_leaves(here, capsys):
    dataset(here / "bids", duration_s=12)
    (here / "private").mkdir()
    (here / "private/own.py").write_text("from sklearn.linear_model import LogisticRegression as Own\n")
    write_table(here / "private/l.tsv", ("id", "dose"), *((f"sub-{n:02}", n % 3) for n in range(1, 13)))
    write_table(here / "private/r.tsv", ("recording", "action"), ("sub-01", "exclude"))
    options = ("--model", "private/own.py:Own", "--markers", "spectral", "--folds", 2, "--labels", "private/l.tsv")
    options += ("--covariates", "dose", "--h-freq", 40, "--where", "participant_id!=sub-02")
    options += ("--participant-label", *(f"{n:02}" for n in range(1, 12)))
    assert app("bids", "out", "group", *options, "--review", "private/r.tsv", "--dry-run") == 0
    printed = "# Protocol" + capsys.readouterr().out.partition("\n# Protocol")[2]
    assert tomllib.loads(printed)["review"] == "private/r.tsv" and not (here / "out").exists()
    assert app("bids", "out", "participant", "--review", "private/r.tsv", "--h-freq", 40) == 0
    out = group("bids", here / "out", *options, "--export-summary", "summary", "--export-archive", "archive")
    written = (out / CONFIG).read_text()
    assert checksum_in(printed) == checksum_in(written) == checksum_in(text_of(out))
    assert checksum_in(written) == checksum_of(read_protocol(str(out / CONFIG))) and "Sites" not in text_of(out)

    again = group("bids", here / "again", "--config", out / CONFIG)
    # The record lists the saved model, and a user's estimator is serialised to other bytes each time.
    first, second = (contents(folder / "group") | {"desc-main_analysis.json": ""} for folder in (out, again))
    assert first == second and (again / CONFIG).read_text() == written
    capsys.readouterr()
    group("bids", out, "--config", out / CONFIG)
    assert "up to date" in capsys.readouterr().err

    assert found_in(here / "summary", "sub-", "private", here) == found_in(here / "archive", "private/", here) == []
    archived = (here / "archive" / CONFIG).read_text()
    assert checksum_in(archived) == checksum_in(written) and "sub-02" not in archived
    assert "participant_label" not in archived and tomllib.loads(archived)["h_freq"] == 40


@pytest.fixture(scope="module")
def consortium(tmp_path_factory):
    """Three sites: south deviates and has open eyes, and west has only controls."""
    root = tmp_path_factory.mktemp("consortium")
    (root / "p.toml").write_text(
        'model = "bandpower"\nmarkers = "spectral"\nfolds = 2\nmax_duration = false\neyes = "any"\n'
        'classes = ["control", "MDD"]\npositive_class = "MDD"\nlabel_map = ["depression=MDD"]\n'
        'where = ["diagnosis==control", "diagnosis==depression"]\n'
    )
    sites = {"north": (TWO, "eyesclosed", ()), "south": (TWO, "eyesopen", ("--max-duration", 8, "--repeats", 2))}
    sites["west"] = (["control"], "rest", ("--label-column", "diagnosis"))
    for seed, (name, (diagnoses, task, flags)) in enumerate(sites.items()):
        bids = dataset(root / name, n_each=5, diagnoses=diagnoses, sites=[Site(name, 128)], seed=seed)
        for path in list(bids.rglob("*task-rest*")):
            if path.suffix == ".json":
                path.write_text(json.dumps(json.loads(path.read_text()) | {"TaskName": task}))
            path.rename(path.with_name(path.name.replace("task-rest", f"task-{task}")))
        summary = root / f"{name}-summary"
        group(bids, root / f"{name}-out", "--config", root / "p.toml", "--export-summary", summary, *flags)
    return root


def test_meta_tables_the_deviations_and_lists_the_controls(consortium, tmp_path):
    summaries = [consortium / f"{name}-summary" for name in ("west", "south", "north")]
    sites, text = meta(tmp_path / "given", *summaries, "--config", consortium / "p.toml")
    assert sites.deviations.to_dict() == {"west": "none", "south": "max_duration = 8; repeats = 2", "north": "none"}
    assert sites.local_settings.west == "label_column, label_map" and sites.adjusted_for.north == "age, sex"
    assert (sites.eye_state.south, sites.task.south, sites.length_s.south) == ("open", "eyesopen", 8)
    assert checksum_in(text) == sites.checksum.north == sites.checksum.west != sites.checksum.south
    for words in ("the given protocol", "at 1 of 3 sites", "(open at south; closed at north)", "west control 5"):
        assert words in text
    assert "only controls at west" in text and "with patients" in text
    assert [
        words for words in ("west (None)", "No effects came", "different tasks", "unknown at") if words in text
    ] == []

    commonest, text = meta(tmp_path / "commonest", *summaries[1:], summaries[0])
    assert commonest.deviations.to_dict() == sites.deviations.to_dict() and "was run at north and west" in text
    meta(tmp_path / "two", *summaries[1:])
    assert table(tmp_path / "two", "effects").equals(table(tmp_path / "commonest", "effects"))
    alone = meta(tmp_path / "one", summaries[0], summaries[2])[1]
    assert "only north has patients" in alone and "results average" not in alone and "Nothing was combined" not in text
    (tmp_path / "empty.toml").touch()
    with pytest.raises(UsageError, match="holds no settings"):
        read_protocol(str(tmp_path / "empty.toml"))


def test_pool_compares_with_the_protocol_though_the_first_site_deviates(consortium, tmp_path):
    pool = ("--pool", consortium / "north-out", consortium / "west-out")
    (config := tmp_path / "p.toml").write_text((consortium / "p.toml").read_text() + 'task = "eyesclosed"\n')
    out = group(consortium / "south-out", tmp_path / "out", *pool, "--config", config)
    found = table(out, "sites").set_index("site").deviations.to_dict()
    assert found == {
        "south": "task is not set; max_duration = 8",
        "north": "task is not set",
        "west": "task is not set",
    }
    assert "open and with closed eyes are combined" in text_of(out) and "8 s at south" in text_of(out)
    assert table(out, "predictions").person.nunique() == 25
    assert tomllib.loads((out / CONFIG).read_text())["pool"][0].endswith("north-out")


def test_the_file_repeats_a_saved_model_s_validation_and_an_edit_is_set_aside(consortium, tmp_path):
    model = ("--apply-model", consortium / "north-out/models/main/bandpower", "--markers", "none")
    out = group(consortium / "south", tmp_path / "out", *model, "--label-map", "depression=MDD")
    written = (out / CONFIG).read_text()
    assert checksum_in(written) == checksum_of(read_protocol(str(out / CONFIG))) and str(tmp_path) not in written
    (out / CONFIG).write_text(written + "# Mine\n")
    before = contents(out / "group")
    group(consortium / "south", out, "--config", out / CONFIG)
    assert contents(out / "group") == before and (out / CONFIG).read_text() == written
    assert (out / "code/kept" / CONFIG).read_text().endswith("# Mine\n")


def test_a_site_of_controls_has_no_verdict(consortium, capsys):
    summary = json.loads((consortium / "west-summary/summary.json").read_text())
    assert summary["Verdict"] is None and summary["ControlsOnly"] and not (consortium / "west-out/group").exists()
    assert checksum_in((consortium / "west-out" / CONFIG).read_text()) == summary["Checksum"]
    assert app(consortium / "west", consortium / "new", "group", "--config", consortium / "p.toml", "--dry-run") == 0
    printed = capsys.readouterr().out
    assert (
        "has only controls (5, by diagnosis)" in printed and "skipped: diagnosis==depression, depression=MDD" in printed
    )


def test_a_mislabelled_dataset_is_still_told(consortium, tmp_path, capsys):
    (config := tmp_path / "c.toml").write_text("folds = 2\n")

    def relabelled(name, label):
        cohort = people(2, duration_s=8)
        return write_dataset(
            tmp_path / name, [with_columns(one, diagnosis=label(one.columns["diagnosis"])) for one in cohort]
        )

    for bids, flags in (
        (consortium / "west", ()),
        (relabelled("patients", lambda _: "depression"), ("--config", config)),
        (consortium / "north", ("--config", config, "--classes", "control")),
    ):
        assert app(bids, tmp_path / "out", "group", *flags) == 65 and "needs two classes" in capsys.readouterr().err
    bids = relabelled("bids", str)
    group(bids, tmp_path / "earlier", "--config", config, "--model", "bandpower", "--markers", "none")
    (bids / "participants.tsv").write_text((bids / "participants.tsv").read_text().replace("depression", "control"))
    assert app(bids, tmp_path / "earlier", "group", "--config", config, "--overwrite") == 65
    blank = relabelled("blank", lambda name: name if name == "control" else "n/a")
    group(blank, tmp_path / "out", "--config", config, "--export-summary", tmp_path / "summary")
    assert re.search("warning: This dataset has only controls.*2 participants have no class", capsys.readouterr().err)
    assert json.loads((tmp_path / "summary/summary.json").read_text())["Conditions"]["LengthS"] is None
    assert not (tmp_path / "summary/cohort.tsv").exists()


def test_conditions_name_nothing_about_under_five_participants(consortium):
    rows = AnalysisFiles(consortium / "north-out", "main").tables().quality
    rows = [replace(row, eye_state="open", file="sub-1_task-rare_eeg.edf") for row in rows[:4]] + rows[4:]
    assert conditions_of(rows).eye_states == ("closed", "other") and conditions_of(rows).tasks == (
        "eyesclosed",
        "other",
    )
    assert conditions_of(rows[:4] * 2) == Conditions()


@pytest.mark.parametrize(
    ("other", "classes", "words"),
    [
        (Conditions(("RestingState",), ("unmarked",), 90), TWO, None),
        (Conditions(("rest",), ("open",), 60), TWO, "open and with closed eyes"),
        (Conditions(("rest",), ("mixed",), 60), TWO, "open and with closed eyes"),
        (Conditions(("rest",), ("closed", "open"), 60), ("closed", "open"), None),
        (Conditions(("oddball",), ("closed",), 60), TWO, "different tasks are combined (rest at a; oddball at b)"),
        (Conditions(("rest",), ("closed",), 91), TWO, "60 s at a; 91 s at b"),
        (Conditions(), TWO, "unknown at b"),
    ],
)
def test_unlike_recordings_are_named_and_like_ones_are_not(other, classes, words):
    notes = list(notes_on_conditions({"a": Conditions(("rest",), ("closed",), 60), "b": other}, classes))
    assert [words in note for note in notes] == ([True] if words else [])


def test_summaries_of_release_0_2_have_unknown_facts(study_0_2):
    sites, text = meta(study_0_2 / "combined", "summary", "south-summary")
    assert sites[["deviations", "task", "eye_state", "length_s"]].isna().all(axis=None)
    assert "No summary records its protocol" in text and "length are unknown" in text and "SHA-256" not in text
