"""From a model's probabilities for examples to its probabilities for people."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.models.base import ExampleSet, Model
from bids_psyclass.signal.recording import spread

_BATCH_VALUES = 4_000_000


def some(examples: Any, most: int | None) -> FloatArray:
    """At most so many of a person's examples, evenly spaced, read into memory."""
    return examples[spread(np.arange(len(examples)), most or len(examples))]


def by_person(
    step: Callable[[FloatArray], FloatArray], people: ExampleSet, most_examples: int | None
) -> Iterator[FloatArray]:
    """A step's results for each person's examples. People with few examples share a call."""
    batch, size = [], 0
    for place, examples in enumerate(people.examples, 1):
        batch.append(some(examples, most_examples))
        size += batch[-1].size
        if size >= _BATCH_VALUES or place == len(people):
            yield from np.split(step(np.concatenate(batch)), np.cumsum(list(map(len, batch)))[:-1])
            batch, size = [], 0


def mean_probabilities(
    model: Model, people: ExampleSet, most_examples: int | None = None
) -> tuple[FloatArray, FloatArray]:
    """For each person and class, the mean probability, and the share of their windows that are given to it."""
    parts = list(by_person(model.predict, people, most_examples))
    shares = [np.bincount(part.argmax(axis=1), minlength=part.shape[1]) / len(part) for part in parts]
    return np.array([part.mean(axis=0) for part in parts]), np.array(shares)
