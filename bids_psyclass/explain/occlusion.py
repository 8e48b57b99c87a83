"""Occlusion sensitivity: how much confidence a model loses when one channel's band is set to its baseline."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.special import logit

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.bands import Band
from bids_psyclass.models.base import Model, Occlusion


def occlusion(model: Model, examples: FloatArray, labels: IntArray, bands: Sequence[Band]) -> FloatArray:
    """Measure the fall in the log odds of each example's label; shape (n_examples, n_channels, n_bands).

    For a score, the label 1 stands for a high one and 0 for a low one, and the fall is in the score's unit.
    What the model cannot see is NaN.
    """
    occlusions = [Occlusion(channel, band) for channel in range(len(model.setup.montage)) for band in bands]
    seen, falls = list(map(model.sees, occlusions)), np.full((len(occlusions), len(examples)), np.nan)
    if any(seen):
        occluded = model.predict_occluded(examples, list(compress(occlusions, seen)))
        falls[seen] = _evidence(model.predict(examples), labels) - _evidence(occluded, labels)
    return falls.T.reshape(len(examples), -1, len(bands))


def _evidence(outputs: FloatArray, labels: IntArray) -> FloatArray:
    if outputs.shape[-1] == 1:
        return outputs[..., 0] * (2 * labels - 1)
    # A forest can be entirely sure, and its log odds would then be infinite.
    return logit(0.001 + 0.998 * outputs[..., np.arange(len(labels)), labels])
