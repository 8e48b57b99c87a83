"""A baseline of Xia et al. 2023: the CNN-LSTM of Ay et al., with the channels as its input maps."""

from dataclasses import dataclass

import torch
from torch import nn

from bids_psyclass.arrays import FloatArray
from bids_psyclass.models.networks.base import WaveformNetwork
from bids_psyclass.models.parts.layers import Dropout, Layers
from bids_psyclass.models.parts.schedule import WaveformOptions, default, standardise_option
from bids_psyclass.settings.kinds import SWITCH, option


@dataclass(frozen=True)
class CnnLstmOptions(WaveformOptions):
    epochs: int = default(8, "epochs")
    epoch_windows: int = default(256, "epoch_windows")
    batch_size: int = default(16, "batch_size")
    standardise: bool = standardise_option()
    mean_over_time: bool = option(True, SWITCH, "Give the dense layer the LSTM's mean output, not that of every step.")


class CnnLstmLayers(Layers):
    """Input of shape (batch, n_chans, n_times)."""

    def __init__(self, n_chans: int, n_times: int, n_outputs: int, mean_over_time: bool = False) -> None:
        super().__init__()
        self.convolutions = nn.Sequential(
            nn.Conv1d(n_chans, 64, 5),
            nn.ReLU(),
            nn.Conv1d(64, 128, 3),
            nn.ReLU(),
            nn.MaxPool1d(2),
            Dropout(0.2),
            nn.Conv1d(128, 128, 13),
            nn.ReLU(),
            nn.Conv1d(128, 32, 7),
            nn.ReLU(),
        )
        # PyTorch's own start shrinks the signal at every layer, and hardly any would reach the LSTM.
        for layer in self.convolutions:
            if isinstance(layer, nn.Conv1d):
                nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
        self.lstm = nn.LSTM(32, 32, batch_first=True)
        self.mean_over_time, n_steps = mean_over_time, 1 if mean_over_time else (n_times - 6) // 2 - 18
        self.dense = nn.Sequential(nn.Flatten(), nn.Linear(32 * n_steps, 64), nn.ReLU())
        self.head = nn.Sequential(Dropout(0.2), nn.Linear(64, n_outputs))

    def readers(self) -> list[nn.Module]:
        return [self.dense[1]]

    def features(self, examples: torch.Tensor) -> torch.Tensor:
        steps = self.lstm(self.convolutions(examples).mT)[0]
        return self.dense(steps.mean(dim=1) if self.mean_over_time else steps)


class CnnLstm(WaveformNetwork):
    description = "a convolutional LSTM on 5 s windows"
    citations = ("cnn-lstm", "attention")
    Options = CnnLstmOptions
    earlier_options = WaveformNetwork.earlier_options | {"mean_over_time": False}
    window_s = 5.0
    explained_windows = 1

    def build(self, sample: FloatArray) -> Layers:
        return CnnLstmLayers(sample.shape[1], sample.shape[2], self.setup.n_outputs, self.options.mean_over_time)
