"""Chaturvedi and Bhageria: Gabor energies of Gramian angular fields, read by convolutions and an LSTM."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import nn

from bids_psyclass.arrays import FloatArray
from bids_psyclass.errors import UsageError, listing
from bids_psyclass.models.base import FeatureLayout, Setup
from bids_psyclass.models.networks.base import Network
from bids_psyclass.models.parts.domains import Domain, MeasureDomain
from bids_psyclass.models.parts.layers import Dropout, Layers, Standardise, alive
from bids_psyclass.models.parts.schedule import Schedule, default, standardise_option
from bids_psyclass.settings.kinds import SWITCH, choice, integer, number, option
from bids_psyclass.signal.measures.gramian import GaborFilter, gabor_energies, pooled_fields
from bids_psyclass.signal.recording import Signal, spread

FRAME_S = 0.5
_MOST_WINDOWS, _POOLED_SIZE = 30, 4
REACH_SDS = 4


@dataclass(frozen=True)
class GaborLstmOptions(Schedule):
    epochs: int = default(4, "epochs")
    batch_size: int = default(16, "batch_size")
    mixing: float = default(0.3, "mixing")
    standardise: bool = standardise_option()
    gabor: bool = option(True, SWITCH, "Use the Gabor layer. Without it, each field is pooled to 4 × 4 values.")
    frequencies: tuple[float, ...] = option(
        (3.0, 6.0, 10.0, 20.0, 35.0), number(1, 200), "The Gabor wavelengths, as frequencies in Hz.", many=True
    )
    orientations: int = option(
        3, integer(1, 16), "The number of Gabor orientations. Of an even number, some are mirror images."
    )
    zero_mean: bool = option(True, SWITCH, "Take its mean out of each Gabor kernel.")
    rescaling: str = option(
        "window",
        choice("range", "window", "channel"),
        "What becomes ±1: the window's extremes, or four typical standard deviations of the window or of each channel.",
    )

    def idle(self) -> dict[str, str]:
        unused = () if self.gabor else ("frequencies", "orientations", "zero_mean")
        return super().idle() | dict.fromkeys(unused, "gabor is false")


@torch.no_grad()
def _averaging(convolution: nn.Conv1d) -> nn.Conv1d:
    """Start each filter as a mean over frames, since frames of rest are alike but for noise."""
    convolution.weight.copy_(convolution.weight.mean(dim=2, keepdim=True))
    return alive(convolution)


@torch.no_grad()
def _passing(convolution: nn.Conv1d) -> nn.Conv1d:
    """Start each filter near the mean of two maps, since so few random ones would lose most of the signal."""
    n_out, n_in, length = convolution.weight.shape
    convolution.weight.mul_(0.1).add_(torch.eye(n_out).repeat(1, n_in // n_out)[..., None] * n_out / n_in / length)
    nn.init.constant_(convolution.get_parameter("bias"), 0.1)
    return convolution


class GaborLstmLayers(Layers):
    """Input of shape (batch, n_frames, n_inputs)."""

    def __init__(self, n_inputs: int, n_outputs: int, scaling: nn.Module) -> None:
        super().__init__()
        self.scaling = scaling
        self.convolutions = nn.Sequential(
            _averaging(nn.Conv1d(n_inputs, 8, 5)),
            nn.ReLU(),
            _passing(nn.Conv1d(8, 4, 5)),
            nn.ReLU(),
            _passing(nn.Conv1d(4, 2, 5)),
            nn.ReLU(),
            Dropout(0.5),
            nn.MaxPool1d(2),
        )
        self.lstm = nn.LSTM(2, 512)
        # PyTorch scales the input weights to 512 inputs. With 2, the LSTM would hardly hear them.
        nn.init.normal_(self.lstm.get_parameter("weight_ih_l0"), std=0.5)
        self.dense = nn.Sequential(Dropout(0.25), nn.Linear(512, 128), nn.ReLU())
        self.head = nn.Sequential(Dropout(0.25), nn.Linear(128, n_outputs))

    def readers(self) -> list[nn.Module]:
        return [self.dense]

    def features(self, examples: torch.Tensor) -> torch.Tensor:
        steps = self.convolutions(self.scaling(examples).mT).permute(2, 0, 1)
        return self.dense(self.lstm(steps)[0][-1])


class GaborLstm(Network):
    description = "a convolutional LSTM on Gabor energies of Gramian angular fields, in 25 s windows"
    citations = ("gabor-lstm",)
    Options = GaborLstmOptions
    earlier_options = Network.earlier_options | {"zero_mean": False, "rescaling": "range"}
    window_s = 25.0
    explained_windows = 2

    @classmethod
    def reviewed(cls, setup: Setup) -> tuple[Setup, list[str]]:
        """Drop the filters at or above half the sampling rate, which would alias."""
        options, limit = cls.Options(**setup.options), setup.sfreq / 2
        kept, remarks = tuple(hz for hz in options.frequencies if hz < limit), super().reviewed(setup)[1]
        if not options.gabor or kept == options.frequencies:
            return setup, remarks
        if not kept:
            raise UsageError(f"[models.gabor-lstm] has no frequencies below {limit:g} Hz, half of --sfreq. Lower them.")
        lost = listing(f"{hz:g}" for hz in options.frequencies if hz not in kept)
        remarks.append(f"{lost} Hz in frequencies has no effect, since nothing from {limit:g} Hz up is in the signal")
        return replace(setup, options={**setup.options, "frequencies": kept}), remarks

    @property
    def bank(self) -> list[GaborFilter]:
        angles = np.arange(self.options.orientations) * np.pi / self.options.orientations
        return [
            GaborFilter(self.setup.sfreq / hz, angle, self.options.zero_mean)
            for hz in self.options.frequencies
            for angle in angles
        ]

    @property
    def domain(self) -> Domain:
        heard = [self.setup.sfreq * max(abs(cycles) for _, cycles, _ in gabor.lines) for gabor in self.bank]
        freqs = np.tile(np.round(heard, 6) if self.options.gabor else np.full(_POOLED_SIZE**2, np.nan), 2)
        channels = np.repeat(np.arange(len(self.setup.montage)), len(freqs))
        return MeasureDomain(FeatureLayout(np.tile(freqs, len(self.setup.montage)), channels, channels))

    @property
    def reads_signal(self) -> bool:
        return True

    def windows(self, signal: Signal) -> FloatArray:
        """Cut runs of clean frames. No frame touches an excluded span, but a run may step over one."""
        frames = signal.windows(FRAME_S, FRAME_S)
        n_frames = round(self.window_s / FRAME_S)
        starts = np.arange(0, len(frames) - n_frames + 1, n_frames // 8 if self.options.overlap else n_frames)
        return frames[spread(starts, _MOST_WINDOWS)[:, None] + np.arange(n_frames)]

    def examples(self, windows: FloatArray, whole: FloatArray) -> FloatArray:
        """Compute the fields' features from (n_windows, n_frames, n_channels, n_times).

        Rescaling to ±1 makes z-scoring first redundant.
        """
        if self.options.rescaling == "range":
            low, high = windows.min(axis=(1, 2, 3), keepdims=True), windows.max(axis=(1, 2, 3), keepdims=True)
            centred, reach = windows - (high + low) / 2, np.ptp(whole, axis=(1, 2, 3), keepdims=True) / 2
        else:
            axes = 1 if self.options.rescaling == "channel" else (1, 2)
            centred, reach = (
                windows,
                REACH_SDS * np.median(np.sqrt((whole**2).mean(axis=3, keepdims=True)), axes, keepdims=True),
            )
        rescaled = np.clip(centred / np.where(reach > 0, reach, 1), -1, 1)
        if self.options.gabor:
            values = np.log(np.array([gabor_energies(window, self.bank) for window in rescaled]) + 1e-9)
        else:
            values = pooled_fields(rescaled, _POOLED_SIZE)
        return values.reshape(*windows.shape[:2], -1)

    def build(self, sample: FloatArray) -> Layers:
        return GaborLstmLayers(sample.shape[2], self.setup.n_outputs, Standardise(sample.reshape(-1, sample.shape[2])))
