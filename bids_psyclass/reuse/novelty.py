"""Whether a recording is unlike those that a saved model was trained on.

It is judged in the tangent space of the band cross-spectra, by what the training cohort's main axes leave unexplained.
A difference between clinics lies mostly off those axes, where the model's weights were never put to a test.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import binom, t

from bids_psyclass.analysis.checks import Check
from bids_psyclass.arrays import BoolArray, FloatArray
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.models.base import Setup, State
from bids_psyclass.models.parts.views import RelativePower, Tangent
from bids_psyclass.models.storage import SavedModel
from bids_psyclass.reuse.training_cohort import Placing
from bids_psyclass.signal.measures.spectra import CrossSpectrum

FALSE_ALARMS = 0.05
#: So many training participants describe the cohort well enough.
MOST_PEOPLE = 400
#: The axes do not span every training participant, but one may be little more than an unusual participant's features.
_PARTICIPANTS_AN_AXIS, _MOST_AXES = 3, 30
_FOLDS = 10


def tangent_measure(channels: ModelChannels, setup: Setup, recordings: Sequence[CleanRecording]) -> FloatArray:
    return Tangent(setup, lags=True).measure(channels.mean_cross_spectrum(recordings)).astype(np.float32)


def fit_novelty(setup: Setup, measured: FloatArray) -> State:
    """Fit the cohort's main axes, and the limit from participants who did not help to find them."""
    view = Tangent(setup, lags=True)
    origin = view.origin(measured)
    features, folds = view.features(measured, origin), np.arange(len(measured)) % _FOLDS
    n_axes = min(len(features) // _PARTICIPANTS_AN_AXIS, _MOST_AXES)
    apart = np.concatenate(
        [_residuals(features[folds == fold], *_axes(features[folds != fold], n_axes)) for fold in np.unique(folds)]
    )
    mean, axes = _axes(features, n_axes)
    return {
        "origin": origin,
        "mean": mean,
        "axes": axes,
        "usual": np.array([np.median(apart)]),
        "limit": np.array([_limit(apart)]),
    }


def local_novelty(saved: SavedModel, measured: FloatArray) -> tuple[State, BoolArray]:
    """Centre the test on another site's controls, and take its limit from them, each left out in turn.

    Also tell which of them passes the limit of the others. The axes stay the training cohort's.
    """
    view, n = Tangent(saved.setup, lags=True), len(measured)
    fit = saved.arrays.get("novelty") or {"origin": view.origin(measured)}
    features = view.features(measured, fit["origin"])
    mean, axes = features.mean(axis=0), fit.get("axes", np.empty((0, features.shape[1]), np.float32))
    apart = _residuals(features, mean, axes) * n / (n - 1)
    limits = {"usual": np.array([np.median(apart)]), "limit": np.array([_limit(apart)])}
    novel = np.array([apart[place] > _limit(np.delete(apart, place)) for place in range(n)])
    return {"origin": fit["origin"], "mean": mean, "axes": axes} | limits, novel


def _axes(features: FloatArray, n_axes: int) -> tuple[FloatArray, FloatArray]:
    mean = features.mean(axis=0)
    centred = features - mean
    axes = np.linalg.eigh(centred @ centred.T)[1][:, ::-1][:, :n_axes].T @ centred
    return mean, (axes / (np.linalg.norm(axes, axis=1, keepdims=True) + 1e-12)).astype(np.float32)


def _residuals(features: FloatArray, mean: FloatArray, axes: FloatArray) -> FloatArray:
    centred = features - mean
    return np.linalg.norm(centred - centred @ axes.T @ axes, axis=1) + 1e-12


def _limit(residuals: FloatArray) -> float:
    """Return the conformal quantile or, with too few participants, the bound of a log-normal prediction interval."""
    n = len(residuals)
    rank = int(np.ceil((n + 1) * (1 - FALSE_ALARMS)))
    if rank <= n:
        return float(np.sort(residuals)[rank - 1])
    logs = np.log(residuals)
    return float(
        np.exp(max(logs.max(), logs.mean() + t.ppf(1 - FALSE_ALARMS, n - 1) * logs.std(ddof=1) * np.sqrt(1 + 1 / n)))
    )


@dataclass(frozen=True)
class Novelty:
    """A typical training participant has the distance 1."""

    distance: float
    limit: float

    @property
    def novel(self) -> bool:
        return self.distance > self.limit


def novelty_of(csd: CrossSpectrum, setup: Setup, arrays: State) -> Novelty:
    """Score a recording against a saved model's arrays. One of release 0.1 knows only its cohort's band power."""
    if "novelty" not in arrays:
        placing = Placing.of(RelativePower(setup).measure(csd), arrays["cohort"])
        return Novelty(placing.distance, placing.limit)
    fit, view = arrays["novelty"], Tangent(setup, lags=True)
    residual = _residuals(view.features(view.measure(csd)[None], fit["origin"]), fit["mean"], fit["axes"])[0]
    return Novelty(round(float(residual / fit["usual"][0]), 3), round(float(fit["limit"][0] / fit["usual"][0]), 3))


def note_on_novelty(saved: SavedModel) -> str:
    if "novelty" in saved.arrays:
        return ""
    return (
        "The model was saved by release 0.1, and seldom notices a recording that is unlike its cohort. Train it again."
    )


@dataclass(frozen=True, kw_only=True)
class ShiftCheck(Check):
    n_novel: int
    n_observations: int


def check_shift(novel: BoolArray) -> ShiftCheck:
    """Warn if clearly more observations are flagged than twice the share that the limit was set for."""
    warns = bool(binom.sf(novel.sum() - 1, len(novel), 2 * FALSE_ALARMS) < 0.05)
    return ShiftCheck(
        name="shift", warns=warns, value=float(novel.mean()), n_novel=int(novel.sum()), n_observations=len(novel)
    )
