"""The built-in networks' default inputs as PyTorch layers, for the modules of `bids_psyclass.networks`.

Each takes windows of shape (batch, n_chans, n_times), and gives what the built-in model's `examples` gives for a
recording of one window. They run on any device and pass gradients. The tests hold them to the built-in values.
"""

import torch
from torch import nn

from bids_psyclass.arrays import FloatArray
from bids_psyclass.models.networks.gabor_lstm import FRAME_S, REACH_SDS
from bids_psyclass.signal.measures.gramian import GaborFilter, filter_factor


def _divided(values: torch.Tensor, scales: torch.Tensor) -> torch.Tensor:
    """Divide each example by its scale, unless that is zero."""
    return values / torch.where(scales > 0, scales, 1).view(-1, *[1] * (values.ndim - 1))


def _medians(values: torch.Tensor) -> torch.Tensor:
    """Take each example's median, which is the mean of the two middle values, as in NumPy."""
    ordered = values.flatten(1).sort().values
    return (ordered[:, (ordered.shape[1] - 1) // 2] + ordered[:, ordered.shape[1] // 2]) / 2


class Waveform(nn.Module):
    """The signal with its amplitudes multiplied by a power of frequency, scaled to unit variance."""

    def __init__(self, sfreq: float, high_hz: float, emphasis: float) -> None:
        super().__init__()
        self.sfreq, self.high_hz, self.emphasis = sfreq, high_hz, emphasis

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        n_times, centred = windows.shape[2], windows - windows.mean(dim=2, keepdim=True)
        gains = torch.fft.rfftfreq(2 * n_times, 1 / self.sfreq).to(windows).clamp(max=self.high_hz) ** self.emphasis
        # The Fourier transform of a mirrored window is its cosine transform.
        tilted = torch.fft.irfft(torch.fft.rfft(torch.cat([centred, centred.flip(2)], dim=2)) * gains)[..., :n_times]
        return _divided(tilted, tilted.std(dim=(1, 2), correction=0))


class LogRelativePower(nn.Module):
    """Welch's spectrum as the log of each channel's shares; shape (batch, n_freqs, n_chans)."""

    def __init__(self, sfreq: float, freqs: FloatArray) -> None:
        super().__init__()
        self.length, self.bins = round(sfreq), freqs.astype(int).tolist()

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        segments = windows.unfold(2, self.length, self.length - self.length // 2)
        tapered = (segments - segments.mean(dim=3, keepdim=True)) * torch.hann_window(self.length).to(windows)
        power = torch.fft.rfft(tapered)[..., self.bins].abs().square().mean(dim=2)
        power = _divided(power, power.mean(dim=(1, 2))) + 1e-12
        return (power / power.sum(dim=2, keepdim=True)).log().mT


class LogAmplitude(nn.Module):
    """The log of the amplitude spectrum in steps of 1 Hz, relative to its median; shape (batch, n_chans, n_freqs)."""

    def __init__(self, window_s: float, freqs: FloatArray) -> None:
        super().__init__()
        self.bins, self.width = (freqs * window_s).astype(int).tolist(), int(window_s)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        spectra = torch.fft.rfft(windows * torch.hann_window(windows.shape[2], periodic=False).to(windows)).abs()
        amplitude = spectra.unfold(2, self.width, 1)[:, :, self.bins].mean(dim=3)
        return (_divided(amplitude, _medians(amplitude)) + 1e-6).log()


class LogGaborEnergies(nn.Module):
    """The log Gabor energies of each frame's two Gramian angular fields; shape (batch, n_frames, n_inputs)."""

    def __init__(self, sfreq: float, bank: list[GaborFilter]) -> None:
        super().__init__()
        self.length = round(FRAME_S * sfreq)
        lines = list(dict.fromkeys(line for gabor in bank for line in gabor.lines))
        self.n_lines, self.pairs = len(lines), [[lines.index(line) for line in gabor.lines] for gabor in bank]
        for number, line in enumerate(lines):
            factor = torch.tensor(filter_factor(*line, self.length), dtype=torch.float32)
            self.register_buffer(f"factor_{number}", factor, persistent=False)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        frames = windows.unfold(2, self.length, self.length).transpose(1, 2)
        reach = REACH_SDS * _medians(torch.linalg.vector_norm(frames, dim=3)) / self.length**0.5
        cosine = _divided(frames, reach).clamp(-1, 1)
        sine = (1 - cosine**2).clamp(min=1e-12).sqrt()
        products = [self._products(cosine, sine, number) for number in range(self.n_lines)]
        summation, difference = [], []
        for first, second in self.pairs:
            (cc, ss, cs), (cc2, ss2, cs2) = products[first], products[second]
            summation.append(cc * cc2 + ss * ss2 - 2 * (cs * cs2).real)
            difference.append(ss * cc2 + cc * ss2 - 2 * (cs.conj() * cs2).real)
        energies = torch.stack(summation + difference, dim=3).clamp(min=0) / self.length**2
        return (energies + 1e-9).log().flatten(2)

    def _products(self, cosine: torch.Tensor, sine: torch.Tensor, line: int) -> list[torch.Tensor]:
        factor = self.get_buffer(f"factor_{line}")
        c, s = (torch.view_as_complex((side @ factor).unflatten(3, (-1, 2))) for side in (cosine, sine))
        return [torch.linalg.vecdot(c, c).real, torch.linalg.vecdot(s, s).real, torch.linalg.vecdot(c, s)]
