"""Combining the sites' effects by meta-analysis, whether they sent participants or only figures."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from bids_psyclass.derivatives.tables import ALL_SITES, EffectRow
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
        EffectRow(
            marker=by_site[0].marker,
            contrast=by_site[0].contrast,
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


def with_holm(rows: Sequence[EffectRow]) -> list[EffectRow]:
    """Correct by Holm's method, for where there are no participants to permute."""
    return [replace(row, p_corrected=p) for row, p in zip(rows, holm([row.p for row in rows]), strict=True)]
