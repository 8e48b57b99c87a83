"""The network of Xia et al. 2023: self-attention learns connectivity matrices, and two branches read them."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import nn
from torch.nn import functional

from bids_psyclass.arrays import FloatArray
from bids_psyclass.models.networks.base import WaveformNetwork
from bids_psyclass.models.parts.layers import ChannelwiseLayers, Layers
from bids_psyclass.models.parts.schedule import WaveformOptions, default
from bids_psyclass.settings.kinds import choice, option

_MAPS, _HEADS, _POOL = 16, 4, 4
_ROWS_IN_CACHE = 256


@dataclass(frozen=True)
class AttentionOptions(WaveformOptions):
    epochs: int = default(8, "epochs")
    batch_size: int = default(16, "batch_size")
    emphasis: float = default(0.25, "emphasis")
    branches: str = option("both", choice("both", "rows", "columns"), "The branches that read the matrices.")


class Stem(nn.Sequential):
    """The temporal layers: (batch, 1, n_chans, n_times) to (batch, 16, n_chans, n_times / 4); 16 divides n_times.

    `forward` gives what the layers give in turn, in less time: the long convolution is one matrix
    product over blocks of samples, the first batch normalisation is folded into that matrix, and the second
    is applied after pooling.
    """

    def __init__(self, n_taps: int) -> None:
        super().__init__(
            nn.ZeroPad2d(((n_taps - 1) // 2, n_taps // 2, 0, 0)),
            nn.Conv2d(1, 32, (1, n_taps)),
            nn.BatchNorm2d(32),
            nn.ReLU(),
            nn.Conv2d(32, _MAPS, 1),
            nn.BatchNorm2d(_MAPS),
            nn.ReLU(),
            nn.MaxPool2d((1, _POOL)),
        )

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        if input.requires_grad:
            # The shortcut gives no gradient for its input.
            return super().forward(input)
        layers: list[Any] = list(self)
        pad, temporal, first_norm, _, mixing, second_norm, *_ = layers
        batch, _, n_chans, _ = input.shape
        block = _POOL * _HEADS
        taps = temporal.weight[:, 0, 0].T
        blocks = pad(input).unfold(3, len(taps) + block - 1, block).flatten(0, 3)
        blocks = functional.pad(blocks, (0, 1), value=1.0)
        n_values = len(blocks) * block
        with torch.autocast(input.device.type, enabled=False):
            shifted = torch.stack([functional.pad(taps, (0, 0, lag, block - 1 - lag)) for lag in range(block)], dim=1)
            # The blocks' last column is 1, so the last row of the matrix is the bias.
            matrix = torch.cat([shifted, temporal.bias.expand(1, block, -1)])
            weighted = torch.tensordot(blocks.T @ blocks / n_values, matrix, dims=1)
            scale, shift = _norm_map(first_norm, weighted[-1].sum(dim=0), (weighted * matrix).sum(dim=(0, 1)), n_values)
            matrix = torch.cat([matrix[:-1] * scale, matrix[-1:] * scale + shift])
        # Where the second normalisation flips a map, its pooled maximum comes from the minimum.
        sign = torch.where(second_norm.weight < 0, -1.0, 1.0)
        weight, bias = mixing.weight.flatten(1) * sign[:, None], mixing.bias * sign
        pooled, total, squares = _Pooled.apply(blocks, matrix.flatten(1), weight, bias)
        scale, shift = _norm_map(second_norm, sign * total / n_values, squares / n_values, n_values)
        maps = pooled.view(batch, n_chans, -1, _MAPS).permute(3, 0, 1, 2).contiguous()
        return (
            torch.addcmul(shift[:, None, None, None], maps, (sign * scale)[:, None, None, None]).relu_().transpose(0, 1)
        )


def _norm_map(norm: Any, mean: torch.Tensor, mean_square: torch.Tensor, n: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Compute the scale and shift that batch normalisation applies to n values with these moments."""
    variance = (mean_square - mean**2).clamp(min=0)
    if norm.training:
        norm.running_mean.lerp_(mean.detach(), norm.momentum)
        norm.running_var.lerp_(variance.detach() * n / (n - 1), norm.momentum)
    else:
        mean, variance = norm.running_mean, norm.running_var
    scale = norm.weight * torch.rsqrt(variance + norm.eps)
    return scale, norm.bias - mean * scale


class _Pooled(torch.autograd.Function):
    """A matrix product, ReLU, the 1×1 convolution and pooling, in pieces that stay in the processor's cache.

    Also gives each map's sum and sum of squares before pooling.
    """

    @staticmethod
    def forward(ctx: Any, blocks: torch.Tensor, matrix: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor) -> Any:
        ctx.pieces, total, squares = [], torch.zeros_like(bias), torch.zeros_like(bias)
        n_rows = _ROWS_IN_CACHE if blocks.is_cpu else len(blocks)
        for piece in blocks.split(n_rows):
            hidden = (piece @ matrix).relu_().view(-1, weight.shape[1])
            maps = torch.addmm(bias, hidden, weight.T).view(len(piece), -1)
            total += maps.sum(dim=0, dtype=total.dtype).view(-1, _MAPS).sum(dim=0)
            squares += maps.square().sum(dim=0, dtype=total.dtype).view(-1, _MAPS).sum(dim=0)
            maps = maps.view(-1, _POOL, _MAPS)
            ctx.pieces.append((piece, hidden, maps, maps.amax(dim=1, keepdim=True)))
        ctx.save_for_backward(matrix, weight)
        return torch.cat([pooled for *_, pooled in ctx.pieces]), total, squares

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        matrix, weight = ctx.saved_tensors
        of_pooled, of_total, of_squares = (gradient.to(gradients[0].dtype).contiguous() for gradient in gradients)
        of_matrix, of_weight, of_bias = (torch.zeros_like(matrix), torch.zeros_like(weight), weight.new_zeros(_MAPS))
        for (piece, hidden, maps, pooled), share in zip(
            ctx.pieces, of_pooled.split(len(ctx.pieces[0][2])), strict=True
        ):
            outer = torch.addcmul(of_total, maps, 2 * of_squares)
            outer = outer.addcmul_(torch.eq(maps, pooled, out=torch.empty_like(maps)), share).view(-1, _MAPS)
            of_weight += outer.T @ hidden
            of_bias += outer.view(len(piece), -1).sum(dim=0).view(-1, _MAPS).sum(dim=0)
            inner = torch.ops.aten.threshold_backward(outer @ weight.to(outer.dtype), hidden, 0)
            of_matrix += piece.T.to(inner.dtype) @ inner.view(len(piece), -1)
        return None, of_matrix, of_weight, of_bias


class Branch(nn.Sequential):
    """Depthwise convolutions along the rows of some matrices: (batch, n, n_chans, n_chans) to (batch, 4 n).

    `forward` gives what the layers give in turn. Matrix products stand in for the slow grouped convolutions.
    """

    def __init__(self, n_matrices: int, n_chans: int) -> None:
        super().__init__(
            nn.Conv2d(n_matrices, 2 * n_matrices, (1, 3), padding=(0, 1), groups=n_matrices),
            nn.BatchNorm2d(2 * n_matrices),
            nn.ReLU(),
            nn.Conv2d(2 * n_matrices, 4 * n_matrices, (1, n_chans), groups=2 * n_matrices),
            nn.BatchNorm2d(4 * n_matrices),
            nn.ReLU(),
            nn.AdaptiveAvgPool2d(1),
            nn.Flatten(),
        )

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        layers: list[Any] = list(self)
        short, first_norm, _, long, second_norm, *_ = layers
        batch, n, n_chans, _ = input.shape
        # Along a row, a convolution is a product with a banded matrix.
        diagonals = torch.stack([short.weight.new_ones(n_chans - abs(lag)).diag(lag) for lag in (-1, 0, 1)])
        banded = torch.tensordot(short.weight.view(2 * n, 3), diagonals, dims=1).view(n, 2 * n_chans, n_chans)
        bias = short.bias.repeat_interleave(n_chans).view(n, -1, 1)
        values = torch.baddbmm(bias, banded, input.transpose(0, 1).reshape(n, -1, n_chans).mT)
        values = first_norm(values.view(1, 2 * n, n_chans, -1)).relu().squeeze(0)
        values = torch.baddbmm(long.bias.view(2 * n, 2, 1), long.weight.view(2 * n, 2, n_chans), values)
        return second_norm(values.view(1, 4 * n, batch, n_chans)).relu().mean(dim=3).squeeze(0).T


class Branches(nn.Module):
    """One branch along the rows of the matrices and one along their columns, joined."""

    def __init__(self, n_matrices: int, n_chans: int, which: str = "both") -> None:
        super().__init__()
        names = ("rows", "columns") if which == "both" else (which,)
        self.along = nn.ModuleDict({name: Branch(n_matrices, n_chans) for name in names})
        self.n_features = 4 * n_matrices * len(names)

    def forward(self, matrices: torch.Tensor) -> torch.Tensor:
        return torch.cat(
            [branch(matrices if name == "rows" else matrices.mT) for name, branch in self.along.items()], dim=1
        )


class AttentionLayers(ChannelwiseLayers):
    """Input of shape (batch, n_chans, n_times)."""

    def __init__(self, n_chans: int, n_times: int, n_outputs: int, sfreq: float, branches: str = "both") -> None:
        super().__init__()
        self.stem = Stem(round(sfreq / 2))
        self.length = n_times // _POOL // _HEADS * _HEADS
        start = torch.randn(_MAPS, self.length, self.length) / math.sqrt(self.length)
        # Starting query and key alike makes the first matrices covariances, rather than noise.
        self.query, self.key = nn.Parameter(start), nn.Parameter(start.clone())
        self.branches = Branches(_MAPS * _HEADS, n_chans, branches)
        self.head = nn.Linear(self.branches.n_features, n_outputs)

    def each_channel(self, windows: torch.Tensor) -> torch.Tensor:
        """Compute queries and keys, shape (batch, n_chans, 2, 16, 4, head size)."""
        batch, n_chans, _ = windows.shape
        maps = self.stem(windows[:, None, :, : self.length * _POOL]).transpose(0, 1).reshape(_MAPS, -1, self.length)
        both = maps @ torch.cat([self.query, self.key], dim=2)
        return both.view(_MAPS, batch, n_chans, 2, _HEADS, -1).permute(1, 2, 3, 0, 4, 5)

    def _products(self, channels: torch.Tensor) -> torch.Tensor:
        query, key = channels.permute(2, 3, 4, 0, 1, 5).contiguous().unbind()
        return (query @ key.mT).flatten(0, 1).transpose(0, 1) / math.sqrt(self.length / _HEADS)

    def matrices(self, windows: torch.Tensor) -> torch.Tensor:
        """Compute the learned connectivity, shape (batch, 64, n_chans, n_chans)."""
        return self._products(self.each_channel(windows))

    def across_channels(self, channels: torch.Tensor) -> torch.Tensor:
        return self.branches(self._products(channels))


class Attention(WaveformNetwork):
    description = "a network that learns connectivity matrices by self-attention, on 5 s windows"
    citations = ("attention",)
    Options = AttentionOptions
    window_s = 5.0
    explanations = ("connectivity",)

    def build(self, sample: FloatArray) -> Layers:
        return AttentionLayers(
            sample.shape[1], sample.shape[2], self.setup.n_outputs, self.setup.sfreq, self.options.branches
        )
