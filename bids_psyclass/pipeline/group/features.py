"""The tables that rest on a model's features: the embedding, and correlations with symptom scores."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.target import ScoreTarget
from bids_psyclass.arrays import FloatArray
from bids_psyclass.cohort.covariates import Covariate
from bids_psyclass.derivatives.tables import CorrelationRow, EmbeddingRow
from bids_psyclass.errors import missing_extra
from bids_psyclass.explain.embedding import aligned, embed
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.statistics.correlation import COMPONENTS, MIN_PEOPLE, correlate
from bids_psyclass.statistics.intervals import holm

log = logging.getLogger(__name__)

#: UMAP draws neighbourhoods, and with fewer people there are none to speak of.
_LEAST_FOR_UMAP = 10


def _components(results: ModelResults) -> FloatArray:
    """Everyone's held-out features on their principal axes, in the cohort's order. Those not scored have none."""
    parts = [result.features for result in results.by_fold if result.features]
    joined = aligned([part.own for part in parts], [part.anchors for part in parts])
    found = np.full((len(results.target.labels), joined.shape[1]), np.nan)
    found[np.concatenate([part.units for part in parts])] = joined
    return found


def embedding_rows(study: Study, networks: Sequence[ModelResults]) -> tuple[list[EmbeddingRow], list[str]]:
    units, rows, notes = study.cohort.units, [], []
    method = study.evaluation.embedding if len(units) >= _LEAST_FOR_UMAP else "pca"
    if networks and method == "umap" and (lacking := missing_extra("umap", "umap")):
        notes.append(f"Features are drawn by their principal components. UMAP needs {lacking}")
        method = "pca"
    for own in networks:
        if method == "umap":
            log.info("Drawing the features of %s by UMAP, which can take a minute to compile.", own.name)
        components = _components(own)
        scored = np.flatnonzero(np.isfinite(components[:, 0]))
        points = embed(components[scored], method, study.evaluation.random_seed).tolist()
        rows += [
            EmbeddingRow(own.name, method, unit.participant_id, unit.dataset, study.target.classes[group], x, y)
            for unit, group, (x, y) in zip((units[i] for i in scored), study.target.groups[scored], points, strict=True)
        ]
    return rows, notes


def correlation_rows(study: Study, results: Sequence[ModelResults]) -> tuple[list[CorrelationRow], list[str]]:
    rows, notes = [], []
    for column in study.evaluation.correlate:
        scores = Covariate.of_numbers(column, study.columns.cells(column))
        if np.isnan(scores.values).all():
            notes.append(f"--correlate needs numbers, and the column {column} has none.")
            continue
        found = [row for own in results for row in _correlations(study, own, scores)]
        notes.append(scores.note)
        if not found:
            notes.append(
                f"{column} is not correlated with anything: "
                f"no class has {MIN_PEOPLE} people with differing numbers in it."
            )
        rows += found
    corrected = holm([row.p for row in rows])
    return [replace(row, p_holm=p) for row, p in zip(rows, corrected, strict=True)], notes


def _correlations(study: Study, results: ModelResults, scores: Covariate) -> Iterator[CorrelationRow]:
    """Their p-values are not corrected yet."""
    units, components = results.predictions.units, _components(results)
    target, calibrated = study.target, results.predictions.calibrated.mean(axis=0)
    if isinstance(target, ScoreTarget):
        groups = [(name, own, 0) for name, own in (target.by_diagnosis(units) or {"all": units >= 0}).items()]
    else:
        groups = [(target.classes[label], target.labels[units] == label, label) for label in results.scorer.present]
    for name, chosen, output in groups:
        members = np.flatnonzero(chosen)[np.unique(target.persons[units[chosen]], return_index=True)[1]]
        against = {"output": calibrated[members, output]}
        against |= {f"component {n}": values for n, values in enumerate(components[units[members], :COMPONENTS].T, 1)}
        for other, values in against.items():
            if own := correlate(scores.values[units[members]], values):
                yield CorrelationRow(
                    results.name, name, scores.name, other, own.n_people, own.rho, own.low, own.high, own.p, own.p
                )
