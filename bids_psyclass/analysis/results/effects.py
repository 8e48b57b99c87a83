"""Effect sizes of the markers: Hedges' g within sites, combined, and corrected by max-T permutation."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bids_psyclass.analysis.assessment import Assessment
from bids_psyclass.analysis.contrasts import ContrastEffects, contrasts
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.meta_analysis import combine_sites
from bids_psyclass.analysis.results.marker_table import MarkerTable
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.derivatives.tables import ALL_SITES, Contrast, EffectRow
from bids_psyclass.execution.workers import on_one_thread
from bids_psyclass.statistics.effects import SiteEffects, corrected_p
from bids_psyclass.statistics.intervals import Z
from bids_psyclass.statistics.meta import common_effect

TABLES = {"effects": EffectRow}


@dataclass(frozen=True)
class Effects:
    effects: list[EffectRow]
    adjusted_for: dict[Contrast, tuple[str, ...]]
    unadjusted: dict[str, list[str]]  #: covariates, each with the sites where too many participants lack it
    impossible: list[Contrast]  #: those for which no site has enough of both groups


def compute(
    data: Data, folds: Sequence[Fold], assessment: Assessment, marker_table: MarkerTable, random_seed: int
) -> Effects | None:
    """Estimate the effects without the held-out group, which stays unseen here too."""
    if not marker_table.names:
        return None
    step = partial(effects_of, data, marker_table.names, marker_table.values, without_held_out(data, folds))
    return on_one_thread(partial(step, differing=assessment.differing), random_seed)


def without_held_out(data: Data, folds: Sequence[Fold]) -> BoolArray:
    used = np.ones(len(data.sites), bool)
    for fold in folds:
        used[fold.test] &= not fold.held_out
    return used


def effects_of(
    data: Data,
    markers: Sequence[str],
    values: FloatArray,
    used: BoolArray,
    seed: int,
    differing: Sequence[Covariate] = (),
) -> Effects:
    """Estimate the effect on each column of `values`, adjusted for age, sex and the named covariates.

    Each effect is also tried against the other `differing` covariates, which go with the label.
    """
    wanted = data.covariates.required - {"site"}
    covariates = [item for item in data.covariates.audited if item.name in wanted]
    every = list(contrasts(values, data.target, data.sites, covariates, used))
    found = [item for item in every if any(np.isfinite(site.effect).any() for site in item.sites.values())]
    rows = [row for item in found for site, at in item.sites.items() for row in _rows(item.contrast, site, at, markers)]
    corrected = {
        item.contrast.label: dict(zip(markers, p_values.tolist(), strict=True))
        for item, p_values in zip(found, corrected_p([list(item.sites.values()) for item in found], seed), strict=True)
    }
    explained = defaultdict(list)
    for rival in (item for item in differing if item.name not in {"site", *wanted}):
        for plain, adjusted in zip(
            every, contrasts(values, data.target, data.sites, [*covariates, rival], used), strict=True
        ):
            for place in _explained(plain, adjusted):
                explained[plain.contrast.label, markers[place]].append(rival.name)
    rows = [replace(row, explained_by="|".join(explained[row.contrast, row.marker]) or None) for row in rows]
    combined = [
        replace(row, p_corrected=max(row.p, corrected[row.contrast][row.marker])) for row in combine_sites(rows)
    ]
    adjusted_for = {item.contrast: item.adjusted_for for item in found}
    return Effects(
        combined + rows if len(set(data.sites)) > 1 else combined,
        adjusted_for,
        {name: sites for item in found for name, sites in item.unadjusted.items()},
        [item.contrast for item in every if item.contrast not in adjusted_for],
    )


def _explained(plain: ContrastEffects, adjusted: ContrastEffects) -> IntArray:
    """Find the significant effects that one more covariate halves, or that it leaves clearly no longer significant."""
    if not plain.sites or not adjusted.sites:
        return np.empty(0, int)
    (before, error), (after, new_error) = (
        common_effect(*np.transpose([(site.effect, site.error) for site in item.sites.values()], (1, 0, 2)))
        for item in (plain, adjusted)
    )
    z, left = np.abs(before) / error, np.nan_to_num(after * np.sign(before))
    new_z = np.nan_to_num(left / new_error)
    return np.flatnonzero((z > Z) & ((left < np.abs(before) / 2) | (new_z < np.minimum(Z, 2 * z / 3))))


def _rows(contrast: Contrast, site: str, effects: SiteEffects, markers: Sequence[str]) -> Iterator[EffectRow]:
    label = f"site {site}" if site == ALL_SITES else site
    columns = effects.n, effects.effect, *effects.interval, effects.p, effects.error, effects.n_fewer
    for marker, n, g, low, high, p, error, n_fewer in zip(markers, *(part.tolist() for part in columns), strict=True):
        if np.isfinite(g):
            yield EffectRow(marker, contrast.label, label, n, g, low, high, p, None, None, error, n_fewer)
