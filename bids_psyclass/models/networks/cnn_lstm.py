"""A baseline of Xia et al. 2023: the CNN-LSTM of Ay et al., with the channels as its input maps."""

from dataclasses import dataclass

import torch
from torch import nn

from bids_psyclass.arrays import FloatArray
from bids_psyclass.models.networks.base import WaveformNetwork
from bids_psyclass.models.parts.layers import Dropout, Layers
from bids_psyclass.models.parts.schedule import WaveformOptions, default


@dataclass(frozen=True)
class CnnLstmOptions(WaveformOptions):
    epochs: int = default(10, "epochs")
    epoch_windows: int = default(256, "epoch_windows")
    batch_size: int = default(16, "batch_size")
    learning_rate: float = default(5e-4, "learning_rate")


class CnnLstmLayers(Layers):
    """Input of shape (batch, n_chans, n_times)."""

    def __init__(self, n_chans: int, n_times: int, n_outputs: int) -> None:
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
        self.lstm = nn.LSTM(32, 32, batch_first=True)
        self.dense = nn.Sequential(nn.Flatten(), nn.Linear(32 * ((n_times - 6) // 2 - 18), 64), nn.ReLU())
        self.head = nn.Sequential(Dropout(0.2), nn.Linear(64, n_outputs))

    def features(self, examples: torch.Tensor) -> torch.Tensor:
        return self.dense(self.lstm(self.convolutions(examples).mT)[0])


class CnnLstm(WaveformNetwork):
    description = "a convolutional LSTM on 5 s windows"
    citations = ("attention",)
    Options = CnnLstmOptions
    window_s = 5.0
    explained_windows = 1

    def build(self, sample: FloatArray) -> Layers:
        return CnnLstmLayers(sample.shape[1], sample.shape[2], self.setup.n_outputs)
