"""The one training loop of all networks."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

from bids_psyclass.allocator import keep_freed_memory
from bids_psyclass.arrays import FloatArray, IntArray, LabelArray, are_scores
from bids_psyclass.models.base import Losses
from bids_psyclass.models.parts.layers import Layers
from bids_psyclass.models.parts.schedule import Schedule
from bids_psyclass.signal.recording import spread
from bids_psyclass.statistics.weights import balancing_weights, person_strata

_MOST_VALIDATION_WINDOWS = 256
_FORWARD_VALUES = 150_000


@dataclass(frozen=True, eq=False)
class WindowPool:
    """People to draw windows from. Each person's weight is shared among their windows."""

    people: Sequence[Any]
    labels: LabelArray  #: classes, or standardised scores
    weights: FloatArray
    persons: IntArray | None = None

    def subset(self, indices: IntArray) -> "WindowPool":
        labels = self.labels[indices]
        return WindowPool([self.people[i] for i in indices], labels, balancing_weights(labels, self.weights[indices]))

    def draw(self, n: int, rng: np.random.Generator) -> tuple[IntArray, IntArray]:
        """People and windows for one epoch. Systematic sampling gives each person their share to within one."""
        points = (np.arange(n) + rng.random()) / n * self.weights.sum()
        counts = np.bincount(np.searchsorted(np.cumsum(self.weights)[:-1], points), minlength=len(self.people))
        windows = [np.resize(rng.permutation(len(self.people[i])), counts[i]) for i in np.flatnonzero(counts).tolist()]
        order = rng.permutation(n)
        return np.repeat(np.arange(len(counts)), counts)[order], np.concatenate(windows)[order]

    def gather(self, people: IntArray, windows: IntArray) -> FloatArray:
        """Only these windows are read from the memory map."""
        return np.stack([self.people[person][window] for person, window in zip(people, windows, strict=True)])


@contextmanager
def reproducibly(seed: int) -> Iterator[None]:
    """One thread and an own random state, leaving the caller's PyTorch as it was."""
    keep_freed_memory(of_any_size=True)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=range(torch.cuda.device_count())):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def train(module: Layers, pool: WindowPool, schedule: Schedule, seed: int, precision: str = "float32") -> list[Losses]:
    """Train in place. With validation people, the weights of the epoch with the lowest validation loss are kept."""
    rng = np.random.default_rng(seed)
    fitting, checking = set_aside(pool.labels, schedule.validation, rng, pool.persons)
    training, validation = pool.subset(fitting), pool.subset(checking) if len(checking) else None
    n_windows = sum(map(len, training.people))
    n_windows = max(schedule.epoch_windows or n_windows, 2)
    optimiser = _optimiser(module, schedule)
    history: list[Losses] = []
    best_loss, best_epoch, best_state, plateaus = math.inf, 0, None, 0
    for epoch in range(schedule.epochs):
        for group in optimiser.param_groups:
            group["lr"] = schedule.rate_at(epoch, plateaus)
        loss = _run_epoch(module, training, training.draw(n_windows, rng), optimiser, schedule.batch_size, precision)
        history.append(Losses(loss, _validation_loss(module, validation) if validation else None))
        watched = history[-1].validation_loss if validation else loss
        if watched is not None and watched < best_loss:
            best_loss, best_epoch = watched, epoch
            best_state = copy.deepcopy(module.state_dict()) if validation else None
        waited = epoch - best_epoch
        plateaus += waited > 0 and waited % schedule.decay_every == 0
        if validation and schedule.patience and waited >= schedule.patience:
            break
    if best_state is not None:
        module.load_state_dict(best_state)
    module.eval()
    return history


def set_aside(
    labels: LabelArray, share: float, rng: np.random.Generator, persons: IntArray | None = None
) -> tuple[IntArray, IntArray]:
    """People to fit on, and people to validate on. Nobody is set aside if a class has fewer than three."""
    everyone = np.arange(len(labels))
    places = everyone if persons is None else np.unique(persons, return_inverse=True)[1]
    strata = person_strata(labels, places, math.ceil(max(3, 1 / share)) if share else 3)
    if share == 0 or np.unique(strata, return_counts=True)[1].min() < 3:
        return everyone, everyone[:0]
    by_class = [rng.permutation(np.flatnonzero(strata == label)) for label in np.unique(strata)]
    aside = np.isin(places, np.concatenate([own[: max(1, round(share * len(own)))] for own in by_class]))
    return everyone[~aside], everyone[aside]


def _optimiser(module: nn.Module, schedule: Schedule) -> torch.optim.Optimizer:
    settings: dict[str, Any] = {"lr": schedule.learning_rate, "weight_decay": schedule.weight_decay}
    if schedule.optimiser == "rmsprop":
        return torch.optim.RMSprop(module.parameters(), alpha=0.9, foreach=True, **settings)
    kind = torch.optim.AdamW if schedule.optimiser == "adamw" else torch.optim.Adam
    return kind(module.parameters(), fused=True, **settings)


def _run_epoch(
    module: Layers,
    pool: WindowPool,
    drawn: tuple[IntArray, IntArray],
    optimiser: torch.optim.Optimizer,
    batch_size: int,
    precision: str,
) -> float:
    module.train()
    device, total = device_of(module), 0.0
    # Batches of equal size, since batch normalisation cannot take a last batch of one.
    n_batches = max(1, round(len(drawn[0]) / batch_size))
    for people, windows in zip(*(np.array_split(part, n_batches) for part in drawn), strict=True):
        with torch.autocast(device.type, torch.bfloat16, enabled=precision == "bfloat16"):
            logits = module(torch.from_numpy(pool.gather(people, windows)).to(device))
        loss = _loss(logits.float(), torch.from_numpy(pool.labels[people]).to(device))
        optimiser.zero_grad()
        (loss + module.penalty()).backward()
        optimiser.step()
        total += loss.item()
    return total / n_batches


def _loss(outputs: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
    if outputs.shape[1] == 1:
        return nn.functional.mse_loss(outputs[:, 0], labels.float())
    return nn.functional.cross_entropy(outputs, labels.long())


def linked(outputs: torch.Tensor) -> torch.Tensor:
    """Probabilities from logits. A score stays as it is."""
    return outputs.double().softmax(dim=1) if outputs.shape[1] > 1 else outputs.double()


def _validation_loss(module: nn.Module, pool: WindowPool) -> float:
    """The loss of each person's mean output, as the person is what is scored."""
    module.eval()
    chosen = spread(np.arange(len(pool.people)), _MOST_VALIDATION_WINDOWS)
    each = _MOST_VALIDATION_WINDOWS // len(chosen)
    windows = [pool.people[i][spread(np.arange(len(pool.people[i])), each)] for i in chosen]
    probabilities = np.split(predict(module, np.concatenate(windows)), np.cumsum(list(map(len, windows)))[:-1])
    if are_scores(pool.labels):
        return float(np.mean((np.array([part.mean() for part in probabilities]) - pool.labels[chosen]) ** 2))
    own = np.array([part[:, label].mean() for part, label in zip(probabilities, pool.labels[chosen], strict=True)])
    return float(np.average(-np.log(np.maximum(own, 1e-6)), weights=pool.weights[chosen]))


def device_of(module: nn.Module) -> torch.device:
    return next(module.parameters()).device


def batches(module: nn.Module, examples: FloatArray) -> Iterator[torch.Tensor]:
    """The examples on the module's device, in batches small enough to stay in the processor's cache."""
    size = max(1, _FORWARD_VALUES // math.prod(examples.shape[1:]))
    for start in range(0, len(examples), size):
        yield torch.tensor(examples[start : start + size], dtype=torch.float32, device=device_of(module))


@torch.no_grad()
def evaluate(module: nn.Module, step: Callable[[torch.Tensor], torch.Tensor], examples: FloatArray) -> FloatArray:
    """Some step of the module, run over all examples."""
    return np.concatenate([step(batch).double().cpu().numpy() for batch in batches(module, examples)])


def predict(module: nn.Module, examples: FloatArray) -> FloatArray:
    return evaluate(module, lambda batch: linked(module(batch)), examples)
