"""A spectrum as a straight line in log-log space, with Gaussian peaks above it (Donoghue et al. 2020).

The steps are those of specparam, taken for many spectra at once, which is what makes a fit for every channel cheap.
"""

from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import FloatArray

MOST_PEAKS, LEAST_HEIGHT, WIDTHS_HZ = 4, 0.1, (1.0, 8.0)
_THRESHOLD_SDS, _OVERLAP_SDS, _DRIFT_SDS = 2.0, 0.75, 3.0
_STEPS, _SETTLED = 25, 1e-5


@dataclass(frozen=True, eq=False)
class SpectralModel:
    """The fit of each spectrum, in log10 of the power."""

    offset: FloatArray
    exponent: FloatArray
    peaks: FloatArray  #: their sum, shape (n_spectra, n_freqs)


def fit_spectra(freqs: FloatArray, power: FloatArray) -> SpectralModel:
    """Fit the aperiodic part and the peaks to spectra of shape (n_spectra, n_freqs)."""
    logs, design = np.log10(power + 1e-30), np.column_stack([np.ones(len(freqs)), -np.log10(freqs)])
    # What lies above a first line holds the peaks, so the second rests on the rest.
    below = logs <= _line(design, logs, np.ones_like(logs)) @ design.T + 1e-9
    flat = logs - _line(design, logs, below) @ design.T
    peaks = _gaussians(freqs, _refined(freqs, flat, _kept(freqs, _guesses(freqs, flat)))).sum(axis=1)
    offset, exponent = _line(design, logs - peaks, np.ones_like(logs)).T
    return SpectralModel(offset, exponent, peaks)


def _line(design: FloatArray, logs: FloatArray, weights: np.ndarray) -> FloatArray:
    weighted = design.T * weights[:, None]
    return np.linalg.solve(weighted @ design + 1e-12 * np.eye(2), weighted @ logs[..., None])[..., 0]


def _gaussians(freqs: FloatArray, peaks: FloatArray) -> FloatArray:
    """Evaluate peaks from their centres, heights and standard deviations, shape (3, n_spectra, n_peaks)."""
    centres, heights, widths = peaks[..., None]
    # The floor keeps products of far tails from underflowing, which is slow.
    return heights * np.exp(np.maximum(-0.5 * ((freqs - centres) / widths) ** 2, -50))


def _guesses(freqs: FloatArray, flat: FloatArray) -> FloatArray:
    """Guess peaks by repeatedly removing the highest point. An absent peak has the height 0."""
    rest, found, going = flat.copy(), np.ones((3, len(flat), MOST_PEAKS)), np.ones(len(flat), bool)
    for number in range(MOST_PEAKS):
        centres, heights = freqs[rest.argmax(axis=1)], rest.max(axis=1)
        going &= heights > np.maximum(_THRESHOLD_SDS * rest.std(axis=1), LEAST_HEIGHT)
        to_half = np.where(rest <= heights[:, None] / 2, np.abs(freqs - centres[:, None]), np.inf).min(axis=1)
        widths = np.clip(to_half / np.sqrt(2 * np.log(2)), WIDTHS_HZ[0] / 2, WIDTHS_HZ[1] / 2)
        found[..., number] = centres, heights * going, widths
        rest -= _gaussians(freqs, found[..., [number]])[:, 0]
    return found


def _kept(freqs: FloatArray, peaks: FloatArray) -> FloatArray:
    """Drop the peaks at an edge, and the lower of two that overlap."""
    centres, heights, widths = peaks
    heights = heights * (np.minimum(centres - freqs[0], freqs[-1] - centres) > widths)
    close = np.abs(centres[..., None] - centres[:, None]) < _OVERLAP_SDS * (widths[..., None] + widths[:, None])
    return np.array([centres, heights * ~(close & (heights[:, None] > heights[..., None])).any(axis=2), widths])


def _refined(freqs: FloatArray, flat: FloatArray, peaks: FloatArray) -> FloatArray:
    """Refine the peaks by bounded Levenberg-Marquardt least squares. A spectrum drops out once it has settled."""
    peaks, bounds = peaks.copy(), _bounds(freqs, peaks)
    damping, curves, going = np.full(len(flat), 1e-2), _gaussians(freqs, peaks), np.arange(len(flat))
    for _ in range(_STEPS):
        rest = flat[going] - curves[going].sum(axis=1)
        tried = _stepped(freqs, rest, peaks[:, going], curves[going], bounds[:, :, going], damping[going])
        new = _gaussians(freqs, tried)
        gains = 1 - ((flat[going] - new.sum(axis=1)) ** 2).sum(axis=1) / ((rest**2).sum(axis=1) + 1e-30)
        better = gains > 0
        peaks[:, going[better]], curves[going[better]] = tried[:, better], new[better]
        damping[going] *= np.where(better, 0.3, 5)
        going = going[np.abs(gains) >= _SETTLED]
        if not len(going):
            break
    return peaks


def _bounds(freqs: FloatArray, peaks: FloatArray) -> FloatArray:
    """Return each parameter's lower and upper bound; shape (2, 3, n_spectra, n_peaks)."""
    centres, heights, widths = peaks
    ones, drift = np.ones_like(centres), _DRIFT_SDS * widths
    lows = [np.maximum(centres - drift, freqs[0]), 0 * ones, WIDTHS_HZ[0] / 2 * ones]
    highs = [np.minimum(centres + drift, freqs[-1]), np.where(heights > 0, np.inf, 0), WIDTHS_HZ[1] / 2 * ones]
    return np.array([lows, highs])


def _stepped(
    freqs: FloatArray, rest: FloatArray, peaks: FloatArray, curves: FloatArray, bounds: FloatArray, damping: FloatArray
) -> FloatArray:
    (centres, heights, widths), (lows, highs) = peaks[..., None], bounds
    distances = (freqs - centres) / widths
    by_centre = curves * distances / widths
    slopes = np.array([by_centre, curves / (heights + 1e-12), by_centre * distances])
    pulls = np.vecdot(slopes, rest[:, None])
    free = ~(((peaks <= lows) & (pulls < 0)) | ((peaks >= highs) & (pulls > 0)))
    jacobian = np.concatenate(slopes * free[..., None], axis=1)
    normal = jacobian @ jacobian.mT
    normal += np.eye(normal.shape[1]) * (damping[:, None, None] * normal + 1e-9)
    steps = np.linalg.solve(normal, jacobian @ rest[..., None]).reshape(len(rest), 3, -1).swapaxes(0, 1)
    return np.clip(peaks + steps, lows, highs)
