"""How much each training participant counts, and how named confounds are taken out."""

import numpy as np
from sklearn.linear_model import LogisticRegression

from bids_psyclass.arrays import FloatArray, LabelArray, are_scores
from bids_psyclass.statistics.weights import balancing_weights

#: Nobody counts for more than this many average members of their class.
_MOST_WEIGHT = 5.0


def deconfounding_weights(confounds: FloatArray, labels: LabelArray) -> FloatArray:
    """Compute clipped inverse propensity weights, under which the classes are balanced and alike in the confounds."""
    balanced = balancing_weights(labels)
    if not confounds.shape[1] or are_scores(labels):
        return balanced
    design = _centred(confounds, _known_mean(confounds))
    design /= np.where(design.std(axis=0) > 0, design.std(axis=0), 1)
    fitted = LogisticRegression(C=10, max_iter=1000).fit(design, labels, balanced)
    propensity = fitted.predict_proba(design)[np.arange(len(labels)), np.searchsorted(fitted.classes_, labels)]
    return balancing_weights(labels, np.minimum(1 / (len(fitted.classes_) * propensity), _MOST_WEIGHT))


def residuals(features: FloatArray, confounds: FloatArray, effects: dict[str, FloatArray]) -> FloatArray:
    return features - _centred(confounds, effects["mean"]) @ effects["slopes"]


def _known_mean(confounds: FloatArray) -> FloatArray:
    return np.nansum(confounds, axis=0) / np.maximum(np.isfinite(confounds).sum(axis=0), 1)


def _centred(confounds: FloatArray, mean: FloatArray) -> FloatArray:
    """Centre the confounds. A missing value counts as the training mean."""
    return np.nan_to_num(confounds - mean)
