"""Who is compared with whom for the effects on markers, site by site."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, SiteNames
from bids_psyclass.derivatives.tables import GROUP, INTERACTION, SCORE, SMALL_SITES, STATE, Contrast
from bids_psyclass.statistics.curves import CurvedDesign
from bids_psyclass.statistics.effects import SiteEffects, group_effects, paired_effects

#: A site stands by itself if each of its groups has so many participants. Smaller ones are analysed together.
LEAST_GROUP = 5
_SQUARES_FROM = 60


@dataclass(frozen=True, eq=False)
class Question:
    """Some rows' values, to be set against a target."""

    values: FloatArray  #: shape (n_rows, n_markers)
    target: Target[Any]
    sites: SiteNames
    covariates: Sequence[Covariate]
    used: BoolArray
    within: str | None = None  #: the group that `used` is confined to
    change: str | None = None  #: the states whose difference `values` holds


@dataclass(frozen=True)
class ContrastEffects:
    """One contrast's effects at each site that has both groups."""

    contrast: Contrast
    kind: str
    sites: dict[str, SiteEffects]
    adjusted_for: tuple[str, ...]  #: at every site
    unadjusted: dict[str, list[str]]  #: the other covariates, and the sites where too many lack them

    @property
    def is_estimable(self) -> bool:
        return any(np.isfinite(site.effect).any() for site in self.sites.values())


def contrasts(question: Question) -> Iterator[ContrastEffects]:
    """Compare each pair of classes, or follow the score. Who lacks a covariate that their site has is left out."""
    values, target, sites, used = question.values, question.target, question.sites, question.used
    whole, usable, lacking = used.copy(), [], {}
    for item in (item for item in question.covariates if replace(item, values=item.values[used]).varies):
        lacking[item.wording] = _lacking_sites(item, target.class_index, sites, used)
        unknown = np.isin(sites, lacking[item.wording])
        whole &= np.isfinite(item.values) | unknown
        usable.append(replace(item, values=np.where(unknown, np.nan, item.values)))
    adjustment = (
        tuple(name for name, where in lacking.items() if not where),
        {name: where for name, where in lacking.items() if where},
    )
    kind = INTERACTION if question.change else SCORE if target.column else GROUP
    for plain, members, regressor in target.contrasts():
        contrast = replace(plain, within=question.within, change=question.change)
        rows, paired = target.comparable_rows(members & used, whole)
        if paired:
            yield ContrastEffects(contrast, STATE, _paired(values, rows, target, regressor > 0, sites), (), {})
        else:
            yield ContrastEffects(contrast, kind, _by_site(values, rows, target, regressor, sites, usable), *adjustment)


def pairs_of(rows: IntArray, target: Target[Any], is_case: BoolArray) -> tuple[IntArray, IntArray]:
    """Split rows in which each participant has two states into each one's row of the one and of the other."""
    rows = rows[np.argsort(target.participants[rows], kind="stable")]
    return rows[is_case[rows]], rows[~is_case[rows]]


def _lacking_sites(covariate: Covariate, groups: IntArray, sites: SiteNames, used: BoolArray) -> list[str]:
    by_site = {str(site): used & (sites == site) for site in np.unique(sites[used])}
    return [
        site
        for site, rows in by_site.items()
        if not replace(covariate, values=covariate.values[rows]).known_in(groups[rows])
    ]


def _strata(sites: SiteNames, sizes: dict[str, int]) -> dict[str, BoolArray]:
    small = [site for site, n in sizes.items() if 0 < n < LEAST_GROUP]
    found = {site: sites == site for site, n in sizes.items() if n >= LEAST_GROUP}
    return found | ({SMALL_SITES if len(small) > 1 else small[0]: np.isin(sites, small)} if small else {})


def _by_site(
    values: FloatArray,
    rows: IntArray,
    target: Target[Any],
    regressor: FloatArray,
    sites: SiteNames,
    covariates: Sequence[Covariate],
) -> dict[str, SiteEffects]:
    sizes = {str(site): target.group_size(regressor[rows[sites[rows] == site]]) for site in np.unique(sites[rows])}
    found = {}
    for name, inside in _strata(sites[rows], sizes).items():
        members = rows[inside]
        straight = CurvedDesign.of([item.design[members] for item in covariates], len(members)).straight
        squares = (
            straight[:, [len(np.unique(column)) > 2 and len(members) >= _SQUARES_FROM for column in straight.T]] ** 2
        )
        design = np.hstack([straight, squares, sites[members, None] == np.unique(sites[members])[1:]])
        found[name] = group_effects(
            values[members], target.in_effect_units(regressor[members]), design, target.owners(members)[1]
        )
    return found


def _paired(
    values: FloatArray, rows: IntArray, target: Target[Any], is_case: BoolArray, sites: SiteNames
) -> dict[str, SiteEffects]:
    cases, others = pairs_of(rows, target, is_case)
    sizes = {str(site): int(n) for site, n in zip(*np.unique(sites[cases], return_counts=True), strict=True)}
    return {
        name: paired_effects(values[cases[members]], values[others[members]], target.owners(cases[members])[1])
        for name, members in _strata(sites[cases], sizes).items()
    }
