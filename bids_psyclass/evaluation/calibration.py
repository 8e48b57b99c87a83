"""Calibrating a model on inner folds of its training people."""

import copy
from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.evaluation.scoring import mean_probabilities
from bids_psyclass.evaluation.splits import deal
from bids_psyclass.models.base import Model, People
from bids_psyclass.statistics.calibration import Calibration

#: One inner fold with so many people calibrates well enough.
_ENOUGH_PEOPLE = 300


@dataclass(frozen=True, eq=False)
class InnerScores:
    """Some training people, by their places among them, with scores from models that did not learn from them."""

    places: IntArray
    scores: FloatArray


def calibrate(
    model: Model, inputs: People, labels: IntArray, seed: int, coverage: float
) -> tuple[Calibration, InnerScores | None]:
    n_folds = min(model.calibration_folds, np.unique(labels, return_counts=True)[1].min())
    if n_folds < 2:
        return Calibration.none(model.setup.n_classes), None
    raw, tested = list[FloatArray](), list[IntArray]()
    for test in deal(labels, inputs.sites, n_folds, np.random.default_rng(seed)):
        train, pupil = np.setdiff1d(np.arange(len(labels)), test), copy.copy(model)
        pupil.learn(inputs.subset(train), labels[train], seed + len(raw) + 1, effort=1 - 1 / n_folds)
        raw.append(mean_probabilities(pupil, inputs.subset(test), most_examples=16)[0])
        tested.append(test)
        if sum(map(len, tested)) >= _ENOUGH_PEOPLE:
            break
    places, joined = np.concatenate(tested), np.concatenate(raw)
    calibration = Calibration.fit(joined, labels[places], inputs.confounds[places], coverage)
    return calibration, InnerScores(places, calibration.scores(joined, inputs.confounds[places]))
