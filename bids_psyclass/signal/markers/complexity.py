"""Markers of complexity. Each has a fixed time scale, so that none depends on the length of the recording."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import entr

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, median
from bids_psyclass.signal.filtering import band_pass
from bids_psyclass.signal.markers.groups import CURRENT, Definitions, MarkerGroup, Measure
from bids_psyclass.signal.markers.places import Markers, places_of
from bids_psyclass.signal.recording import Signal, spread

_WINDOW_S, _MOST_WINDOWS = 2.0, 60
#: Of the eight codes of three comparisons, these can occur.
_ORDERS = (0, 1, 2, 5, 6, 7)
_ALPHA_HZ, _SCALES_S = (8, 13), np.geomspace(1, 5, 8)
#: The band-pass filter correlates the envelope, which at these scales raises white noise's exponent by so much.
_FILTER_BIAS = 0.08


def complexity_markers(signal: Signal, definitions: Definitions = CURRENT) -> Markers:
    """Compute permutation entropy, Lempel-Ziv complexity and the alpha envelope's fluctuation exponent."""
    windows = signal.windows_at(spread(signal.window_starts(_WINDOW_S, _WINDOW_S), _MOST_WINDOWS), _WINDOW_S)
    above, n = windows > median(windows)[..., None], windows.shape[-1]
    found = {
        "permen": permutation_entropy(windows).mean(axis=0),
        "lzc": lempel_ziv(above).mean(axis=0) * np.log2(n) / n,
        "dfa_alpha": _alpha_fluctuation(signal) - (_FILTER_BIAS if definitions.revision > 1 else 0),
    }
    places = places_of(signal.montage)
    return places.named({name: places.means(values) for name, values in found.items()})


def permutation_entropy(series: FloatArray) -> FloatArray:
    """Compute the permutation entropy of order 3 along the last axis, from 0 to 1 (Bandt and Pompe 2002)."""
    first, second, third = series[..., :-2], series[..., 1:-1], series[..., 2:]
    orders = (
        (first > second).astype(np.int8) + 2 * (second > third).astype(np.int8) + 4 * (first > third).astype(np.int8)
    )
    return np.sum(
        [entr((orders == order).sum(axis=-1, dtype=np.int32) / orders.shape[-1]) for order in _ORDERS], axis=0
    ) / np.log(6)


def lempel_ziv(bits: BoolArray) -> IntArray:
    """Count the phrases along the last axis, each the shortest that has not yet occurred (Lempel and Ziv 1976).

    All series advance together. For each, one bit a lag says whether its phrase so far also occurs at that lag.
    """
    series = bits.reshape(-1, bits.shape[-1]).T.copy()
    n_words, everything = -(-len(series) // 64), ~np.uint64(0)
    # For either symbol and each time, where it stands among the 64 samples before.
    pasts = np.zeros((2, 64 * n_words + len(series) + 1, series.shape[1]), np.uint64)
    lags, counts = np.full((n_words, series.shape[1]), everything), np.zeros(series.shape[1], int)
    for now, symbols in enumerate(series, 64 * n_words):
        zeros, ones = pasts[:, now::-64][:, :n_words]
        lags &= np.where(symbols, ones, zeros)
        ended = ~lags.any(axis=0)
        counts += ended
        lags |= ended * everything
        pasts[:, now + 1] = pasts[:, now] << np.uint64(1) | [~symbols, symbols]
    return (counts + ~ended).reshape(bits.shape[:-1])


def detrended_fluctuation(series: FloatArray, sizes: IntArray) -> FloatArray:
    """Compute each row's detrended fluctuation exponent, over windows of these sizes (Peng et al. 1994)."""
    walk, squares = np.cumsum(series - series.mean(axis=1, keepdims=True), axis=1), []
    for size in sizes.tolist():
        pieces = walk[:, : walk.shape[1] // size * size].reshape(len(walk), -1, size)
        ramp = np.arange(size) - (size - 1) / 2
        line = pieces.sum(axis=2) ** 2 / size + (pieces @ ramp) ** 2 / (ramp @ ramp)
        squares.append((np.vecdot(pieces, pieces) - line).mean(axis=1) / size)
    return np.polyfit(np.log(sizes), np.log(np.maximum(squares, 1e-30)) / 2, 1)[0]


def _alpha_fluctuation(signal: Signal) -> FloatArray:
    """Compute the exponent of the clean stretches' joined alpha envelopes; NaN without four of the longest windows."""
    if signal.usable_s < 4 * _SCALES_S[-1]:
        return np.full(len(signal.montage), np.nan)
    alpha = band_pass(signal, *_ALPHA_HZ).data
    length = next_fast_len(alpha.shape[1])
    envelope = np.sqrt(alpha**2 + irfft(-1j * rfft(alpha, length), length)[:, : alpha.shape[1]] ** 2)
    return detrended_fluctuation(signal.with_data(envelope).usable(), np.round(_SCALES_S * signal.sfreq).astype(int))


GROUP = MarkerGroup(
    lambda inputs: inputs.mean_over_signals(lambda signal: complexity_markers(signal, inputs.definitions)),
    {
        "permen": Measure("permutation entropy", "0 to 1"),
        "lzc": Measure("Lempel-Ziv complexity", "1 for noise"),
        "dfa": Measure("the fluctuation exponent of the {} envelope", "over 1–5 s; 0.5 for white noise"),
    },
)
