import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from bids_psyclass.models.parts import sites
from bids_psyclass.models.parts.learners import Logistic, Trees, _as_arrays
from bids_psyclass.models.parts.weighting import deconfounding_weights
from bids_psyclass.statistics.weights import balancing_weights


@pytest.mark.parametrize(("n_classes", "n_features"), [(2, 200), (3, 5)])
def test_logistic_regression_is_scikit_learns(n_classes, n_features):
    features, labels = np.random.default_rng(0).standard_normal((50, n_features)), np.arange(40) % 7 % n_classes
    learned = Logistic(0.1).fit(features[:40], labels, balancing_weights(labels), 0, 1)
    expected = make_pipeline(StandardScaler(), LogisticRegression(C=0.1, class_weight="balanced", tol=1e-8)).fit(
        features[:40], labels
    )
    np.testing.assert_allclose(
        Logistic(0.1).predict(learned, features[40:]), expected.predict_proba(features[40:]), atol=3e-3
    )


def test_trees_as_arrays_predict_as_scikit_learns():
    features, labels = np.random.default_rng(0).standard_normal((90, 6)), np.arange(60) % 3
    trees = [
        DecisionTreeRegressor(splitter="random", max_depth=depth, random_state=0).fit(features[:60], np.eye(3)[labels])
        for depth in (2, 5, None)
    ]
    found = Trees(3).predict(_as_arrays([tree.tree_ for tree in trees]) | {"class_weights": np.ones(3)}, features[60:])
    np.testing.assert_allclose(found, np.mean([tree.predict(features[60:]) for tree in trees], axis=0))


def test_combat_agrees_with_neurocombat():
    from neuroCombat import neuroCombat

    rng, names = np.random.default_rng(0), np.repeat(["a", "b", "c"], [12, 20, 9])
    which = np.unique(names, return_inverse=True)[1]
    features = (
        rng.standard_normal((41, 30)) * rng.lognormal(0, 0.4, (3, 30))[which] + rng.standard_normal((3, 30))[which]
    )
    members = sites.training_sites(names)
    maps = {
        site: sites.combat(features[places], sites.common_moments([features[own] for own in members.values()]))
        for site, places in members.items()
    }
    expected = neuroCombat(features.T, pd.DataFrame({"site": which}), "site")["data"].T
    np.testing.assert_allclose(sites.harmonised(features.copy(), names, maps), expected, atol=1e-3)


def test_reweighting_makes_the_classes_alike_in_a_confound():
    labels = np.arange(2000) % 2
    age = 40 + 10 * np.random.default_rng(0).standard_normal(2000) + 8 * labels
    weights = deconfounding_weights(age[:, None], labels)
    assert abs(np.subtract(*(np.average(age[labels == n], weights=weights[labels == n]) for n in (0, 1)))) < 1
    assert weights[labels == 0].sum() == pytest.approx(1000)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_occluding_only_the_affected_paths_equals_predicting_afresh(n_classes):
    rng = np.random.default_rng(0)
    features, labels, usual = rng.standard_normal((60, 12)), np.arange(60) % n_classes, rng.standard_normal(12)
    features[:, 3] += labels
    forest, masks = Trees(20), rng.random((5, 12)) < 0.3
    learned = forest.fit(features, labels, np.ones(60), 0, 1)
    afresh = [forest.predict(learned, np.where(mask, usual, features)) for mask in masks]
    np.testing.assert_allclose(forest.predict_masked(learned, features, masks, usual), afresh, atol=1e-12)
    assert (forest.predict(learned, features).argmax(axis=1) == labels).all()
