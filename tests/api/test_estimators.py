import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

import bids_psyclass as bp
from bids_psyclass.models.registry import MODELS
from tests.datasets import dataset, group, slow, table


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    return dataset(tmp_path_factory.mktemp("cohort") / "clinic", n_each=8, duration_s=36, effect=4)


@pytest.fixture(scope="module")
def participants(bids):
    return pd.read_csv(bids / "participants.tsv", sep="\t")


@pytest.fixture(scope="module")
def uncleaned(bids, participants):
    paths = (next(bids.glob(f"{name}/eeg/*_eeg.edf")) for name in participants.participant_id)
    return [mne.io.read_raw(path, verbose="error") for path in paths]


@pytest.fixture(scope="module")
def raws(uncleaned):
    return list(map(bp.clean, uncleaned))


def clean_all(recordings):
    return list(map(bp.clean, recordings))


@pytest.mark.parametrize("kind", [bp.Classifier, bp.Regressor])
@pytest.mark.parametrize(
    "check",
    [
        *("estimator_cloneable", "estimator_repr", "estimator_tags_renamed", "valid_tag_types", "mixin_order"),
        *("no_attributes_set_in_init", "parameters_default_constructible", "get_params_invariance", "set_params"),
        *("do_not_raise_errors_in_init_or_set_params", "estimators_unfitted"),
    ],
)
def test_the_checks_of_scikit_learn_that_fit_no_array(kind, check):
    getattr(estimator_checks, f"check_{check}")(kind.__name__, kind())


def test_a_classifier_keeps_the_users_labels_and_survives_pickling(raws, participants):
    y = np.where(participants.diagnosis == "control", "HC", "AD")
    model = bp.Classifier("bandpower")
    with pytest.raises(NotFittedError):
        model.predict(raws)
    before = model.get_params()
    probabilities = model.fit(raws, y).predict_proba(raws)
    assert model.classes_.tolist() == ["AD", "HC"] and model.get_params() == before
    assert (model.predict(raws) == y).all() and probabilities[y == "AD", 0].min() > 0.5
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict_proba(raws), probabilities)
    np.testing.assert_array_equal(clone(model).fit(raws, y).predict_proba(raws), probabilities)
    np.testing.assert_allclose(model.predict_proba(raws[3:4]), probabilities[3:4], atol=1e-6)


def test_a_pipeline_that_cleans_is_cross_validated(uncleaned, participants):
    pipeline = make_pipeline(FunctionTransformer(clean_all), bp.Classifier("bandpower"))
    assert cross_val_score(pipeline, uncleaned, participants.diagnosis, cv=3, scoring="roc_auc").mean() > 0.85


def test_a_regressor_predicts_in_the_unit_of_its_score(raws, participants):
    y = 100 + 20.0 * (participants.diagnosis != "control") + np.arange(len(raws)) % 3
    predicted = cross_val_predict(bp.Regressor("bandpower"), raws, y, cv=8)
    assert np.corrcoef(predicted, y)[0, 1] > 0.5 and abs(predicted.mean() - y.mean()) < 5


@pytest.mark.parametrize("name", [name if name == "sparnet" else slow(name) for name in MODELS])
def test_every_built_in_model_fits(raws, participants, name):
    model = bp.Classifier(name, max_epochs=1).fit(raws, participants.diagnosis)
    probabilities = pickle.loads(pickle.dumps(model)).predict_proba(raws[:3])
    assert probabilities.shape == (3, 2) and np.allclose(probabilities, model.predict_proba(raws[:3]))


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"model": "forrest"}, "no model forrest"),
        ({"model": "all"}, "model must be the name of one"),
        ({"model": "forest", "options": {"tres": 5}}, "options of forest has no option tres"),
        ({"band": "omega"}, "band must be one of"),
        ({"channels": ["F3", "Oz", "T7"]}, "channels names"),
        ({"max_epochs": 0}, "max_epochs"),
    ],
)
def test_a_wrong_parameter_is_named(raws, participants, parameters, words):
    with pytest.raises(ValueError, match=words):
        bp.Classifier(**parameters).fit(raws, participants.diagnosis)


def test_unfit_recordings_are_named(raws, uncleaned, participants):
    model, y = bp.Classifier("bandpower"), participants.diagnosis
    for X, labels, words in (
        (np.zeros((16, 5)), y, "X must be a list"),
        (raws[0], y, "X must be a list"),
        (raws, y[:5], "y has 5 rows"),
        (raws, np.arange(16) / 3, "use a regressor"),
        ([*raws[:11], bp.clean(uncleaned[11], h_freq=30), *raws[12:]], y, r"X\[11\] is .*0.5–30 Hz"),
    ):
        with pytest.raises(ValueError, match=words):
            model.fit(X, labels)
    model.fit(raws, y)
    with pytest.raises(ValueError, match="unlike the training data"):
        model.predict(uncleaned[:1])
    with pytest.raises(ValueError, match=r"X\[0\] cannot be predicted: it lacks"):
        model.predict([bp.clean(uncleaned[0].copy().pick(["F3", "F4", "C3", "C4"]), reference="average")])


@pytest.mark.parametrize(
    ("estimator", "column", "flags"),
    [
        (bp.Classifier(), "diagnosis", ()),
        (bp.Regressor("riemann", band="4-20"), "age", ("--target", "age", "--model", "riemann", "--band", "4-20")),
    ],
)
def test_evaluate_gives_the_numbers_of_the_command_line(bids, tmp_path, raws, participants, estimator, column, flags):
    out = group(bids, tmp_path, "--repeats", 2, "--permutations", 9, "--random-seed", 3, *flags)
    covariates = participants[["age", "sex"]].drop(columns=column, errors="ignore")
    options = {"repeats": 2, "permutations": 9, "random_seed": 3}
    result = bp.evaluate(
        estimator, raws, participants[column], participants.participant_id, None, covariates, **options
    )
    for name, keys in (
        ("predictions", ["participant_id", "repeat"]),
        ("effects", ["marker"]),
        ("spectra", ["frequency"]),
    ):
        ours, theirs = (rows.sort_values(keys, kind="stable") for rows in (result.table(name), table(out, name)))
        numbers = ours.select_dtypes("number").dropna(axis=1, how="all").columns
        np.testing.assert_allclose(ours[numbers].astype(float), theirs[numbers].astype(float), rtol=2e-3, atol=2e-3)
    ours, theirs = (rows.query("scope == 'all'") for rows in (result.table("metrics"), table(out, "metrics")))
    np.testing.assert_allclose(ours[["value", "ci_low"]], theirs[["value", "ci_low"]], rtol=1e-3, atol=1e-4)
    page = result.save_report(tmp_path / "page.html").read_text()
    assert "What the models use" in page and "resampled" not in page and "<code>--" not in page
