"""The one set of channels on which the models see a cohort's recordings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.signal.measures.spectra import CrossSpectrum, mean_cross_spectrum, segment_spectra
from bids_psyclass.signal.montage import Montage, mapping_matrix
from bids_psyclass.signal.recording import Signal

MIN_CHANNELS = 2


@dataclass(frozen=True)
class ModelChannels:
    """The channels that the models see. An average reference is taken again after picking them."""

    montage: Montage
    average_reference: bool
    only: tuple[str, ...] = ()  #: for an ablation, those that remain after the reference is taken
    unlike_caps: bool = False  #: whether the cohort's stored matrices have different references or electrodes

    @property
    def mirrored(self) -> bool:
        """Whether the average reference leaves one signal and its negative."""
        return self.average_reference and len(self.montage) == 2

    @property
    def seen(self) -> Montage:
        return self.montage.pick(self.only) if self.only else self.montage

    def cross_spectrum(self, recording: CleanRecording) -> CrossSpectrum:
        return self.mapped(recording.cross_spectrum())

    def mapped(self, csd: CrossSpectrum) -> CrossSpectrum:
        return csd.mapped(self._matrix(csd.montage), self.seen)

    def only_picks(self, source: Montage) -> bool:
        """Tell whether a recording's channels stay as they are: none is interpolated, and the reference is kept."""
        places = {source.place_of(*channel) for channel in zip(self.montage.names, self.montage.positions, strict=True)}
        return None not in places and (not self.average_reference or len(places) == len(source) == len(self.montage))

    def signal(self, recording: CleanRecording) -> Signal:
        signal = recording.signal()
        return signal.mapped(self._matrix(signal.montage), self.seen)

    def segments(self, recording: CleanRecording, n: int, high: float) -> list[CrossSpectrum]:
        """Give the cross-spectra of n equal segments. Without a signal, that of the whole stands in for each."""
        if n == 1 or not recording.has_signal():
            return [self.cross_spectrum(recording)] * n
        signal = recording.stored_signal()
        # The variants of --robustness keep their signals in single precision.
        signal = signal.with_data(signal.data.astype(np.float32))
        return segment_spectra(signal.mapped(self._matrix(signal.montage), self.seen), high, n)

    def mean_cross_spectrum(self, recordings: Sequence[CleanRecording]) -> CrossSpectrum:
        return mean_cross_spectrum([self.cross_spectrum(recording) for recording in recordings])

    def _matrix(self, source: Montage) -> FloatArray:
        return _mapping(source, self.montage, self.average_reference)[self.montage.indices(self.seen.names)]


_mapping = lru_cache(32)(mapping_matrix)
