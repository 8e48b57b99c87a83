"""The one training loop of all networks."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

from bids_psyclass.arrays import FloatArray, IntArray, LabelArray, are_scores
from bids_psyclass.errors import UsageError
from bids_psyclass.models.base import Losses
from bids_psyclass.models.parts.augmentation import Augmentation
from bids_psyclass.models.parts.layers import Layers
from bids_psyclass.models.parts.schedule import Schedule
from bids_psyclass.signal.recording import spread
from bids_psyclass.statistics.weights import balancing_weights, person_strata

_LEAST_VALIDATION_WINDOWS, _LEAST_WINDOWS_A_PERSON = 1024, 16
_FORWARD_VALUES = 150_000


@dataclass(frozen=True, eq=False)
class WindowPool:
    """Participants to draw windows from. Each participant's weight is shared among their windows."""

    people: Sequence[Any]  #: each participant's windows
    labels: LabelArray  #: classes, or standardised scores
    weights: FloatArray
    persons: IntArray | None = None

    def subset(self, indices: IntArray) -> "WindowPool":
        labels = self.labels[indices]
        return WindowPool([self.people[i] for i in indices], labels, balancing_weights(labels, self.weights[indices]))

    def draw(self, n: int, rng: np.random.Generator) -> tuple[IntArray, IntArray]:
        """Draw one epoch's participants and windows. Systematic sampling gives each their share to within one."""
        points = (np.arange(n) + rng.random()) / n * self.weights.sum()
        counts = np.bincount(np.searchsorted(np.cumsum(self.weights)[:-1], points), minlength=len(self.people))
        windows = [np.resize(rng.permutation(len(self.people[i])), counts[i]) for i in np.flatnonzero(counts).tolist()]
        order = rng.permutation(n)
        return np.repeat(np.arange(len(counts)), counts)[order], np.concatenate(windows)[order]

    def batches(self, n: int, size: int, rng: np.random.Generator) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Yield one epoch's examples and targets. Only these windows are read from the memory map."""
        targets = self.labels[:, None] if are_scores(self.labels) else np.eye(self.labels.max() + 1)[self.labels]
        # Batches of equal size, since batch normalisation cannot take a last batch of one.
        parts = (np.array_split(part, max(1, round(n / size))) for part in self.draw(n, rng))
        for participants, windows in zip(*parts, strict=True):
            pairs = zip(participants, windows, strict=True)
            yield np.stack([self.people[participant][window] for participant, window in pairs]), targets[participants]


def train(
    module: Layers,
    pool: WindowPool,
    schedule: Schedule,
    seed: int,
    precision: str = "float32",
    augmentation: Augmentation | None = None,
) -> list[Losses]:
    """Train in place. With a validation set, the weights of the epoch that does best on it are kept."""
    rng = np.random.default_rng(seed)
    fitting, checking = set_aside(pool.labels, schedule.validation, rng, pool.persons)
    training, validation = pool.subset(fitting), pool.subset(checking) if len(checking) else None
    n_windows = max(schedule.epoch_windows or sum(map(len, training.people)), 2)
    optimiser = _optimiser(module, schedule)
    history: list[Losses] = []
    best_loss, best_epoch, plateaus = math.inf, 0, 0
    best_rank, best_state = (math.inf, math.inf), None
    for epoch in range(schedule.epochs):
        for group in optimiser.param_groups:
            group["lr"] = schedule.rate_at(epoch, plateaus)
        drawn = training.batches(n_windows, schedule.batch_size, rng)
        changed = (augmentation(*batch, rng) for batch in drawn) if augmentation else drawn
        watched = loss = _run_epoch(module, changed, optimiser, precision)
        if validation:
            watched, accuracy = validate(module, validation, n_windows)
            if (rank := (-accuracy if schedule.keep == "accuracy" else 0, watched)) < best_rank:
                best_rank, best_state = rank, copy.deepcopy(module.state_dict())
        history.append(Losses(loss, watched if validation else None))
        if watched < best_loss:
            best_loss, best_epoch = watched, epoch
        waited = epoch - best_epoch
        plateaus += waited > 0 and waited % schedule.decay_every == 0
        if validation and schedule.patience and waited >= schedule.patience:
            break
    if best_state is not None:
        module.load_state_dict(best_state)
    module.eval()
    return history


def set_aside(
    labels: LabelArray, share: float, rng: np.random.Generator, participants: IntArray | None = None
) -> tuple[IntArray, IntArray]:
    """Split participants into stratified training and validation sets, unless a class has fewer than three."""
    everyone = np.arange(len(labels))
    places = everyone if participants is None else np.unique(participants, return_inverse=True)[1]
    strata = person_strata(labels, places, math.ceil(max(3, 1 / share)) if share else 3)
    if share == 0 or np.unique(strata, return_counts=True)[1].min() < 3:
        return everyone, everyone[:0]
    by_class = [rng.permutation(np.flatnonzero(strata == label)) for label in np.unique(strata)]
    aside = np.isin(places, np.concatenate([members[: max(1, round(share * len(members)))] for members in by_class]))
    return everyone[~aside], everyone[aside]


def _optimiser(module: nn.Module, schedule: Schedule) -> torch.optim.Optimizer:
    settings: dict[str, Any] = {"lr": schedule.learning_rate, "weight_decay": schedule.weight_decay}
    if schedule.optimiser == "rmsprop":
        return torch.optim.RMSprop(module.parameters(), alpha=0.9, foreach=True, **settings)
    kind = torch.optim.AdamW if schedule.optimiser == "adamw" else torch.optim.Adam
    return kind(module.parameters(), fused=not any(map(torch.is_complex, module.parameters())), **settings)


def _run_epoch(
    module: Layers, drawn: Iterator[tuple[FloatArray, FloatArray]], optimiser: torch.optim.Optimizer, precision: str
) -> float:
    module.train()
    device, losses = device_of(module), []
    for examples, targets in drawn:
        with torch.autocast(device.type, torch.bfloat16) if precision == "bfloat16" else nullcontext():
            logits = module(torch.from_numpy(examples).to(device))
        loss = _loss(logits.float(), torch.tensor(targets, dtype=torch.float32, device=device))
        optimiser.zero_grad()
        (loss + module.penalty()).backward()
        optimiser.step()
        losses.append(loss.item())
    if not np.isfinite(losses).all():
        raise UsageError(
            "A network's loss is no longer a number, so it has learned nothing. "
            "Set a lower learning_rate under [models.NAME] in the config file."
        )
    return float(np.mean(losses))


def _loss(outputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    if outputs.shape[1] == 1:
        return nn.functional.mse_loss(outputs, targets)
    # A cohort that tunes a saved model may lack its last classes.
    return -(outputs.log_softmax(dim=1)[:, : targets.shape[1]] * targets).sum(dim=1).mean()


def linked(outputs: torch.Tensor) -> torch.Tensor:
    """Convert logits to probabilities. A score stays as it is."""
    return outputs.double().softmax(dim=1) if outputs.shape[1] > 1 else outputs.double()


def validate(module: nn.Module, pool: WindowPool, n_windows: int) -> tuple[float, float]:
    """Compute the loss of participants' mean outputs, and the accuracy over their windows (0 for a score).

    It looks at up to as many windows as an epoch has.
    """
    module.eval()
    n_windows = max(n_windows, _LEAST_VALIDATION_WINDOWS)
    chosen = spread(np.arange(len(pool.people)), n_windows // _LEAST_WINDOWS_A_PERSON)
    each, labels = n_windows // len(chosen), pool.labels[chosen]
    outputs = [predict(module, pool.people[i][spread(np.arange(len(pool.people[i])), each)]) for i in chosen]
    if are_scores(labels):
        return float(np.mean((np.array([part.mean() for part in outputs]) - labels) ** 2)), 0.0
    by_participant = [
        (-np.log(max(part[:, label].mean(), 1e-6)), np.mean(part.argmax(axis=1) == label))
        for part, label in zip(outputs, labels, strict=True)
    ]
    loss, accuracy = np.average(by_participant, axis=0, weights=pool.weights[chosen])
    return float(loss), float(accuracy)


def device_of(module: nn.Module) -> torch.device:
    return next(module.parameters()).device


def weights_of(module: nn.Module) -> dict[str, FloatArray]:
    return {
        name: (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).cpu().numpy()
        for name, tensor in module.state_dict().items()
    }


def batches(module: nn.Module, examples: FloatArray) -> Iterator[torch.Tensor]:
    """Yield the examples on the module's device, in batches small enough to stay in the processor's cache."""
    size = max(1, _FORWARD_VALUES // math.prod(examples.shape[1:]))
    for start in range(0, len(examples), size):
        yield torch.tensor(examples[start : start + size], dtype=torch.float32, device=device_of(module))


@torch.no_grad()
def evaluate(module: nn.Module, step: Callable[[torch.Tensor], torch.Tensor], examples: FloatArray) -> FloatArray:
    """Run one step of the module over all examples, without gradients."""
    return np.concatenate([step(batch).double().cpu().numpy() for batch in batches(module, examples)])


def predict(module: nn.Module, examples: FloatArray) -> FloatArray:
    return evaluate(module, lambda batch: linked(module(batch)), examples)
