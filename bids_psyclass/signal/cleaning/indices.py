"""Indices of muscle activity, eye movements and drowsiness, measured before cleaning removes any of it.

Each compares two places or two times at the same frequencies. A change of the whole spectrum, such as steady slowing
or another gain, therefore leaves it as it is.
"""

import numpy as np
from scipy.fft import rfft

from bids_psyclass.arrays import ComplexArray, FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.signal.measures.spectra import WINDOW_S, window_freqs
from bids_psyclass.signal.montage import Montage, standard_positions, unit
from bids_psyclass.signal.recording import Signal, spread

#: Each index's kind of artefact and its words. It is in dB, and is higher with more of the artefact.
INDICES = {
    "muscle_temporal": ("muscle", "temporal muscle activity"),
    "muscle_frontal": ("muscle", "frontal muscle activity"),
    "muscle_occipital": ("muscle", "neck muscle activity"),
    "eye_movements": ("eyes", "sideways eye movements"),
    "blinks": ("eyes", "blinks and vertical eye movements"),
    "drowsiness": ("drowsiness", "drowsiness (alpha fading over time)"),
    "alpha_dropouts": ("drowsiness", "drowsiness (alpha dropping out in episodes)"),
}
INDEX_WORDS = {name: words for name, (_, words) in INDICES.items()}
#: These follow from opening the eyes.
OF_EYE_STATE = tuple(name for name, (kind, _) in INDICES.items() if kind != "muscle")

#: A channel belongs to the region of the nearest of these positions. The inner one lies furthest from any muscle.
_REGIONS = {
    "temporal": "T7 T8",
    "frontal": "Fp1 Fp2 F7 F8",
    "occipital": "P7 P8 O1 O2",
    "inner": "F3 Fz F4 C3 Cz C4 P3 Pz P4",
}
_MUSCLE, _OCULAR = Band("muscle", 30, 45), Band("ocular", 0.5, 3)
_THETA, _ALPHA = Band("theta", 4, 7.5), Band("alpha", 8, 13)
#: The left and right eye, in a head of radius 1.
_EYES = np.array([[-0.33, 0.85, -0.35], [0.33, 0.85, -0.35]])
_MOST_WINDOWS, _LEAST_WINDOWS, _EPISODE_WINDOWS = 300, 9, 3


def artefact_indices(signal: Signal, high: float) -> dict[str, float]:
    """Measure the indices that the montage and the length allow, on the average reference. `high` is the low-pass."""
    starts = spread(signal.window_starts(WINDOW_S, WINDOW_S), _MOST_WINDOWS)
    windows, freqs = signal.windows_at(starts, WINDOW_S).astype(np.float32), window_freqs(signal.sfreq, high)
    windows -= windows.mean(axis=1, keepdims=True)
    coefficients = rfft(windows * np.hanning(windows.shape[-1]).astype(np.float32))[..., : len(freqs)]
    power = coefficients.real**2 + coefficients.imag**2
    # Under a low filter, the highest third of what is left stands in for the muscle band.
    fast = freqs >= min(_MUSCLE.low, freqs[-1] * 2 / 3)
    found = _muscle(power[..., fast & (freqs < _MUSCLE.high)].mean(axis=(0, 2)), signal.montage)
    found |= _ocular(coefficients[..., _OCULAR.holds(freqs)], signal.montage)
    found |= _drowsiness(power, freqs, signal.montage)
    return {name: round(float(value), 2) for name, value in found.items() if np.isfinite(value)}


def _decibels(power: FloatArray) -> FloatArray:
    return 10 * np.log10(np.asarray(power, float) + 1e-30)


def _muscle(power: FloatArray, montage: Montage) -> dict[str, float]:
    """Set each outer region's fast power against the inner channels', or without any against the quietest channel."""
    landmarks = [np.array([standard_positions()[name] for name in names.split()]) for names in _REGIONS.values()]
    nearest = np.array(list(_REGIONS))[np.argmax([(montage.positions @ at.T).max(axis=1) for at in landmarks], axis=0)]
    levels = _decibels(power)
    inner = levels[nearest == "inner"].mean() if "inner" in nearest else levels.min()
    return {
        f"muscle_{name}": levels[nearest == name].mean() - inner
        for name in _REGIONS
        if name in nearest and name != "inner"
    }


def _ocular(coefficients: ComplexArray, montage: Montage) -> dict[str, float]:
    """Set the slow power in the scalp field of the eyes against that in its mirror image at the back of the head."""
    found = {}
    for name, direction in (("eye_movements", (1, 0, 0)), ("blinks", (0, 0.7, 0.7))):
        front, back = (
            (np.abs(_eye_field(positions, np.array(direction)) @ coefficients) ** 2).mean()
            for positions in (montage.positions, montage.positions * [1, -1, 1])
        )
        found[name] = float(_decibels(front) - _decibels(back))
    return found


def _eye_field(positions: FloatArray, direction: FloatArray) -> FloatArray:
    """Give the pattern of a dipole in each eye, on the average reference and of unit length."""
    offsets = positions[:, None] - _EYES
    field = (offsets @ direction / (np.linalg.norm(offsets, axis=-1) ** 3 + 0.01)).sum(axis=1)
    return unit(field - field.mean() + 1e-12)


def _drowsiness(power: FloatArray, freqs: FloatArray, montage: Montage) -> dict[str, float]:
    """Follow the ratio of alpha to theta over the back half of the head, window by window."""
    if len(power) < _LEAST_WINDOWS:
        return {}
    behind = montage.positions[:, 1] <= np.median(montage.positions[:, 1])
    alpha, theta = (
        _decibels(power[:, behind][..., band.holds(freqs)].mean(axis=-1)).mean(axis=1) for band in (_ALPHA, _THETA)
    )
    ratio = alpha - theta
    episodes = np.convolve(ratio, np.ones(_EPISODE_WINDOWS) / _EPISODE_WINDOWS, "valid")
    return {
        "drowsiness": ratio[: len(ratio) // 3].mean() - ratio[len(ratio) // 2 :].mean(),
        "alpha_dropouts": float(episodes.std(ddof=1)),
    }
