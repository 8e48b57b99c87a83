"""Scalp maps from the rows of a table with a channel and a band."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.storage import number
from bids_psyclass.report.images import Grid, Scale, scalp_grid
from bids_psyclass.signal.montage import Montage

Row = dict[str, str]


def grouped(rows: Iterable[Row], column: str) -> dict[str, list[Row]]:
    """The rows by their value in a column, in the order that these first appear."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[column], []).append(row)
    return groups


def numbers(rows: Iterable[Row], column: str = "value") -> FloatArray:
    return np.array([number(row[column]) for row in rows])


def pivot(rows: Iterable[Row], axes: Mapping[str, Sequence[str]]) -> FloatArray:
    """The rows' values in an array with one axis for each named column. NaN where there is no row."""
    places = {column: {name: place for place, name in enumerate(names)} for column, names in axes.items()}
    values = np.full(list(map(len, axes.values())), np.nan)
    for row in rows:
        values[tuple(own[row[column]] for column, own in places.items())] = number(row["value"])
    return values


def by_class_and_band(rows: Sequence[Row], montage: Montage) -> tuple[dict[str, FloatArray], list[str]]:
    bands = list(grouped(rows, "band"))
    return {
        name: pivot(own, {"channel": montage.names, "band": bands}) for name, own in grouped(rows, "class").items()
    }, bands


def saliency_grid(rows: Sequence[Row], montage: Montage) -> Grid:
    return scalp_grid(*by_class_and_band(rows, montage), montage, Scale.signed(numbers(rows)))
