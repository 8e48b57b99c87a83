"""One participant's connectivity between the models' channels, by each stored measure."""

from collections.abc import Sequence

import numpy as np

from bids_psyclass.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from bids_psyclass.bands import Band
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.signal.measures.blocks import block_connectivity
from bids_psyclass.signal.measures.connectivity import coherency
from bids_psyclass.signal.measures.spectra import CrossSpectrum
from bids_psyclass.signal.montage import Montage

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
            found[measure] = _band_coherence(measure, coherencies, csd.freqs, bands)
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
    return _among(matrices, _nearest(channels, recording.montage()))


def block_connectivity_of(
    channels: ModelChannels, bands: Sequence[Band], measures: Sequence[str], recordings: Sequence[CleanRecording]
) -> dict[str, FloatArray]:
    """Gather each measure over all the recordings' blocks; shape (n_blocks, n_bands, n_channels, n_channels).

    A measure is missing if no recording has either its blocks or its signal.
    """
    parts = [_blocks_on(channels, bands, measures, recording) for recording in recordings]
    by_measure = {measure: [part[measure] for part in parts if measure in part] for measure in measures}
    return {measure: np.concatenate(blocks) for measure, blocks in by_measure.items() if blocks}


def gives_blocks(bands: Sequence[Band], measures: Sequence[str], recording: CleanRecording) -> bool:
    """Tell whether a recording's blocks can stand in for its whole-recording connectivity.

    Coherence could always be had from the cross-spectrum, whereas other measures may be missing either way.
    """
    blocks, needed = recording.blocks(), [measure for measure in measures if measure in FROM_CROSS_SPECTRUM]
    return bool(blocks and all(blocks.has(measure, bands) for measure in needed)) or recording.has_signal()


def _blocks_on(
    channels: ModelChannels, bands: Sequence[Band], measures: Sequence[str], recording: CleanRecording
) -> dict[str, FloatArray]:
    """Bring one recording's blocks to the models' channels, and those of coherence to their reference too."""
    csd = recording.cross_spectrum()
    nearest = _nearest(channels, csd.montage)
    found = {
        measure: _among(weights, nearest)
        for measure, weights in _own_blocks(bands, measures, recording, csd.freqs[-1]).items()
    }
    if channels.only_picks(csd.montage):
        return found
    own, mapped = _among(coherency(csd.matrices), nearest), coherency(channels.mapped(csd).matrices)
    for measure in found.keys() & FROM_CROSS_SPECTRUM:
        before, after = (_band_coherence(measure, values, csd.freqs, bands) for values in (own, mapped))
        found[measure] = _moved(found[measure], before, after, nearest[:, None] != nearest)
    return found


def _own_blocks(
    bands: Sequence[Band], measures: Sequence[str], recording: CleanRecording, high: float
) -> dict[str, FloatArray]:
    """Read the stored blocks, and compute those that are lacking from the signal if it is there."""
    stored = recording.blocks()
    found = {measure: stored.weights(measure, bands) for measure in measures if stored and stored.has(measure, bands)}
    if (lacking := [measure for measure in measures if measure not in found]) and recording.has_signal():
        computed = block_connectivity(recording.signal(), high, lacking, bands)
        found |= {measure: computed.weights(measure, bands) for measure in lacking}
    return found


def _moved(blocks: FloatArray, before: FloatArray, after: FloatArray, distinct: BoolArray) -> FloatArray:
    """Give blocks of coherence the change that other channels and another reference make to the whole recording's.

    A block's squared coherence exceeds the whole recording's, c², by about k (1 - c²)². With each band's k estimated
    from these blocks, that gives the coherence to expect of a block before and after. Their difference is added on
    Fisher's z scale. Pairs that are not `distinct` have one nearest electrode, and get the expected value.
    """
    excess = ((blocks.mean(axis=0) ** 2 - before**2) * distinct).sum(axis=(1, 2), keepdims=True)
    room = ((1 - before**2) ** 2 * distinct).sum(axis=(1, 2), keepdims=True)
    k = np.clip(excess / (room + 1e-12), 0, 1)
    old, new = (_fisher_z(np.sqrt(whole**2 + k * (1 - whole**2) ** 2)) for whole in (before, after))
    return np.tanh(np.abs(new + (_fisher_z(blocks) - old) * distinct))


def _fisher_z(coherence: FloatArray) -> FloatArray:
    return np.arctanh(np.minimum(coherence, 0.999))


def _band_coherence(measure: str, coherencies: ComplexArray, freqs: FloatArray, bands: Sequence[Band]) -> FloatArray:
    values = np.abs(coherencies) if measure == "coh" else coherencies.imag
    return np.array([values[band.holds(freqs)].mean(axis=0) for band in bands])


def _nearest(channels: ModelChannels, montage: Montage) -> IntArray:
    return (channels.montage.positions @ montage.positions.T).argmax(axis=1)


def _among(matrices: np.ndarray, places: IntArray) -> np.ndarray:
    return matrices[..., places, :][..., places]
