"""The audit of things that are not brain activity: each by itself as a description, and all together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_psyclass.analysis.added_value import Comparison, curved_design
from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import IntArray
from bids_psyclass.statistics.added_value import explained_share, log_scores
from bids_psyclass.statistics.association import association_p, binned, counts_of, skill_alone, strata_of, trend_p
from bids_psyclass.statistics.findings import ALPHA, ConfoundFinding, Evidence
from bids_psyclass.statistics.intervals import holm

#: The chance of any false alarm in a run.
FALSE_ALARMS = 0.04
#: In a very large cohort, a link too weak to matter can be certain. It takes this AUC to warn.
LEAST_AUC = 0.55
_MOST_LEFT = 0.1


@dataclass(frozen=True, kw_only=True)
class ConfoundCheck(Check):
    """How well one covariate alone predicts the label."""

    finding: ConfoundFinding
    differs: bool  #: whether it goes with the label, before any correction for the number of covariates
    n_known: int | None  #: if too few observations have it


@dataclass(frozen=True, kw_only=True)
class AttritionCheck(Check):
    """Whether one class loses more participants than another."""

    n_used: tuple[int, ...]
    n_lost: tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class JointCheck(Check):
    """All covariates together. The value is their AUC or R²."""

    evidence: Evidence
    with_output: float | None = None


@dataclass(frozen=True, kw_only=True)
class LeftoverCheck(Check):
    """The share of a model's output that still follows the confounds that it was adjusted for."""

    model: str
    confounds: tuple[str, ...]


def audit_confounds(
    covariates: Sequence[Covariate], n_unusable: IntArray | None, folds: Sequence[Fold], results: ModelResults
) -> tuple[list[ConfoundCheck], list[AttritionCheck]]:
    """Test each covariate, and attrition, against the label, with Holm's correction. `results` are the headline's."""
    target = results.target
    p_values = {item.name: p for item in covariates if (p := _association_p(item, target)) is not None}
    used = np.bincount(target.class_index, minlength=len(target.classes))
    attrition = [] if n_unusable is None else [np.array([used, n_unusable])]
    corrected = holm([*p_values.values(), *(association_p(table, np.eye(2)) for table in attrition)])
    by_name, checks = dict(zip(p_values, corrected, strict=False)), []
    for item in covariates:
        finding = _finding(item, by_name.get(item.name), folds, results)
        known = finding.alike is not None or item.known_in(target.class_index)
        checked = known and len(target.present) > 1
        checks.append(
            ConfoundCheck(
                name=f"confound:{item.name}",
                warns=finding.alike is not None,
                checked=checked,
                value=finding.auc if checked else None,
                finding=finding,
                differs=p_values.get(item.name, 1) < ALPHA,
                n_known=None if known else int(np.isfinite(item.values).sum()),
            )
        )
    return checks, [_attrition(table, corrected[-1]) for table in attrition]


def _association_p(covariate: Covariate, target: Target[Any]) -> float | None:
    """Test a covariate against the label. Further observations of a participant under one label add nothing."""
    rows = target.distinct_rows
    bins, scores = binned(covariate.values[rows], bool(covariate.levels))
    if bins.max() == 0 or len(target.present) < 2:
        return None
    p = association_p(counts_of(bins, target.class_index[rows]), scores)
    if target.column is None and not target.within_participants:
        return p
    return min(2 * p, 2 * trend_p(covariate.values[rows], target.labels[rows], target.participants[rows]), 1)


def _finding(covariate: Covariate, p: float | None, folds: Sequence[Fold], results: ModelResults) -> ConfoundFinding:
    if p is None:
        return ConfoundFinding(covariate.name, covariate.wording, None, None, None)
    target, categorical, alike = results.target, bool(covariate.levels), None
    splits = [(fold.train, fold.test) for fold in folds]
    auc, accuracy = skill_alone(*binned(covariate.values, categorical), target.class_index, splits)
    if p < FALSE_ALARMS and auc >= LEAST_AUC:
        alike = target.among_alike(results.scorer, strata_of(covariate.values, categorical)[results.predictions.rows])
    # Out of fold, a useless covariate scores below chance, as each test participant is missing from their class.
    auc, accuracy = max(auc, 0.5), max(accuracy, 1 / len(target.present))
    return ConfoundFinding(covariate.name, covariate.wording, auc, accuracy, p, alike)


def _attrition(table: IntArray, p: float) -> AttritionCheck:
    gap = float(np.ptp(table[1] / np.maximum(table.sum(axis=0), 1)))
    used, lost = map(tuple, table.tolist())
    return AttritionCheck(name="confound:skipped", warns=p < FALSE_ALARMS, value=gap, n_used=used, n_lost=lost)


def check_joint(evidence: Evidence, comparison: Comparison | None, target: Target[Any]) -> JointCheck:
    if comparison is None or not evidence.covariates:
        return JointCheck(name="confound:joint", checked=False, evidence=evidence)
    return JointCheck(
        name="confound:joint",
        warns=evidence.verdict == "confounded",
        value=target.discrimination(comparison.covariates_only),
        evidence=evidence,
        with_output=target.discrimination(comparison.with_output),
    )


def check_leftover(results: ModelResults, confounds: Sequence[Covariate]) -> LeftoverCheck:
    design = curved_design(confounds, results.predictions.rows)
    share, p = explained_share(log_scores(results.predictions.adjusted), design)
    warns, names = share > _MOST_LEFT and p < ALPHA, tuple(item.wording for item in confounds)
    return LeftoverCheck(name="confounds_left", warns=warns, value=share, model=results.name, confounds=names)
