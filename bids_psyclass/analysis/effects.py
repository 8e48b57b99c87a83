"""The rows of effects.tsv: each site's, and their summary, whether the sites sent people or only figures."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from bids_psyclass.analysis.contrasts import Contrast
from bids_psyclass.derivatives.tables import EffectRow
from bids_psyclass.statistics.effects import corrected_p
from bids_psyclass.statistics.intervals import holm
from bids_psyclass.statistics.meta import Combined

ALL_SITES = "all"


def effect_rows(contrasts: Sequence[Contrast], markers: Sequence[str], seed: int, by_site: bool) -> list[EffectRow]:
    """Summaries come first."""
    rows = []
    for contrast in contrasts:
        for site, own in contrast.sites.items():
            columns = zip(
                markers,
                *(part.tolist() for part in (own.n, own.effect, *own.interval, own.p, own.error, own.n_fewer)),
                strict=True,
            )
            rows += [
                EffectRow(
                    marker=marker,
                    contrast=contrast.name,
                    site=site if site != ALL_SITES else f"site {site}",
                    n=n,
                    effect=g,
                    ci_low=low,
                    ci_high=high,
                    p=p,
                    p_corrected=None,
                    heterogeneity=None,
                    se=error,
                    n_fewer=n_fewer,
                )
                for marker, n, g, low, high, p, error, n_fewer in columns
                if np.isfinite(g)
            ]
    corrected = corrected_p([list(own.sites.values()) for own in contrasts], seed)
    by_name = {
        own.name: dict(zip(markers, ps.tolist(), strict=True)) for own, ps in zip(contrasts, corrected, strict=True)
    }
    summed = [replace(row, p_corrected=max(row.p, by_name[row.contrast][row.marker])) for row in summaries(rows)]
    return summed + rows if by_site else summed


def summaries(rows: Iterable[EffectRow]) -> list[EffectRow]:
    """For each marker and contrast, without a corrected p. That of one site is the site's own row."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.contrast, row.marker].append(row)
    values = np.full((2, max(map(len, groups.values()), default=0), len(groups)), np.nan)
    for place, own in enumerate(groups.values()):
        values[:, : len(own), place] = np.transpose([(row.effect, row.se) for row in own])
    combined = Combined.of(*values)
    figures = np.transpose([combined.effect, *combined.interval, combined.p, combined.heterogeneity, combined.error])
    return [
        EffectRow(
            marker=own[0].marker,
            contrast=own[0].contrast,
            site=ALL_SITES,
            n=sum(row.n for row in own),
            effect=g,
            ci_low=low,
            ci_high=high,
            p=p,
            p_corrected=None,
            heterogeneity=unlike,
            se=error,
            n_fewer=sum(row.n_fewer for row in own),
        )
        if own[1:]
        else replace(own[0], site=ALL_SITES)
        for own, (g, low, high, p, unlike, error) in zip(groups.values(), figures.tolist(), strict=True)
    ]


def with_holm(rows: Sequence[EffectRow]) -> list[EffectRow]:
    """Without the people there is nothing to permute."""
    return [replace(row, p_corrected=p) for row, p in zip(rows, holm([row.p for row in rows]), strict=True)]
