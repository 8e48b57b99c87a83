"""What the networks' layers have in common."""

import numpy as np
import torch
from torch import nn

from bids_psyclass.arrays import FloatArray


class Layers(nn.Module):
    """A network up to its features, and a last dense layer that gives a logit for each class."""

    head: nn.Module

    def features(self, examples: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError

    def forward(self, examples: torch.Tensor) -> torch.Tensor:
        return self.head(self.features(examples))

    def readers(self) -> list[nn.Module]:
        """List the parts whose input `standardising` acts on. Only dropout may precede each one's first dense layer."""
        return []

    def penalty(self) -> torch.Tensor | float:
        """Compute the regularisation term of the loss."""
        return 0.0


class ChannelwiseLayers(Layers):
    """A network that first treats each channel by itself, so that an occlusion need redo only one."""

    def each_channel(self, windows: torch.Tensor) -> torch.Tensor:
        """Transform each channel by itself; shape (batch, n_chans, ...)."""
        raise NotImplementedError

    def across_channels(self, channels: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError

    def features(self, examples: torch.Tensor) -> torch.Tensor:
        return self.across_channels(self.each_channel(examples))


class Standardise(nn.Module):
    """Centres and scales each input value by fixed statistics of the training participants."""

    mean: torch.Tensor
    scale: torch.Tensor

    def __init__(self, sample: FloatArray) -> None:
        super().__init__()
        scale = sample.std(axis=0)
        self.register_buffer("mean", torch.tensor(sample.mean(axis=0), dtype=torch.float32))
        self.register_buffer("scale", torch.tensor(np.where(scale > 1e-5, scale, 1), dtype=torch.float32))

    def forward(self, examples: torch.Tensor) -> torch.Tensor:
        return (examples - self.mean) / self.scale


class Dropout(nn.Module):
    """Dropout with a mask cut from random bytes, which a processor draws several times faster than coin flips."""

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.cut = round(256 * rate)

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        if not self.training or not self.cut:
            return values
        words = torch.empty(-(-values.numel() // 8), dtype=torch.int64, device=values.device).random_(-(2**63), None)
        kept = words.view(torch.uint8)[: values.numel()] >= self.cut
        # The mask takes the memory order of the values, so that the product runs straight through both.
        mask = torch.empty_like(values)
        mask.as_strided((values.numel(),), (1,)).copy_(kept.view(torch.uint8)).mul_(256 / (256 - self.cut))
        return values * mask


def alive(convolution: nn.Conv1d) -> nn.Conv1d:
    """Start a layer of very few filters on the open side of its ReLU, where it cannot be dead from the outset."""
    assert convolution.bias is not None
    nn.init.constant_(convolution.bias, 0.5)
    return convolution
