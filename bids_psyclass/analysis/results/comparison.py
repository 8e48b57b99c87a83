"""Paired comparisons of the models, participant by participant."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About
from bids_psyclass.statistics.intervals import holm


@dataclass(frozen=True)
class ComparisonRow:
    model: str = column(About.MODEL)
    other: str = column("The model that it is compared with, on the same participants")
    metric: str = column(About.METRIC)
    difference: float = column("The model's value minus the other's")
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
