"""Combining the sites' effects by meta-analysis, whether they sent participants or only figures."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import false_discovery_control

from bids_psyclass.derivatives.tables import ALL_SITES, EXPLORATORY, EffectRow
from bids_psyclass.grouping import grouped
from bids_psyclass.statistics.intervals import holm
from bids_psyclass.statistics.meta import Combined


def combine_sites(rows: Iterable[EffectRow]) -> list[EffectRow]:
    """Combine the sites' rows of each marker and contrast, without a corrected p. A lone site keeps its figures."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.contrast, row.marker].append(row)
    values = np.full((2, max(map(len, groups.values()), default=0), len(groups)), np.nan)
    for place, by_site in enumerate(groups.values()):
        values[:, : len(by_site), place] = np.transpose([(row.effect, row.se) for row in by_site])
    combined = Combined.of(*values)
    figures = np.transpose(
        [combined.effect, *combined.interval, combined.p, combined.heterogeneity, combined.error, *combined.new_site]
    )
    return [
        replace(
            by_site[0],
            site=ALL_SITES,
            n=sum(row.n for row in by_site),
            effect=g,
            ci_low=low,
            ci_high=high,
            p=p,
            p_corrected=None,
            heterogeneity=unlike,
            se=error,
            n_fewer=sum(row.n_fewer for row in by_site),
            r=_mean_correlation(by_site),
            new_site_low=new_low if np.isfinite(new_low) else None,
            new_site_high=new_high if np.isfinite(new_high) else None,
            explained_by="|".join(dict.fromkeys(n for row in by_site for n in (row.explained_by or "").split("|") if n))
            or None,
        )
        if len(by_site) > 1
        else replace(by_site[0], site=ALL_SITES)
        for by_site, (g, low, high, p, unlike, error, new_low, new_high) in zip(
            groups.values(), figures.tolist(), strict=True
        )
    ]


def _mean_correlation(rows: Sequence[EffectRow]) -> float | None:
    """Average the sites' correlations on Fisher's z scale."""
    if any(row.r is None for row in rows):
        return None
    z = np.arctanh(np.clip([row.r or 0 for row in rows], -0.9999, 0.9999))
    return float(np.tanh(np.average(z, weights=[max(row.n - 3, 1) for row in rows])))


def with_holm(rows: Sequence[EffectRow]) -> list[EffectRow]:
    """Correct by Holm's method, for where there are no participants to permute."""
    overall = _corrected(rows, lambda row: (row.kind, bool(row.within)), holm)
    in_family = _corrected(rows, lambda row: (row.kind, bool(row.within), row.family), holm)
    return [replace(row, p_corrected=p, p_family=own) for row, p, own in zip(rows, overall, in_family, strict=True)]


def with_false_discovery_rate(rows: Sequence[EffectRow]) -> list[EffectRow]:
    """Give the exploratory rows of each kind their q-values (Benjamini and Hochberg)."""
    q_values = _corrected(rows, lambda row: (row.kind, row.family), false_discovery_control)
    return [replace(row, q_fdr=q) if row.family == EXPLORATORY else row for row, q in zip(rows, q_values, strict=True)]


def _corrected(
    rows: Sequence[EffectRow], family: Callable[[EffectRow], Hashable], method: Callable[[list[float]], ArrayLike]
) -> list[float]:
    corrected = np.empty(len(rows))
    for places in grouped(range(len(rows)), lambda place: family(rows[place])).values():
        corrected[places] = method([rows[place].p for place in places])
    return corrected.tolist()
