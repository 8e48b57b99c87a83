"""ICLabel's classes of components (Pion-Tonachini, Kreutz-Delgado and Makeig 2019).

The network is MNE-ICALabel's. Its three inputs are made here, for all components at once, and the tests hold them to
that library's, which take it longer than the decomposition takes us.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, rfft
from scipy.signal import resample_poly
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from bids_psyclass.arrays import FloatArray
from bids_psyclass.signal.montage import Montage, flatten

CLASSES = ("brain", "muscle", "eye", "heart", "mains", "channel noise", "other")
_PIXELS, _N_VALUES, _LARGEST = 32, 100, 0.99
_NOTCH_DEPTH_DB = 5


def class_probabilities(mixing: FloatArray, sources: FloatArray, montage: Montage, sfreq: int) -> FloatArray:
    """Classify sources in µV, shape (n_components, n_times), by ICLabel; shape (n_components, n_classes)."""
    import torch
    from mne_icalabel.iclabel import run_iclabel

    with torch.inference_mode():
        return run_iclabel(*network_inputs(mixing, sources, montage, sfreq), backend="torch")


def network_inputs(mixing: FloatArray, sources: FloatArray, montage: Montage, sfreq: int) -> list[FloatArray]:
    """Compute scalp maps, spectra and autocorrelations, with the components on the last of four axes."""
    maps = _scalp_maps(mixing, montage)
    spectra = np.array([_log_spectrum(source, sfreq) for source in sources]).T[None]
    correlations = np.array([_autocorrelation(source, sfreq) for source in sources]).T[None]
    return [_LARGEST * values[:, :, None].astype(np.float32) for values in (maps, spectra, correlations)]


def _scalp_maps(mixing: FloatArray, montage: Montage) -> FloatArray:
    """Interpolate scalp maps by biharmonic splines; rows run towards the nose and columns to the right."""
    places = flatten(montage.positions)[:, ::-1] / 2
    places /= np.clip(2.04 * np.linalg.norm(places, axis=1).max(), 1, 2)
    line = np.linspace(-0.5, 0.5, _PIXELS)
    pixels = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)
    maps = _green(cdist(pixels, places)) @ np.linalg.lstsq(_green(cdist(places, places)), mixing)[0]
    maps[np.linalg.norm(pixels, axis=1) > 0.5] = 0
    return (maps / np.abs(maps).max(axis=0)).reshape(_PIXELS, _PIXELS, -1)


def _green(distances: FloatArray) -> FloatArray:
    return xlogy(distances**2, distances) - distances**2


def _half_overlapping(source: FloatArray, length: int) -> FloatArray:
    starts = np.ceil(np.arange(2 * (len(source) // length) - 1) * length / 2).astype(int)
    return sliding_window_view(source, length)[starts]


def _log_spectrum(source: FloatArray, sfreq: int) -> FloatArray:
    """Compute the median log spectrum over seconds at 1 to 100 Hz, with any mains notch filled."""
    taper = np.hamming(sfreq)
    power = np.abs(rfft(_half_overlapping(source, sfreq) * taper)[:, 1 : _N_VALUES + 1]) ** 2
    density = np.median(power, axis=0) * 2 / (sfreq * (taper**2).sum())
    if len(density) == sfreq // 2:
        density[-1] /= 2
    levels = np.pad(20 * np.log10(density), (0, _N_VALUES - len(density)), mode="edge")
    for mains_hz in (50, 60):
        beside = levels[[mains_hz - 2, mains_hz]]
        if beside.min() - levels[mains_hz - 1] > _NOTCH_DEPTH_DB:
            levels[mains_hz - 1] = beside.mean()
    return levels / np.abs(levels).max()


def _autocorrelation(source: FloatArray, sfreq: int) -> FloatArray:
    """Compute the autocorrelation at lags of 10 ms to 1 s, from windows of 3 s."""
    length = min(3 * sfreq, len(source))
    power = np.abs(rfft(_half_overlapping(source, length), 2 * length)) ** 2
    products = irfft(power.mean(axis=0))[: sfreq + 1]
    correlations = products / products[0] / (1 - np.arange(sfreq + 1) / length)
    return resample_poly(correlations, _N_VALUES, sfreq)[1 : _N_VALUES + 1]
