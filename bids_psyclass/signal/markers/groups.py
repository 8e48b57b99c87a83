"""What a group of markers is, and how the groups are found.

A group is one module of this package that defines `GROUP`, and whose name is in `settings.options.MARKER_GROUPS`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.settings.options import MARKER_GROUPS
from bids_psyclass.signal.markers.places import Markers
from bids_psyclass.signal.measures.spectra import CrossSpectrum
from bids_psyclass.signal.measures.spectral_shape import FITTED_HZ, LEAST_FITTED_HZ
from bids_psyclass.signal.recording import Signal


@dataclass(frozen=True)
class Definitions:
    """What a saved norm or model keeps of how markers are defined, so that it goes on measuring them in that way."""

    revision: int = 2  #: the first took any local maximum for an alpha peak, and ignored filters' effects
    fitted_up_to_hz: float = FITTED_HZ[1]  #: the aperiodic part, for everyone alike

    @classmethod
    def for_edges(cls, edges_hz: Iterable[float | None]) -> "Definitions":
        """End the aperiodic fit at the lowest of some low-pass filters, of those that leave enough to fit."""
        return cls(fitted_up_to_hz=min((hz for hz in edges_hz if hz and hz >= LEAST_FITTED_HZ), default=FITTED_HZ[1]))


CURRENT, OF_RELEASE_0_2 = Definitions(), Definitions(revision=1)


@dataclass(frozen=True, eq=False)
class MarkerInputs:
    """One participant's data on the models' channels. Connectivity and signals are read only if a group asks."""

    csd: CrossSpectrum
    bands: Sequence[Band]
    passband: Band
    #: By measure; shape (n_blocks, n_bands, n_channels, n_channels).
    read_connectivity: Callable[[], Mapping[str, FloatArray]]
    read_signals: Callable[[], Sequence[Signal]]  #: empty if a pooled site sent only its spectra
    templates: FloatArray | None = None  #: of the microstates, fitted to the cohort
    definitions: Definitions = CURRENT

    @cached_property
    def signals(self) -> Sequence[Signal]:
        return self.read_signals()

    def mean_over_signals(self, compute: Callable[[Signal], Markers]) -> Markers:
        """Average markers over the recordings, weighted by usable duration and ignoring missing values."""
        parts = [compute(signal) for signal in self.signals]
        if not parts:
            return {}
        values = np.ma.masked_invalid([list(markers.values()) for markers in parts])
        means = np.ma.average(values, axis=0, weights=[signal.usable_s for signal in self.signals])
        return dict(zip(parts[0], np.ma.filled(means, np.nan).tolist(), strict=True))


@dataclass(frozen=True)
class Measure:
    """How tables and reports describe a measure. In `words`, {} stands for its band."""

    words: str
    unit: str


@dataclass(frozen=True)
class MarkerGroup:
    """A function that computes markers, and their measures by the first part of a marker's name."""

    compute: Callable[[MarkerInputs], Markers]
    measures: Mapping[str, Measure]


@cache
def marker_group(name: str) -> MarkerGroup:
    """Import a group by name. The list holds names alone, since the parser must not import NumPy."""
    return import_module(f"{__package__}.{name}").GROUP


def measure_of(marker: str) -> Measure:
    """Find the description of a marker's measure, in whichever group has it."""
    kind = marker.partition("_")[0]
    for name in MARKER_GROUPS:
        if kind in (measures := marker_group(name).measures):
            return measures[kind]
    raise KeyError(kind)
