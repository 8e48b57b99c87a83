"""Paired comparisons of the models, participant by participant."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data, Eeg
from bids_psyclass.analysis.model_results import FoldResult, ModelResults
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.analysis.summaries import Summary
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, SiteNames
from bids_psyclass.bands import Band
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About
from bids_psyclass.execution.runner import Runner
from bids_psyclass.execution.workers import on_one_thread
from bids_psyclass.features.channels import MIN_CHANNELS, ModelChannels
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.signal.regions import regions
from bids_psyclass.statistics.intervals import Mean, Z, holm


@dataclass(frozen=True)
class ComparisonRow:
    model: str = column(About.MODEL)
    other: str = column("The model that it is compared with, on the same people")
    metric: str = column(About.METRIC)
    difference: float = column("The model's value less the other's")
    ci_low: float = column(About.LOW)
    ci_high: float = column(About.HIGH)
    p: float = column(About.P)
    p_holm: float = column(About.P_HOLM)


TABLES = {"comparison": ComparisonRow}


@dataclass(frozen=True)
class ModelComparison:
    comparison: list[ComparisonRow]


def compute(data: Data, models: Sequence[ModelResults]) -> ModelComparison | None:
    """Compare each pair of models in the headline's metric, with Holm's correction."""
    target, pairs = data.target, list(combinations(models, 2))
    if not pairs or not target.varies:
        return None
    metric = target.main_metrics[0]
    gains = [target.gains(first.scorer, second.scorer)[metric][1] for first, second in pairs]
    rows = [
        ComparisonRow(first.name, second.name, metric, gain.value, *gain.interval(*target.difference_range), gain.p, p)
        for (first, second), gain, p in zip(pairs, gains, holm([gain.p for gain in gains]), strict=True)
    ]
    return ModelComparison(rows)
