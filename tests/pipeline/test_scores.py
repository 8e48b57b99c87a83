"""--target: a number in place of a class."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bids_psyclass.simulate.cohort import write_dataset
from tests.datasets import (
    EIGHT,
    app,
    group,
    metric,
    people,
    planted,
    record,
    said,
    status,
    table,
    text_of,
    with_columns,
    write_table,
)

QUICK = ("--model", "bandpower", "--markers", "none")


def scored(root, seed=0, n_each=24):
    """Theta rises with BDI. `repeat` is the diagnosis and noise, and `years` is the BDI as an age."""
    rng, cohort = np.random.default_rng(seed), []
    for i, person in enumerate(people(n_each, duration_s=1, seed=seed)):
        bdi = round(rng.uniform(0, 20) + 20 * (i % 2))
        data = planted(100 * seed + i, [0, 1], 6, 3 * np.exp(bdi / 15), channels=EIGHT, duration_s=14).data
        repeat = round(30 * (i % 2) + rng.normal(0, 3), 1)
        cohort.append(with_columns(replace(person, data=data), BDI=bdi, repeat=repeat, dose=bdi + rng.normal(0, 0.5)))
    return write_dataset(root, cohort)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("scores")
    bids = scored(root / "clinic")
    options = ("--permutations", 19, "--ablate", "regions", "--correlate", "age", "--holdout", 0.2)
    return bids, group(bids, root / "out", "--target", "BDI", "--model", "bandpower", "riemann", *options)


def test_a_score_gets_all_that_classes_get(study):
    out = study[1]
    rows = table(out, "predictions").query("model == 'bandpower' and fold != 'holdout'")
    r2 = 1 - ((rows.observed - rows.predicted) ** 2).mean() / rows.observed.var(ddof=0)
    assert metric(out, "r2").value == pytest.approx(r2, abs=1e-4) and 0.4 < metric(out, "r2").ci_low < r2
    assert metric(out, "r").value == pytest.approx(rows.observed.corr(rows.predicted), abs=1e-4)
    assert rows.observed.between(rows.low, rows.high).mean() >= 0.8 and (rows.high - rows.low).max() < 25
    assert rows.groupby("fold")["observed"].mean().std() < 3 and metric(out, "permutation_p").value == 0.05
    assert said(out)[0] == "supported" and "Among the patients alone it still predicts BDI" in said(out)[1]
    assert table(out, "addedvalue").query("metric == 'r2'").ci_low.min() > 0.2
    best = table(out, "saliency").query("model == 'bandpower'").nlargest(2, "value")
    assert set(best.channel) <= {"F3", "F4"} and set(table(out, "saliency")["class"]) == {"low BDI", "high BDI"}
    assert "Predicted BDI" in text_of(out) and "ridge regression" in text_of(out)
    assert not [word for word in ("logistic", "accuracy", "Sensitivity") if word in text_of(out)]


def test_a_score_that_only_repeats_the_diagnosis_is_called_so(study):
    out = group(*study, *QUICK, "--target", "repeat", "--analysis", "repeat")
    assert metric(out, "r2", "repeat").value > 0.4 and metric(out, "r2", "repeat", "class:depression").value < 0
    assert "may only reflect the diagnosis" in said(out, "repeat")[1]


def test_covariates_and_confounds_bear_on_a_score(study):
    assert (
        said(group(*study, *QUICK, "--target", "BDI", "--covariates", "dose", "--analysis", "a"), "a")[0]
        == "confounded"
    )
    out = group(*study, *QUICK, "--target", "BDI", "--confounds", "dose", "--analysis", "b")
    assert metric(out, "r2", "b").value < 0.2 and status(out, "confound:dose", "b") == "warn"


def test_age_is_no_confound_of_itself(study):
    out = group(*study, *QUICK, "--target", "age", "--classes", "control", "--analysis", "age")
    assert "confound:age" not in set(table(out, "audit", "age").check) and metric(out, "n_people", "age").value == 24
    assert said(out, "age")[0] == "chance" and "patients" not in said(out, "age")[1]


def test_a_saved_model_predicts_the_score_of_new_people(study, tmp_path):
    bids, model = scored(tmp_path / "new", seed=1, n_each=8), study[1] / "models/main/bandpower"
    out = group(bids, tmp_path / "out", "--apply-model", model)
    single = pd.concat(pd.read_csv(path, sep="\t") for path in sorted(out.glob("sub-*/eeg/*_predictions.tsv")))
    assert metric(out, "r2").value > 0.6 and "predicts a BDI of" in (out / "sub-01.html").read_text()
    assert single.predicted.tolist() == pytest.approx(table(out, "predictions").predicted.tolist(), rel=1e-4)
    (bids / "participants.tsv").unlink()
    assert app(bids, tmp_path / "bare", "participant", "--apply-model", model) == 0


@pytest.mark.parametrize("model", ["ensemble", pytest.param("muchfnet", marks=pytest.mark.slow)])
def test_trees_and_networks_learn_a_score(study, model):
    options = ("--model", model, "--folds", 2, "--max-epochs", 8, "--embedding", "pca", "--analysis", model)
    out = group(*study, "--target", "BDI", *options)
    assert metric(out, "r2", model).value > 0.5
    assert table(out, "saliency", model).query("method == 'occlusion'").nlargest(1, "value").channel.item() in EIGHT[:2]


@pytest.mark.parametrize(
    ("values", "warned"),
    [
        ([999] * 3 + list(range(9)), True),
        ([99, *range(0, 44, 4)], True),
        ([-9, *range(0, 44, 4)], True),
        ([99, 28, 29, *[30] * 9], True),
        ([99, *range(50, 94, 4)], False),
        ([-9, -1, *range(-6, 14, 2)], False),
    ],
)
def test_a_code_for_missing_among_scores_is_pointed_out(bids, tmp_path, capsys, values, warned):
    rows = [(f"sub-{n + 1:02d}", value) for n, value in enumerate(values)]
    labels = write_table(tmp_path / "labels.tsv", ("participant_id", "BDI"), *rows)
    assert app(bids, tmp_path / "out", "group", "--dry-run", "--labels", labels, "--target", "BDI") == 0
    assert ("If one means missing" in "".join(capsys.readouterr())) == warned


def test_a_score_apart_from_the_diagnosis_is_not_said_to_repeat_it(tmp_path, analysed):
    cohort = [
        replace(
            with_columns(own, BDI=i // 2),
            data=planted(i, [0, 1], 6, 3 * 1.5 ** (i // 2), channels=EIGHT, duration_s=10).data,
        )
        for i, own in enumerate(people(6, duration_s=1))
    ]
    out = group(
        write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *QUICK, "--target", "BDI", "--pool", analysed
    )
    assert record(out)["Evidence"]["within"]["by_diagnosis"] is False and "reflect the diagnosis" not in text_of(out)
    assert "In clinic: Nobody has a value of BDI" in text_of(out)
