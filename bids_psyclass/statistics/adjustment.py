"""Regress named confounds out of any model's output."""

from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import FloatArray

#: In standard deviations from the training mean, so that none is a participant's value.
_KNOTS = {0: (), 30: (0.0,), 60: (-0.7, 0.0, 0.7), 200: (-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5)}
_FARTHEST_SD = 3.0


@dataclass(frozen=True)
class Adjustment:
    """A piecewise-linear regression of each class's log score on the confounds.

    It is fitted without labels. Missing values get the mean.
    """

    means: tuple[float, ...]
    scales: tuple[float, ...]
    knots: tuple[float, ...]
    centres: tuple[float, ...]
    slopes: tuple[tuple[float, ...], ...]

    @classmethod
    def fit(cls, confounds: FloatArray, scores: FloatArray) -> "Adjustment":
        known = np.isfinite(confounds)
        means = np.where(known, confounds, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        scales = np.nan_to_num(confounds - means).std(axis=0)
        scales[scales < 1e-12] = 1
        knots = _KNOTS[max(n for n in _KNOTS if n <= len(scores))]
        design = _hinges(confounds, means, scales, knots)
        centres = design.mean(axis=0)
        design -= centres
        slopes = np.linalg.solve(design.T @ design + 0.1 * np.eye(design.shape[1]), design.T @ scores)
        return cls(
            tuple(means.tolist()),
            tuple(scales.tolist()),
            knots,
            tuple(centres.tolist()),
            tuple(map(tuple, slopes.tolist())),
        )

    def effect(self, confounds: FloatArray) -> FloatArray:
        """Predict the confounds' part of the scores; shape (n_participants, n_classes)."""
        design = _hinges(confounds, np.array(self.means), np.array(self.scales), self.knots)
        return (design - self.centres) @ np.array(self.slopes)


def _hinges(confounds: FloatArray, means: FloatArray, scales: FloatArray, knots: tuple[float, ...]) -> FloatArray:
    """Build a linear spline basis: the clipped, standardised confounds, and a hinge at each knot."""
    standard = np.nan_to_num((confounds - means) / scales)
    bent = np.clip(standard, -_FARTHEST_SD, _FARTHEST_SD)
    return np.hstack([bent, *(np.maximum(bent - knot, 0) for knot in knots)])
