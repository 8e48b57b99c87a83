"""Markers of complexity. Each has a fixed time scale, so that none depends on the length of the recording."""

import numpy as np
from scipy.fft import next_fast_len
from scipy.signal import hilbert
from scipy.special import entr

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.signal.filtering import band_pass
from bids_psyclass.signal.markers.places import Markers, places_of
from bids_psyclass.signal.recording import Signal, spread

_WINDOW_S, _MOST_WINDOWS = 2.0, 60
_ALPHA_HZ, _SCALES_S = (8, 13), np.geomspace(1, 5, 8)


def complexity_markers(signal: Signal) -> Markers:
    windows = signal.windows_at(spread(signal.window_starts(_WINDOW_S, _WINDOW_S), _MOST_WINDOWS), _WINDOW_S)
    above, n = windows > np.median(windows, axis=-1, keepdims=True), windows.shape[-1]
    found = {
        "permen": permutation_entropy(windows).mean(axis=0),
        "lzc": np.apply_along_axis(lempel_ziv, -1, above).mean(axis=0) * np.log2(n) / n,
        "dfa_alpha": _alpha_fluctuation(signal),
    }
    places = places_of(signal.montage)
    return places.named({name: places.means(values) for name, values in found.items()})


def permutation_entropy(series: FloatArray) -> FloatArray:
    """Of the orders of three successive samples along the last axis, from 0 to 1 (Bandt and Pompe 2002)."""
    first, second, third = series[..., :-2], series[..., 1:-1], series[..., 2:]
    orders = (
        (first > second).astype(np.int8) + 2 * (second > third).astype(np.int8) + 4 * (first > third).astype(np.int8)
    )
    return np.sum([entr((orders == order).mean(axis=-1)) for order in range(8)], axis=0) / np.log(6)


def lempel_ziv(bits: BoolArray) -> int:
    """The number of phrases, each the shortest that has not yet occurred (Lempel and Ziv 1976)."""
    text, start, count = bits.tobytes(), 0, 0
    while start < len(text):
        stop, found = start + 1, 0
        while stop <= len(text) and (found := text.find(text[start:stop], found, stop - 1)) >= 0:
            stop += 1
        start, count = stop, count + 1
    return count


def detrended_fluctuation(series: FloatArray, sizes: IntArray) -> FloatArray:
    """The exponent of each row, over windows of these sizes (Peng et al. 1994)."""
    walk, squares = np.cumsum(series - series.mean(axis=1, keepdims=True), axis=1), []
    for size in sizes.tolist():
        pieces, ramp = (
            walk[:, : walk.shape[1] // size * size].reshape(len(walk), -1, size),
            np.arange(size) - (size - 1) / 2,
        )
        squares.append((pieces.var(axis=2) - (pieces @ ramp) ** 2 / (ramp @ ramp) / size).mean(axis=1))
    return np.polyfit(np.log(sizes), np.log(np.maximum(squares, 1e-30)) / 2, 1)[0]


def _alpha_fluctuation(signal: Signal) -> FloatArray:
    """The envelopes of the clean stretches are joined. NaN without four of the longest windows."""
    if signal.usable_s < 4 * _SCALES_S[-1]:
        return np.full(len(signal.montage), np.nan)
    alpha = band_pass(signal, *_ALPHA_HZ).data
    envelope = np.abs(hilbert(alpha, next_fast_len(alpha.shape[1])))[:, : alpha.shape[1]]
    return detrended_fluctuation(signal.with_data(envelope).usable(), np.round(_SCALES_S * signal.sfreq).astype(int))
