"""What the report claims, where it must and where it must not."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.report.wording import headline
from bids_psyclass.simulate.cohort import DIAGNOSES, Site, write_dataset
from tests.datasets import (
    EIGHT,
    ROOT,
    advice,
    app,
    copied,
    dataset,
    group,
    metric,
    people,
    planted,
    record,
    report,
    said,
    slow,
    status,
    table,
    text_of,
    warnings_of,
    with_columns,
    without,
)

QUICK = ("--model", "bandpower", "--markers", "none")


def renamed(root, name):
    path = root / "dataset_description.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"Name": name}))
    return root


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    root = tmp_path_factory.mktemp("home")
    bids = dataset(root / "clinic", n_each=20, duration_s=12)
    return bids, group(bids, root / "out", *QUICK, "--prevalence", 0.1, "--covariates", "age")


def test_a_true_effect_is_supported_with_all_that_a_reviewer_asks(home):
    out = home[1]
    verdict, headline = said(out)
    assert verdict == "supported" and "adds to what age and sex" in headline and "date is unchecked" in headline
    added = table(out, "addedvalue").set_index("metric").loc["auc"]
    assert (
        added.covariates_only < 0.7 and added.with_eeg > 0.85 and 0 < added.ci_low < added.difference and added.p < 0.01
    )
    assert (status(out, "confound:joint"), status(out, "confound:date"), status(out, "confound:age")) == (
        "ok",
        "unchecked",
        "ok",
    )
    assert table(out, "audit").query("check in ('confound:age', 'confound:sex')").value.min() >= 0.5
    truth, cohort = pd.read_csv(home[0] / "participants.tsv", sep="\t"), table(out, "cohort")
    ages = cohort.query("variable == 'age'").set_index("class")["mean"]
    assert ages.to_dict() == pytest.approx(truth.groupby("diagnosis").age.mean().to_dict())
    assert metric(out, "n_people", scope="sex:F").value == (truth.sex == "F").sum()
    assert table(out, "metrics").query("scope.str.startswith('age:') and metric == 'n_people'").value.sum() == 40
    sensitivity, specificity = (metric(out, name).value for name in ("sensitivity", "specificity"))
    assert metric(out, "ppv").value == pytest.approx(sensitivity / (sensitivity + 9 * (1 - specificity)), rel=1e-4)
    assert all(part in text_of(out) for part in ("Participant flow", "Net benefit", "±5 points would take", "By sex"))
    assert advice(out).strip() == "Test the saved model on another cohort, with --apply-model ."
    assert "Verdict: `supported`" in (out / "models/main/bandpower/README.md").read_text()


def test_unknown_age_and_sex_are_unchecked_and_named(tmp_path):
    cohort = [without(person, "age", "sex") for person in people(10, duration_s=10)]
    out = group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *QUICK)
    verdict, headline = said(out)
    assert verdict == "unchecked" and "Age, sex and the recording date are unchecked" in headline
    assert "Supply age, sex and the recording date for everyone" in advice(out) and "--covariates" in advice(out)
    assert {status(out, f"confound:{name}") for name in ("age", "sex", "date")} == {"unchecked"}
    assert not [part for part in ("None of the audited", "Net benefit", "By sex", "By age") if part in text_of(out)]


def test_two_against_two_are_too_few(tmp_path):
    verdict, headline = said(group(dataset(tmp_path / "bids", n_each=2, effect=5), tmp_path / "out", *QUICK))
    assert verdict == "too_few" and "distinguished" not in headline
    assert advice(tmp_path / "out").strip() == "Add participants, or other sites with --pool ."


@pytest.mark.parametrize("alike", [True, False])
@pytest.mark.slow
def test_a_pair_that_is_not_told_apart_is_named(tmp_path, alike):
    kinds = ("control", "depression", "depression") if alike else DIAGNOSES
    cohort = [with_columns(own, diagnosis=DIAGNOSES[i % 3]) for i, own in enumerate(people(14, kinds, duration_s=10))]
    verdict, headline = said(group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *QUICK))
    assert verdict == "supported"
    assert (
        "not shown to distinguish depression from schizophrenia" in headline,
        "distinguished between" in headline,
    ) == (alike, not alike)


@pytest.mark.slow
def test_a_named_covariate_decides_the_verdict_and_adjusting_says_what_is_left(tmp_path):
    rng, cohort = np.random.default_rng(0), []
    for place, person in enumerate(people(25, duration_s=10)):
        dose = round(2 * (place % 2) + rng.normal(3, 0.8), 1)
        data = planted(place, list(range(4)), 12, np.exp(dose / 2), channels=EIGHT, duration_s=10).data
        cohort.append(with_columns(replace(person, data=data), dose=dose))
    bids, out = write_dataset(tmp_path / "bids", cohort), tmp_path / "out"
    assert said(group(bids, out, *QUICK))[0] == "supported"
    verdict, headline = said(group(bids, out, *QUICK, "--covariates", "dose", "--analysis", "named"), "named")
    assert (
        verdict == "confounded"
        and "may come from dose" in headline
        and status(out, "confound:joint", "named") == "warn"
    )
    assert "AUC" in record(out, "named")["Warnings"][0] and "dose" in record(out, "named")["Warnings"][0].lower()
    assert "alike in dose" in advice(out, "named") and "--apply-model" not in advice(out, "named")
    (tmp_path / "c.toml").write_text("[models.muchfnet]\nepochs = 3\ncalibration_folds = 0")
    options = ("--config", tmp_path / "c.toml", "--folds", 2, "--embedding", "pca", "--permutations", 2)
    group(bids, out, "--model", "forest", "muchfnet", "--confounds", "dose", "--analysis", "less", *options)
    left = table(out, "audit", "less").query("check == 'confounds_left'")
    assert (
        left.status.iloc[1] == "warn"
        and left.value.iloc[0] < left.value.iloc[1]
        and "muchfnet is still explained by dose" in text_of(out, "less")
    )
    assert said(out, "less")[0] == "chance" and "removed" not in text_of(out, "less").split("Methods")[-1]
    assert "Report it as it is" in advice(out, "less") and "sites" not in advice(out, "less")
    assert app(bids, out, "group", "--covariates", "diagnosis", "--analysis", "x") == 64


@pytest.mark.parametrize("where", [slow("same place"), slow("a copy"), "a copy under a new name"])
def test_a_training_persons_next_session_is_no_test(home, tmp_path, where):
    later = [
        replace(old, data=new.data)
        for old, new in zip(people(20, duration_s=12), people(20, duration_s=8, seed=5), strict=True)
    ]
    model = home[1] / "models/main/bandpower"
    if where == "same place":
        bids = write_dataset(tmp_path / "later", [without(person, "age") for person in people(20, duration_s=8)])
        model = group(bids, tmp_path / "first", *QUICK) / "models/main/bandpower"
        later = [without(person, "age") for person in later]
    bids = write_dataset(tmp_path / "later", later)
    out = group(renamed(bids, "Wave 2") if "name" in where else bids, tmp_path / "out", "--apply-model", model)
    verdict, headline = said(out)
    assert verdict == "invalid" and "had not seen" not in headline and "another cohort" not in text_of(out)
    assert "participants that it was not trained on" in advice(out) and "Quote" not in advice(out)
    assert "This participant was in the training data" in (out / "sub-01.html").read_text()


def test_other_people_under_the_same_ids_are_a_test(home, tmp_path):
    out = group(dataset(tmp_path / "new", n_each=20, duration_s=12, seed=6), tmp_path / "out", "--apply-model", home[1])
    assert said(out)[0] == "supported" and (status(out, "training_overlap"), status(out, "shift")) == ("ok", "ok")
    flags = [pd.read_csv(path, sep="\t").novel.item() for path in out.glob("sub-*/eeg/*_predictions.tsv")]
    assert "Quote the headline" in advice(out) and "made like" not in advice(out)
    assert len(flags) == 40 and np.mean(flags) <= 0.1


def test_an_unlike_cohort_is_flagged_and_uncertain(home, tmp_path):
    bids = dataset(tmp_path / "new", n_each=5, duration_s=12, seed=7, sites=[Site("far", 200, gain_spread=0.6)])
    out = group(bids, tmp_path / "out", "--apply-model", home[1])
    assert status(out, "shift") == "warn" and "unlike those that it was trained on" in said(out)[1]
    assert "made like the model's" in advice(out)
    assert set(table(out, "predictions").prediction_set) == {"control|depression"}


def test_on_patients_only_the_unchanged_model_is_the_headline(home, tmp_path):
    bids = dataset(
        tmp_path / "new", n_each=40, diagnoses=["depression"], duration_s=12, seed=8, sites=[Site("far", 128)]
    )
    out = group(bids, tmp_path / "out", "--apply-model", home[1])
    accuracy = table(out, "metrics").query("scope == 'all' and metric == 'accuracy'").set_index("model").value
    assert list(accuracy.index) == ["bandpower"] and accuracy.iloc[0] > 0.7
    assert said(out)[0] == "invalid" and f"{accuracy.iloc[0]:.0%}" in said(out)[1]
    assert "Add participants of the model's other classes" in advice(out)
    assert "Difference in balanced accuracy" not in text_of(out)
    assert "only one class is not centred" in text_of(out) and "also scored after centring" not in text_of(out)


def test_a_model_of_format_1_does_not_vouch_for_its_own_dataset(tmp_path):
    model = ROOT / "tests/format_1/out/models/main/ensemble"
    name = json.loads((model / "model.json").read_text())["Datasets"][0]
    bids = renamed(dataset(tmp_path / "bids", channels=EIGHT[::3], seed=9), name)
    assert said(group(bids, tmp_path / "out", "--apply-model", model))[0] == "invalid"
    assert said(group(renamed(bids, "Another"), tmp_path / "other", "--apply-model", model))[0] != "invalid"


def test_a_site_of_patients_only_is_not_centred(tmp_path):
    cohort = people(10, sites=[Site("a", 128), Site("b", 128)], duration_s=8)
    cohort += [
        replace(own, participant_id=f"sub-p{i}")
        for i, own in enumerate(people(8, ["depression"], [Site("c", 128)], 8, seed=1))
    ]
    out = group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *QUICK)
    assert metric(out, "accuracy", scope="site:c").value > 0.8 and "own participants, except at c" in text_of(out)
    assert "--cv site" in advice(out)


@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.slow
def test_the_folder_keeps_its_held_out_group(home, tmp_path, listed):
    bids, out = copied(home[0], tmp_path / "bids"), tmp_path / "out"

    def held():
        rows = table(group(bids, out, *QUICK, "--holdout", 0.2), "predictions")
        return set(rows.query("fold == 'holdout'").participant_id)

    first = held()
    if not listed:
        next(out.glob("code/holdout*")).unlink()
    lost = [min(first), min({f"sub-{n:02d}" for n in range(1, 41)} - first)]
    contents = {path: path.read_bytes() for person in lost for path in bids.glob(f"{person}/eeg/*.edf")}
    for path in contents:
        path.write_bytes(b"")
    assert len(first) == 8 and held() == first - {lost[0]}
    assert "40 Left out: no usable recording 2 Analysed 38 Of those, in the reused test group 7" in text_of(out)
    for path, content in contents.items():
        path.write_bytes(content)
    assert held() == first


@pytest.mark.parametrize(
    ("places", "hz", "uv", "expected"),
    [([2, 3], 36, 6, {"reliance:muscle"}), ([0, 1], 2, 19, {"reliance:eyes"}), ([4, 5], 6, 6, set())],
)
def test_leaning_on_muscle_or_eyes_warns(tmp_path, places, hz, uv, expected):
    channels = ("Fp1", "Fp2", "T7", "T8", "C3", "C4", "Pz", "O1")
    cohort = [
        replace(own, data=planted(i, places, hz, i % 2 * uv, channels=channels, duration_s=12).data)
        for i, own in enumerate(people(12, channels=channels, duration_s=1))
    ]
    out = group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *QUICK)
    assert {name for name in warnings_of(out) if name.startswith("reliance")} == expected
    assert ("--band 4-20" in advice(out)) == bool(expected)
    saliency = table(out, "saliency")
    assert saliency[saliency.stable].nlargest(1, "value").channel.item() in [channels[place] for place in places]
    assert saliency.stable.mean() < 0.5 and 'class="unstable"' in report(out)


@pytest.fixture(scope="module")
def dosed(tmp_path_factory):
    """The EEG depends only on one number, which differs by class."""
    rng, cohort = np.random.default_rng(1), []
    for place, person in enumerate(people(50, duration_s=1)):
        dose = round(2 * (place % 2) + rng.normal(3, 0.8), 1)
        data = planted(place, list(range(4)), 12, np.exp(dose / 2), channels=EIGHT, duration_s=8).data
        some, few = (dose if place // 2 % 6 else None), (dose if place < 10 else None)
        cohort.append(with_columns(replace(person, data=data), duration=dose, some=some, few=few, empty=None))
    root = tmp_path_factory.mktemp("dosed")
    return write_dataset(root / "bids", cohort), root / "out"


@pytest.mark.parametrize(
    ("flag", "column", "usable"),
    [
        ("--covariates", "duration", True),
        ("--covariates", "some", True),
        ("--covariates", "few", False),
        ("--confounds", "empty", False),
    ],
)
@pytest.mark.slow
def test_a_named_column_counts_whatever_its_name_and_gaps(dosed, flag, column, usable):
    """How seldom the output seems to add to such a column is tested on many cohorts, in test_verdicts.py."""
    out = group(*dosed, *QUICK, flag, column, "--analysis", column)
    added, (verdict, headline) = table(out, "addedvalue", column).iloc[0], said(out, column)
    assert (added.covariates_only > 0.9) == usable and column in headline
    assert verdict == ("unchecked" if not usable else "supported" if added.p < 0.05 else "confounded")
    assert "output was adjusted" not in text_of(out, column)


def test_codes_for_unknown_are_unknown_and_months_are_not_years(tmp_path):
    cohort = [with_columns(without(own, "age"), sex="unknown", age_months=240 + i) for i, own in enumerate(people(8))]
    out = group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *QUICK)
    assert status(out, "confound:sex") == "unchecked"
    assert table(out, "cohort").query("variable == 'age'")["mean"].between(20, 22).all()


@pytest.mark.slow
def test_the_same_people_a_year_or_two_older_are_no_test(home, tmp_path):
    pairs = enumerate(zip(people(20, duration_s=12), people(20, duration_s=8, seed=5), strict=True))
    later = [with_columns(replace(old, data=new.data), age=old.columns["age"] + 1 + i % 2) for i, (old, new) in pairs]
    out = group(write_dataset(tmp_path / "later", later), tmp_path / "out", "--apply-model", home[1])
    assert said(out)[0] == "invalid"


def test_prevalence_is_that_of_patients_whichever_class_is_positive(home, tmp_path):
    out = group(home[0], tmp_path, *QUICK, "--prevalence", 0.1, "--positive-class", "control")
    assert metric(out, "ppv").value == metric(home[1], "ppv").value


@pytest.mark.parametrize("verdict", ["chance", "supported"])
@pytest.mark.parametrize("low", [0.45, 0.55])
def test_the_headline_says_when_the_interval_and_the_test_disagree(home, verdict, low):
    analysis = AnalysisFiles(home[1], "main")
    record = analysis.record()
    evidence = replace(record.evidence, verdict=verdict, chance_p=0.2 if verdict == "chance" else 0.01)
    _, words = headline(
        replace(record, evidence=evidence), [replace(row, ci_low=low) for row in analysis.tables().metrics]
    )
    assert ("interval excludes chance" in words) == (verdict == "chance" and low > 0.5)
    assert ("interval includes chance" in words) == (verdict == "supported" and low < 0.5)
