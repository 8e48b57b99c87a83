"""The audit of things that are not brain activity: each by itself as a description, and all together."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_psyclass.analysis.added_value import Comparison, curved_design
from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.analysis.target import ScoreTarget, Target
from bids_psyclass.arrays import IntArray
from bids_psyclass.cohort.covariates import Covariate, audited_name
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.errors import capitalised, in_words, p_in_words
from bids_psyclass.statistics.added_value import explained_share, log_scores
from bids_psyclass.statistics.association import (
    among_alike,
    association_p,
    binned,
    counts_of,
    skill_alone,
    strata_of,
    trend_p,
)
from bids_psyclass.statistics.findings import ALPHA, Alike, ConfoundFinding, Evidence
from bids_psyclass.statistics.intervals import holm, repeated

#: The chance of any false alarm in a run.
FALSE_ALARMS = 0.04
#: In a very large cohort, a link too weak to matter can be certain. It takes this AUC to warn.
LEAST_AUC = 0.55
_MOST_LEFT = 0.1


@dataclass(frozen=True)
class Audit:
    findings: list[ConfoundFinding]
    checks: list[Check]
    differing: list[str]  #: the covariates that go with the diagnosis, before any correction for their number


def audit_confounds(
    covariates: Sequence[Covariate], cohort: Cohort, folds: Sequence[Fold], results: ModelResults
) -> Audit:
    """`results` are the headline model's."""
    target, labels, splits = results.target, results.target.groups, [(fold.train, fold.test) for fold in folds]
    bins = {item.name: binned(item.values, bool(item.levels)) for item in covariates}
    varying = [name for name, (own, _) in bins.items() if own.max() > 0 and len(target.present) > 1]
    skipped = _skip_table(cohort, target)
    p_values = [association_p(counts_of(bins[name][0], labels), bins[name][1]) for name in varying]
    if target.is_score or repeated(target.persons):
        trends = {
            item.name: trend_p(item.values, target.labels, target.persons)
            for item in covariates
            if item.name in varying
        }
        p_values = [min(2 * p, 2 * trends[name], 1) for name, p in zip(varying, p_values, strict=True)]
    *corrected, skipping_p = holm([*p_values, association_p(skipped, np.eye(2))])
    findings = []
    for item in covariates:
        if item.name not in varying:
            findings.append(ConfoundFinding(item.name, item.wording, None, None, None))
            continue
        p, (area, accuracy) = corrected[varying.index(item.name)], skill_alone(*bins[item.name], labels, splits)
        alike = None
        if p < FALSE_ALARMS and area >= LEAST_AUC:
            strata = strata_of(item.values, bool(item.levels))[results.predictions.units]
            alike = Alike(0) if target.is_score else among_alike(results.scorer, strata, target.classes)
        # Out of fold, a useless covariate scores below chance, as each test person is missing from their class.
        findings.append(
            ConfoundFinding(item.name, item.wording, max(area, 0.5), max(accuracy, 1 / len(target.present)), p, alike)
        )
    differing = [name for name, p in zip(varying, p_values, strict=True) if p < ALPHA]
    checks = [
        _check(finding, item, target, item.name in differing)
        for finding, item in zip(findings, covariates, strict=True)
    ]
    return Audit(findings, [*checks, _skipping(skipped, skipping_p, target.classes)], differing)


def _check(finding: ConfoundFinding, covariate: Covariate, target: Target[Any], differs: bool) -> Check:
    name, subject = f"confound:{finding.name}", capitalised(finding.wording)
    must_add = f" Uncorrected, it does go with {target.wording}, so the model must add to it."
    caveat = must_add if differs and not finding.alike else ""
    if not finding.alike and not covariate.known_in(target.groups):
        known = int(np.isfinite(covariate.values).sum())
        extent = f"known for only {known} of {len(covariate.values)} people" if known else "not known"
        return Check(name, False, None, f"{subject} is {extent}, so it is not checked.{caveat}", checked=False)
    if len(target.present) < 2:
        return Check(name, False, None, "With one class it cannot be checked.", checked=False)
    if finding.auc is None:
        return Check(name, False, None, f"{subject} is the same for everyone.")
    if finding.auc == 0.5:
        return Check(name, False, 0.5, f"{subject} alone tells {target.wording} no better than chance.{caveat}")
    accuracy = "" if target.is_score else f"balanced accuracy {finding.balanced_accuracy:.0%}, "
    detail = (
        f"{subject} alone {'tells' if finding.alike else 'does not clearly tell'} {target.wording}: "
        f"AUC {finding.auc:.2f}, {accuracy}corrected {p_in_words(finding.p or 0)}.{caveat}"
    )
    return Check(name, finding.alike is not None, finding.auc, detail)


def covariates_to_beat(
    audited: Sequence[Covariate], differing: Collection[str], named: Sequence[Covariate]
) -> list[Covariate]:
    """Age, sex, the site and the named columns, as far as they vary, and any fact that goes with the diagnosis."""
    wanted = {"age", "sex", "site", *map(audited_name, named)}
    return [item for item in audited if item.varies and (item.name in wanted or item.name in differing)]


def unknown_covariates(audited: Sequence[Covariate], named: Sequence[Covariate], groups: IntArray) -> list[Covariate]:
    wanted = {"age", "sex", "date", *map(audited_name, named)}
    return [item for item in audited if item.name in wanted and not item.known_in(groups)]


def check_joint(evidence: Evidence, comparison: Comparison | None, target: Target[Any]) -> Check:
    name = "confound:joint"
    if comparison is None or not evidence.covariates:
        cause = "With one class" if comparison is None else "With no covariate that is known and varies"
        return Check(name, False, None, f"{cause}, there is nothing to set the model against.", checked=False)
    both = comparison.covariates_only, comparison.with_eeg
    if target.is_score:
        (alone, joined), told = (max(own.r2, 0) for own in both), f"{evidence.target} is predicted with an R²"
    else:
        (alone, joined), told = (max(own.mean_auc, 0.5) for own in both), f"{target.wording} is told with an AUC"
    adds = "adds" if (evidence.added_p or 0) < ALPHA else "is not shown to add"
    detail = (
        f"From {in_words(evidence.covariates)} alone {told} of {alone:.2f}, and with the "
        f"model's output {joined:.2f}. The output {adds} to that ({p_in_words(evidence.added_p or 0)})."
    )
    return Check(name, evidence.verdict == "confounded", alone, detail)


def check_leftover(results: ModelResults, confounds: Sequence[Covariate]) -> Check:
    """How much of a model's output the columns of `--confounds` still explain."""
    design = curved_design(confounds, results.predictions.units)
    share, p = explained_share(log_scores(results.predictions.adjusted), design)
    names = in_words([item.wording for item in confounds])
    detail = f"After adjusting, {share:.0%} of the variance in the output of {results.name} still follows {names}."
    return Check("confounds_left", share > _MOST_LEFT and p < ALPHA, share, detail)


def _skip_table(cohort: Cohort, target: Target[Any]) -> IntArray:
    """By class, the people who are used (first row) and those of whom no recording could be."""
    used = {(entry.dataset, entry.participant_id, entry.label) for entry in cohort.entries}
    lost = {(entry.dataset, entry.participant_id, entry.label) for entry in cohort.omitted if entry.unusable}
    names = [label[0] for _, _, label in lost - used]
    if isinstance(target, ScoreTarget):
        names = [target.classes[score > target.cut] for _, _, (_, score) in lost - used if score is not None]
    return np.array([np.bincount(target.groups, minlength=len(target.classes)), list(map(names.count, target.classes))])


def _skipping(table: IntArray, p: float, classes: Sequence[str]) -> Check:
    shares = table[1] / np.maximum(table.sum(axis=0), 1)
    counts = ", ".join(f"{lost} of {lost + used} {name}" for name, used, lost in zip(classes, *table, strict=True))
    if p < FALSE_ALARMS:
        detail = f"One class is skipped more often ({counts}), so those who remain may not be typical of it."
    else:
        detail = f"No class is clearly skipped more often ({counts})."
    return Check("confound:skipped", p < FALSE_ALARMS, float(np.ptp(shares)), detail)
