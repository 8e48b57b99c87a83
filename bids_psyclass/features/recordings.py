"""What the analysis needs of a cleaned recording, wherever it is kept."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.signal.blocks import Blocks
from bids_psyclass.signal.measures.connectivity import connectivity
from bids_psyclass.signal.measures.spectra import CrossSpectrum, cross_spectrum
from bids_psyclass.signal.montage import Montage
from bids_psyclass.signal.recording import Signal


class CleanRecording(Protocol):
    """A cleaned recording: a `Derivative`, which reads its files on demand, or an `InMemoryRecording`."""

    def montage(self) -> Montage: ...

    def cross_spectrum(self) -> CrossSpectrum: ...

    def has_signal(self) -> bool:
        """Tell whether the time series is there. A pooled site may send only its spectra."""

    def signal(self) -> Signal: ...

    def stored_signal(self) -> Signal:
        """Return the signal as its file holds it or would hold it, so that both give the same numbers."""

    def connectivity(self, measure: str, band: str) -> FloatArray:
        """Return one band's matrix. Raises OSError or ValueError if it is not to be had."""

    def blocks(self) -> Blocks | None:
        """Return the stored connectivity of each block, if there is any."""

    def n_windows(self) -> int: ...


@dataclass(frozen=True, eq=False)
class InMemoryRecording:
    """A cleaned signal whose cross-spectrum and connectivity are computed when they are first needed."""

    cleaned: Signal
    passband: Band
    bands: tuple[Band, ...]
    reference: str  #: average, none, or the name of the one reference channel
    _matrices: dict[str, FloatArray] = field(default_factory=dict, init=False, repr=False)

    @property
    def sfreq(self) -> float:
        return self.cleaned.sfreq

    @property
    def average_reference(self) -> bool:
        return self.reference == "average"

    @property
    def cleaning(self) -> Cleaning:
        """The filter, rate and reference, as the participant level's settings would state them."""
        return Cleaning(self.passband.low, self.passband.high, sfreq=round(self.sfreq), reference=(self.reference,))

    @cached_property
    def _csd(self) -> CrossSpectrum:
        csd = cross_spectrum(self.cleaned, self.passband.high)
        # Single precision, as in the stored file, so that both give the same numbers.
        return replace(csd, matrices=csd.matrices.astype(np.complex64))

    def montage(self) -> Montage:
        return self.cleaned.montage

    def cross_spectrum(self) -> CrossSpectrum:
        return replace(self._csd, matrices=self._csd.matrices.astype(complex))

    def has_signal(self) -> bool:
        return True

    def signal(self) -> Signal:
        return self.cleaned

    def stored_signal(self) -> Signal:
        return self.cleaned.as_stored()

    def connectivity(self, measure: str, band: str) -> FloatArray:
        if measure not in self._matrices:
            self._matrices.update(connectivity(self.cleaned, self.passband.high, [measure], self.bands)[1])
        return self._matrices[measure][[named.name for named in self.bands].index(band)]

    def blocks(self) -> None:
        return None

    def n_windows(self) -> int:
        return self._csd.n_windows
