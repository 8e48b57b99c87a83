"""Microstates: four maps of either polarity, and how a recording moves between them (Pascual-Marqui et al. 1995)."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.signal.filtering import band_pass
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
    """For each clean stretch, the samples at which the field is strongest, and their maps."""
    data, found = band_pass(signal, *_BAND_HZ).data, list[tuple[IntArray, FloatArray]]()
    data -= data.mean(axis=0)
    for start, stop in signal.stretches():
        strength = np.einsum("ct,ct->t", data[:, start:stop], data[:, start:stop])
        times = start + 1 + np.flatnonzero((strength[1:-1] > strength[:-2]) & (strength[1:-1] > strength[2:]))
        found.append((times, data[:, times].T))
    return found


def peak_maps(signal: Signal) -> FloatArray:
    """Some maps, scaled so that every recording counts the same; shape (n_maps, n_channels)."""
    maps = np.concatenate([own for _, own in _peaks(signal)])
    maps = maps[spread(np.arange(len(maps)), _PEAKS_A_RECORDING)]
    return maps / (np.sqrt((maps**2).mean()) + 1e-30)


def fit_templates(maps: FloatArray, montage: Montage, seed: int) -> FloatArray:
    """Modified k-means, in the order of `CLASSES` by their likeness to the usual maps; shape (4, n_channels)."""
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
    """Each peak takes its nearest template, and a state changes halfway between peaks. Cut-off ones do not count."""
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
