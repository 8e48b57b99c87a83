"""Microstates: four maps of either polarity, and how a recording moves between them (Pascual-Marqui et al. 1995)."""

from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.signal.filtering import band_pass
from bids_psyclass.signal.markers.groups import MarkerGroup, MarkerInputs, Measure
from bids_psyclass.signal.markers.places import WHOLE_HEAD, Markers
from bids_psyclass.signal.montage import Montage, unit
from bids_psyclass.signal.recording import Signal, spread

CLASSES = ("A", "B", "C", "D")
LEAST_CHANNELS = 8
_BAND_HZ, _PEAKS_A_RECORDING, _STARTS, _STEPS = (2, 20), 200, 10, 100
#: The usual classes run from right front to left back, from left front to right back, and from front to back;
#: the fourth peaks just in front of the vertex.
_USUAL_AXES = ((0.7, 0.7, 0.2), (-0.7, 0.7, 0.2), (0, 1, 0.2), (0, 0.35, 1))


def _peaks(signal: Signal) -> list[tuple[IntArray, FloatArray]]:
    """Find the peaks of global field power in each clean stretch, with their maps."""
    data, found = band_pass(signal, *_BAND_HZ).data, list[tuple[IntArray, FloatArray]]()
    data -= data.mean(axis=0)
    for start, stop in signal.stretches():
        strength = np.einsum("ct,ct->t", data[:, start:stop], data[:, start:stop])
        times = start + 1 + np.flatnonzero((strength[1:-1] > strength[:-2]) & (strength[1:-1] > strength[2:]))
        found.append((times, data[:, times].T))
    return found


def peak_maps(signal: Signal) -> FloatArray:
    """Sample maps at the peaks, scaled so that every recording counts the same; shape (n_maps, n_channels)."""
    maps = np.concatenate([at_peaks for _, at_peaks in _peaks(signal)])
    maps = maps[spread(np.arange(len(maps)), _PEAKS_A_RECORDING)]
    return maps / (np.sqrt((maps**2).mean()) + 1e-30)


def fit_templates(maps: FloatArray, montage: Montage, seed: int) -> FloatArray:
    """Fit templates by modified k-means, ordered by their likeness to the canonical maps; shape (4, n_channels)."""
    rng = np.random.default_rng(seed)
    fits = [_k_means(maps, unit(maps[rng.choice(len(maps), len(CLASSES), replace=False)])) for _ in range(_STARTS)]
    best = max(fits, key=lambda templates: explained_variance(maps, templates))
    usual = np.array(_USUAL_AXES) @ montage.positions.T
    likeness = unit(usual - usual.mean(axis=1, keepdims=True)) @ best.T
    rows, order = linear_sum_assignment(-np.abs(likeness))
    return best[order] * np.sign(likeness[rows, order])[:, None]


def explained_variance(maps: FloatArray, templates: FloatArray) -> float:
    return float(((maps @ templates.T) ** 2).max(axis=1).sum() / (maps**2).sum())


def _k_means(maps: FloatArray, templates: FloatArray) -> FloatArray:
    for _ in range(_STEPS):
        loads = templates @ maps.T
        sizes = np.abs(loads)
        earlier, templates = templates, unit((loads * (sizes == sizes.max(axis=0))) @ maps + 1e-9 * templates)
        if np.abs(templates - earlier).max() < 1e-4:
            break
    return templates


def microstate_markers(signal: Signal, templates: FloatArray) -> Markers:
    """Compute each microstate's duration, occurrence and coverage.

    Each peak takes its nearest template, and a state changes halfway between peaks. Cut-off ones do not count.
    """
    states, lengths = [np.empty(0, int)], [np.empty(0)]
    for times, maps in _peaks(signal):
        nearest = np.abs(maps @ templates.T).argmax(axis=1)
        changes = np.flatnonzero(np.diff(nearest))
        states.append(nearest[changes[1:]])
        lengths.append(np.diff((times[changes] + times[changes + 1]) / 2) / signal.sfreq)
    counts = np.bincount(np.concatenate(states), minlength=len(CLASSES))
    seconds = np.bincount(np.concatenate(states), np.concatenate(lengths), len(CLASSES))
    with np.errstate(invalid="ignore"):
        found = {
            "duration": 1000 * seconds / counts,
            "occurrence": counts / seconds.sum(),
            "coverage": seconds / seconds.sum(),
        }
    return {
        f"{measure}_{name}_{WHOLE_HEAD}": float(value)
        for measure, values in found.items()
        for name, value in zip(CLASSES, values, strict=True)
    }


def _markers_if_fitted(inputs: MarkerInputs) -> Markers:
    if inputs.templates is None:
        return {}
    return inputs.mean_over_signals(partial(microstate_markers, templates=inputs.templates))


GROUP = MarkerGroup(
    _markers_if_fitted,
    {
        "duration": Measure("the duration of microstate {}", "ms"),
        "occurrence": Measure("the occurrence of microstate {}", "a second"),
        "coverage": Measure("the coverage of microstate {}", "share of the time"),
    },
)
