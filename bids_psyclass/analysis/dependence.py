"""Participants who depend on each other: named clusters, and recording days that hold one class each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.statistics.significance import shuffled

#: With fewer clusters of a class, none can be left out for a test.
LEAST_CLUSTERS = 4
_PERMUTATIONS, _ALPHA, _LEAST_EXCESS = 500, 0.01, 0.3


@dataclass(frozen=True, kw_only=True)
class DayCheck(Check):
    """The value is the share of the pairs of participants recorded on one day who are of one class."""

    expected: float
    n_days: int
    kept_together: bool = False


def kept_together(target: Target[Any], keys: FloatArray) -> Target[Any]:
    """Join the units whose rows share a key into clusters. A row whose key is NaN joins nobody."""
    known, n_units = np.isfinite(keys), target.units.max() + 1
    names, places = np.unique(keys[known], return_inverse=True)
    links = coo_array((np.ones(len(places)), (target.units[known], n_units + places)), (n_units + len(names),) * 2)
    return replace(target, clusters=connected_components(links, directed=False)[1][target.units].astype(int))


def fewest_clusters(target: Target[Any]) -> int:
    """Count the independent units of the class that has fewest."""
    return min(len(np.unique(target.units[rows])) for rows in target.members().values())


def allow_for_days(data: Data) -> Data:
    """Check whether recording days hold one class each, since a day's cap, gel and room are then learned as the class.

    If so, a day's participants become a cluster. Where too few days remain for that, the model must add to the day.
    """
    target, dates = data.target, next((item.values for item in data.covariates.facts if item.name == "date"), None)
    if dates is None or target.within_participants or len(target.present) < 2:
        return data
    sites = np.unique(data.sites, return_inverse=True)[1]
    days = np.floor(dates) * (sites.max() + 1) + sites
    rows = target.one_each(np.flatnonzero(np.isfinite(days)))
    if (check := _check_days(days[rows], target.class_index[rows], sites[rows])) is None:
        return data
    if not check.warns:
        return replace(data, checks=[*data.checks, check])
    if fewest_clusters(by_day := kept_together(target, days)) >= LEAST_CLUSTERS:
        return replace(data, target=by_day, checks=[*data.checks, replace(check, kept_together=True)])
    shared, counts = np.unique(days, return_counts=True, equal_nan=False)
    cells = [f"{day:.0f}" if day in shared[counts > 1] else "alone" for day in days]
    facts = [*data.covariates.facts, Covariate.of_categories("same_day", "the day of recording", cells)]
    return replace(data, covariates=replace(data.covariates, facts=facts), checks=[*data.checks, check])


def _check_days(days: FloatArray, classes: IntArray, sites: IntArray) -> DayCheck | None:
    """Test the agreement of classes within days against permutations within sites; None if nobody shares a day."""
    _, places, sizes = np.unique(days, return_inverse=True, return_counts=True)
    if not (n_pairs := (sizes * (sizes - 1)).sum()):
        return None
    width = classes.max() + 1

    def agreement(number: int) -> float:
        counts = np.bincount(places * width + shuffled(classes, sites, 0, number))
        return float((counts * (counts - 1)).sum() / n_pairs)

    found, *null = map(agreement, range(_PERMUTATIONS + 1))
    p, expected = (1 + np.sum(np.array(null) >= found - 1e-12)) / (1 + _PERMUTATIONS), float(np.mean(null))
    warns = bool(p < _ALPHA and found - expected >= _LEAST_EXCESS * (1 - expected))
    return DayCheck(name="confound:day", warns=warns, value=found, expected=expected, n_days=len(sizes))
