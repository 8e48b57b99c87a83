"""The invalid way to score a network, for comparison: windows split at random, so that everyone is on both sides."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About
from bids_psyclass.execution.runner import Runner
from bids_psyclass.models.scoring import mean_probabilities

_TEST_SHARE = 0.2


@dataclass(frozen=True)
class LeakageRow:
    model: str = column(About.MODEL)
    split: str = column("person, or window for windows split at random")
    metric: str = column(About.METRIC)
    value: float | None = column("Share of the test windows that are correctly classified")
    valid: str = column("no where the same participants are on both sides of the split")


TABLES = {"leakage": LeakageRow}


@dataclass(frozen=True)
class Leakage:
    leakage: list[LeakageRow]


def compute(models: Sequence[ModelResults], runner: Runner, leakage_check: bool, random_seed: int) -> Leakage | None:
    """Set each network's accuracy by window against what it would be with leaky splits."""
    if not leakage_check:
        return None
    networks, rows = [model for model in models if model.candidate.is_network], models[0].predictions.rows
    labels, table = models[0].target.labels[rows], []
    tasks = [partial(_leaky_accuracy, model.candidate, rows, labels, random_seed) for model in networks]
    for model, leaky in zip(networks, runner.do(tasks, float, "Leakage check"), strict=True):
        honest = model.scorer.window_accuracy(model.predictions.window_shares).value
        table.append(LeakageRow(model.name, "person", "window_accuracy", honest, "yes"))
        table.append(LeakageRow(model.name, "window", "invalid_window_accuracy", leaky, "no"))
    return Leakage(table)


@dataclass(frozen=True, eq=False)
class _Part:
    """Some of one observation's windows, left on disk."""

    examples: Any
    places: IntArray

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, places: Any) -> FloatArray:
        return self.examples[self.places[places]]


def _leaky_accuracy(candidate: Candidate, rows: IntArray, labels: IntArray, seed: int) -> float:
    """Train on four fifths of everyone's windows and test on the rest. `labels` are those of `rows`."""
    model, inputs = candidate.observe(rows, labels)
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
