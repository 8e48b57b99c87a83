"""One participant's connectivity between the models' channels, by each stored measure."""

from collections.abc import Sequence

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.signal.measures.connectivity import coherency
from bids_psyclass.signal.measures.spectra import CrossSpectrum

#: These follow from the cross-spectrum, so they can be had on the models' channels and reference.
FROM_CROSS_SPECTRUM = ("coh", "imcoh")
#: These differ between the two orders of a pair.
DIRECTED = ("imcoh", "te")


def connectivity_of(
    channels: ModelChannels,
    bands: Sequence[Band],
    measures: Sequence[str],
    recordings: Sequence[CleanRecording],
    csd: CrossSpectrum | None = None,
) -> dict[str, FloatArray]:
    """Average each measure over the recordings; shape (n_bands, n_channels, n_channels).

    A measure whose files a pooled site did not send is missing.
    """
    csd, found = csd or channels.mean_cross_spectrum(recordings), {}
    coherencies = coherency(csd.matrices)
    for measure in measures:
        if measure in FROM_CROSS_SPECTRUM:
            values = np.abs(coherencies) if measure == "coh" else coherencies.imag
            found[measure] = np.array([values[band.holds(csd.freqs)].mean(axis=0) for band in bands])
            continue
        by_recording = (_stored(channels, bands, measure, recording) for recording in recordings)
        if stored := [matrices for matrices in by_recording if matrices is not None]:
            found[measure] = np.mean(stored, axis=0)
    return found


def _stored(
    channels: ModelChannels, bands: Sequence[Band], measure: str, recording: CleanRecording
) -> FloatArray | None:
    """Read a measure's matrices among the electrodes that are nearest to the models' channels."""
    try:
        matrices = np.array([recording.connectivity(measure, band.name) for band in bands])
    except (OSError, ValueError):
        return None
    nearest = (channels.montage.positions @ recording.montage().positions.T).argmax(axis=1)
    return matrices[:, nearest][:, :, nearest]
