"""The audit of things that are not brain activity: each by itself as a description, and all together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np

from bids_psyclass.analysis.added_value import Comparison, curved_design
from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.covariates import Covariate, Covariates
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import BoolArray, IntArray, SiteNames
from bids_psyclass.statistics.added_value import explained_share, log_scores
from bids_psyclass.statistics.association import (
    association_p,
    binned,
    counts_of,
    ranks_within,
    skill_alone,
    strata_of,
    trend_p,
    van_elteren_z,
)
from bids_psyclass.statistics.findings import ALPHA, Alike, AmongPatients, Artefacts, ConfoundFinding, Evidence
from bids_psyclass.statistics.intervals import holm

#: The chance of any false alarm in a run.
FALSE_ALARMS = 0.04
#: In a very large cohort, a link too weak to matter can be certain. It takes this AUC to warn.
LEAST_AUC = 0.55
#: A covariate that predicts so well without warning is not shown to be harmless: the cohort is too small.
_DOUBTFUL_AUC = 0.8
_MOST_LEFT, _MOST_SITES = 0.1, 12
#: A covariate may also differ in its spread alone, so a direction needs a test of its own, at p < 0.01.
_DIRECTION_Z = 2.576


@dataclass(frozen=True, kw_only=True)
class ConfoundCheck(Check):
    """How well one covariate alone predicts the label."""

    finding: ConfoundFinding
    uncorrected_p: float
    n_known: int | None  #: if too few observations have it
    has_model: bool
    within_sites: bool = False
    restates_site: bool = False  #: whether it differs only between sites, so that the site's check covers it
    restating: tuple[str, ...] = ()  #: for the site, the covariates that do
    direction: tuple[str, str] | None = None  #: a class with higher values, and one with lower ones

    @property
    def differs(self) -> bool:
        """Whether it goes with the label, before any correction for the number of covariates."""
        return self.uncorrected_p < ALPHA


@dataclass(frozen=True, kw_only=True)
class PatientCheck(Check):
    """A covariate that only patients have."""

    finding: AmongPatients


@dataclass(frozen=True, kw_only=True)
class ArtefactCheck(Check):
    """Whether the model relies mostly on some suspected artefacts."""

    finding: Artefacts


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
    data: Data, folds: Sequence[Fold], results: ModelResults | None
) -> tuple[list[ConfoundCheck], list[AttritionCheck]]:
    """Test each covariate, and attrition, against the label, with Holm's correction. `results` are the headline's."""
    target, sites, covariates, n_unusable = data.target, data.sites, data.covariates.audited, data.n_unusable
    restating = [item for item in covariates if item.name != "site" and _restates(item, sites, target)]
    compared = {item.name: _compared(item, sites, target) for item in covariates if item not in restating}
    # An artefact's index is missing from short recordings, which says nothing of the artefact.
    unmeasured = {item.name for item in covariates if item.artefact and not item.known_in(target.class_index)}
    tests = {name: _association_p(*item, target) for name, item in compared.items() if name not in unmeasured}
    p_values = {name: p for name, p in tests.items() if p is not None}
    used = np.bincount(target.class_index, minlength=len(target.classes))
    attrition = [] if n_unusable is None else [np.array([used, n_unusable])]
    corrected = holm([*p_values.values(), *(association_p(table, np.eye(2)) for table in attrition)])
    by_name, checks = dict(zip(p_values, corrected, strict=False)), []
    for item in covariates:
        tested, strata = compared.get(item.name, (item, np.zeros(len(sites), int)))
        finding = _finding(tested, strata >= 0, by_name.get(item.name), folds, target, results)
        known = (
            finding.alike is not None
            or item in restating
            or replace(item, values=item.values[strata >= 0]).known_in(target.class_index[strata >= 0])
        )
        checked = known and len(target.present) > 1 and item not in restating
        checks.append(
            ConfoundCheck(
                name=f"confound:{item.name}",
                warns=finding.alike is not None,
                checked=checked and (finding.alike is not None or (finding.auc or 0) < _DOUBTFUL_AUC),
                value=finding.auc if checked else None,
                finding=finding,
                uncorrected_p=p_values.get(item.name, 1),
                n_known=None if known else int(np.isfinite(item.values).sum()),
                has_model=results is not None,
                within_sites=bool(strata.any()),
                restates_site=item in restating,
                restating=tuple(other.wording for other in restating if item.name == "site"),
                direction=_direction(item, sites, target) if finding.alike else None,
            )
        )
    return checks, [_attrition(table, corrected[-1]) for table in attrition]


def _comparable_sites(covariate: Covariate, sites: SiteNames, target: Target[Any]) -> list[str]:
    """Name the sites that have the covariate, and whose labels vary."""
    return [
        site
        for site in np.unique(sites).tolist()
        if np.isfinite(covariate.values[sites == site]).any() and np.ptp(target.labels[sites == site])
    ]


def _restates(covariate: Covariate, sites: SiteNames, target: Target[Any]) -> bool:
    """Tell whether a covariate varies, but at no site that has it and more than one label."""
    if not covariate.varies or len(np.unique(sites)) < 2 or not target.varies:
        return False
    return not any(
        len(np.unique(covariate.values[sites == site])) > 1 for site in _comparable_sites(covariate, sites, target)
    )


def _compared(covariate: Covariate, sites: SiteNames, target: Target[Any]) -> tuple[Covariate, IntArray]:
    """Put a covariate as it is compared within sites, and give each row's stratum; -1 is a row that says nothing."""
    names = _comparable_sites(covariate, sites, target)
    if covariate.name == "site" or len(np.unique(sites)) < 2 or not names or not covariate.varies:
        return covariate, np.zeros(len(sites), int)
    by_size = {site: place for place, site in enumerate(sorted(names, key=lambda site: -(sites == site).sum()))}
    strata = np.array([by_size.get(site, -1) for site in sites.tolist()])
    if covariate.levels or len(np.unique(covariate.values[np.isfinite(covariate.values)])) <= 2:
        return covariate, strata
    # The smallest of many sites share a stratum, which saves time and costs little once they are ranked.
    return replace(covariate, values=ranks_within(covariate.values, strata)), np.minimum(strata, _MOST_SITES)


def _association_p(covariate: Covariate, strata: IntArray, target: Target[Any]) -> float | None:
    """Test a covariate against the label. Further observations of a participant under one label add nothing."""
    rows = target.distinct_rows[strata[target.distinct_rows] >= 0]
    bins, kernel = binned(covariate.values[rows], bool(covariate.levels))
    if bins.max() == 0 or len(target.present) < 2:
        return None
    shape, classes = (len(kernel), len(target.classes)), target.class_index[rows]
    tables = [
        counts_of(bins[inside], classes[inside], shape) for inside in strata[rows] == np.unique(strata[rows])[:, None]
    ]
    p = association_p(np.array(tables), kernel)
    if target.column is None and not target.within_participants:
        return p
    return min(2 * p, 2 * trend_p(covariate.values[rows], target.labels[rows], target.participants[rows]), 1)


def _direction(covariate: Covariate, sites: SiteNames, target: Target[Any]) -> tuple[str, str] | None:
    """Name the two classes whose participants' means differ most clearly within sites, the higher first."""
    # Other categories have no order, and may name someone.
    has_order = covariate.levels == (("f", "m") if covariate.name == "sex" else ())
    if target.column or target.within_participants or not has_order or not covariate.known_in(target.class_index):
        return None
    known = np.flatnonzero(np.isfinite(covariate.values))
    _, firsts, owners = np.unique(target.participants[known], return_index=True, return_inverse=True)
    means, rows = np.bincount(owners, covariate.values[known]) / np.bincount(owners), known[firsts]
    classes = target.class_index[rows]
    z, higher, lower = max(
        (van_elteren_z(means, classes == first, classes == second, sites[rows]), first, second)
        for first, second in permutations(target.present, 2)
    )
    return (target.classes[higher], target.classes[lower]) if z > _DIRECTION_Z else None


def _finding(
    covariate: Covariate,
    compared: BoolArray,
    p: float | None,
    folds: Sequence[Fold],
    target: Target[Any],
    results: ModelResults | None,
) -> ConfoundFinding:
    categorical, alike = bool(covariate.levels), None
    splits = [(fold.train[compared[fold.train]], fold.test[compared[fold.test]]) for fold in folds]
    splits = [(train, test) for train, test in splits if len(train) and len(test)]
    if p is None or len({label for _, test in splits for label in target.class_index[test]}) < 2:
        return ConfoundFinding(covariate.name, covariate.wording, None, None, None)
    auc, accuracy = skill_alone(*binned(covariate.values, categorical), target.class_index, splits)
    if p < FALSE_ALARMS and auc >= LEAST_AUC:
        strata = strata_of(covariate.values, categorical)
        alike = target.among_alike(results.scorer, strata[results.predictions.rows]) if results else Alike(0)
    # Out of fold, a useless covariate scores below chance, as each test participant is missing from their class.
    auc, accuracy = max(auc, 0.5), max(accuracy, 1 / len(target.present))
    return ConfoundFinding(covariate.name, covariate.wording, auc, accuracy, p, alike)


def check_evidence(evidence: Evidence, covariates: Covariates) -> list[Check]:
    """Give the audit's rows for the verdict's tests of artefacts and of the patients' covariates."""
    checks: list[Check] = [
        PatientCheck(name=f"confound:{covariates.audited_name(item)}", warns=finding.explains, finding=finding)
        for item, finding in zip(covariates.of_patients, evidence.among_patients, strict=False)
    ]
    for test in evidence.artefact_tests:
        value = test.alone_auc or test.clean_auc
        checks.append(ArtefactCheck(name="reliance:artefacts", warns=test.mostly, value=value, finding=test))
    return checks


def _attrition(table: IntArray, p: float) -> AttritionCheck:
    gap = float(np.ptp(table[1] / np.maximum(table.sum(axis=0), 1)))
    used, lost = map(tuple, table.tolist())
    return AttritionCheck(name="confound:skipped", warns=p < FALSE_ALARMS, value=gap, n_used=used, n_lost=lost)


def check_joint(evidence: Evidence, comparison: Comparison | None, target: Target[Any]) -> JointCheck:
    if comparison is None or not evidence.covariates:
        return JointCheck(name="confound:joint", checked=False, evidence=evidence)
    return JointCheck(
        name="confound:joint",
        warns=evidence.verdict == "confounded" and (evidence.added_p or 0) >= ALPHA,
        value=target.discrimination(comparison.covariates_only),
        evidence=evidence,
        with_output=target.discrimination(comparison.with_output),
    )


def check_leftover(results: ModelResults, confounds: Sequence[Covariate]) -> LeftoverCheck:
    design = curved_design(confounds, results.predictions.rows)
    share, p = explained_share(log_scores(results.predictions.adjusted), design)
    warns, names = share > _MOST_LEFT and p < ALPHA, tuple(item.wording for item in confounds)
    return LeftoverCheck(name="confounds_left", warns=warns, value=share, model=results.name, confounds=names)
