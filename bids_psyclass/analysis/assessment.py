"""The statistics of an analysis: each model's metrics, added value and verdict, and the audit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.analysis.added_value import Comparison, compare_with_covariates
from bids_psyclass.analysis.checks import Check, check_amplitude, check_duplicates, check_edits, check_exclusions
from bids_psyclass.analysis.confounds import (
    audit_confounds,
    check_joint,
    check_leftover,
    covariates_to_beat,
    unknown_covariates,
)
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.order import Order
from bids_psyclass.analysis.reliance import band_differences, check_reliance
from bids_psyclass.analysis.splits import HOLDOUT, Fold, plain_folds
from bids_psyclass.analysis.summaries import Summary
from bids_psyclass.analysis.verdict import weigh_evidence
from bids_psyclass.cohort.covariates import Covariate, audited_covariates, subgroups
from bids_psyclass.pipeline.group.refits import permutation_test
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.statistics.clinical import predictive_values
from bids_psyclass.statistics.findings import ConfoundFinding, Evidence
from bids_psyclass.statistics.metrics import Metric, scoped


@dataclass(frozen=True)
class Assessment:
    """The dictionaries are by model. With one class there are no comparisons."""

    metrics: dict[str, list[Metric]]
    evidence: dict[str, Evidence]
    comparisons: dict[str, Comparison]
    findings: Sequence[ConfoundFinding]
    checks: Sequence[Check]
    notes: tuple[str, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """In the audit's order, except that among the confounds the strongest come first."""
        warning = [check for check in self.checks if check.warns]
        confounds = [check for check in warning if check.name.startswith("confound:")]
        ranked = iter(sorted(confounds, key=lambda check: -(check.value or np.inf)))
        return tuple((next(ranked) if check in confounds else check).detail for check in warning)


def assess(
    study: Study,
    summaries: Sequence[Summary],
    results: Sequence[ModelResults],
    earlier_checks: Sequence[Check],
    valid: bool,
) -> Assessment:
    named = study.named
    audited = audited_covariates(study.cohort, study.columns, named, study.defining)
    audit = audit_confounds(audited, study.cohort, _audit_folds(study), results[0])
    covariates = covariates_to_beat(audited, audit.differing, named)
    unknown, order = unknown_covariates(audited, named, study.target.groups), Order.of(study.cohort, study.target)
    evidence = {own.name: weigh_evidence(own, covariates, audit.differing, unknown, valid, order) for own in results}
    comparisons = {
        own.name: compare_with_covariates(own, covariates, study.evaluation)
        for own in results
        if np.ptp(own.scorer.labels)
    }
    checks = [
        *earlier_checks,
        *check_duplicates(study.cohort),
        *check_exclusions(study.cohort),
        *check_edits(study.cohort),
        check_amplitude(study.cohort),
        *audit.checks,
        check_joint(evidence[results[0].name], comparisons.get(results[0].name), study.target),
        *order.checks(),
        *(check_leftover(own, study.adjusted_for) for own in results if study.adjusted_for),
        *(check for own in results for check in _reliance(study, own, evidence[own.name], summaries)),
    ]
    metrics = {own.name: _metrics(study, own, audited) for own in results}
    notes = (*(covariate.note for covariate in audited), _note_on_prevalence(study, results[0]))
    return Assessment(metrics, evidence, comparisons, audit.findings, checks, notes)


def _metrics(study: Study, results: ModelResults, covariates: Sequence[Covariate]) -> list[Metric]:
    metrics, scorer = results.metrics(), results.scorer
    if study.evaluation.permutations:
        metrics.append(Metric("permutation_p", permutation_test(study, results)))
    metrics += study.target.calibration_line(scorer)
    if study.evaluation.prevalence and (screening := study.target.screening(scorer)):
        metrics += predictive_values(screening, study.evaluation.prevalence)
    for scope, chosen in subgroups(covariates, results.predictions.units).items():
        metrics += scoped(study.target.overall_metrics(scorer.among(chosen)), scope)
    return metrics


def _note_on_prevalence(study: Study, results: ModelResults) -> str:
    if study.evaluation.prevalence and not study.target.screening(results.scorer):
        return "--prevalence has no effect, since it needs two classes, or controls and patients."
    return ""


def _reliance(study: Study, results: ModelResults, evidence: Evidence, summaries: Sequence[Summary]) -> list[Check]:
    """What a model at chance leans on is of no matter."""
    if not evidence.beats_chance:
        return []
    occlusion = np.mean([own.mean for own in results.stability("occlusion").values()], axis=0)
    named = [band.name for band in study.run.settings.bands]
    if not all(band.name in named for band in study.bands):
        return []
    differences = band_differences(np.array([summary.band_shares for summary in summaries]), study.target.groups)
    seen = differences[:, [named.index(band.name) for band in study.bands]]
    return check_reliance(results.name, occlusion, seen, study.channels.montage, study.bands)


def _audit_folds(study: Study) -> list[Fold]:
    folds = [fold for fold in study.folds if fold.name != HOLDOUT]
    # A site that is left out cannot be recognised, and a saved model has no folds, so these get plain ones.
    if study.evaluation.cv == "site" or not len(folds[0].train):
        return plain_folds(study.target.labels, study.cohort.sites, study.evaluation, study.target.persons)
    return folds
