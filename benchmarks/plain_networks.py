"""The baseline for the networks' speed: the same layers and schedule in a plain eager PyTorch loop."""

import time
from contextlib import nullcontext
from functools import partial

import numpy as np
import torch
from torch import nn

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.models.networks.attention import Branch, Stem
from bids_psyclass.models.networks.mcrnn import Scales
from bids_psyclass.models.networks.sparnet import Block, SparNetLayers
from bids_psyclass.models.parts.augmentation import Augmentation
from bids_psyclass.models.parts.layers import Dropout
from bids_psyclass.models.parts.standardising import standardising
from bids_psyclass.statistics.metrics import balanced_accuracy


def side_by_side(scales: Scales, windows: torch.Tensor) -> torch.Tensor:
    halves = [layer.kernel_size[0] // 2 for layer in scales]
    maps = [layer(nn.functional.pad(windows, (half - 1, half))) for layer, half in zip(scales, halves, strict=True)]
    return torch.cat(maps, dim=1).permute(2, 0, 1)


def block_by_layers(block: Block, rows: torch.Tensor) -> torch.Tensor:
    return nn.functional.max_pool1d(block.convolution(rows * block.weights(rows)[:, :, None]).relu(), 2)


def plain(module: nn.Module) -> nn.Module:
    """The layers without their fast paths."""
    for part in module.modules():
        if isinstance(part, Stem | Branch):
            part.forward = partial(nn.Sequential.forward, part)
        elif isinstance(part, nn.Conv2d):
            part.forward = partial(nn.Conv2d.forward, part)
        elif isinstance(part, Block):
            part.forward = partial(block_by_layers, part)
        elif isinstance(part, SparNetLayers):
            part.maps = lambda batch, part=part: torch.cat(
                [block(rows) for block, rows in part.by_region(batch)], dim=1
            )
        elif isinstance(part, nn.GRU):
            part.forward = partial(nn.GRU.forward, part)
        elif isinstance(part, Scales):
            part.forward = partial(side_by_side, part)
        elif isinstance(part, Dropout):
            part.forward = lambda values, part=part: nn.functional.dropout(values, part.cut / 256, part.training)
    return module.to(memory_format=torch.contiguous_format)


def cross_validate(candidate: Candidate, folds: list, labels: np.ndarray, n_threads: int) -> tuple[float, float]:
    """The seconds, and the balanced accuracy. Folds run one after another, each on all the cores."""
    torch.set_num_threads(n_threads)
    torch.optim.AdamW([nn.Parameter(torch.zeros(1))])  # The first one imports much, which is not to be timed.
    start, model = time.monotonic(), candidate.new_model("none")
    schedule, probabilities = model.schedule(), np.zeros((len(labels), candidate.setup.n_outputs))
    for fold in folds:
        torch.manual_seed(fold.seed)
        people = candidate.store.examples(fold.train)
        counts = np.array(list(map(len, people)))
        windows, truth = torch.tensor(np.concatenate(people)), torch.tensor(np.repeat(labels[fold.train], counts))
        chances = torch.tensor(np.repeat(1 / counts / np.bincount(labels[fold.train])[labels[fold.train]], counts))
        sample = windows[:: max(1, len(windows) // 512)]
        module, rng = plain(model.build(sample.numpy())), np.random.default_rng(fold.seed)
        optimiser = torch.optim.AdamW(module.parameters(), weight_decay=schedule.weight_decay)
        augment = Augmentation(model.domain, model.options.mixing, getattr(model.options, "flips", False))
        targets = np.eye(candidate.setup.n_outputs, dtype=np.float32)[truth]
        standardises = getattr(model.options, "standardise", False)
        with standardising(module, partial(sample.split, 32)) if standardises else nullcontext():
            for epoch in range(schedule.epochs):
                optimiser.param_groups[0]["lr"] = schedule.rate_at(epoch, 0)
                for batch in torch.multinomial(chances, schedule.epoch_windows, True).split(schedule.batch_size):
                    examples, shares = map(torch.from_numpy, augment(windows[batch].numpy(), targets[batch], rng))
                    optimiser.zero_grad()
                    (nn.functional.cross_entropy(module(examples), shares) + module.penalty()).backward()
                    optimiser.step()
        with torch.no_grad():
            for place, examples in zip(fold.test, candidate.store.examples(fold.test), strict=True):
                probabilities[place] = module.eval()(torch.tensor(examples)).softmax(dim=1).mean(dim=0).numpy()
    return time.monotonic() - start, balanced_accuracy(labels, probabilities)
