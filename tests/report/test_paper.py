"""The Methods and the manuscript say what was done, and nothing else."""

import html
import re
import tomllib
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression

import bids_psyclass
from bids_psyclass.analysis.results import row_types
from bids_psyclass.cli.main import main
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.models.parts.schedule import Schedule
from bids_psyclass.models.registry import MODELS, model_class
from bids_psyclass.pipeline.settling import analysis_settings, preprocessing_record
from bids_psyclass.report.methods import markers, methods
from bids_psyclass.report.methods.recipes import PUBLISHED
from bids_psyclass.report.references import WORKS
from bids_psyclass.settings.options import MARKER_GROUPS, OPTIONS, RECIPES
from bids_psyclass.settings.resolve import build, gather
from bids_psyclass.signal.markers.groups import marker_group
from bids_psyclass.simulate.cohort import Site, write_dataset
from tests.datasets import app, copied, dataset, found_in, group, people, table, text_of, with_columns, with_sessions

FAST = ("--model", "bandpower", "--folds", 3)


def plain(page):
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", page.partition("<main>")[2])).split())


def manuscript(out, analysis="main"):
    return plain((out / f"group/desc-{analysis}_manuscript.html").read_text())


def stored(out, analysis="main"):
    names = AnalysisFiles(out, analysis)
    return names.record(), names.tables(row_types())


def prose(record, tables):
    """The Methods without their list of settings."""
    return " ".join(methods(record, tables).values()).partition("The settings were")[0]


def settings_from(text):
    listed = re.search(r"lines of a config file: (.*?)\.(?: [A-Z]|$)", text)
    return build(gather(tomllib.loads(listed[1].replace("; ", "\n")) if listed else {}))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A classifier, a score and a network on one dataset."""
    root = tmp_path_factory.mktemp("paper")
    cohort = [with_columns(person, BDI=place * 7 % 23, dose=place % 3) for place, person in enumerate(people(8))]
    bids, out = write_dataset(root / "bids", cohort), root / "out"
    group(bids, out, *FAST, "--covariates", "dose", "--h-freq", 40, "--min-duration", 5, "--prevalence", 0.1)
    group(bids, out, *FAST, "--analysis", "score", "--target", "BDI", "--primary", "relpower_theta_*")
    config = root / "config.toml"
    config.write_text("[models.muchfnet]\nbatch_size = 8\n")
    recipe = ("--recipe", "muchfnet", "--model", "muchfnet", "--max-epochs", 1, "--folds", 2, "--embedding", "pca")
    group(bids, out, *recipe, "--ica", "none", "--markers", "none", "--config", config)
    return bids, out


@pytest.mark.parametrize("analysis", ["main", "score", "muchfnet"])
def test_the_methods_alone_give_back_the_settings(study, analysis):
    record, _ = stored(study[1], analysis)
    settings = settings_from(manuscript(study[1], analysis))
    assert analysis_settings(settings) == record.settings and preprocessing_record(settings) == record.preprocessing


#: For each setting, a value that the default analysis does not have.
OTHER = {
    **{"participant_label": ["01"], "session_label": ["pre"], "task": ["rest"], "filters": {"run": [1]}},
    **{"where": ["age>20"], "eyes": "any", "eyes_closed_events": ["S1"], "eyes_open_events": ["S2"]},
    **{"labels": "more.tsv", "label_rule": ["a:age>3"], "label_map": ["a=b"], "classes": ["a"], "site_column": "lab"},
    **{"person_column": "who", "label_entity": "session", "l_freq": 1, "h_freq": 30, "notch": 60, "sfreq": 200},
    **{"reference": ["Cz"], "ica": "eog", "reject": 80, "min_duration": 9, "max_rejected": 0.3, "channels": ["all"]},
    **{"recipe": "sparnet", "cv": "site", "repeats": 2, "permutations": 9, "coverage": 0.8, "confounds": ["age"]},
    **{"random_seed": 1, "covariates": ["dose"], "primary": ["lzc_all"], "keep_together": "family", "pool": ["b"]},
    **{"apply_model": "saved", "max_duration": 30},
}
#: The settings that the Methods take from what they led to, with another value of that field of the record.
BY_OUTCOME = {
    "label_column": {"label_columns": ("dx",)},
    "positive_class": {"positive_class": "control"},
    "target": {"target": "BDI"},
    "review": {"reviewed": True},
    "connectivity": {"measures": ("plv",)},
    "markers": {"measures": ("lzc",)},
    "bands": {"bands": {"slow": [1, 8]}},
    "band": {"band": "8–13 Hz"},
    "model": {"models": ()},
    "folds": {"folds": 7},
    "holdout": {"held_out": 3},
    "harmonize": {"harmonization": ("combat",)},
    "source_maps": {"statmaps": ("a map",)},
}
#: Those that add a table, which is then described.
BY_TABLE = {"ablate": "ablation", "leakage_check": "leakage", "correlate": "correlation", "prevalence": "decision"}
#: Other tests here hold the first five. The filter file is read into `filters`, and the rest changes no estimate.
ELSEWHERE = {"models", "max_epochs", "precision", "fine_tune", "normative", "bids_filter_file", "device", "embedding"}
ELSEWHERE |= {"robustness", "grid", "learning_curve"}  # See tests/pipeline/test_robustness.py.
ELSEWHERE |= {"iclabel_scale"}  # See tests/signal/test_ica.py.


@pytest.mark.parametrize("name", [name for name, item in OPTIONS.items() if item.group != "Run"])
def test_every_setting_that_can_change_a_result_changes_the_prose(analysed, name):
    if name in ELSEWHERE:
        return
    record, tables = stored(analysed)
    before = prose(record, tables)
    if name in BY_OUTCOME:
        record = replace(record, **BY_OUTCOME[name])
    elif name in BY_TABLE:
        record = replace(record, settings=record.settings | {"prevalence": 0.1})
        assert prose(record, tables) == before
        tables = replace(tables, optional=tables.optional | {BY_TABLE[name]: ["a row"]})
    else:
        assert name in OTHER, f"Describe {name} in report/methods/, and give it a value here."
        part = "preprocessing" if name in (*record.preprocessing, "max_duration") else "settings"
        record = replace(record, **{part: getattr(record, part) | {name: OTHER[name]}})
    assert prose(record, tables) != before


def test_every_option_of_a_network_changes_the_prose(study):
    record, tables = stored(study[1], "muchfnet")
    usual = record.models[0].options | {"validation": 0.2, "patience": 3, "keep": "loss"}
    others = {"optimiser": "rmsprop", "decay": "none", "keep": "accuracy", "precision": "bfloat16"}

    def text(options):
        return methods(replace(record, models=(replace(record.models[0], options=options),)), tables)["Models"]

    assert {item.name for item in fields(Schedule)} <= usual.keys()
    assert [name for name in usual if text(usual | {name: others.get(name, 77)}) == text(usual)] == []


def test_every_measure_model_and_recipe_has_its_words():
    for measure in (measure for name in MARKER_GROUPS for measure in marker_group(name).measures):
        kind = measure.removesuffix("clustering").removesuffix("efficiency")
        assert any(kind in kinds for kinds in markers._DEFINITIONS) or kind in markers._CONNECTIVITY
    assert all(key in WORKS for name in MODELS for key in model_class(name).citations) and set(PUBLISHED) == {*RECIPES}
    assert len({work.bibtex().partition(",")[0] for work in WORKS.values()}) == len(WORKS)


def test_the_default_methods_claim_no_more_than_was_done(analysed):
    text = prose(*stored(analysed))
    for words in (
        *("12 EEG recordings of 12 participants", "the column diagnosis", "theta (4–8 Hz)", "blocks of 15 s"),
        *("8 channels", "adjusted for age and sex", "fixed list", "false discovery rate", f"NumPy {np.__version__}"),
    ):
        assert words in text
    absent = (
        "Lempel",
        "PyTorch",
        "epoch",
        "Box-Cox",
        "recipe",
        "harmonised",
        "paired t-tests",
        "held",
        "I²",
        "cluster-robust",
    )
    assert [words for words in absent if words in text] == []
    assert "defaults." in manuscript(analysed) and "shortened" not in text_of(analysed)


def test_a_score_and_a_shortened_recipe_are_described(study):
    score, network = manuscript(study[1], "score"), manuscript(study[1], "muchfnet")
    assert "outcome was the score BDI" in score and "ridge regression" in score and "Every class" not in score
    assert "specified as relpower_theta_*" in score and "fixed list" not in score and " per group" not in score
    assert "for 1 epoch of as many windows as there were, in batches of 8, by Adam" in network and "PyTorch" in network
    assert "shortened, to 1 epoch of muchfnet instead of 100 and 2 folds instead of 5" in network
    assert 'ica = "none"' in network.partition("It was overridden by")[2].partition("Validation")[0]
    assert "Hedges" not in network and "Primary effects" not in network
    beside = text_of(study[1], "muchfnet").partition(f"reported {PUBLISHED['muchfnet']}. Here")[2][:400]
    assert "balanced accuracy of" in beside and "shortened" in beside
    record, tables = stored(study[1], "muchfnet")
    settings = build(gather({"recipe": "muchfnet"}))
    whole = replace(record, settings=analysis_settings(settings), preprocessing=preprocessing_record(settings))
    whole = replace(
        whole, folds=5, models=(replace(record.models[0], options=record.models[0].options | {"epochs": 100}),)
    )
    assert methods(whole, tables)["Recipe"].endswith("(Wang et al. 2022). None of its settings was overridden.")


def test_a_saved_model_is_not_said_to_be_trained(study, tmp_path):
    other = dataset(tmp_path / "other", seed=5, sites=[Site("two", 128)])
    options = ("--apply-model", study[1] / "models/muchfnet/muchfnet", "--embedding", "pca", "--markers", "none")
    text = manuscript(group(other, tmp_path / "out", *options))
    assert "read from the folder muchfnet" in text and "kept the calibration" in text and str(study[1]) not in text
    assert [words for words in ("epoch", "cross-validation", "Every class", "recipe") if words in text] == []
    assert "12f How an existing model was updated Not applicable" in text
    group(other, tmp_path / "out", *options, "--analysis", "tuned", "--fine-tune", "--max-epochs", 1, "--folds", 2)
    text = manuscript(tmp_path / "out", "tuned")
    assert text.count("epoch of") == 1 and "fine-tuned from the saved weights" in text and "rate of 5e-05" in text


def test_plain_features_get_methods_without_eeg(tmp_path):
    X, y = np.random.default_rng(0).normal(size=(20, 3)), ["a", "b"] * 10
    result = bids_psyclass.evaluate(LogisticRegression(C=0.3), X, y, folds=4, random_seed=7)
    text = plain(result.save_report(tmp_path / "report.html").read_text()).partition("tables for a paper")[2]
    assert all(words in text for words in ("3 features", "LogisticRegression(C=0.3)", "4-fold", "seed was 7"))
    assert [
        words for words in ("TRIPOD", "EEG", "Hz", "MNE", "manuscript", "config file", "Hedges") if words in text
    ] == []


def test_markers_alone_with_norms(tmp_path):
    out = group(dataset(tmp_path / "bids", n_each=10), tmp_path / "out", "--model", "none", "--normative")
    text = manuscript(out)
    assert "included 20 participants" in text and "fitted to 10 controls" in text and "per group" in text
    assert "12a How the data were split Not applicable: no model was fitted" in text
    assert [words for words in ("cross-validation", "Performance of the models", "scikit") if words in text] == []


def test_table_one_counts_a_participant_once(tmp_path):
    cohort = people(5)
    visits = [(one, "a", one.data, {}) for one in cohort]
    visits += [(one, "b", other.data, {}) for one, other in zip(cohort, people(5, seed=1), strict=True)]
    bids = with_sessions(tmp_path / "bids", visits)
    out = group(bids, tmp_path / "out", *FAST, "--markers", "none")
    listed = pd.read_csv(bids / "participants.tsv", sep="\t")
    expected = stats.ttest_ind(*(rows.age for _, rows in listed.groupby("diagnosis")), equal_var=False)
    age = table(out, "cohorttests").set_index("variable").loc["age"]
    assert (age.n, age.p) == (10, pytest.approx(expected.pvalue, rel=1e-5))
    assert f"{age.p:.3f} Welch's t-test" in manuscript(out) and f"{age.p:.3f} Welch's t-test" in text_of(out)
    text = manuscript(group(bids, out, *FAST, "--analysis", "states", "--label-entity", "session"), "states")
    assert "so these are not tested" in text and "Welch's t-test" not in text and "participants in both states" in text


def test_a_meta_analysis_gives_each_site_s_settings(tmp_path):
    for seed, name in enumerate(("north", "south")):
        bids = dataset(tmp_path / name, seed=seed, sites=[Site(name, 128)])
        options = ("--random-seed", seed, "--where", "age>1.5", "--export-summary", tmp_path / f"{name}-summary")
        group(bids, tmp_path / f"{name}-out", *FAST, *options)
    assert found_in(tmp_path / "north-summary", "age>1.5") == []
    assert main(["--meta", *(str(tmp_path / name) for name in ("meta", "north-summary", "south-summary"))]) == 0
    text = manuscript(tmp_path / "meta")
    assert "Holm's method" in text and "max-T" not in text and "mean balanced accuracy" in text and "I²" in text
    at_sites = [settings_from(part) for part in text.split("was run on")[1:]]
    assert [(item.evaluation.random_seed, item.evaluation.folds) for item in at_sites] == [(0, 3), (1, 3)]
    assert (
        "Holm's method" in text_of(tmp_path / "meta")
        and "holm1979" in (tmp_path / "meta/group/desc-main_references.bib").read_text()
    )


def test_the_manuscript_is_marked_and_archived_as_the_report_is(bids, tmp_path):
    bids = copied(bids, tmp_path / "bids")
    listed = pd.read_csv(bids / "participants.tsv", sep="\t")
    listed.assign(age=[97.25, *listed.age[1:]]).to_csv(bids / "participants.tsv", sep="\t", index=False)
    out = group(bids, tmp_path / "out", *FAST, "--export-archive", archive := tmp_path / "archive")
    assert "age, mean (SD)" in manuscript(out) and "age (p" in manuscript(out)
    assert "age, known for" in manuscript(archive) and "age (p" not in manuscript(archive)
    assert "age" not in set(table(archive, "cohorttests").variable) and found_in(archive, tmp_path) == []
    assert all(work.doi in manuscript(archive) for work in WORKS.values() if work.label in manuscript(out))
    assert (archive / "group/desc-main_references.bib").is_file()

    before = (bids / "participants.tsv").read_bytes()
    listed.to_csv(bids / "participants.tsv", sep="\t", index=False)
    assert app(bids, out, "participant") == 0 and "is out of date" in manuscript(out)
    (bids / "participants.tsv").write_bytes(before)
    names = AnalysisFiles(out, "main")
    assert names.finished(names.record().key)
    assert app(bids, out, "participant") == 0 and "is out of date" not in manuscript(out)


@pytest.mark.parametrize("width", [1280, 375])
def test_the_manuscript_is_plain_and_cites_what_it_lists(browser, analysed, width):
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    page.goto((analysed / "group/desc-main_report.html").as_uri())
    page.click("#methods summary")
    page.click("text=manuscript")
    assert page.locator("script, details, svg").count() == 0 and page.locator("table").count() == 5
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("h2").all_inner_texts()[:2] == ["Methods", "Results"]
    text, bibtex = page.inner_text("main"), (analysed / "group/desc-main_references.bib").read_text()
    cited = set(re.findall(r"[A-Z][\w-]+(?: et al\.| and [A-Z]\w+)? (?:19|20)\d\d(?=[;)])", text))
    listed = [work for work in WORKS.values() if work.bibtex() in bibtex]
    assert cited == {work.label for work in listed} and all(str(work) in text for work in listed)
    assert "17 Ethical approval and consent Only the authors can answer" in " ".join(text.split())
