"""Who is compared with whom for the effects on markers, site by site."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_psyclass.analysis.target import ScoreTarget, Target
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, SiteNames, are_scores
from bids_psyclass.cohort.covariates import Covariate
from bids_psyclass.statistics.curves import CurvedDesign
from bids_psyclass.statistics.effects import SiteEffects, group_effects, paired_effects

#: A site stands by itself if each of its groups has so many people. Smaller ones are analysed together.
LEAST_GROUP = 5
SMALL_SITES = "small sites"
_SQUARES_FROM = 60


@dataclass(frozen=True)
class Contrast:
    """No site is there if none has both groups."""

    name: str
    sites: dict[str, SiteEffects]
    adjusted_for: tuple[str, ...]  #: at every site
    unadjusted: dict[str, list[str]]  #: the other covariates, and the sites where too many lack them


def contrasts(
    values: FloatArray, target: Target[Any], sites: SiteNames, covariates: Sequence[Covariate], used: BoolArray
) -> Iterator[Contrast]:
    """Each class against the first, or the score. Who lacks a covariate that their site has is left out."""
    whole, usable, lacking = used.copy(), [], {}
    for item in (item for item in covariates if item.varies):
        lacking[item.wording] = _lacking_sites(item, target.groups, sites)
        unknown = np.isin(sites, lacking[item.wording])
        whole &= np.isfinite(item.values) | unknown
        usable.append(replace(item, values=np.where(unknown, np.nan, item.values)))
    adjustment = (
        tuple(name for name, own in lacking.items() if not own),
        {name: own for name, own in lacking.items() if own},
    )
    if isinstance(target, ScoreTarget):
        units = np.flatnonzero(whole)[np.unique(target.persons[whole], return_index=True)[1]]
        yield Contrast(target.column, _by_site(values, units, target.labels, sites, usable), *adjustment)
        return
    first, *others = target.present
    for label in others:
        name, two = f"{target.classes[label]} vs {target.classes[first]}", np.isin(target.labels, (first, label))
        kept, _ = target.comparable(two & used, target.persons)
        if len(set(target.persons[kept])) < kept.sum():
            yield Contrast(name, _paired(values, np.flatnonzero(kept), target, label, sites), (), {})
        else:
            cases = (target.labels == label).astype(int)
            yield Contrast(name, _by_site(values, np.flatnonzero(kept & whole), cases, sites, usable), *adjustment)


def _lacking_sites(covariate: Covariate, groups: IntArray, sites: SiteNames) -> list[str]:
    return [
        str(site)
        for site in np.unique(sites)
        if not replace(covariate, values=covariate.values[sites == site]).known_in(groups[sites == site])
    ]


def _strata(sites: SiteNames, sizes: dict[str, int]) -> dict[str, BoolArray]:
    small = [site for site, n in sizes.items() if 0 < n < LEAST_GROUP]
    found = {site: sites == site for site, n in sizes.items() if n >= LEAST_GROUP}
    return found | ({SMALL_SITES if small[1:] else small[0]: np.isin(sites, small)} if small else {})


def _by_site(
    values: FloatArray, units: IntArray, labels: np.ndarray, sites: SiteNames, covariates: Sequence[Covariate]
) -> dict[str, SiteEffects]:
    by_site = {str(site): labels[units[sites[units] == site]] for site in np.unique(sites[units])}
    sizes = {
        site: len(own) * bool(np.ptp(own)) if are_scores(labels) else int(np.bincount(own, minlength=2).min())
        for site, own in by_site.items()
    }
    found = {}
    for name, inside in _strata(sites[units], sizes).items():
        own = units[inside]
        contrast = (labels[own] - labels[own].mean()) / (2 * labels[own].std()) if are_scores(labels) else labels[own]
        straight = CurvedDesign.of([item.design[own] for item in covariates], len(own)).straight
        squares = straight[:, [len(np.unique(column)) > 2 and len(own) >= _SQUARES_FROM for column in straight.T]] ** 2
        design = np.hstack([straight, squares, sites[own, None] == np.unique(sites[own])[1:]])
        found[name] = group_effects(values[own], contrast.astype(float), design)
    return found


def _paired(
    values: FloatArray, units: IntArray, target: Target[Any], label: int, sites: SiteNames
) -> dict[str, SiteEffects]:
    units = units[np.argsort(target.persons[units], kind="stable")]
    cases, others = units[target.labels[units] == label], units[target.labels[units] != label]
    sizes = {str(site): int(n) for site, n in zip(*np.unique(sites[cases], return_counts=True), strict=True)}
    return {
        name: paired_effects(values[cases[own]], values[others[own]])
        for name, own in _strata(sites[cases], sizes).items()
    }
