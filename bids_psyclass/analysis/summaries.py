"""Each observation's spectrum, band power and coherence on the models' channels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.models.base import Setup
from bids_psyclass.models.parts.views import RelativePower
from bids_psyclass.signal.measures.connectivity import coherency
from bids_psyclass.signal.measures.spectra import WINDOW_S, CrossSpectrum, band_power


@dataclass(frozen=True, eq=False)
class Summary:
    """One observation's measures. None depends on the gain."""

    freqs: FloatArray
    spectrum_db: FloatArray
    band_shares: FloatArray  #: (n_bands, n_channels)
    coherence: FloatArray  #: (n_bands, n_pairs), for the pairs above the diagonal
    profile: FloatArray  #: the band power by which a saved model places a recording among its cohort

    @classmethod
    def of(cls, csd: CrossSpectrum, bands: Sequence[Band], setup: Setup | None) -> "Summary":
        whole = Band("all", min(band.low for band in bands), max(band.high for band in bands))
        inside = whole.holds(csd.freqs)
        power = csd.power[inside].mean(axis=1)
        magnitude = np.abs(coherency(csd.matrices))[:, *np.triu_indices(len(csd.montage), 1)]
        return cls(
            csd.freqs[inside],
            10 * np.log10(power / power.sum() * WINDOW_S + 1e-12),
            band_power(csd, bands) / np.maximum(band_power(csd, [whole]), 1e-300),
            np.array([magnitude[band.holds(csd.freqs)].mean(axis=0) for band in bands], np.float32),
            RelativePower(setup).measure(csd) if setup else np.empty(0),
        )


def summarise(
    channels: ModelChannels, bands: Sequence[Band], setup: Setup | None, recordings: Sequence[CleanRecording]
) -> Summary:
    return Summary.of(channels.mean_cross_spectrum(recordings), bands, setup)
