"""A baseline of Xia et al. 2023: DeprNet (Seal et al. 2021), which convolves each channel along time."""

from dataclasses import dataclass

import torch
from torch import nn

from bids_psyclass.arrays import FloatArray
from bids_psyclass.models.networks.base import WaveformNetwork
from bids_psyclass.models.parts.layers import ChannelwiseLayers, Layers
from bids_psyclass.models.parts.schedule import WaveformOptions, default, standardise_option

#: Filters and their length in each block.
_BLOCKS = ((128, 5), (64, 5), (64, 5), (32, 3), (32, 2))


@dataclass(frozen=True)
class DeprNetOptions(WaveformOptions):
    epochs: int = default(8, "epochs")
    epoch_windows: int = default(256, "epoch_windows")
    batch_size: int = default(16, "batch_size")
    # In so few steps it learns too little with either of these.
    mixing: float = default(0.0, "mixing")
    standardise: bool = standardise_option(False)


class DeprNetLayers(ChannelwiseLayers):
    """Input of shape (batch, n_chans, n_times). Padding and rounding up let it take windows of any length."""

    def __init__(self, n_chans: int, n_times: int, n_outputs: int) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        n_maps = 1
        for n_filters, length in _BLOCKS:
            convolution = nn.Conv2d(n_maps, n_filters, (1, length), stride=(1, 2), padding=(0, length // 2))
            # Pooling before LeakyReLU gives the same values for half the work.
            layers += [convolution, nn.BatchNorm2d(n_filters), nn.MaxPool2d((1, 2), ceil_mode=True), nn.LeakyReLU()]
            n_maps, n_times = n_filters, ((n_times - length % 2) // 2 + 2) // 2
        dense = [nn.Linear(n_maps * n_chans * n_times, 8), nn.LeakyReLU(), nn.Linear(8, 4), nn.LeakyReLU()]
        self.blocks, self.dense = nn.Sequential(*layers), nn.Sequential(nn.Flatten(), *dense)
        self.head = nn.Linear(4, n_outputs)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def readers(self) -> list[nn.Module]:
        return [self.dense[1], self.dense[3], self.head]

    def each_channel(self, windows: torch.Tensor) -> torch.Tensor:
        return self.blocks(windows[..., None].permute(0, 3, 1, 2)).permute(0, 2, 3, 1)

    def across_channels(self, channels: torch.Tensor) -> torch.Tensor:
        return self.dense(channels)


class DeprNet(WaveformNetwork):
    description = "DeprNet, a convolutional network on 5 s windows"
    citations = ("deprnet", "attention")
    Options = DeprNetOptions
    window_s = 5.0
    explained_windows = 1

    def build(self, sample: FloatArray) -> Layers:
        return DeprNetLayers(sample.shape[1], sample.shape[2], self.setup.n_outputs)
