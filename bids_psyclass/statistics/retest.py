"""Test–retest reliability of a model's outputs over a participant's sessions."""

import numpy as np
from scipy.stats import f

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.statistics.intervals import wilson
from bids_psyclass.statistics.metrics import Metric

_LEAST_PEOPLE = 3


def retest_metrics(outputs: FloatArray, units: IntArray, folds: IntArray) -> list[Metric]:
    """Compute the intraclass correlation of sessions, and how often their predicted classes agree.

    `outputs` are centred log scores or one predicted score, with a row a session of a unit that has several.
    """
    _, places, counts = np.unique(units, return_inverse=True, return_counts=True)
    metrics = [Metric("n_retested", len(counts))]
    if len(counts) < _LEAST_PEOPLE:
        return metrics
    centred, n_centres = outputs - outputs.mean(axis=0), 1
    if min(len(set(units[folds == fold])) for fold in np.unique(folds)) >= _LEAST_PEOPLE:
        # Each fold's model has a level of its own, which would pass for a lasting difference between participants.
        for fold in np.unique(folds):
            centred[folds == fold] -= centred[folds == fold].mean(axis=0)
        n_centres = len(np.unique(folds))
    metrics.append(Metric("retest_icc", *icc(centred, places, n_centres)))
    if outputs.shape[1] > 1:
        called = outputs.argmax(axis=1)
        share = float(np.mean([len(set(called[places == place])) == 1 for place in range(len(counts))]))
        metrics.append(Metric("retest_agreement", share, *wilson(share, len(counts))))
    return metrics


def icc(centred: FloatArray, participants: IntArray, n_centres: int = 1) -> tuple[float, float, float]:
    """Compute the one-way intraclass correlation ICC(1,1) (Shrout and Fleiss 1979), with its 95% CI."""
    counts = np.bincount(participants)
    means = np.transpose([np.bincount(participants, column) / counts for column in centred.T])[participants]
    degrees = len(counts) - n_centres, len(participants) - len(counts)
    ratio = ((means**2).sum() / degrees[0] + 1e-12) / (((centred - means) ** 2).sum() / degrees[1] + 1e-12)
    size = (len(participants) - (counts**2).sum() / len(participants)) / (len(counts) - 1)
    ratios = ratio / np.array([1, f.ppf(0.975, *degrees), f.ppf(0.025, *degrees)])
    value, low, high = ((ratios - 1) / (ratios + size - 1)).tolist()
    return value, low, high
