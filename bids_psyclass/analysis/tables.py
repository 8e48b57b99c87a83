"""The rows of the tables that every analysis has. `derivatives/tables.py` declares them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bids_psyclass.analysis.analyse import Analysis
from bids_psyclass.analysis.candidates import Outputs
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data, Observation
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.derivatives.tables import (
    AddedValueRow,
    CohortRow,
    CohortTestRow,
    ConfusionRow,
    MetricRow,
    PredictionRow,
    ScoreRow,
)
from bids_psyclass.explain.saliency import class_means
from bids_psyclass.statistics.group_tests import compare_categories, compare_numbers


def prediction_rows(data: Data, model: ModelResults) -> Iterator[PredictionRow | ScoreRow]:
    for fold, result in model.each_fold():
        observations = [data.observations[row] for row in fold.test]
        yield from _predicted(model, fold, observations, fold.test, result.outputs)


def session_rows(data: Data, model: ModelResults) -> Iterator[PredictionRow | ScoreRow]:
    for fold, places, outputs in model.by_session():
        assert model.candidate.sessions
        sessions = [data.sessions[place] for place in places]
        yield from _predicted(model, fold, sessions, model.candidate.sessions.rows[places], outputs)


def _predicted(
    model: ModelResults, fold: Fold, observations: Sequence[Observation], rows: IntArray, outputs: Outputs
) -> Iterator[PredictionRow | ScoreRow]:
    target = model.target
    for place, (item, row) in enumerate(zip(observations, rows, strict=True)):
        who = item.participant_id, item.dataset, item.person, item.site, model.name, fold.repeat, fold.label
        if target.column is None:
            answer = outputs.answer(place, target.classes)
            yield PredictionRow(*who, str(item.diagnosis), **vars(answer), session=item.session, task=item.task)
        else:
            figures = map(float, (target.labels[row], *outputs.calibrated[place], *outputs.sets[place]))
            yield ScoreRow(*who, item.diagnosis or "n/a", item.session, item.task, *figures)


def metric_rows(analysis: Analysis) -> Iterator[MetricRow]:
    for model, metrics in analysis.assessment.metrics.items():
        yield from (MetricRow(model, item.scope, item.name, item.value, item.low, item.high) for item in metrics)


def added_value_rows(analysis: Analysis) -> Iterator[AddedValueRow]:
    target = analysis.data.target
    for model, comparison in analysis.assessment.comparisons.items():
        p = analysis.assessment.evidence[model].added_p
        for metric, (base, gain) in target.gains(comparison.with_output, comparison.covariates_only).items():
            # Out of fold, idle covariates score below chance, which the model must not get credit for.
            floor = target.chance_levels(comparison.covariates_only).get(metric, -np.inf)
            alone, joined = max(base, floor), max(base + gain.value, floor)
            low, high = replace(gain, value=joined - alone).interval(*target.difference_range)
            yield AddedValueRow(model, metric, alone, joined, joined - alone, low, high, p)


def confusion_rows(model: ModelResults) -> Iterator[ConfusionRow]:
    if (predicted := model.target.confusion(model.scorer)) is None:
        return
    classes, windows = model.target.classes, {"window": model.predictions.window_shares}
    for unit, shares in ({"person": predicted} | (windows if model.candidate.is_network else {})).items():
        for name, mean in class_means(shares.mean(axis=0), model.scorer.labels, classes):
            yield from (ConfusionRow(model.name, unit, name, *pair) for pair in zip(classes, mean, strict=True))


def _described(data: Data) -> list[Covariate]:
    """List the score, age, sex, site, the named columns and the diagnosis."""
    covariates, of_target = data.covariates, data.target.variables()
    variables = [
        of_target.get("score"),
        covariates.age,
        covariates.sex,
        Covariate.of_categories("site", "the site", data.sites.tolist()),
        *(item for item in covariates.described if item.name.lower() not in ("age", "sex", "site")),
        of_target.get("diagnosis"),
    ]
    by_name = {item.name.lower(): item for item in variables if item}
    by_name |= {score.name.lower(): score for score in [of_target.get("score")] if score}
    return list(by_name.values())


def cohort_rows(data: Data) -> Iterator[CohortRow]:
    variables = _described(data)
    for name, everyone in data.target.members().items():
        members = np.setdiff1d(everyone, data.aside)
        participants = data.target.participants[members]
        yield CohortRow(name, "people", None, len(set(participants)), None, None)
        for variable in variables:
            yield from variable_rows(name, variable, variable.values[members], participants)


def variable_rows(group: str, variable: Covariate, values: FloatArray, participants: IntArray) -> Iterator[CohortRow]:
    """Describe one variable in one class. A participant counts once, however many sessions they have."""
    is_known = np.isfinite(values)
    for place, level in enumerate(variable.spellings):
        yield CohortRow(group, variable.name, level, len(set(participants[values == place])), None, None)
    if is_known.any() and not variable.levels:
        means = _one_each(variable, values, participants)
        spread = float(means.std(ddof=1)) if len(means) > 1 else None
        yield CohortRow(group, variable.name, None, len(means), float(means.mean()), spread)
    if unknown := set(participants) - set(participants[is_known]):
        yield CohortRow(group, variable.name, "unknown", len(unknown), None, None)


def _one_each(variable: Covariate, values: FloatArray, participants: IntArray) -> FloatArray:
    """Give the mean number, or the first category, of each participant who has one."""
    is_known = np.isfinite(values)
    _, firsts, owners = np.unique(participants[is_known], return_index=True, return_inverse=True)
    return values[is_known][firsts] if variable.levels else np.bincount(owners, values[is_known]) / np.bincount(owners)


def cohort_test_rows(data: Data) -> Iterator[CohortTestRow]:
    """Test each variable between the classes, unless these share participants."""
    participants = data.target.participants
    groups = [np.setdiff1d(members, data.aside) for members in data.target.members().values()]
    if sum(len(set(participants[rows])) for rows in groups) > len(set(participants[np.concatenate(groups)])):
        return
    for variable in (item for item in _described(data) if item.name != data.target.column):
        compare = compare_categories if variable.levels else compare_numbers
        if test := compare([_one_each(variable, variable.values[rows], participants[rows]) for rows in groups]):
            yield CohortTestRow(variable.name, test.name, test.n, test.statistic, test.p)
