"""How far one model's result can be believed: the first verdict that applies."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import gammaln

from bids_psyclass.analysis.added_value import curved_design
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.order import Order
from bids_psyclass.analysis.target import ScoreTarget
from bids_psyclass.arrays import BoolArray
from bids_psyclass.cohort.covariates import Covariate
from bids_psyclass.cohort.labels import CONTROL
from bids_psyclass.statistics.added_value import added_value_p, explained_share, log_scores
from bids_psyclass.statistics.clinical import people_needed
from bids_psyclass.statistics.curves import CurvedDesign
from bids_psyclass.statistics.findings import ALPHA, Evidence, Pair, Within
from bids_psyclass.statistics.intervals import repeated


def weigh_evidence(
    results: ModelResults,
    covariates: Sequence[Covariate],
    differing: Sequence[str],
    unknown: Sequence[Covariate],
    valid: bool,
    order: Order,
) -> Evidence:
    """`covariates` are those that the model must add to. `unknown` ones are lacking for too many people."""
    target, everyone = results.target, np.ones(len(results.predictions.units), bool)
    unchecked = {item.name for item in unknown}
    unordered = ("the order of a person's recordings",) if order.unknown and "date" not in unchecked else ()
    found = Evidence(
        "invalid",
        covariates=tuple(item.wording for item in covariates if item.name not in unchecked or item.name in differing),
        differing=tuple(item.wording for item in covariates if item.name in differing),
        unknown=(*(item.wording for item in unknown), *unordered),
        n_sites=results.n_left_out_sites,
        target=target.column if isinstance(target, ScoreTarget) else None,
        within_people=repeated(target.persons),
        order=order.usual,
    )
    if not np.ptp(results.scorer.labels):
        return found
    chance_p, added_p = _p(results, (), everyone), _p(results, covariates, everyone)
    found = replace(found, chance_p=chance_p, added_p=added_p)
    if isinstance(target, ScoreTarget):
        found = replace(found, within=_within_diagnoses(results, target, covariates))
    else:
        needed = None if found.n_sites else people_needed(results.scorer)
        found = replace(found, pairs=_pairs(results, covariates), people_needed=needed)
    if not valid:
        return found
    if _too_few(results):
        return replace(found, verdict="too_few")
    if chance_p >= ALPHA or not _above_chance(results):
        return replace(found, verdict="chance")
    if added_p >= ALPHA:
        return replace(found, verdict="confounded")
    return replace(found, verdict="unchecked" if unchecked - {"date"} else "supported")


def _p(results: ModelResults, covariates: Sequence[Covariate], chosen: BoolArray) -> float:
    """Among some people, against adding nothing to the covariates.

    The EEG would add a missing age, so the test must also pass among those who lack no value.
    """
    whole, units = chosen.copy(), results.predictions.units
    for item in (item for item in covariates if item.known_in(results.target.groups)):
        whole &= np.isfinite(item.values[units])
    return max(_plain_p(results, covariates, own) for own in ([chosen] if (whole == chosen).all() else [chosen, whole]))


def _plain_p(results: ModelResults, covariates: Sequence[Covariate], chosen: BoolArray) -> float:
    units, labels = results.predictions.units[chosen], results.scorer.labels[chosen]
    if len(units) < 2:
        return 1.0
    scores, persons = log_scores(results.predictions.adjusted[:, chosen]), results.target.persons[units]
    if not results.target.is_score:
        scores -= scores[:, np.unique(labels)].mean(axis=1, keepdims=True)
    return added_value_p(scores, labels, curved_design(covariates, units, persons), results.dependence, persons)


def _pairs(results: ModelResults, covariates: Sequence[Covariate]) -> tuple[Pair, ...]:
    scorer, classes = results.scorer, results.target.classes
    return tuple(
        Pair(classes[a], classes[b], *(_p(results, own, np.isin(scorer.labels, (a, b))) for own in ((), covariates)))
        for a, b in combinations(scorer.present if scorer.present[2:] else (), 2)
    )


def _within_diagnoses(results: ModelResults, target: ScoreTarget, covariates: Sequence[Covariate]) -> Within | None:
    members = target.by_diagnosis(results.predictions.units)
    if not members:
        return None
    diagnosis = Covariate.of_categories("diagnosis", "the diagnosis", target.diagnoses)
    beyond = [*covariates, diagnosis]
    anyone = np.any(list(members.values()), axis=0)
    patients = anyone & ~members[CONTROL] if CONTROL in members else np.zeros(len(anyone), bool)
    judged = patients.any() and results.scorer.among(patients).varies
    design = curved_design([diagnosis], results.predictions.units[anyone])
    differs = explained_share(results.scorer.labels[anyone, None].astype(float), design)[1] < ALPHA
    return Within(_p(results, beyond, anyone), _p(results, beyond, patients) if judged else None, differs)


def _above_chance(results: ModelResults) -> bool:
    """The answers must beat guessing, or the mean. Over sites, their whole interval must say so."""
    main = next(metric for metric in results.overall if metric.name == results.target.main_metrics[0])
    chance = 0 if results.target.is_score else 1 / len(results.scorer.present)
    return ((main.low if results.n_left_out_sites else main.value) or 0) > chance


def _too_few(results: ModelResults) -> bool:
    """Whether a model without a single error would not pass the test against chance, or could be a lucky deal."""
    labels, persons = results.scorer.labels, results.scorer.persons
    sizes = np.unique(labels, return_counts=True)[1]
    lucky = np.exp(gammaln(sizes + 1).sum() - gammaln(len(labels) + 1))
    if repeated(persons):
        lucky = max(lucky, 0.5**results.scorer.n_people)
    perfect = labels[:, None] if results.target.is_score else np.eye(labels.max() + 1)[labels]
    plain = CurvedDesign.of([], len(labels))
    return bool(2 * lucky >= ALPHA or added_value_p(perfect, labels, plain, results.dependence, persons) >= ALPHA)
