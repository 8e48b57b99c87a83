"""Batch normalisation that serves training only, and leaves a network with its paper's layers.

A feature that is a mean over time differs little between windows, so the layer that reads it learns slowly. It is
standardised while the network learns, and that map is then folded into the layer's weights.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import torch
from torch import nn

from bids_psyclass.models.parts.layers import Layers


@contextmanager
def standardising(module: Layers, sample: Callable[[], Iterable[torch.Tensor]]) -> Iterator[None]:
    """Batch-normalise the readers' inputs inside the block, and fold that into their weights on leaving it.

    `sample` gives batches of training windows without augmentation, which set the final statistics.
    """
    parts = module.readers()
    layers = [next(layer for layer in part.modules() if isinstance(layer, nn.Linear)) for part in parts]
    norms = [nn.BatchNorm1d(layer.in_features, affine=False, device=layer.weight.device) for layer in layers]

    def standardise(norm: nn.BatchNorm1d, _: nn.Module, inputs: tuple[torch.Tensor]) -> torch.Tensor:
        return norm.train(module.training or norm.momentum is None)(inputs[0].float())

    hooks = [
        part.register_forward_pre_hook(partial(standardise, norm)) for part, norm in zip(parts, norms, strict=True)
    ]
    yield
    for norm in norms:
        norm.reset_running_stats()
        norm.momentum = None
    with torch.no_grad():
        if parts:
            for batch in sample():
                module.eval()(batch)
        for hook, layer, norm in zip(hooks, layers, norms, strict=True):
            hook.remove()
            assert norm.running_mean is not None and norm.running_var is not None
            layer.weight.mul_(torch.rsqrt(norm.running_var + norm.eps))
            layer.bias.sub_(layer.weight @ norm.running_mean)
