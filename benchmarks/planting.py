"""Artefacts and true effects, planted in real recordings. Each takes µV, and gives a patient's or a control's signal.

Every participant has their own strength of either. A size of 1 is an artefact three times as large in patients.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.fft import irfft, rfft, rfftfreq
from scipy.ndimage import gaussian_filter1d

from bids_psyclass.signal.montage import standard_positions
from bids_psyclass.signal.recording import Signal

Plant = Callable[[Signal, np.random.Generator, float], np.ndarray]


def _filtered(signal: Signal, data: np.ndarray, gain: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    return irfft(rfft(data) * gain(rfftfreq(data.shape[-1], 1 / signal.sfreq)), data.shape[-1])


def _noise(signal: Signal, rng: np.random.Generator, n: int, low: float, high: float) -> np.ndarray:
    noise = _filtered(signal, rng.standard_normal((n, signal.data.shape[1])), lambda hz: (hz >= low) & (hz <= high))
    return noise / noise.std()


def _near(signal: Signal, name: str, width: float = 0.25) -> np.ndarray:
    distances = np.linalg.norm(signal.montage.positions - standard_positions()[name], axis=1)
    return np.exp(-0.5 * (distances / width) ** 2)[:, None]


def _level(signal: Signal, rng: np.random.Generator, size: float) -> float:
    return np.median(signal.data.std(axis=1)) * rng.lognormal(0, 0.3) * (1 + 2 * size)


def _bump(hz: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-(((hz - centre) / width) ** 2))


def muscle(places: str, signal: Signal, rng: np.random.Generator, size: float) -> np.ndarray:
    field = sum(_near(signal, name) for name in places.split())
    return signal.data + 0.1 * _level(signal, rng, size) * field * _noise(signal, rng, len(field), 20, 60)


def eye_movements(signal: Signal, rng: np.random.Generator, size: float) -> np.ndarray:
    field = _near(signal, "AF7", 0.45) - _near(signal, "AF8", 0.45)
    return signal.data + 0.4 * _level(signal, rng, size) * field * _noise(signal, rng, 1, 0.5, 3)


def blinks(signal: Signal, rng: np.random.Generator, size: float) -> np.ndarray:
    """Blinks are not larger in patients, but more frequent."""
    times = rng.random(signal.data.shape[1]) < 0.1 * (1 + 2 * size) * rng.lognormal(0, 0.3) / signal.sfreq
    pulses = gaussian_filter1d(times.astype(float), 0.08 * signal.sfreq) * 0.2 * signal.sfreq
    return signal.data + 5 * _level(signal, rng, 0) * _near(signal, "Fpz", 0.6) * pulses


def dead_electrode(signal: Signal, rng: np.random.Generator, size: float) -> np.ndarray:
    """Everyone has one. At size 2 it is O1 in every patient."""
    data = signal.data.copy()
    data[_near(signal, "O1").argmax() if rng.random() < size / 2 else rng.integers(len(data))] = 0
    return data


def _drowsy(signal: Signal, share: np.ndarray) -> np.ndarray:
    change = _filtered(signal, signal.data, lambda hz: 0.6 * _bump(hz, 5.5, 2) - 0.7 * _bump(hz, 10, 2))
    return signal.data + gaussian_filter1d(share.astype(float), signal.sfreq / 2) * change


def falling_asleep(signal: Signal, rng: np.random.Generator, size: float) -> np.ndarray:
    return _drowsy(signal, 0.65 * size * (np.linspace(0, 1, signal.data.shape[1]) > rng.uniform(0.25, 0.6)))


def dozing(signal: Signal, rng: np.random.Generator, size: float) -> np.ndarray:
    """Drowsy episodes fill half of the time."""
    phase = np.arange(signal.data.shape[1]) / signal.sfreq / rng.uniform(12, 24) + rng.random()
    return _drowsy(signal, 0.65 * size * (phase % 1 > 0.5))


def slowing(signal: Signal, rng: np.random.Generator, size: float) -> np.ndarray:
    """The change of drowsiness, all the time."""
    return _drowsy(signal, np.full(signal.data.shape[1], 0.5 * size * rng.lognormal(0, 0.3)))


def stronger(
    centre: float, width: float, place: str | None, signal: Signal, rng: np.random.Generator, size: float
) -> np.ndarray:
    """One rhythm's amplitude is raised, everywhere or broadly around one place."""
    gain = 0.5 * size * rng.lognormal(0, 0.3) * (_near(signal, place, 0.7) if place else 1)
    return signal.data + gain * _filtered(signal, signal.data, partial(_bump, centre=centre, width=width))


ARTEFACTS: dict[str, Plant] = {
    "Jaw muscle": partial(muscle, "T7 T8"),
    "Neck muscle on one side": partial(muscle, "O1 P7"),
    "Forehead muscle": partial(muscle, "Fp1 Fp2 F7 F8"),
    "Eye movements": eye_movements,
    "Blinks": blinks,
    "Dead electrode": dead_electrode,
    "Falling asleep": falling_asleep,
    "Dozing in episodes": dozing,
}
EFFECTS: dict[str, Plant] = {
    "Steady slowing": slowing,
    "More delta": partial(stronger, 2, 2, None),
    "Frontal theta": partial(stronger, 6, 2, "Fz"),
    "Central beta": partial(stronger, 20, 5, "Cz"),
}
