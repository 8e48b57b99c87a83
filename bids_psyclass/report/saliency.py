"""Grouping a table's rows, and scalp maps from those with a channel and a band."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.tables import BandPowerRow, SaliencyRow
from bids_psyclass.report.images import Grid, Scale, scalp_grid
from bids_psyclass.signal.montage import Montage

Row = TypeVar("Row")
Key = TypeVar("Key", bound=Hashable)


def grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    """In the order that the keys first appear."""
    groups: dict[Key, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def pivot(values: dict[tuple[str | None, ...], float], *axes: Sequence[str]) -> FloatArray:
    """An array with one axis for each part of the keys. NaN where there is no value."""
    places: list[dict[str | None, int]] = [{name: place for place, name in enumerate(names)} for names in axes]
    array = np.full(list(map(len, axes)), np.nan)
    for key, value in values.items():
        array[tuple(own[name] for own, name in zip(places, key, strict=True))] = value
    return array


def class_band_grid(rows: Sequence[BandPowerRow | SaliencyRow], montage: Montage, scale: Scale | None = None) -> Grid:
    bands = list(dict.fromkeys(row.band for row in rows))
    maps = {
        name: pivot({(row.channel, row.band): row.value for row in own}, montage.names, bands)
        for name, own in grouped(rows, lambda row: row.class_).items()
    }
    return scalp_grid(maps, bands, montage, scale)


def saliency_grid(rows: Sequence[SaliencyRow], montage: Montage) -> Grid:
    return class_band_grid(rows, montage, Scale.signed(np.array([row.value for row in rows])))
