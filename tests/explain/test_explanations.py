"""Each explanation finds a planted effect, and loses it when the weights are random."""

import numpy as np
import pytest
import torch

from bids_psyclass.bands import NAMED_BANDS, Band
from bids_psyclass.explain.embedding import aligned, embed, reduced_features
from bids_psyclass.explain.saliency import explain
from bids_psyclass.statistics.correlation import correlate
from bids_psyclass.statistics.metrics import auc
from tests.datasets import EIGHT, planted
from tests.models.test_contract import fitted, new_model, prepared

BANDS = [Band(name, *edges) for name, edges in NAMED_BANDS.items()]
PLACES, BETA = [2, 3], 3
#: Where the effect is in each explanation. The planted channels are the central region, which comes first.
TARGETS = {
    "occlusion": lambda c, b: c in PLACES and b == BETA,
    "gradcam": lambda c, b: c in PLACES and b == BETA,
    "channel_occlusion": lambda c, _: c in PLACES,
    "connectivity_evidence": lambda row, column: row in PLACES or column in PLACES,
    "channel_weight_evidence": lambda c: c in PLACES,
    "region_weight_evidence": lambda region: region == 0,
}


def cohort(model, n, first_seed):
    labels = np.arange(n) % 2
    return prepared(
        model,
        [
            planted(first_seed + i, PLACES, 20, 7 * label, channels=EIGHT, duration_s=30)
            for i, label in enumerate(labels)
        ],
    ), labels


def randomise(model, sample, seed):
    torch.manual_seed(seed)
    for own, fresh in zip(model.module.parameters(), model.build(sample).parameters(), strict=True):
        own.data.copy_(fresh)


@pytest.mark.parametrize("name", ["ensemble", "riemann", "muchfnet", "attention", "sparnet", "mcrnn"])
def test_explanations_find_the_effect(name):
    model = new_model(
        name, planted(0, [], channels=EIGHT), options={"epochs": 10} if name in ("sparnet", "muchfnet") else None
    )
    (training, labels), (test, truth) = cohort(model, 24, 0), cohort(model, 8, 100)
    fitted(model, training, labels)

    def means():
        found = explain(model, model.inputs(test), truth, BANDS, model.inputs(training))
        return {method: values.mean(axis=0) for method, values in found.items() if method in TARGETS}

    trained = means()
    assert len(trained) == {"muchfnet": 3, "attention": 3, "sparnet": 4, "mcrnn": 2}.get(name, 1)
    for method, values in trained.items():
        assert TARGETS[method](*np.unravel_index(values.argmax(), values.shape)), method
    if model.window_s:
        randomise(model, np.concatenate(training.examples)[::9], 0)
        for method, values in means().items():
            assert values.flat[trained[method].argmax()] < 0.25 * trained[method].max(), method


@pytest.mark.slow
def test_features_of_two_networks_are_aligned_and_embedded():
    parts = []
    for seed in (0, 1):
        model = new_model("muchfnet", planted(0, [], channels=EIGHT))
        (training, labels), (test, truth) = cohort(model, 16, 0), cohort(model, 10, 100 * (seed + 1))
        parts.append(reduced_features(fitted(model, training, labels, seed), test, training))
    parts[1] = [-values[:, ::-1] for values in parts[1]]
    components, truth = (aligned([part[0] for part in parts], [part[1] for part in parts]), np.tile(truth, 2))
    assert auc(truth == 1, components[:, 0]) in (0, 1)
    points = embed(components, "umap", 0)
    nearest = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1)[:, 1]
    assert np.mean(truth[nearest] == truth) >= 0.9


def test_correlation_skips_missing_scores():
    scores = np.r_[np.arange(20.0), np.nan]
    found = correlate(scores, np.r_[np.arange(20.0) ** 3, -5])
    assert (found.n_people, found.rho) == (20, pytest.approx(1))
    assert correlate(scores[-4:], scores[:4]) is None
