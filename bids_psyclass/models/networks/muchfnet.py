"""MUCHf-Net (Wang et al. 2022): convolutions along frequency, then across channels, on relative spectra."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.signal import welch
from torch import nn

from bids_psyclass.arrays import FloatArray
from bids_psyclass.models.base import FeatureLayout
from bids_psyclass.models.networks.base import Network, whole_frequencies
from bids_psyclass.models.parts.domains import Domain, MeasureDomain
from bids_psyclass.models.parts.layers import Dropout, Layers, Standardise
from bids_psyclass.models.parts.schedule import Schedule, default
from bids_psyclass.settings.kinds import SWITCH, option


@dataclass(frozen=True)
class MuchfNetOptions(Schedule):
    epochs: int = default(12, "epochs")
    log_power: bool = option(True, SWITCH, "Feed the standardised logarithm of the relative spectrum.")


class FullWidthConv(nn.Conv2d):
    """A convolution that spans the last axis, as a matrix product, which is several times faster."""

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        rows, weight = input.permute(0, 2, 3, 1).flatten(2), self.weight.permute(0, 2, 3, 1).flatten(1)
        return nn.functional.linear(rows, weight, self.bias).unsqueeze(2).permute(0, 3, 1, 2)


class FirstConv(nn.Conv2d):
    """A convolution of one map that keeps its size, as a matrix product. PyTorch's is slow to learn from one map."""

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        (n_rows, n_columns), (high, wide) = input.shape[2:], self.kernel_size
        padded = nn.functional.pad(input.squeeze(1), [wide // 2] * 2 + [high // 2] * 2)
        shifted = [padded[:, i : i + n_rows, j : j + n_columns] for i in range(high) for j in range(wide)]
        return nn.functional.linear(torch.stack(shifted, dim=-1), self.weight.flatten(1), self.bias).permute(0, 3, 1, 2)


class MuchfNetLayers(Layers):
    """Input of shape (batch, n_freqs, n_chans)."""

    def __init__(self, n_freqs: int, n_chans: int, n_outputs: int, scaling: nn.Module) -> None:
        super().__init__()
        self.scaling = scaling
        self.frequency = nn.Sequential(
            FirstConv(1, 16, (3, 1), padding=(1, 0)),
            nn.ReLU(),
            nn.Conv2d(16, 16, (3, 1), padding=(1, 0)),
            nn.BatchNorm2d(16),
            nn.ReLU(),
        )
        # A single narrow band has too few frequencies to be halved twice.
        pool = 2 if n_freqs >= 4 else 1
        self.spatial = nn.Sequential(
            FullWidthConv(16, 16, (1, n_chans)), nn.BatchNorm2d(16), nn.ReLU(), nn.AvgPool2d((pool, 1))
        )
        self.integration = nn.Sequential(
            FirstConv(1, 32, 3, padding=1),
            nn.ReLU(),
            Dropout(0.4),
            nn.Conv2d(32, 16, 3, padding=1),
            nn.ReLU(),
            nn.AvgPool2d((pool, 2)),
            nn.Flatten(),
            Dropout(0.4),
            nn.Linear(16 * (n_freqs // pool**2) * 8, 256),
        )
        self.head = nn.Linear(256, n_outputs)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def maps(self, spectra: torch.Tensor) -> torch.Tensor:
        """Compute the last activations that still have a channel axis; shape (batch, 16, n_freqs, n_chans)."""
        return self.frequency(self.scaling(spectra)[:, None])

    def from_maps(self, maps: torch.Tensor) -> torch.Tensor:
        return self.integration(self.spatial(maps).permute(0, 3, 2, 1))

    def features(self, examples: torch.Tensor) -> torch.Tensor:
        return self.from_maps(self.maps(examples))


class MuchfNet(Network):
    description = "MUCHf-Net, a convolutional network on the relative spectra of 7 s windows"
    citations = ("muchfnet",)
    Options = MuchfNetOptions
    window_s = 7.0
    explanations = ("gradcam",)

    @property
    def freqs(self) -> FloatArray:
        return whole_frequencies(self.setup.band)

    @property
    def domain(self) -> Domain:
        channels = np.arange(len(self.setup.montage))
        return MeasureDomain(FeatureLayout(self.freqs[:, None], channels, channels))

    def examples(self, windows: FloatArray, whole: FloatArray) -> FloatArray:
        power = welch(windows, self.setup.sfreq, nperseg=round(self.setup.sfreq))[1]
        counted = whole_frequencies(self.setup.normalised_over).astype(int)
        power += 1e-12 * power[..., counted].mean() + 1e-300
        relative = (power[..., self.freqs.astype(int)] / power[..., counted].sum(axis=2, keepdims=True)).mT
        return np.log(relative) if self.options.log_power else relative

    def usual_at_level_of(self, examples: FloatArray) -> FloatArray:
        """Shift each channel of the usual spectra to the example's level.

        More power in one band lowers the share of all others. Against this, only that band stands out.
        """
        if self.options.log_power:
            return self.usual + np.median(examples - self.usual, axis=1, keepdims=True)
        return self.usual * np.median(examples / self.usual, axis=1, keepdims=True)

    def build(self, sample: FloatArray) -> Layers:
        scaling = Standardise(sample) if self.options.log_power else nn.Identity()
        return MuchfNetLayers(len(self.freqs), len(self.setup.montage), self.setup.n_outputs, scaling)
