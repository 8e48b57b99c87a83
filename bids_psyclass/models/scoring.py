"""From a model's outputs for examples to its outputs for observations."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.models.base import ExampleSet, Predictor
from bids_psyclass.signal.recording import spread

_BATCH_VALUES = 4_000_000


def some(examples: Any, most: int | None) -> FloatArray:
    """Read at most so many of an observation's examples into memory, evenly spaced."""
    return examples[spread(np.arange(len(examples)), most or len(examples))]


def by_person(
    step: Callable[[FloatArray], FloatArray], inputs: ExampleSet, most_examples: int | None
) -> Iterator[FloatArray]:
    """Apply a step to each observation's examples. Observations with few examples share a call."""
    batch, size = [], 0
    for number, examples in enumerate(inputs.examples, 1):
        batch.append(some(examples, most_examples))
        size += batch[-1].size
        if size >= _BATCH_VALUES or number == len(inputs):
            yield from np.split(step(np.concatenate(batch)), np.cumsum(list(map(len, batch)))[:-1])
            batch, size = [], 0


def mean_probabilities(
    model: Predictor, inputs: ExampleSet, most_examples: int | None = None
) -> tuple[FloatArray, FloatArray]:
    """Return each observation's mean probability of each class, and the share of its windows that are given to it."""
    parts = list(by_person(model.predict, inputs, most_examples))
    shares = [np.bincount(part.argmax(axis=1), minlength=part.shape[1]) / len(part) for part in parts]
    return np.array([part.mean(axis=0) for part in parts]), np.array(shares)
