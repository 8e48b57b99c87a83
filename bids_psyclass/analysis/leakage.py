"""The invalid way to score a network, for comparison: windows split at random, so that everyone is on both sides."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.models.scoring import mean_probabilities

_TEST_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class _Part:
    """Some of one person's windows, left on disk."""

    examples: Any
    places: IntArray

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, places: Any) -> FloatArray:
        return self.examples[self.places[places]]


def leaky_window_accuracy(candidate: Candidate, people: IntArray, labels: IntArray, seed: int) -> float:
    """Train on four fifths of everyone's windows and test on the rest. `labels` are those of `people`."""
    model, inputs = candidate.observe(people, labels)
    rng = np.random.default_rng(seed)
    training, test = [], []
    for examples in inputs.examples:
        order = rng.permutation(len(examples))
        n_test = max(1, round(_TEST_SHARE * len(order)))
        training.append(_Part(examples, order[min(n_test, len(order) - 1) :]))
        test.append(_Part(examples, order[:n_test]))
    model.learn(inputs.with_examples(training), labels, seed)
    shares = mean_probabilities(model, inputs.with_examples(test))[1]
    return float(shares[np.arange(len(labels)), labels].mean())
