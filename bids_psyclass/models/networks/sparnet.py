"""SparNet (Deng et al. 2022): a small network with channel attention for each brain region, and one over them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import torch
from scipy.fft import rfft
from torch import nn

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.models.base import FeatureLayout, Occlusion
from bids_psyclass.models.networks.base import Network, whole_frequencies
from bids_psyclass.models.parts.domains import Domain, MeasureDomain, WaveformDomain
from bids_psyclass.models.parts.layers import Layers, Standardise, alive
from bids_psyclass.models.parts.schedule import Schedule, default
from bids_psyclass.settings.kinds import SWITCH, choice, number, option
from bids_psyclass.signal.measures import phase_space
from bids_psyclass.signal.recording import Signal
from bids_psyclass.signal.regions import regions

_HIGHEST_HZ, _OUTLIER_SDS = 40, 3
#: The shortest input that two convolutions and two poolings leave something of.
_SHORTEST = 10


@dataclass(frozen=True)
class SparNetOptions(Schedule):
    epoch_windows: int = default(2048, "epoch_windows")
    batch_size: int = default(64, "batch_size")
    learning_rate: float = default(3e-3, "learning_rate")
    mixing: float = default(0.0, "mixing")
    denoise: bool = option(True, SWITCH, "Denoise in phase space.")
    dimension: float | str = option(
        3, number(2, 10, ("auto",)), "Of the phase space; auto finds it by false neighbours."
    )
    smoothing: bool = option(True, SWITCH, "Replace outlying values of the spectra by their neighbours in time.")
    attention: bool = option(True, SWITCH, "Use the squeeze-and-excitation blocks.")
    input: str = option("spectrum", choice("spectrum", "time"), "Feed amplitude spectra, or the signal itself.")
    log_amplitude: bool = option(True, SWITCH, "Feed the standardised logarithm of the spectra.")

    def idle(self) -> dict[str, str]:
        idle = dict.fromkeys(("smoothing", "log_amplitude") if self.input == "time" else (), "input is time")
        return super().idle() | idle | ({} if self.denoise else {"dimension": "denoise is false"})


class Block(nn.Module):
    """Squeeze-and-excitation over the rows, a convolution to one map, ReLU and pooling."""

    def __init__(self, n_rows: int, length: int, attention: bool) -> None:
        super().__init__()
        hidden = max(1, n_rows // 2)
        excitation = [nn.Linear(n_rows, hidden), nn.ReLU(), nn.Linear(hidden, n_rows), nn.Sigmoid()]
        self.excitation = nn.Sequential(*excitation) if attention else None
        self.convolution = alive(nn.Conv1d(n_rows, 1, length))

    def weights(self, rows: torch.Tensor) -> torch.Tensor:
        """Compute each row's attention weight, shape (batch, n_rows)."""
        return self.excitation(rows.mean(dim=2)) if self.excitation else torch.ones_like(rows[:, :, 0])

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        by_tap = self.convolution.weight.squeeze(0).T @ (rows * self.weights(rows).unsqueeze(2))
        return _pooled_sum(by_tap.unsqueeze(1), self.convolution.get_parameter("bias"))


def _pooled_sum(by_tap: torch.Tensor, biases: torch.Tensor) -> torch.Tensor:
    """Finish a convolution from each tap's share, shape (batch, n_maps, n_taps, n_values), then ReLU and pooling."""
    n_taps, n_values = by_tap.shape[2:]
    shifts = _shifts(n_taps, n_values).to(by_tap)
    return nn.functional.max_pool1d((by_tap.flatten(2) @ shifts + biases.unsqueeze(1)).relu(), 2)


@cache
@torch.inference_mode(False)
def _shifts(n_taps: int, n_values: int) -> torch.Tensor:
    """Build the matrix that sums the taps' shifted shares. It is cached, so it must serve in training too."""
    return torch.cat([torch.eye(n_values)[:, tap : tap + n_values - n_taps + 1] for tap in range(n_taps)])


def _side_by_side(layers: Sequence[nn.Linear], values: torch.Tensor) -> torch.Tensor:
    weight = torch.block_diag(*(layer.weight for layer in layers))
    return nn.functional.linear(values, weight, torch.cat([layer.bias for layer in layers]))


class SparNetLayers(Layers):
    """Input of shape (batch, n_chans, n_values)."""

    def __init__(
        self, members: Sequence[list[int]], n_values: int, n_outputs: int, scaling: nn.Module, attention: bool = True
    ) -> None:
        super().__init__()
        self.members, self.scaling = members, scaling
        self.padding = max(0, _SHORTEST - n_values)
        self.regional = nn.ModuleList(Block(len(channels), 5, attention) for channels in members)
        self.overall = Block(len(members), 2, attention)
        self.head = nn.Linear(((n_values + self.padding - 4) // 2 - 1) // 2, n_outputs)

    def by_region(self, examples: torch.Tensor) -> list[tuple[Any, torch.Tensor]]:
        values = nn.functional.pad(self.scaling(examples), (0, self.padding))
        return [(block, values[:, channels]) for block, channels in zip(self.regional, self.members, strict=True)]

    def maps(self, examples: torch.Tensor) -> torch.Tensor:
        """Apply all regional blocks side by side, in a few products with block-diagonal matrices."""
        blocks: list[Any] = list(self.regional)
        order = [channel for channels in self.members for channel in channels]
        rows = nn.functional.pad(self.scaling(examples), (0, self.padding))[:, order]
        if blocks[0].excitation:
            hidden = _side_by_side([block.excitation[0] for block in blocks], rows.mean(dim=2)).relu()
            rows = rows * _side_by_side([block.excitation[2] for block in blocks], hidden).sigmoid().unsqueeze(2)
        taps = torch.block_diag(*(block.convolution.weight.squeeze(0).T for block in blocks))
        biases = torch.cat([block.convolution.bias for block in blocks])
        return _pooled_sum((taps @ rows).unflatten(1, (len(blocks), -1)), biases)

    def features(self, examples: torch.Tensor) -> torch.Tensor:
        return self.overall(self.maps(examples))[:, 0]


class SparNet(Network):
    description = "SparNet, a network with attention over channels and brain regions, on the spectra of 2 s windows"
    citations = ("sparnet",)
    Options = SparNetOptions
    window_s = 2.0
    explanations = ("weights",)
    explained_windows = 16

    @property
    def freqs(self) -> FloatArray:
        return _input_frequencies(self.setup.band)

    @property
    def domain(self) -> Domain:
        channels = np.arange(len(self.setup.montage))[:, None]
        return (
            WaveformDomain(self.setup.sfreq)
            if self.options.input == "time"
            else MeasureDomain(FeatureLayout(self.freqs, channels, channels))
        )

    def windows(self, signal: Signal) -> FloatArray:
        if self.options.denoise and signal.usable_s >= self.window_s:
            signal = _denoised(signal, self.options.dimension)
        windows = super().windows(signal)
        return windows[1:-1] if len(windows) > 2 else windows

    def examples(self, windows: FloatArray, whole: FloatArray) -> FloatArray:
        if self.options.input == "time":
            return windows / np.median(whole.std(axis=2))
        spectra = np.abs(rfft(windows * np.hanning(windows.shape[2])))
        amplitude = self._binned(spectra, self.setup.band)
        amplitude /= np.median(self._binned(spectra, self.setup.whole) if self.setup.whole else amplitude) or 1
        return np.log(amplitude + 1e-6) if self.options.log_amplitude else amplitude

    def _binned(self, spectra: FloatArray, band: Band) -> FloatArray:
        bins = (_input_frequencies(band) * self.window_s).astype(int)
        amplitude = (spectra[..., bins] + spectra[..., bins + 1]) / 2
        return smoothed(amplitude) if self.options.smoothing else amplitude

    def sees(self, occlusion: Occlusion) -> bool:
        layers: Any = self.module
        return any(occlusion.channel in members for members in layers.members) and super().sees(occlusion)

    def build(self, sample: FloatArray) -> Layers:
        standardised = self.options.log_amplitude and self.options.input == "spectrum"
        scaling = Standardise(sample) if standardised else nn.Identity()
        members = list(regions(self.setup.montage).values())
        return SparNetLayers(members, sample.shape[2], self.setup.n_outputs, scaling, self.options.attention)


def _input_frequencies(band: Band) -> FloatArray:
    """List the band's frequencies up to the paper's 40 Hz. A band above that keeps its lowest hertz."""
    return whole_frequencies(replace(band, high=min(band.high, max(_HIGHEST_HZ, band.low + 1))))


def smoothed(spectra: FloatArray) -> FloatArray:
    """Replace each outlier over the windows (the first axis) by the mean of the values before and after it."""
    outlying = np.abs(spectra - spectra.mean(axis=0)) > _OUTLIER_SDS * spectra.std(axis=0)
    padded = np.pad(spectra, [(1, 1), (0, 0), (0, 0)], mode="reflect")
    return np.where(outlying, (padded[:-2] + padded[2:]) / 2, spectra)


def _denoised(signal: Signal, dimension: float | str) -> Signal:
    data = signal.data.copy()
    for channel, usable in zip(data, signal.usable(), strict=True):
        delay = phase_space.first_information_minimum(usable, signal.sfreq)
        n = phase_space.sufficient_dimension(usable, delay) if dimension == "auto" else int(dimension)
        for start, stop in signal.stretches():
            channel[start:stop] = phase_space.denoised(channel[start:stop], signal.sfreq, delay, n)
    return signal.with_data(data)
