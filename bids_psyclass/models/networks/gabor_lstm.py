"""Chaturvedi and Bhageria: Gabor energies of Gramian angular fields, read by convolutions and an LSTM."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from bids_psyclass.arrays import FloatArray
from bids_psyclass.models.base import FeatureLayout
from bids_psyclass.models.networks.base import Network, limited_to
from bids_psyclass.models.parts.domains import Domain, MeasureDomain
from bids_psyclass.models.parts.layers import Dropout, Layers, Standardise, alive
from bids_psyclass.models.parts.schedule import Schedule, default
from bids_psyclass.settings.kinds import SWITCH, integer, number, option
from bids_psyclass.signal.measures.gramian import GaborFilter, gabor_energies, pooled_fields
from bids_psyclass.signal.recording import Signal, spread

FRAME_S = 0.5
_MOST_WINDOWS, _POOLED_SIZE = 30, 4


@dataclass(frozen=True)
class GaborLstmOptions(Schedule):
    epochs: int = default(8, "epochs")
    gabor: bool = option(True, SWITCH, "Use the Gabor layer. Without it, each field is pooled to 4 × 4 values.")
    frequencies: tuple[float, ...] = option(
        (5.0, 10.0, 20.0), number(1, 200), "The Gabor wavelengths, as frequencies in Hz.", many=True
    )
    orientations: int = option(4, integer(1, 16), "The number of Gabor orientations.")


class GaborLstmLayers(Layers):
    """Input of shape (batch, n_frames, n_inputs)."""

    def __init__(self, n_inputs: int, n_outputs: int, scaling: nn.Module) -> None:
        super().__init__()
        self.scaling = scaling
        self.convolutions = nn.Sequential(
            alive(nn.Conv1d(n_inputs, 8, 5)),
            nn.ReLU(),
            alive(nn.Conv1d(8, 4, 5)),
            nn.ReLU(),
            alive(nn.Conv1d(4, 2, 5)),
            nn.ReLU(),
            Dropout(0.5),
            nn.MaxPool1d(2),
        )
        self.lstm = nn.LSTM(2, 512)
        # PyTorch scales the input weights to 512 inputs. With 2, the LSTM would hardly hear them.
        nn.init.normal_(self.lstm.get_parameter("weight_ih_l0"), std=0.5)
        self.dense = nn.Sequential(Dropout(0.25), nn.Linear(512, 128), nn.ReLU())
        self.head = nn.Sequential(Dropout(0.25), nn.Linear(128, n_outputs))

    def features(self, examples: torch.Tensor) -> torch.Tensor:
        steps = self.convolutions(self.scaling(examples).mT).permute(2, 0, 1)
        return self.dense(self.lstm(steps)[0][-1])


class GaborLstm(Network):
    description = "a convolutional LSTM on Gabor energies of Gramian angular fields, in 25 s windows"
    citations = ("gabor-lstm",)
    Options = GaborLstmOptions
    window_s = 25.0
    explained_windows = 2

    @property
    def bank(self) -> list[GaborFilter]:
        angles = np.arange(self.options.orientations) * np.pi / self.options.orientations
        return [GaborFilter(self.setup.sfreq / hz, angle) for hz in self.options.frequencies for angle in angles]

    @property
    def domain(self) -> Domain:
        heard = [self.setup.sfreq * max(abs(cycles) for _, cycles in gabor.lines) for gabor in self.bank]
        freqs = np.tile(np.round(heard, 6) if self.options.gabor else np.full(_POOLED_SIZE**2, np.nan), 2)
        channels = np.repeat(np.arange(len(self.setup.montage)), len(freqs))
        return MeasureDomain(FeatureLayout(np.tile(freqs, len(self.setup.montage)), channels, channels))

    def windows(self, signal: Signal) -> FloatArray:
        """Runs of clean frames. No frame touches an excluded span, but a run may step over one."""
        frames = limited_to(signal, self.setup.band).windows(FRAME_S, FRAME_S)
        n_frames = round(self.window_s / FRAME_S)
        starts = np.arange(0, len(frames) - n_frames + 1, n_frames // 8 if self.options.overlap else n_frames)
        return frames[spread(starts, _MOST_WINDOWS)[:, None] + np.arange(n_frames)]

    def examples(self, windows: FloatArray) -> FloatArray:
        """From (n_windows, n_frames, n_channels, n_times). Rescaling to ±1 makes z-scoring first redundant."""
        low, high = windows.min(axis=(1, 2, 3), keepdims=True), windows.max(axis=(1, 2, 3), keepdims=True)
        rescaled = (2 * windows - high - low) / np.where(high > low, high - low, 1)
        if self.options.gabor:
            values = np.log(np.array([gabor_energies(window, self.bank) for window in rescaled]) + 1e-9)
        else:
            values = pooled_fields(rescaled, _POOLED_SIZE)
        return values.reshape(*windows.shape[:2], -1)

    def build(self, sample: FloatArray) -> Layers:
        return GaborLstmLayers(sample.shape[2], self.setup.n_outputs, Standardise(sample.reshape(-1, sample.shape[2])))
