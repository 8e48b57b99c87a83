"""Finding bad channels and bad spans.

Limits are relative to the recording itself, so that its gain does not matter. Only `find_empty_spans` asks what
EEG can be, since a recording that is mostly noise looks like one that is partly artefact.
"""

import numpy as np
from scipy.fft import rfft, rfftfreq
from scipy.ndimage import median_filter

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, median
from bids_psyclass.bands import Band
from bids_psyclass.signal.recording import Signal, Span, spans_of, spread

BLOCK_S = 1.0
#: A channel is flat below this share of the typical amplitude, and noisy above this multiple of it.
FLAT, NOISY = 0.02, 5.0
#: A channel is unrelated if it correlates with no other this well, while most channels do twice as well.
UNRELATED = 0.3
#: With fewer channels than this, a sound one may have no neighbour to be related to.
_NEIGHBOURLY = 8
#: A channel is unstable if it alone would have this share of the recording rejected.
UNSTABLE = 0.25
#: A second is rejected where a channel's range exceeds its usual range this many times.
EXCESS = 3.0
#: The range of a second of EEG on the median channel lies within these, in µV.
_EEG_RANGE_UV = (6.0, 500.0)
_MOST_BLOCKS = 300


def find_bad_channels(signal: Signal, passband: Band) -> dict[str, str]:
    """Find the bad channels of a filtered signal in its recording reference, each with the reason."""
    starts = spread(signal.window_starts(BLOCK_S, BLOCK_S), _MOST_BLOCKS)
    blocks = signal.windows_at(starts, BLOCK_S)
    blocks -= blocks.mean(axis=2, keepdims=True)
    ranges = np.ptp(blocks, axis=2)
    usual = np.median(ranges, axis=0)
    # The upper quartile stands in for the median where over half of the channels are flat.
    flat = usual <= FLAT * max(float(np.median(usual)), 1e-4 * np.quantile(usual, 0.75, method="lower"))
    reasons = np.where(flat, "flat", "").astype(object)
    if (~flat).sum() >= 4:
        reasons[~flat] = _faults(blocks[:, ~flat], ranges[:, ~flat], signal.sfreq, passband)
    return {name: reason for name, reason in zip(signal.montage.names, reasons, strict=True) if reason}


def _faults(blocks: FloatArray, ranges: FloatArray, sfreq: float, passband: Band) -> list[str]:
    """Label each channel as noisy, unrelated or unstable; "" if it is good."""
    correlation = _best_correlation(blocks)
    over = ranges > _range_limits(ranges)
    alone = (over & (over.sum(axis=1, keepdims=True) == 1)).mean(axis=0)
    usual = np.median(ranges, axis=0)
    # Blinks make frontal channels large too, but in pairs. A loose electrode is large by itself.
    loose = (usual > NOISY * np.median(usual)) & (correlation < 0.7 * np.median(correlation))
    noisy = (_broadband_level(blocks, sfreq, passband) > NOISY) | loose
    unrelated = (
        (correlation < UNRELATED) & (correlation < np.median(correlation) / 2) & (len(correlation) >= _NEIGHBOURLY)
    )
    unstable = (alone > UNSTABLE) | ((ranges < FLAT * usual).mean(axis=0) > UNSTABLE)
    return list(np.select([noisy, unrelated, unstable], ["noisy", "unrelated", "unstable"], "").tolist())


def _best_correlation(blocks: FloatArray) -> FloatArray:
    """Find each channel's highest correlation with another, averaged over blocks."""
    scaled = blocks / np.maximum(np.sqrt(np.vecdot(blocks, blocks)), 1e-30)[..., None]
    correlation = np.abs((scaled @ scaled.transpose(0, 2, 1)).mean(axis=0))
    np.fill_diagonal(correlation, 0)
    return correlation.max(axis=1)


def _broadband_level(blocks: FloatArray, sfreq: float, passband: Band) -> FloatArray:
    """Compare each amplitude with the median channel's, as a median over frequencies so that rhythms do not count."""
    inside = passband.holds(rfftfreq(blocks.shape[2], 1 / sfreq))
    amplitude = median(np.abs(rfft(blocks * np.hanning(blocks.shape[2]))[..., inside]), axis=0)
    return np.median(amplitude / np.median(amplitude, axis=0), axis=1)


def _range_limits(ranges: FloatArray) -> FloatArray:
    """Compute each channel's largest acceptable range, from ranges of shape (n_blocks, n_channels)."""
    usual = np.median(ranges, axis=0)
    return EXCESS * np.maximum(usual, np.median(usual))


def find_empty_spans(signal: Signal, passband: Band) -> list[Span]:
    """Find seconds without EEG beside seconds with it: next to nothing, one signal on all channels, or white noise."""
    starts = _covering_starts(signal)
    ranges, differences, roughness = np.transpose([_traits(signal, start) for start in starts.tolist()])
    level = np.minimum(ranges, differences) if len(signal.montage) >= 4 else ranges
    least = max(5, len(level) / 10)
    # The mean squared step between samples, for noise of unit variance that fills the band.
    white = np.mean(4 * np.sin(np.pi * np.linspace(passband.low, passband.high) / signal.sfreq) ** 2)
    roughness = median_filter(roughness / white, 5, mode="nearest")
    noisy = (roughness > 0.8) & ((roughness < 0.5).sum() >= least)
    like_eeg = level[(level >= _EEG_RANGE_UV[0]) & (level <= _EEG_RANGE_UV[1]) & ~noisy]
    if len(like_eeg) >= least:
        faint = level < min(0.15 * np.median(like_eeg), _EEG_RANGE_UV[0])
    else:
        faint = level < FLAT * np.quantile(level, 0.9) / EXCESS
    return _block_spans(signal, starts, faint, "BAD_flat") + _block_spans(signal, starts, noisy & ~faint, "BAD_noise")


def _traits(signal: Signal, start: int) -> FloatArray:
    """Measure one second's median range, its range in the average reference, and its mean squared step."""
    block = signal.data[:, start : start + round(BLOCK_S * signal.sfreq)]
    referenced, changes = block - block.mean(axis=0), np.diff(block)
    steps = np.vecdot(changes, changes) / (np.vecdot(block, block) + 1e-300)
    return np.sort([np.ptp(block, axis=1), np.ptp(referenced, axis=1), steps])[:, len(block) // 2]


def find_bad_spans(signal: Signal, limit_uv: float | None) -> list[Span]:
    """Find the seconds beyond ±`limit_uv`, or beyond the adaptive limit if that is None."""
    starts = _covering_starts(signal)
    highs, lows = _extremes(signal, starts)
    large = highs - lows > _range_limits(highs - lows) if limit_uv is None else np.maximum(highs, -lows) > limit_uv
    return _block_spans(signal, starts, large.sum(axis=1) > 0, "BAD_amplitude")


def _extremes(signal: Signal, starts: IntArray) -> tuple[FloatArray, FloatArray]:
    blocks = [signal.data[:, start : start + round(BLOCK_S * signal.sfreq)] for start in starts]
    return np.array([block.max(axis=1) for block in blocks]), np.array([block.min(axis=1) for block in blocks])


def _covering_starts(signal: Signal) -> IntArray:
    """Tile the signal with blocks, with one more at the end of each stretch so that every sample is covered."""
    length = round(BLOCK_S * signal.sfreq)
    lasts = np.array([stop - length for start, stop in signal.stretches() if stop - start >= length], int)
    return np.union1d(signal.window_starts(BLOCK_S, BLOCK_S), lasts)


def _block_spans(signal: Signal, starts: IntArray, marked: BoolArray, label: str) -> list[Span]:
    mask = np.zeros(signal.data.shape[1], bool)
    for start in starts[marked]:
        mask[start : start + round(BLOCK_S * signal.sfreq)] = True
    return spans_of(mask, signal.sfreq, label)


def typical_amplitude(signal: Signal) -> float:
    """Compute the median over channels and seconds of the standard deviation, in µV."""
    blocks = signal.windows_at(spread(signal.window_starts(BLOCK_S, BLOCK_S), _MOST_BLOCKS), BLOCK_S)
    return float(np.median(blocks.std(axis=2)))
