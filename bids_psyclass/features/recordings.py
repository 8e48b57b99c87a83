"""What the analysis needs of a cleaned recording, wherever it is kept."""

from typing import Protocol

from bids_psyclass.arrays import FloatArray
from bids_psyclass.signal.measures.spectra import CrossSpectrum
from bids_psyclass.signal.montage import Montage
from bids_psyclass.signal.recording import Signal


class CleanRecording(Protocol):
    """A `Derivative` is one, and reads its files only when it is asked."""

    def montage(self) -> Montage: ...

    def cross_spectrum(self) -> CrossSpectrum: ...

    def has_signal(self) -> bool:
        """Tell whether the time series is there. A pooled site may send only its spectra."""

    def signal(self) -> Signal: ...

    def connectivity(self, measure: str, band: str) -> FloatArray:
        """Return one band's matrix. Raises OSError or ValueError if it is not to be had."""
