"""The markers of one person's recordings, from their derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.connectivity import connectivity_of
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.signal.markers.complexity import complexity_markers
from bids_psyclass.signal.markers.graphs import graph_markers
from bids_psyclass.signal.markers.microstates import microstate_markers, peak_maps
from bids_psyclass.signal.markers.places import Markers
from bids_psyclass.signal.markers.spectral import spectral_markers


@dataclass(frozen=True, eq=False)
class MarkerPlan:
    """Which markers are taken, and how. Those whose files a pooled site did not send are missing."""

    groups: tuple[str, ...]
    channels: ModelChannels
    bands: tuple[Band, ...]
    passband: Band
    measures: tuple[str, ...]
    templates: FloatArray | None = None

    def markers(self, recordings: Sequence[CleanRecording]) -> Markers:
        csd, found = self.channels.mean_cross_spectrum(recordings), Markers()
        if "spectral" in self.groups:
            found |= spectral_markers(csd, self.bands, self.passband)
        if "connectivity" in self.groups:
            for measure, matrices in connectivity_of(self.channels, self.bands, self.measures, recordings, csd).items():
                found |= graph_markers(measure, matrices, self.bands, csd.montage)
        return found | self._of_signals(recordings)

    def _of_signals(self, recordings: Sequence[CleanRecording]) -> Markers:
        if "complexity" not in self.groups and self.templates is None:
            return {}
        parts, weights = [], []
        for signal in (self.channels.signal(recording) for recording in recordings if recording.has_signal()):
            own = complexity_markers(signal) if "complexity" in self.groups else {}
            parts.append(own if self.templates is None else own | microstate_markers(signal, self.templates))
            weights.append(signal.usable_s)
        if not parts:
            return {}
        values = np.ma.masked_invalid([list(own.values()) for own in parts])
        return dict(
            zip(parts[0], np.ma.filled(np.ma.average(values, axis=0, weights=weights), np.nan).tolist(), strict=True)
        )

    def maps(self, recordings: Sequence[CleanRecording]) -> FloatArray:
        """For the microstates' templates."""
        first = next((recording for recording in recordings if recording.has_signal()), None)
        return peak_maps(self.channels.signal(first)) if first else np.empty((0, len(self.channels.montage)))
