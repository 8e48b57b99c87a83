"""How far one model's result can be believed: the first verdict that applies."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import gammaln

from bids_psyclass.arrays import IntArray
from bids_psyclass.cohort.covariates import Covariate
from bids_psyclass.evaluation.added_value import curved_design
from bids_psyclass.evaluation.results import ModelResults
from bids_psyclass.statistics.added_value import added_value_p, log_scores
from bids_psyclass.statistics.clinical import people_needed
from bids_psyclass.statistics.curves import CurvedDesign
from bids_psyclass.statistics.findings import ALPHA, Evidence, Pair
from bids_psyclass.statistics.intervals import Dependence


def weigh_evidence(
    results: ModelResults,
    covariates: Sequence[Covariate],
    differing: Sequence[str],
    unknown: Sequence[Covariate],
    valid: bool,
) -> Evidence:
    """`covariates` are those that the model must add to, and `unknown` are among age, sex and date."""
    scorer, classes = results.scorer, results.target.classes
    found = Evidence(
        "invalid",
        covariates=tuple(item.wording for item in covariates),
        differing=tuple(item.wording for item in covariates if item.name in differing),
        unknown=tuple(item.wording for item in unknown),
        n_sites=results.n_left_out_sites,
    )
    if len(scorer.present) < 2:
        return found
    chance_p, added_p = _p_values(results, covariates, scorer.present)
    pairs = combinations(scorer.present, 2) if len(scorer.present) > 2 else ()
    found = replace(
        found,
        chance_p=chance_p,
        added_p=added_p,
        pairs=tuple(Pair(classes[a], classes[b], *_p_values(results, covariates, [a, b])) for a, b in pairs),
        people_needed=None if found.n_sites else people_needed(scorer),
    )
    if not valid:
        return found
    if _too_few(scorer.labels, results.dependence):
        return replace(found, verdict="too_few")
    if chance_p >= ALPHA or not _above_chance(results):
        return replace(found, verdict="chance")
    if added_p >= ALPHA:
        return replace(found, verdict="confounded")
    return replace(found, verdict="unchecked" if {"age", "sex"} & {item.name for item in unknown} else "supported")


def _p_values(results: ModelResults, covariates: Sequence[Covariate], classes: Sequence[int]) -> tuple[float, float]:
    """Among the people of some classes: against chance, and against adding nothing to the covariates."""
    chosen = np.isin(results.scorer.labels, classes)
    units, labels = results.predictions.units[chosen], results.scorer.labels[chosen]
    scores = log_scores(results.predictions.adjusted[:, chosen])
    scores -= scores[:, classes].mean(axis=1, keepdims=True)
    chance_p, added_p = (
        added_value_p(scores, labels, curved_design(own, units), results.dependence) for own in ((), covariates)
    )
    return chance_p, added_p


def _above_chance(results: ModelResults) -> bool:
    """The decisions must be right more often than not. Over sites, their whole interval must say so."""
    accuracy = next(metric for metric in results.overall if metric.name == "balanced_accuracy")
    return ((accuracy.low if results.n_left_out_sites else accuracy.value) or 0) > 1 / len(results.scorer.present)


def _too_few(labels: IntArray, dependence: Dependence) -> bool:
    """Whether a model without a single error would not pass the test against chance, or could be a lucky deal."""
    sizes = np.unique(labels, return_counts=True)[1]
    lucky = np.exp(gammaln(sizes + 1).sum() - gammaln(len(labels) + 1))
    perfect = np.eye(labels.max() + 1)[labels]
    return bool(
        2 * lucky >= ALPHA or added_value_p(perfect, labels, CurvedDesign.of([], len(labels)), dependence) >= ALPHA
    )
