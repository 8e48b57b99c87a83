"""The two kinds of network input, and how each is occluded and brought to another site's mean."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.fft import irfft, rfft, rfftfreq
from scipy.ndimage import uniform_filter1d

from bids_psyclass.arrays import FloatArray
from bids_psyclass.models.base import FeatureLayout, Occlusion


class Domain(Protocol):
    def usual(self, sample: FloatArray) -> FloatArray:
        """Compute the baseline: what is typical of some examples."""

    def holds(self, occlusion: Occlusion) -> bool:
        """Whether an example has anything of that channel and band."""

    def occluded(self, examples: FloatArray, usual: FloatArray, occlusion: Occlusion) -> FloatArray: ...

    def moved(self, examples: FloatArray, own: FloatArray, usual: FloatArray) -> FloatArray:
        """Shift examples from their site's baseline, `own`, to the common one, `usual`."""

    def blended(self, first: FloatArray, second: FloatArray, shares: FloatArray) -> FloatArray:
        """Mix two sets of examples: `first` by their share, and `second` by the rest."""


@dataclass(frozen=True)
class MeasureDomain:
    """Values that each belong to a frequency and to channels. The layout describes an example's last axes."""

    layout: FeatureLayout

    def usual(self, sample: FloatArray) -> FloatArray:
        shape = np.broadcast_shapes(self.layout.freqs.shape, self.layout.first.shape, self.layout.second.shape)
        return sample.reshape(-1, *shape).mean(axis=0)

    def holds(self, occlusion: Occlusion) -> bool:
        return bool(self.layout.touched_by(occlusion).any())

    def occluded(self, examples: FloatArray, usual: FloatArray, occlusion: Occlusion) -> FloatArray:
        return np.where(self.layout.touched_by(occlusion), usual, examples)

    def moved(self, examples: FloatArray, own: FloatArray, usual: FloatArray) -> FloatArray:
        return examples + (usual - own)

    def blended(self, first: FloatArray, second: FloatArray, shares: FloatArray) -> FloatArray:
        return second + shares * (first - second)


@dataclass(frozen=True)
class WaveformDomain:
    """Windows of shape (n_channels, n_times). The baseline is each channel's amplitude spectrum."""

    sfreq: float

    def usual(self, sample: FloatArray) -> FloatArray:
        return uniform_filter1d(np.abs(rfft(sample)).mean(axis=0), 3) + np.float32(1e-6)

    def holds(self, occlusion: Occlusion) -> bool:
        return True

    def occluded(self, examples: FloatArray, usual: FloatArray, occlusion: Occlusion) -> FloatArray:
        """Give the band its baseline amplitude, and keep its phase. Silence would be unlike anything in training."""
        inside = occlusion.band.holds(rfftfreq(examples.shape[-1], 1 / self.sfreq))
        spectrum = rfft(examples[:, occlusion.channel])
        spectrum[:, inside] = usual[occlusion.channel, inside] * np.exp(1j * np.angle(spectrum[:, inside]))
        result = examples.copy()
        result[:, occlusion.channel] = irfft(spectrum, examples.shape[-1])
        return result

    def moved(self, examples: FloatArray, own: FloatArray, usual: FloatArray) -> FloatArray:
        return irfft(rfft(examples) * (usual / own), examples.shape[-1])

    def blended(self, first: FloatArray, second: FloatArray, shares: FloatArray) -> FloatArray:
        """Mix by the roots of the shares. Unrelated signals add in power, so this mixes their cross-spectra."""
        return np.sqrt(shares) * first + np.sqrt(1 - shares) * second
