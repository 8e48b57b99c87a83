"""Frequency bands. Free of NumPy at import, because the parser needs them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bids_psyclass.arrays import BoolArray, FloatArray

NAMED_BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}


@dataclass(frozen=True)
class Band:
    """A range of frequencies in Hz that includes its lower edge and not its upper."""

    name: str
    low: float
    high: float

    def holds(self, freqs: "FloatArray") -> "BoolArray":
        return (freqs >= self.low) & (freqs < self.high)

    def __str__(self) -> str:
        return f"{self.low:g}–{self.high:g} Hz"


def bands_within(bands: Iterable[Band], low: float, high: float) -> tuple[Band, ...]:
    """Clip bands to a range, and drop those that keep less than 1 Hz."""
    cut = (Band(band.name, max(band.low, low), min(band.high, high)) for band in bands)
    return tuple(band for band in cut if band.high - band.low >= 1)
