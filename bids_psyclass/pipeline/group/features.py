"""The tables that rest on a model's features: the embedding, and correlations with symptom scores."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.cohort.covariates import Covariate
from bids_psyclass.errors import missing_extra
from bids_psyclass.explain.embedding import aligned, embed
from bids_psyclass.pipeline.group.folds import Outcome
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.pipeline.group.tables import Row
from bids_psyclass.statistics.correlation import COMPONENTS, MIN_PEOPLE, correlate
from bids_psyclass.statistics.intervals import holm

log = logging.getLogger(__name__)

#: UMAP draws neighbourhoods, and with fewer people there are none to speak of.
_LEAST_FOR_UMAP = 10


def _components(outcome: Outcome) -> FloatArray:
    """Everyone's held-out features on their principal axes, in the cohort's order."""
    parts = [result for result in outcome.results if "features" in result]
    return aligned([part["features"] for part in parts], [part["anchors"] for part in parts])[
        np.argsort(outcome.joined("featured"))
    ]


def embedding_rows(study: Study, outcome: Outcome) -> Iterator[Row]:
    evaluation, people = study.run.settings.evaluation, study.cohort.people
    method = evaluation.embedding if len(people) >= _LEAST_FOR_UMAP else "pca"
    if method == "umap" and (lacking := missing_extra("umap", "umap")):
        study.note(f"Features are drawn by their principal components. UMAP needs {lacking}")
        method = "pca"
    if method == "umap":
        log.info("Drawing the features of %s by UMAP, which can take a minute to compile.", outcome.trial.name)
    for person, point in zip(people, embed(_components(outcome), method, evaluation.random_seed), strict=True):
        yield (
            outcome.trial.name,
            method,
            person.entries[0].participant_id,
            person.entries[0].dataset,
            person.diagnosis,
            *point.tolist(),
        )


def correlation_rows(study: Study, outcomes: Sequence[Outcome]) -> Iterator[Row]:
    found = []
    for column in study.run.settings.evaluation.correlate:
        scores = Covariate.of_numbers(column, study.columns.cells(column))
        if np.isnan(scores.values).all():
            study.note(f"--correlate needs numbers, and the column {column} has none.")
            continue
        study.note(scores.note)
        own = [item for outcome in outcomes for item in _correlations(study, outcome, scores)]
        if not own:
            study.note(
                f"{column} is not correlated with anything: "
                f"no class has {MIN_PEOPLE} people with differing numbers in it."
            )
        found += own
    for row, corrected in zip(found, holm([row[-1] for row in found]), strict=True):  # type: ignore[misc]
        yield *row, corrected


def _correlations(study: Study, outcome: Outcome, scores: Covariate) -> Iterator[Row]:
    people, components = outcome.predictions.people, _components(outcome)
    for label in outcome.scorer.present:
        members = outcome.scorer.labels == label
        against = {"output": outcome.predictions.probabilities[:, members, label].mean(axis=0)}
        against |= {f"component {n}": values for n, values in enumerate(components[people[members], :COMPONENTS].T, 1)}
        for name, values in against.items():
            if found := correlate(scores.values[people[members]], values):
                yield (
                    outcome.trial.name,
                    study.cohort.classes[label],
                    scores.name,
                    name,
                    found.n_people,
                    found.rho,
                    found.low,
                    found.high,
                    found.p,
                )
