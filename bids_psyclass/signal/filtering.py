"""Resampling and filtering, each unbroken stretch by itself."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import firwin, kaiserord

from bids_psyclass.arrays import FloatArray
from bids_psyclass.signal.raw import Reader
from bids_psyclass.signal.recording import Signal, Span, stretches

#: The codes of samples that hold no signal. Sound ones have 0.
MISSING_SAMPLE, FLAT_SAMPLE = 1, 2
#: A channel that keeps one value for this long is padded, saturated or cut off.
_FLAT_S = 0.25
#: Values past this stand for a missing sample, in any unit.
ABSURD = 1e15
_PIECE_VALUES = 4_000_000
_OUTPUTS_A_PRODUCT, _VALUES_IN_CACHE = 16, 100_000
#: MNE's default would let 50 Hz mains half through a 45 Hz filter.
_UPPER_TRANSITION_HZ = 4.0


def resample(
    read: Reader, shape: tuple[int, int], sfreq: float, breaks: Iterable[Span], new_sfreq: float, keep_hz: float
) -> tuple[FloatArray, np.ndarray]:
    """Read a recording in pieces and change its rate, leaving frequencies up to `keep_hz` as they are.

    Returns the samples, which are zero inside `breaks`, and their codes. Missing and flat ones are interpolated
    linearly.
    """
    ratio = Fraction(new_sfreq / sfreq).limit_denominator(2000)
    up, down = ratio.numerator, ratio.denominator
    taps = _antialias_taps(sfreq, new_sfreq, keep_hz, up)
    margin = down * int(np.ceil(max(len(taps) / up, sfreq) / down))
    piece = down * max(1, _PIECE_VALUES // shape[0] // down)
    data = np.zeros((shape[0], round(shape[1] * ratio)))
    missing = np.zeros(data.shape, np.int8)
    for first, last in stretches(shape[1], sfreq, breaks):
        if last - first < 2:
            continue
        for start in range(first, last, piece):
            stop, lead = min(start + piece, last), min(margin, start - first)
            values, gaps = _resample_piece(read(start - lead, min(stop + margin, last)), sfreq, ratio, taps)
            place = round(first * ratio) + (start - first) * up // down
            skip = lead * up // down
            count = min(round(stop * ratio) - place if stop == last else piece * up // down, values.shape[1] - skip)
            count = min(count, data.shape[1] - place)
            data[:, place : place + count] = values[:, skip : skip + count]
            missing[:, place : place + count] = gaps[:, skip : skip + count]
    return data, missing


def read_at_rate(read: Reader, start: int, stop: int, sfreq: float, ratio: Fraction, keep_hz: float) -> FloatArray:
    """Read samples counted at `ratio` times the reader's rate. What was missing or flat still is."""
    if ratio == 1:
        return read(start, stop)
    up, down = ratio.numerator, ratio.denominator
    taps = _antialias_taps(sfreq, sfreq * ratio, keep_hz, up)
    values, codes = _resample_piece(read(start // up * down, -(-stop // up) * down), sfreq, ratio, taps)
    values[codes == FLAT_SAMPLE], values[codes == MISSING_SAMPLE] = 0, np.nan
    return values[:, start % up : start % up + stop - start]


def _resample_piece(
    values: FloatArray, sfreq: float, ratio: Fraction, taps: FloatArray
) -> tuple[FloatArray, np.ndarray]:
    up, down = ratio.numerator, ratio.denominator
    codes = _sample_codes(values, sfreq)
    times = np.arange(values.shape[1])
    for channel in np.flatnonzero(codes.any(axis=1)):
        known = codes[channel] == 0
        values[channel] = np.interp(times, times[known], values[channel, known]) if known.any() else 0.0
    if up == down:
        return values, codes
    # Amplifier offsets can be a thousand times the EEG, enough for the filter's ripple to show.
    offset = values.mean(axis=1, keepdims=True)
    result = _polyphase(values - offset, up, down, taps) + offset
    if not codes.any():
        return result, np.zeros(result.shape, np.int8)
    return result, np.maximum.reduceat(codes, np.arange(result.shape[1]) * down // up, axis=1)


def _polyphase(values: FloatArray, up: int, down: int, taps: FloatArray) -> FloatArray:
    """Resample as SciPy's `resample_poly` with mirrored edges, by matrix products, which are several times faster."""
    repeats = -(-_OUTPUTS_A_PRODUCT // up)
    n_out, half = -(-values.shape[1] * up // down), len(taps) // 2
    n_periods, lead = -(-n_out // (repeats * up)), half // up + 1
    padded = np.pad(values, [(0, 0), (lead, lead + repeats * down + 1)], mode="reflect")
    result = np.empty((len(values), n_periods, repeats * up))
    for first in range(0, repeats * up, _OUTPUTS_A_PRODUCT):
        outputs = np.arange(first, min(first + _OUTPUTS_A_PRODUCT, repeats * up))
        inputs = np.arange((first * down - half) // up, (outputs[-1] * down + half) // up + 1)
        places = half + outputs * down - inputs[:, None] * up
        matrix = np.where((places >= 0) & (places < len(taps)), up * taps.take(places, mode="clip"), 0)
        windows = sliding_window_view(padded, len(inputs), axis=1)[:, lead + inputs[0] :: repeats * down][:, :n_periods]
        np.matmul(windows.swapaxes(0, 1), matrix, out=result[..., first : outputs[-1] + 1].swapaxes(0, 1))
    return result.reshape(len(values), -1)[:, :n_out]


def _sample_codes(values: FloatArray, sfreq: float) -> np.ndarray:
    codes = np.zeros(values.shape, np.int8)
    if not -ABSURD < values.min() <= values.max() < ABSURD:
        codes[~(np.abs(values) < ABSURD)] = MISSING_SAMPLE
    # Only a channel in which some spaced samples are equal can hold a long run.
    least = max(round(_FLAT_S * sfreq), 8)
    spaced = values[:, :: least // 4]
    suspects = (
        (spaced[:, 3:] == spaced[:, :-3]) & (spaced[:, 3:] == spaced[:, 1:-2]) & (spaced[:, 3:] == spaced[:, 2:-1])
    )
    for channel in np.flatnonzero(suspects.any(axis=1)):
        same = values[channel, 1:] == values[channel, :-1]
        runs = np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2)
        for first, last in runs[runs[:, 1] - runs[:, 0] >= least - 1]:
            codes[channel, first : last + 1] = codes[channel, first] or FLAT_SAMPLE
    return codes


@cache
def _antialias_taps(sfreq: float, new_sfreq: float, keep_hz: float, up: int) -> FloatArray:
    nyquist, rate = min(sfreq, new_sfreq) / 2, sfreq * up
    n_taps, beta = kaiserord(90, 2 * max(nyquist - keep_hz - _UPPER_TRANSITION_HZ, 1) / (rate / 2))
    return firwin(n_taps | 1, min(nyquist, 0.499 * rate), window=("kaiser", beta), fs=rate)


def band_pass(signal: Signal, low: float, high: float, notches: Sequence[float] = ()) -> Signal:
    """Apply a zero-phase FIR filter, designed by MNE. Excluded spans come out as zeros."""
    taps = _band_taps(signal.sfreq, low, high, tuple(notches))
    data = np.zeros_like(signal.data)
    for start, stop in signal.stretches():
        _convolve(signal.data[:, start:stop], taps, data[:, start:stop])
    return signal.with_data(data)


def _convolve(values: FloatArray, taps: FloatArray, out: FloatArray) -> None:
    """Convolve demeaned rows with mirrored edges, by overlap-save in blocks that fit the cache."""
    n_times, half = values.shape[1], len(taps) // 2
    n_blocks = -(-n_times // (8 * len(taps)))
    length = next_fast_len(-(-n_times // n_blocks) + 2 * half, real=True)
    step, response = length - 2 * half, rfft(taps, length)
    rows = max(1, _VALUES_IN_CACHE // (n_blocks * length))
    for first in range(0, len(values), rows):
        part = values[first : first + rows]
        padded = np.pad(part, [(0, 0), (half, n_blocks * step - n_times + half)], mode="reflect")
        padded -= part.mean(axis=1, keepdims=True)
        spectra = rfft(sliding_window_view(padded, length, axis=1)[:, ::step])
        spectra *= response
        out[first : first + rows] = irfft(spectra, length)[..., 2 * half :].reshape(len(part), -1)[:, :n_times]


@cache
def _band_taps(sfreq: float, low: float, high: float, notches: tuple[float, ...]) -> FloatArray:
    transition = min(_UPPER_TRANSITION_HZ, max(high / 4, 2), sfreq / 2 - high)
    taps = mne.filter.create_filter(None, sfreq, low or None, high, h_trans_bandwidth=transition, verbose="error")
    for notch in notches:
        stop_band = mne.filter.create_filter(
            None, sfreq, notch + 1, notch - 1, l_trans_bandwidth=0.5, h_trans_bandwidth=0.5, verbose="error"
        )
        taps = np.convolve(taps, stop_band)
    return taps


def notch_frequencies(base_hz: float, high: float, sfreq: float) -> list[float]:
    """List a frequency and its harmonics, as far as the band-pass filter lets them through."""
    limit = min(high + _UPPER_TRANSITION_HZ, sfreq / 2 - 1.5)
    return [float(hz) for hz in np.arange(base_hz, limit, base_hz)]
