"""Scalp maps from a table's rows that have a channel and a band."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.tables import GroupSaliencyRow, SaliencyRow
from bids_psyclass.grouping import grouped
from bids_psyclass.report.images import Grid, Scale, scalp_grid
from bids_psyclass.signal.montage import Montage


def pivot(values: dict[tuple[str | None, ...], float], *axes: Sequence[str]) -> FloatArray:
    """Make an array with one axis for each part of the keys. NaN where there is no value."""
    places: list[dict[str | None, int]] = [{name: place for place, name in enumerate(names)} for names in axes]
    array = np.full(list(map(len, axes)), np.nan)
    if values:
        keys = zip(*values, strict=True)
        array[tuple([axis[name] for name in own] for axis, own in zip(places, keys, strict=True))] = list(
            values.values()
        )
    return array


def maps_by_class(rows: Sequence[Any], montage: Montage, value: Callable[[Any], float]) -> dict[str, FloatArray]:
    """Pivot rows with a class, a channel and a band into arrays of shape (n_channels, n_bands)."""
    return {
        name: pivot({(row.channel, row.band): value(row) for row in members}, montage.names, bands_in(rows))
        for name, members in grouped(rows, lambda row: row.class_).items()
    }


def bands_in(rows: Sequence[Any]) -> list[str]:
    return list(dict.fromkeys(row.band for row in rows))


def stable_share(rows: Sequence[GroupSaliencyRow]) -> float:
    """Give the share of stable values among those that the model can see."""
    return sum(row.stable == "true" for row in rows) / max(1, sum(not np.isnan(row.value) for row in rows))


def saliency_grid(rows: Sequence[SaliencyRow], montage: Montage) -> Grid:
    judged = [row for row in rows if isinstance(row, GroupSaliencyRow)]
    stable = maps_by_class(judged, montage, lambda row: row.stable == "true")
    scale = Scale.signed(np.array([row.value for row in rows]))
    return scalp_grid(maps_by_class(rows, montage, lambda row: row.value), bands_in(rows), montage, scale, stable)
