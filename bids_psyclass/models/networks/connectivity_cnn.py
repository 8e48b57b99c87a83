"""A baseline of Xia et al. 2023: a convolutional network on fixed connectivity matrices."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import fft, fftfreq, ifft, rfft, rfftfreq
from torch import nn

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import NAMED_BANDS, Band, bands_within
from bids_psyclass.models.base import FeatureLayout
from bids_psyclass.models.networks.attention import Branches
from bids_psyclass.models.networks.base import Network
from bids_psyclass.models.parts.domains import Domain, MeasureDomain
from bids_psyclass.models.parts.layers import Dropout, Layers, Standardise
from bids_psyclass.models.parts.schedule import Schedule, default
from bids_psyclass.settings.kinds import SWITCH, choice, option
from bids_psyclass.signal.measures.connectivity import coherency, transfer_entropy
from bids_psyclass.signal.measures.spectra import outer_sum


@dataclass(frozen=True)
class ConnectivityCnnOptions(Schedule):
    epochs: int = default(16, "epochs")
    measure: str = option("plv", choice("plv", "coh", "te"), "Phase locking, squared coherence or transfer entropy.")
    by_band: bool = option(True, SWITCH, "One matrix for each of the five usual bands, or one for all frequencies.")


class ConnectivityLayers(Layers):
    """Input of shape (batch, n_bands, n_chans, n_chans). Directed matrices go through the two branches."""

    def __init__(self, n_bands: int, n_chans: int, n_outputs: int, scaling: nn.Module, directed: bool) -> None:
        super().__init__()
        if directed:
            branches = Branches(n_bands, n_chans)
            self.body, self.head = nn.Sequential(scaling, branches), nn.Linear(branches.n_features, n_outputs)
            return
        self.body = nn.Sequential(
            scaling,
            nn.Conv2d(n_bands, 32, 3, padding=1),
            nn.ReLU(),
            nn.Conv2d(32, 32, 3, padding=1),
            nn.ReLU(),
            nn.MaxPool2d(2),
            nn.Flatten(),
            Dropout(0.5),
            nn.Linear(32 * (n_chans // 2) ** 2, 512),
            nn.ReLU(),
        )
        self.head = nn.Sequential(Dropout(0.5), nn.Linear(512, n_outputs))

    def features(self, examples: torch.Tensor) -> torch.Tensor:
        return self.body(examples.contiguous(memory_format=torch.channels_last))


class ConnectivityCnn(Network):
    description = "a convolutional network on the connectivity matrices of 5 s windows"
    citations = ("connectivity-cnn", "attention")
    Options = ConnectivityCnnOptions
    window_s = 5.0
    explained_windows = 4

    @property
    def bands(self) -> tuple[Band, ...]:
        whole = self.setup.band
        named = bands_within((Band(name, *edges) for name, edges in NAMED_BANDS.items()), whole.low, whole.high)
        return named if self.options.by_band and named else (whole,)

    @property
    def domain(self) -> Domain:
        centres = [(band.low + band.high) / 2 for band in self.bands] if len(self.bands) > 1 else [np.nan]
        channels = np.arange(len(self.setup.montage))
        return MeasureDomain(FeatureLayout(np.reshape(centres, (-1, 1, 1)), channels[:, None], channels))

    def examples(self, windows: FloatArray, whole: FloatArray) -> FloatArray:
        if self.options.measure == "coh":
            return self._squared_coherence(windows)
        spectrum, freqs = fft(windows.astype(np.float32)), fftfreq(windows.shape[2], 1 / self.setup.sfreq)
        matrices = []
        for band in self.bands:
            analytic = ifft(spectrum * band.holds(freqs))
            if self.options.measure == "plv":
                matrices.append(np.abs(outer_sum(analytic / np.maximum(np.abs(analytic), 1e-30))) / len(freqs))
            else:
                matrices.append(
                    np.array([transfer_entropy(window, np.arange(len(freqs) - 1)) for window in analytic.real])
                )
        return np.stack(matrices, axis=1)

    def _squared_coherence(self, windows: FloatArray) -> FloatArray:
        second = round(self.setup.sfreq)
        segments = sliding_window_view(windows, second, axis=2)[:, :, :: second // 2]
        coefficients = rfft(segments * np.hanning(second)).transpose(0, 3, 1, 2)
        inside = [band.holds(rfftfreq(second, 1 / second)) for band in self.bands]
        squared = (np.abs(coherency(outer_sum(window))) ** 2 for window in coefficients)
        return np.array([[matrices[in_band].mean(axis=0) for in_band in inside] for matrices in squared])

    def build(self, sample: FloatArray) -> Layers:
        n_bands, n_chans = sample.shape[1:3]
        return ConnectivityLayers(
            n_bands, n_chans, self.setup.n_outputs, Standardise(sample), self.options.measure == "te"
        )
