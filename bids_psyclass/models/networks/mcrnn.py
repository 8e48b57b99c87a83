"""The multi-scale convolutional recurrent network of Yan et al. 2023, on the signal itself."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import nn
from torch.nn import functional

from bids_psyclass.arrays import FloatArray
from bids_psyclass.models.networks.base import WaveformNetwork
from bids_psyclass.models.parts.gru import Gru
from bids_psyclass.models.parts.layers import Dropout, Layers
from bids_psyclass.models.parts.schedule import WaveformOptions, default, standardise_option
from bids_psyclass.settings.kinds import number, option

_LENGTHS, _FILTERS, _UNITS = (2, 4, 8), 32, 32


@dataclass(frozen=True)
class McrnnOptions(WaveformOptions):
    epochs: int = default(15, "epochs")
    epoch_windows: int = default(2048, "epoch_windows")
    batch_size: int = default(64, "batch_size")
    learning_rate: float = default(6e-3, "learning_rate")
    standardise: bool = standardise_option()
    gru_penalty: float = option(1e-4, number(0, 1), "L1 and L2 penalty on the GRU's input weights.")


class Scales(nn.ModuleList):
    """Three convolutions side by side: (batch, n_chans, n_times) to (n_times, batch, 96).

    They are matrix products over one table of shifted samples, already in the order that the GRU reads.
    """

    def __init__(self, n_chans: int) -> None:
        super().__init__(nn.Conv1d(n_chans, _FILTERS, length) for length in _LENGTHS)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        layers: list[Any] = list(self)
        (batch, n_chans, n_times), middle = windows.shape, max(_LENGTHS) // 2
        padded = functional.pad(windows.permute(2, 0, 1), (0, 0, 0, 0, middle - 1, middle))
        shifted = torch.cat([padded[lag : lag + n_times] for lag in range(2 * middle)], dim=2).flatten(0, 1)
        maps = []
        for layer, length in zip(layers, _LENGTHS, strict=True):
            columns = shifted[:, (middle - length // 2) * n_chans : (middle + length // 2) * n_chans]
            maps.append(functional.linear(columns, layer.weight.mT.flatten(1), layer.bias))
        return torch.cat(maps, dim=1).view(n_times, batch, -1)


class McrnnLayers(Layers):
    """Input of shape (batch, n_chans, n_times)."""

    def __init__(self, n_chans: int, n_outputs: int, gru_penalty: float = 1e-4) -> None:
        super().__init__()
        self.scales = Scales(n_chans)
        self.before = Dropout(0.5)
        self.gru = Gru(len(_LENGTHS) * _FILTERS, _UNITS)
        self.dense = nn.Sequential(Dropout(0.3), nn.Linear(_UNITS, _UNITS), nn.ReLU())
        self.head = nn.Sequential(Dropout(0.5), nn.Linear(_UNITS, n_outputs))
        self.gru_penalty = gru_penalty

    def readers(self) -> list[nn.Module]:
        return [self.dense]

    def features(self, examples: torch.Tensor) -> torch.Tensor:
        pooled = functional.max_pool2d(self.scales(examples)[None].permute(0, 3, 1, 2), (3, 1))
        steps = self.before(pooled.permute(0, 2, 3, 1).squeeze(0).relu())
        return self.dense(self.gru(steps)[0].mean(dim=0))

    def penalty(self) -> torch.Tensor:
        weight = self.gru.get_parameter("weight_ih_l0")
        return self.gru_penalty * (weight.abs().sum() + weight.square().sum())


class Mcrnn(WaveformNetwork):
    description = "a multi-scale convolutional recurrent network on 1 s windows"
    citations = ("mcrnn",)
    Options = McrnnOptions
    window_s = 1.0
    explained_windows = 12

    def build(self, sample: FloatArray) -> Layers:
        return McrnnLayers(sample.shape[1], self.setup.n_outputs, self.options.gru_penalty)
