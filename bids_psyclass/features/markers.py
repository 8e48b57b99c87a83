"""The markers of one participant's cleaned recordings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.connectivity import FROM_CROSS_SPECTRUM, block_connectivity_of, connectivity_of
from bids_psyclass.features.recordings import CleanRecording, InMemoryRecording
from bids_psyclass.settings.options import MARKER_GROUPS
from bids_psyclass.signal.markers.groups import CURRENT, Definitions, MarkerInputs, marker_group
from bids_psyclass.signal.markers.microstates import peak_maps
from bids_psyclass.signal.markers.places import Markers
from bids_psyclass.signal.measures.spectra import CrossSpectrum


@dataclass(frozen=True, eq=False)
class MarkerPlan:
    """Which markers are taken, and how. Those whose files a pooled site did not send are missing."""

    groups: tuple[str, ...]
    channels: ModelChannels
    bands: tuple[Band, ...]
    passband: Band
    measures: tuple[str, ...]
    templates: FloatArray | None = None
    in_blocks: bool = True  #: whether connectivity is taken in blocks of equal length, or over whole recordings
    definitions: Definitions = CURRENT

    def markers(self, recordings: Sequence[CleanRecording]) -> Markers:
        """Compute the markers of one participant's recordings."""
        csd, found = self.channels.mean_cross_spectrum(recordings), Markers()
        inputs = MarkerInputs(
            csd,
            self.bands,
            self.passband,
            lambda: self._connectivity(recordings, csd),
            lambda: [self.channels.signal(recording) for recording in recordings if recording.has_signal()],
            self.templates,
            self.definitions,
        )
        for name in MARKER_GROUPS:
            if name in self.groups:
                found |= marker_group(name).compute(inputs)
        return found

    def _connectivity(self, recordings: Sequence[CleanRecording], csd: CrossSpectrum) -> dict[str, FloatArray]:
        measures = self.measures
        if self.channels.unlike_caps:
            recordings = list(map(self._on_common_reference, recordings))
            if not all(self.channels.only_picks(recording.montage()) for recording in recordings):
                measures = tuple(measure for measure in measures if measure in FROM_CROSS_SPECTRUM)
        if self.in_blocks:
            return block_connectivity_of(self.channels, self.bands, measures, recordings)
        whole = connectivity_of(self.channels, self.bands, measures, recordings, csd)
        return {measure: matrices[None] for measure, matrices in whole.items()}

    def _on_common_reference(self, recording: CleanRecording) -> CleanRecording:
        """Replace a recording by its signal on the models' channels, since wPLI cannot be re-referenced afterwards."""
        if self.channels.only_picks(recording.montage()) or not recording.has_signal():
            return recording
        reference = "average" if self.channels.average_reference else "none"
        return InMemoryRecording(self.channels.signal(recording), self.passband, self.bands, reference)

    def maps(self, recordings: Sequence[CleanRecording]) -> FloatArray:
        """Sample the maps of the first recording, for fitting the microstates' templates."""
        first = next((recording for recording in recordings if recording.has_signal()), None)
        return peak_maps(self.channels.signal(first)) if first else np.empty((0, len(self.channels.montage)))
