"""The five papers' networks as PyTorch modules, with Braindecode's argument names.

Each takes windows of cleaned EEG in any unit, shape (batch, n_chans, n_times), and returns logits, shape
(batch, n_outputs). It computes its own input from each window, at 1–45 Hz, and has the layers of the built-in model
with the default options. The built-in training schedule, harmonisation and calibration are in `Classifier`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import nn

from bids_psyclass.api.arguments import ArgumentError, in_python_words
from bids_psyclass.bands import Band
from bids_psyclass.dataset.mne_raw import resolve_chs
from bids_psyclass.errors import DataError, listing
from bids_psyclass.models.base import Setup
from bids_psyclass.models.networks import attention, gabor_lstm, inputs, mcrnn, muchfnet, sparnet
from bids_psyclass.models.networks.base import SAMPLE_WINDOWS, Network
from bids_psyclass.models.parts.layers import Standardise
from bids_psyclass.settings.kinds import Kind, integer, number
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.signal.montage import Montage

__all__ = ["MCRNN", "AttentionNet", "GaborLSTM", "MUCHfNet", "SparNet"]

_Channels = Sequence[Mapping[str, Any]]


class _WindowNetwork(nn.Module):
    """A transform of the windows, and then a built-in model's layers."""

    #: The shortest window that the layers leave something of.
    _least_s: float
    n_seen: torch.Tensor
    variance: torch.Tensor

    def __init__(
        self,
        *,
        n_outputs: int,
        n_times: int,
        sfreq: float,
        n_chans: int | None = None,
        chs_info: _Channels | None = None,
    ) -> None:
        super().__init__()
        self.n_outputs: int = self._checked("n_outputs", n_outputs, integer(1))
        self.sfreq: float = self._checked("sfreq", sfreq, number(32))
        self.n_times: int = self._checked("n_times", n_times, integer(self._least_times()))
        self.n_chans = self._count_channels(n_chans, chs_info)
        band = Band("all", 1, min(Cleaning().h_freq, self.sfreq / 2 - 2))
        model, self.transform = self._parts(Setup(self._montage(chs_info), self.sfreq, band, self.n_outputs))
        shape = self.transform(torch.zeros(1, self.n_chans, self.n_times)).shape
        self.layers = model.build(np.zeros(shape, np.float32))
        if scaling := self._scaling():
            self.register_buffer("n_seen", torch.tensor(0))
            self.register_buffer("variance", torch.zeros_like(scaling.mean))

    def _parts(self, setup: Setup) -> tuple[Network, nn.Module]:
        """Make the built-in model, and the transform that gives its input."""
        raise NotImplementedError

    def _least_times(self) -> int:
        return math.ceil(self._least_s * self.sfreq)

    def _montage(self, chs_info: Any) -> Montage:
        """Number the channels, for a network that does not use their positions."""
        return Montage(tuple(map(str, range(self.n_chans))), np.zeros((self.n_chans, 3)))

    def _error(self, message: str) -> ArgumentError:
        return ArgumentError(f"{type(self).__name__}: {message}")

    def _checked(self, argument: str, value: object, kind: Kind) -> Any:
        try:
            return kind.convert(value)
        except ValueError as expected:
            raise self._error(f"{argument} must be {expected}, not {value!r:.200}.") from None

    def _count_channels(self, n_chans: int | None, chs_info: _Channels | None) -> int:
        if chs_info is None:
            return self._checked("n_chans", n_chans, integer(2))
        described = isinstance(chs_info, Sequence) and all(
            isinstance(channel, Mapping) and isinstance(channel.get("ch_name"), str) for channel in chs_info
        )
        if not described or len(chs_info) < 2:
            raise self._error('chs_info must be a list of two or more dicts with a ch_name, as raw.info["chs"] is.')
        if n_chans not in (None, len(chs_info)):
            raise self._error(f"n_chans is {n_chans}, and chs_info has {len(chs_info)} channels. Give one of them.")
        return len(chs_info)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        """Compute the logits of a batch.

        Parameters
        ----------
        windows : torch.Tensor
            Shape (batch, n_chans, n_times).

        Returns
        -------
        torch.Tensor
            Shape (batch, n_outputs).
        """
        if not torch.is_tensor(windows) or windows.shape[1:] != (self.n_chans, self.n_times) or len(windows) == 0:
            found = f"the shape {tuple(windows.shape)}" if torch.is_tensor(windows) else type(windows).__name__
            raise self._error(
                f"windows must be a tensor of shape (batch, {self.n_chans}, {self.n_times}), not {found}."
            )
        if not windows.isfinite().all():
            raise self._error("windows has missing or infinite values. Leave those windows out.")
        with torch.autocast(windows.device.type, enabled=False):
            examples = self.transform(windows.to(next(self.parameters()).dtype))
        if self.training and (scaling := self._scaling()) and self.n_seen < SAMPLE_WINDOWS:
            self._update(scaling, examples.detach())
        return self.layers(examples)

    def _scaling(self) -> Standardise | None:
        return getattr(self.layers, "scaling", None)

    def _update(self, scaling: Standardise, examples: torch.Tensor) -> None:
        """Add a batch to the mean and variance by which the layers standardise their input."""
        values, share = examples.reshape(-1, *scaling.mean.shape), len(examples) / (self.n_seen + len(examples))
        shift = values.mean(dim=0) - scaling.mean
        self.variance = (1 - share) * (self.variance + share * shift**2) + share * values.var(dim=0, correction=0)
        self.n_seen = self.n_seen + len(examples)
        scaling.mean = scaling.mean + share * shift
        scaling.scale = torch.where(self.variance > 1e-10, self.variance.sqrt(), 1)


class SparNet(_WindowNetwork):
    """SparNet (Deng et al. 2022): attention over channels and brain regions, on amplitude spectra up to 40 Hz.

    Its input is standardised by the first 512 windows that it sees in training mode, so shuffle them.
    The paper's phase-space denoising and smoothing across windows need a whole recording, and are left out.

    Parameters
    ----------
    n_outputs : int
        The number of classes, or 1 for a score.
    n_times : int
        The number of samples in a window. The built-in model uses 2 s; the least is 2 s.
    sfreq : float
        The sampling rate in Hz.
    chs_info : list of dict
        The channels, as in ``raw.info["chs"]``. Their 10-05 names, or else their positions, give the regions.
    n_chans : int, optional
        The number of channels, which must be that of `chs_info`.

    Examples
    --------
    >>> net = bids_psyclass.networks.SparNet(chs_info=cleaned.info["chs"], n_outputs=2, n_times=256, sfreq=128)
    >>> logits = net(torch.randn(8, 19, 256))
    """

    _least_s = 2.0

    def __init__(
        self, *, n_outputs: int, n_times: int, sfreq: float, chs_info: _Channels, n_chans: int | None = None
    ) -> None:
        if chs_info is None:
            raise self._error('chs_info is needed for the brain regions. Give raw.info["chs"].')
        super().__init__(n_outputs=n_outputs, n_times=n_times, sfreq=sfreq, n_chans=n_chans, chs_info=chs_info)

    def _montage(self, chs_info: Any) -> Montage:
        try:
            channels = resolve_chs(chs_info)
        except DataError as error:
            raise self._error(f"chs_info cannot be used: {in_python_words(str(error))}") from None
        if channels.left_out:
            others = listing(f"{name} ({reason})" for name, reason in channels.left_out.items())
            raise self._error(f"chs_info has channels that lie in no brain region: {others}. Leave them out.")
        names = dict(zip(channels.places, channels.montage.names, strict=True))
        return channels.montage.pick([names[place] for place in range(self.n_chans)])

    def _parts(self, setup: Setup) -> tuple[Network, nn.Module]:
        model = sparnet.SparNet(setup)
        return model, inputs.LogAmplitude(self.n_times / self.sfreq, model.freqs)


class MUCHfNet(_WindowNetwork):
    """MUCHf-Net (Wang et al. 2022): convolutions along frequency, then across channels, on relative spectra.

    Its input is standardised by the first 512 windows that it sees in training mode, so shuffle them.

    Parameters
    ----------
    n_outputs : int
        The number of classes, or 1 for a score.
    n_times : int
        The number of samples in a window. The built-in model uses 7 s; the least is 1 s.
    sfreq : float
        The sampling rate in Hz.
    n_chans : int, optional
        The number of channels. Give this or `chs_info`.
    chs_info : list of dict, optional
        The channels, as in ``raw.info["chs"]``. Only their number is used.

    Examples
    --------
    >>> net = bids_psyclass.networks.MUCHfNet(n_chans=19, n_outputs=2, n_times=896, sfreq=128)
    >>> logits = net(torch.randn(8, 19, 896))
    """

    _least_s = 1.0

    def _parts(self, setup: Setup) -> tuple[Network, nn.Module]:
        model = muchfnet.MuchfNet(setup)
        return model, inputs.LogRelativePower(self.sfreq, model.freqs)


class AttentionNet(_WindowNetwork):
    """The network of Xia et al. 2023: self-attention learns connectivity matrices, and two branches read them.

    Each window's amplitudes are multiplied by the fourth root of frequency, and it is scaled to unit variance.

    Parameters
    ----------
    n_outputs : int
        The number of classes, or 1 for a score.
    n_times : int
        The number of samples in a window. The built-in model uses 5 s; the least is 0.5 s.
    sfreq : float
        The sampling rate in Hz.
    n_chans : int, optional
        The number of channels. Give this or `chs_info`.
    chs_info : list of dict, optional
        The channels, as in ``raw.info["chs"]``. Only their number is used.

    Examples
    --------
    >>> net = bids_psyclass.networks.AttentionNet(n_chans=19, n_outputs=2, n_times=640, sfreq=128)
    >>> logits = net(torch.randn(8, 19, 640))
    """

    _least_s = 0.5

    def _parts(self, setup: Setup) -> tuple[Network, nn.Module]:
        model = attention.Attention(setup)
        return model, inputs.Waveform(self.sfreq, setup.band.high, model.options.emphasis)


class MCRNN(_WindowNetwork):
    """The multi-scale convolutional recurrent network of Yan et al. 2023.

    Each window's amplitudes are multiplied by the square root of frequency, and it is scaled to unit variance.

    Parameters
    ----------
    n_outputs : int
        The number of classes, or 1 for a score.
    n_times : int
        The number of samples in a window. The built-in model uses 1 s; the least is 0.25 s.
    sfreq : float
        The sampling rate in Hz.
    n_chans : int, optional
        The number of channels. Give this or `chs_info`.
    chs_info : list of dict, optional
        The channels, as in ``raw.info["chs"]``. Only their number is used.

    Examples
    --------
    >>> net = bids_psyclass.networks.MCRNN(n_chans=19, n_outputs=2, n_times=128, sfreq=128)
    >>> logits = net(torch.randn(8, 19, 128))
    """

    _least_s = 0.25

    def _parts(self, setup: Setup) -> tuple[Network, nn.Module]:
        model = mcrnn.Mcrnn(setup)
        return model, inputs.Waveform(self.sfreq, setup.band.high, model.options.emphasis)


class GaborLSTM(_WindowNetwork):
    """Chaturvedi and Bhageria's network: convolutions and an LSTM on Gabor energies of Gramian angular fields.

    Its input is standardised by the first 512 windows that it sees in training mode, so shuffle them.

    Parameters
    ----------
    n_outputs : int
        The number of classes, or 1 for a score.
    n_times : int
        The number of samples in a window. The built-in model uses 25 s; the least is 7 s.
    sfreq : float
        The sampling rate in Hz.
    n_chans : int, optional
        The number of channels. Give this or `chs_info`.
    chs_info : list of dict, optional
        The channels, as in ``raw.info["chs"]``. Only their number is used.

    Examples
    --------
    >>> net = bids_psyclass.networks.GaborLSTM(n_chans=19, n_outputs=2, n_times=3200, sfreq=128)
    >>> logits = net(torch.randn(8, 19, 3200))
    """

    _least_s = 7.0

    def _least_times(self) -> int:
        return round(self._least_s / gabor_lstm.FRAME_S) * round(gabor_lstm.FRAME_S * self.sfreq)

    def _parts(self, setup: Setup) -> tuple[Network, nn.Module]:
        model = gabor_lstm.GaborLstm(gabor_lstm.GaborLstm.reviewed(setup)[0])
        return model, inputs.LogGaborEnergies(self.sfreq, model.bank)
