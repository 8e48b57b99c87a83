"""How far one model's result can be believed: the first verdict that applies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from bids_psyclass.analysis.added_value import curved_design
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.arrays import BoolArray
from bids_psyclass.statistics.added_value import added_value_p, explained_share
from bids_psyclass.statistics.curves import CurvedDesign
from bids_psyclass.statistics.findings import ALPHA, CONTROL, Evidence, Pair, Within
from bids_psyclass.statistics.intervals import repeated


def weigh_evidence(
    data: Data, results: ModelResults, covariates: Sequence[Covariate], differing: Sequence[str]
) -> Evidence:
    """Test a model against chance and against the `covariates`, and give its verdict."""
    target, everyone = data.target, np.ones(len(results.predictions.rows), bool)
    wanted = {"date", *data.covariates.required}
    unknown = {
        item.name: item.wording
        for item in data.covariates.audited
        if item.name in wanted and not item.known_in(target.class_index)
    }
    unordered = ("the order of a person's recordings",) if data.order.unknown and "date" not in unknown else ()
    evidence = Evidence(
        "invalid",
        covariates=tuple(item.wording for item in covariates if item.name not in unknown or item.name in differing),
        differing=tuple(item.wording for item in covariates if item.name in differing),
        unknown=(*unknown.values(), *unordered),
        n_sites=results.n_left_out_sites,
        target=target.column,
        within_people=target.within_participants,
        order=data.order.usual,
    )
    if not np.ptp(results.scorer.labels):
        return evidence
    chance_p, added_p = _added_value_p(results, (), everyone), _added_value_p(results, covariates, everyone)
    evidence = replace(
        evidence,
        chance_p=chance_p,
        added_p=added_p,
        within=_within_diagnoses(results, covariates),
        pairs=_pairs(results, covariates),
        people_needed=None if evidence.n_sites else target.participants_needed(results.scorer),
    )
    if not data.valid:
        return evidence
    if _too_few(results):
        return replace(evidence, verdict="too_few")
    if chance_p >= ALPHA or not _above_chance(results):
        return replace(evidence, verdict="chance")
    if added_p >= ALPHA:
        return replace(evidence, verdict="confounded")
    return replace(evidence, verdict="unchecked" if unknown.keys() - {"date"} else "supported")


def _added_value_p(results: ModelResults, covariates: Sequence[Covariate], chosen: BoolArray) -> float:
    """Test whether the output adds to the covariates among some of the predicted rows.

    The EEG would add a missing age, so the test must also pass among the complete cases.
    """
    complete, rows = chosen.copy(), results.predictions.rows
    for item in (item for item in covariates if item.known_in(results.target.class_index)):
        complete &= np.isfinite(item.values[rows])
    samples = [chosen] if (complete == chosen).all() else [chosen, complete]
    return max(_score_test(results, covariates, sample) for sample in samples)


def _score_test(results: ModelResults, covariates: Sequence[Covariate], chosen: BoolArray) -> float:
    rows, labels = results.predictions.rows[chosen], results.scorer.labels[chosen]
    if len(rows) < 2:
        return 1.0
    outputs = results.target.evidence(results.predictions.adjusted[:, chosen], labels)
    participants = results.target.participants[rows]
    design = curved_design(covariates, rows, participants)
    return added_value_p(outputs, labels, design, results.dependence, participants)


def _pairs(results: ModelResults, covariates: Sequence[Covariate]) -> tuple[Pair, ...]:
    pairs, classes = [], results.target.classes
    for first, second in results.target.class_pairs(results.scorer):
        chosen = np.isin(results.scorer.labels, (first, second))
        p_values = _added_value_p(results, (), chosen), _added_value_p(results, covariates, chosen)
        pairs.append(Pair(classes[first], classes[second], *p_values))
    return tuple(pairs)


def _within_diagnoses(results: ModelResults, covariates: Sequence[Covariate]) -> Within | None:
    """Test whether a model follows a score beyond the diagnoses, and among the patients alone."""
    members = results.target.by_diagnosis(results.predictions.rows)
    if not members:
        return None
    diagnosis = results.target.variables()["diagnosis"]
    beyond = [*covariates, diagnosis]
    anyone = np.any(list(members.values()), axis=0)
    patients = anyone & ~members[CONTROL] if CONTROL in members else np.zeros(len(anyone), bool)
    judged = patients.any() and results.scorer.among(patients).varies
    design = curved_design([diagnosis], results.predictions.rows[anyone])
    differs = explained_share(results.scorer.labels[anyone, None].astype(float), design)[1] < ALPHA
    patients_p = _added_value_p(results, beyond, patients) if judged else None
    return Within(_added_value_p(results, beyond, anyone), patients_p, differs)


def _above_chance(results: ModelResults) -> bool:
    """Check that the predictions beat guessing, or the mean. Over sites, their whole interval must say so."""
    main = next(metric for metric in results.overall if metric.name == results.target.main_metrics[0])
    return ((main.low if results.n_left_out_sites else main.value) or 0) > results.target.chance(results.scorer)


def _too_few(results: ModelResults) -> bool:
    """Check whether a model without a single error would fail the test against chance, or could be lucky."""
    labels, participants = results.scorer.labels, results.scorer.persons
    sizes = np.unique(labels, return_counts=True)[1]
    lucky = np.exp(gammaln(sizes + 1).sum() - gammaln(len(labels) + 1))
    if repeated(participants):
        lucky = max(lucky, 0.5**results.scorer.n_people)
    perfect, plain = results.target.perfect_outputs(labels), CurvedDesign.of([], len(labels))
    return bool(2 * lucky >= ALPHA or added_value_p(perfect, labels, plain, results.dependence, participants) >= ALPHA)
