"""Spearman correlations of clinical scores with the models' outputs and features, within each class."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About
from bids_psyclass.statistics.correlation import COMPONENTS, correlate
from bids_psyclass.statistics.intervals import holm


@dataclass(frozen=True)
class CorrelationRow:
    model: str = column(About.MODEL)
    class_: str = column(About.CLASS)
    column_: str = column("The score")
    against: str = column("output (the probability of the class) or a principal component of the features")
    n_people: int = column("Participants of the class who have the score")
    rho: float = column("Spearman's correlation")
    ci_low: float = column(About.LOW)
    ci_high: float = column(About.HIGH)
    p: float = column(About.P)
    p_holm: float = column(About.P_HOLM)


TABLES = {"correlation": CorrelationRow}


@dataclass(frozen=True)
class Correlations:
    correlation: list[CorrelationRow]
    scores: Sequence[Covariate]


def compute(data: Data, models: Sequence[ModelResults]) -> Correlations | None:
    """Correlate each score with each model, with Holm's correction over all."""
    scores = data.covariates.scores
    if not scores:
        return None
    rows = [row for score in scores for model in models for row in _correlations(model, score)]
    corrected = holm([row.p for row in rows])
    return Correlations([replace(row, p_holm=p) for row, p in zip(rows, corrected, strict=True)], scores)


def _correlations(model: ModelResults, score: Covariate) -> Iterator[CorrelationRow]:
    rows, components = model.predictions.rows, model.principal_components()
    calibrated = model.predictions.calibrated.mean(axis=0)
    for name, chosen, output in model.target.output_groups(rows):
        members = model.target.one_each(rows[chosen])
        against = {"output": calibrated[np.searchsorted(rows, members), output]}
        against |= {f"component {n}": values for n, values in enumerate(components[members, :COMPONENTS].T, 1)}
        for other, values in against.items():
            if found := correlate(score.values[members], values):
                figures = found.rho, found.low, found.high, found.p, found.p
                yield CorrelationRow(model.name, name, score.name, other, found.n_people, *figures)
