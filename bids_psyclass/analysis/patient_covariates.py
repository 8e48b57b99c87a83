"""Covariates that only patients have, such as a dose. That controls lack one is no evidence against a model."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import rankdata, t

from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.statistics.added_value import explained_share, log_scores
from bids_psyclass.statistics.curves import CurvedDesign
from bids_psyclass.statistics.findings import AmongPatients

#: So many patients must have a value, or be untreated, for a test.
LEAST_PATIENTS = 5
_NONE = re.compile(r"0|n|false|off|(no|not|none|never|without)(\W.*)?|un(medicated|treated)|(.*\W)?(free|na[iï]ve)")
#: Controls lack a covariate if at most this share of them have any of it.
_MOST_CONTROLS = 0.1


def is_none(covariate: Covariate) -> BoolArray:
    """Mark who is known to have none of it, as an untreated patient has no dose."""
    if not covariate.levels:
        return covariate.values == 0
    return np.isin(covariate.values, [place for place, level in enumerate(covariate.levels) if _NONE.fullmatch(level)])


def set_apart(data: Data, fixed_confounds: bool) -> Data:
    """Find the named covariates that the first class lacks, and that vary among the others.

    No model is adjusted for them, unless a saved one brings `fixed_confounds`.
    """
    covariates, target = data.covariates, data.target
    named = {item.name.lower(): item for item in (*covariates.confounds, *covariates.named)}
    apart = {
        name: item
        for name, item in named.items()
        if name not in ("age", "sex", "site") and _only_patients_have(item, target)
    }
    confounds = [item for item in covariates.confounds if fixed_confounds or item.name.lower() not in apart]
    return replace(data, covariates=replace(covariates, confounds=confounds, of_patients=list(apart.values())))


def _only_patients_have(covariate: Covariate, target: Target[Any]) -> bool:
    if target.column or len(target.present) < 2 or target.within_participants:
        return False
    patients, known = target.class_index > 0, np.isfinite(covariate.values)
    having = known & ~is_none(covariate)
    # A column that is as sparse among the patients is only incomplete.
    lacking = having[~patients].mean() <= min(_MOST_CONTROLS, having[patients].mean() / 2)
    values = covariate.values[patients & known]
    varies = len(np.unique(values)) > 1 or (patients & ~known).sum() >= LEAST_PATIENTS
    return bool(lacking and len(values) >= LEAST_PATIENTS and varies and not is_none(covariate)[known].all())


def among_patients(
    results: ModelResults, covariate: Covariate, differ_p: Callable[[BoolArray], float]
) -> AmongPatients:
    """Test a covariate in each class of patients who have it, and return the least reassuring finding.

    `differ_p` tests the output among some of the predicted rows.
    """
    target, rows = results.target, results.predictions.rows
    having = np.isfinite(covariate.values) & ~is_none(covariate)
    labels = [label for label in target.present[1:] if having[target.class_index == label].any()]
    found = [_in_class(results, covariate, label, differ_p) for label in labels if label in target.class_index[rows]]
    found = [replace(item, follows_p=min(item.follows_p * len(found), 1)) for item in found]
    untested = AmongPatients(covariate.wording, follows_p=1)
    return min(found, key=lambda item: (not item.explains, item.follows_p), default=untested)


def _in_class(
    results: ModelResults, covariate: Covariate, label: int, differ_p: Callable[[BoolArray], float]
) -> AmongPatients:
    target, rows = results.target, results.predictions.rows
    logs, classes, values = log_scores(results.predictions.adjusted), target.class_index[rows], covariate.values[rows]
    odds, members = logs[:, label] - logs[:, 0], classes == label
    finding = AmongPatients(
        covariate.wording,
        _follows_p(results, covariate, odds, members),
        patients=target.classes[label] if len(target.present) > 2 else None,
    )

    def count(chosen: BoolArray) -> int:
        return len(np.unique(target.participants[rows[members & chosen]]))

    # The patients whom it should affect least are set against the controls.
    groups = {"none": is_none(covariate)[rows]}
    if count(groups["none"]) < LEAST_PATIENTS:
        groups = {level: values == place for place, level in enumerate(covariate.spellings)}
        known = values[members & np.isfinite(values)]
        if not covariate.levels and len(known) and 0 <= known.min() <= np.ptp(known) / 2:
            finding = replace(finding, remains_p=_intercept_p(results, values, odds, label))
        elif not covariate.levels and len(known):
            groups = {"the lowest values": values <= np.quantile(known, 1 / 3)}
            groups["the highest values"] = values >= np.quantile(known, 2 / 3)
        groups["no value"] = np.isnan(values)
    groups = {name: chosen for name, chosen in groups.items() if count(chosen) >= LEAST_PATIENTS}
    if not groups:
        return finding
    name = min(groups, key=lambda name: odds[members & groups[name]].mean())
    p = differ_p((classes == 0) | (members & groups[name]))
    least_affected = replace(finding, remains_p=p, compared=name, n_compared=count(groups[name]))
    return finding if finding.remains_p is not None and finding.remains_p > p else least_affected


def _follows_p(results: ModelResults, covariate: Covariate, odds: FloatArray, members: BoolArray) -> float:
    """Test by ranks, within sites, whether some patients' output follows a covariate. Many blanks are a value."""
    rows = results.predictions.rows
    blank = np.isnan(covariate.values[rows])
    chosen = _one_each(results.target, rows, members & (~blank | ((members & blank).sum() >= LEAST_PATIENTS)))
    if len(chosen) < LEAST_PATIENTS:
        return 1.0
    ranks = rankdata(covariate.values[rows][chosen], nan_policy="omit")[:, None]
    design = np.c_[np.nan_to_num(covariate.design[rows][chosen] if covariate.levels else ranks), blank[chosen]]
    sites = np.unique(results.candidate.sites[rows][chosen], return_inverse=True)[1]
    design = _centred(design, sites)
    if not (design := design[:, np.ptp(design, axis=0) > 1e-9]).size:
        return 1.0
    return explained_share(_centred(rankdata(odds[chosen])[:, None], sites), CurvedDesign(design, design[:, :0]))[1]


def _intercept_p(results: ModelResults, values: FloatArray, odds: FloatArray, label: int) -> float:
    """Test whether one class's output, extrapolated linearly to none of a number, still exceeds the controls'."""
    rows = results.predictions.rows
    classes = results.target.class_index[rows]
    chosen = _one_each(results.target, rows, (classes == 0) | ((classes == label) & np.isfinite(values)))
    outputs, sites, ill = odds[chosen], results.candidate.sites[rows][chosen], classes[chosen] > 0
    design = np.column_stack([ill, np.where(ill, values[chosen], 0), sites[:, None] == np.unique(sites)])
    inverse, degrees = np.linalg.pinv(design), max(len(outputs) - np.linalg.matrix_rank(design), 1)
    variance = ((inverse[0] * (outputs - design @ inverse @ outputs)) ** 2).sum() * len(outputs) / degrees
    return float(t.sf(inverse[0] @ outputs / (np.sqrt(variance * results.dependence.null_effect) + 1e-12), degrees))


def _one_each(target: Target[Any], rows: IntArray, chosen: BoolArray) -> IntArray:
    """Pick, by their places among `rows`, one chosen row of each participant."""
    return np.searchsorted(rows, target.one_each(rows[chosen]))


def _centred(values: FloatArray, strata: IntArray) -> FloatArray:
    means = np.array([values[strata == stratum].mean(axis=0) for stratum in range(strata.max() + 1)])
    return values - means[strata]
