"""One participant's EEG from dipoles in a sphere: a 1/f background, rhythms, blinks and mains noise."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, rfftfreq

from bids_psyclass.arrays import FloatArray
from bids_psyclass.signal.montage import Montage, unit

_BACKGROUND_DIPOLES = 40


@dataclass(frozen=True)
class Rhythm:
    """A radial dipole in the unit sphere, with a spectral peak. `peak_uv` is its largest scalp amplitude."""

    position: tuple[float, float, float]
    hz: float
    width_hz: float
    peak_uv: float


def scalp_pattern(montage: Montage, position: FloatArray, moment: FloatArray) -> FloatArray:
    """Compute a dipole's potential in a homogeneous sphere, scaled to a largest value of 1; shape (n_channels,)."""
    offsets = montage.positions - position
    distance = np.linalg.norm(offsets, axis=1, keepdims=True)
    along = (offsets * montage.positions).sum(axis=1, keepdims=True)
    field = 2 * offsets / distance**3 + (montage.positions * distance + offsets) / (distance * (distance + along))
    return field @ moment / np.abs(field @ moment).max()


def coloured_noise(rng: np.random.Generator, amplitudes: FloatArray, n_times: int) -> FloatArray:
    """Draw noise of unit variance from amplitude spectra of shape (n_series, n_freqs)."""
    series = irfft(
        amplitudes * (rng.standard_normal(amplitudes.shape) + 1j * rng.standard_normal(amplitudes.shape)), n_times
    )
    return series / series.std(axis=-1, keepdims=True)


def brain(rng: np.random.Generator, montage: Montage, sfreq: float, n_times: int, rhythms: list[Rhythm]) -> FloatArray:
    """Simulate brain activity in µV; shape (n_channels, n_times). The background differs between participants."""
    freqs = rfftfreq(n_times, 1 / sfreq)
    anatomy = np.random.default_rng(0)
    directions = unit(anatomy.standard_normal((_BACKGROUND_DIPOLES, 3)) + np.array([0, 0, 0.7]))
    moments = unit(
        directions + 0.6 * anatomy.standard_normal(directions.shape) + 0.2 * rng.standard_normal(directions.shape)
    )
    patterns = [
        scalp_pattern(montage, 0.6 * place, moment) * 3 * rng.lognormal(0, 0.15)
        for place, moment in zip(directions, moments, strict=True)
    ]
    spectra = [np.maximum(freqs, 1) ** (-rng.normal(1.4, 0.12) / 2)] * _BACKGROUND_DIPOLES
    for rhythm in rhythms:
        place = np.array(rhythm.position) + rng.normal(0, 0.03, 3)
        patterns.append(scalp_pattern(montage, place, unit(place)) * rhythm.peak_uv)
        spectra.append(np.exp(-0.25 * ((freqs - rhythm.hz) / rhythm.width_hz) ** 2))
    return np.transpose(patterns) @ coloured_noise(rng, np.array(spectra), n_times)


def artefacts(rng: np.random.Generator, montage: Montage, sfreq: float, n_times: int, mains_hz: float) -> FloatArray:
    """Simulate blinks, mains noise and amplifier noise, in µV."""
    times = np.arange(n_times) / sfreq
    blinks = np.zeros(n_times)
    for onset in rng.uniform(0, times[-1], rng.poisson(times[-1] / 25)):
        blinks += rng.uniform(70, 130) * np.exp(-0.5 * ((times - onset) / 0.08) ** 2)
    eyes = scalp_pattern(montage, np.array([0, 0.68, -0.2]), np.array([0, 0.8, 0.6]))
    mains = rng.lognormal(0.7, 0.5) * rng.uniform(0.3, 1, (len(montage), 1)) * np.sin(2 * np.pi * mains_hz * times)
    return eyes[:, None] * blinks + mains * (mains_hz < sfreq / 2) + rng.standard_normal((len(montage), n_times))
