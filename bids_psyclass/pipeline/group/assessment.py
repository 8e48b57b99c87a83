"""The statistics of an analysis: each model's metrics, and the audit of the first."""

from collections.abc import Sequence
from dataclasses import dataclass

from bids_psyclass.cohort.covariates import audited_covariates
from bids_psyclass.evaluation.audit import Check, check_amplitude, check_duplicates
from bids_psyclass.evaluation.confounds import audit_confounds, check_of
from bids_psyclass.evaluation.results import ModelResults
from bids_psyclass.evaluation.splits import HOLDOUT, Fold, plain_folds
from bids_psyclass.pipeline.group.refits import permutation_test
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.statistics.findings import Finding
from bids_psyclass.statistics.metrics import Metric


@dataclass(frozen=True)
class Assessment:
    metrics: dict[str, list[Metric]]  #: by model
    findings: Sequence[Finding]
    checks: Sequence[Check]
    notes: tuple[str, ...]


def assess(study: Study, results: Sequence[ModelResults], earlier_checks: Sequence[Check]) -> Assessment:
    metrics = {own.name: _metrics(study, own) for own in results}
    covariates = audited_covariates(study.cohort, study.columns)
    covariates += [item for item in study.confounds if item.name.lower() not in {other.name for other in covariates}]
    findings, skipping = audit_confounds(covariates, study.cohort, _audit_folds(study), results[0])
    checks = [
        *earlier_checks,
        *check_duplicates(study.cohort),
        check_amplitude(study.cohort),
        *map(check_of, findings),
        skipping,
    ]
    return Assessment(metrics, findings, checks, tuple(covariate.note for covariate in covariates))


def _metrics(study: Study, results: ModelResults) -> list[Metric]:
    if not study.evaluation.permutations:
        return results.metrics()
    return [*results.metrics(), Metric("permutation_p", permutation_test(study, results))]


def _audit_folds(study: Study) -> list[Fold]:
    folds = [fold for fold in study.folds if fold.name != HOLDOUT]
    # A site that is left out cannot be recognised, and a saved model has no folds, so these get plain ones.
    if study.evaluation.cv == "site" or not len(folds[0].train):
        return plain_folds(study.target.strata, study.cohort.sites, study.evaluation)
    return folds
