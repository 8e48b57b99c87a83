"""The statistics of an analysis: each model's metrics, added value and verdict, and the audit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from bids_psyclass.analysis.added_value import Comparison, compare_with_covariates
from bids_psyclass.analysis.artefacts import artefacts_relied_on, default_model_in
from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.confounds import audit_confounds, check_evidence, check_joint, check_leftover
from bids_psyclass.analysis.covariates import Covariate, subgroups
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.permutations import permutation_test
from bids_psyclass.analysis.reliance import check_reliance
from bids_psyclass.analysis.splits import Fold, plain_folds
from bids_psyclass.analysis.summaries import Summary
from bids_psyclass.analysis.verdict import weigh_evidence
from bids_psyclass.execution.runner import Runner
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.statistics.clinical import predictive_values
from bids_psyclass.statistics.findings import ConfoundFinding, Evidence
from bids_psyclass.statistics.metrics import Metric, scoped


@dataclass(frozen=True)
class Assessment:
    """The dictionaries are by model. With one class there are no comparisons."""

    metrics: dict[str, list[Metric]]
    evidence: dict[str, Evidence]
    comparisons: dict[str, Comparison]
    rivals: Sequence[Covariate]  #: the covariates that a model must add to
    differing: Sequence[Covariate]  #: those of them that go with the label
    findings: Sequence[ConfoundFinding]
    checks: Sequence[Check]


def assess(
    data: Data,
    folds: Sequence[Fold],
    models: Sequence[ModelResults],
    summaries: Sequence[Summary],
    settings: Evaluation,
    runner: Runner,
) -> Assessment:
    """Judge each model. The first one is the subject of the audit."""
    first, audited, adjusted_for = next(iter(models), None), data.covariates.audited, data.covariates.adjusted_for
    confounds, attrition = audit_confounds(data, _audit_folds(data, folds, settings), first)
    differing = [check.finding.name for check in confounds if check.differs]
    wanted = {"site", *data.covariates.required, *differing}
    rivals = [item for item in audited if item.varies and item.name in wanted]
    going_with = [item for item in rivals if item.name in differing]
    findings, checks = [check.finding for check in confounds], [*data.checks, *confounds, *attrition]
    if first is None:
        return Assessment({}, {}, {}, rivals, going_with, findings, [*checks, *data.order.checks()])
    evidence = {model.name: weigh_evidence(data, model, rivals, differing) for model in models}
    comparisons = {
        model.name: compare_with_covariates(model, rivals, settings.folds, settings.random_seed)
        for model in models
        if np.ptp(model.scorer.labels)
    }
    # What a model at chance relies on is of no matter.
    informative = [model for model in models if evidence[model.name].beats_chance]
    reliance = {
        model.name: list(check_reliance(model, data.eeg, summaries)) if data.eeg else [] for model in informative
    }
    in_band = cache(partial(default_model_in, data, models[-1], runner))
    for model in (model for model in informative if evidence[model.name].verdict != "confounded"):
        tests = artefacts_relied_on(data, model, rivals, confounds, reliance[model.name], in_band)
        verdict = "confounded" if any(test.mostly for test in tests) else evidence[model.name].verdict
        evidence[model.name] = replace(evidence[model.name], verdict=verdict, artefact_tests=tuple(tests))
    checks += [
        check_joint(evidence[first.name], comparisons.get(first.name), data.target),
        *check_evidence(evidence[first.name], data.covariates),
        *data.order.checks(),
        *(check_leftover(model, adjusted_for) for model in models if adjusted_for),
        *(check for found in reliance.values() for check in found),
    ]
    metrics = {model.name: _metrics(model, audited, settings, runner) for model in models}
    return Assessment(metrics, evidence, comparisons, rivals, going_with, findings, checks)


def _metrics(
    model: ModelResults, covariates: Sequence[Covariate], settings: Evaluation, runner: Runner
) -> list[Metric]:
    metrics, target, scorer = model.metrics(), model.target, model.scorer
    if settings.permutations:
        p = permutation_test(model, settings.permutations, settings.random_seed, runner)
        metrics.append(Metric("permutation_p", p))
    metrics += target.calibration_line(scorer)
    if settings.prevalence and (screening := target.screening(scorer)):
        metrics += predictive_values(screening, settings.prevalence)
    for scope, chosen in subgroups(covariates, model.predictions.rows).items():
        metrics += scoped(target.overall_metrics(scorer.among(chosen)), scope)
    return metrics


def _audit_folds(data: Data, folds: Sequence[Fold], settings: Evaluation) -> list[Fold]:
    # A site that is left out cannot be recognised, and a saved model has no folds, so these get plain ones.
    if settings.cv == "site" or not len(folds[0].train):
        return plain_folds(data.target.labels, data.sites, data.target.units, settings.folds, settings.random_seed)
    return [fold for fold in folds if not fold.held_out]
