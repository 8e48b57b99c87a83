"""Figures that show values as colours, as data: scalp maps, matrices and brain slices, in grids."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.spatial.distance import cdist

from bids_psyclass.arrays import BoolArray, FloatArray
from bids_psyclass.report.html import figure
from bids_psyclass.signal.montage import Montage, flatten

_RISING = ("#fffbea", "#fed98e", "#fe9929", "#cc4c02", "#5c1a04")
_SIGNED = ("#134b87", "#67a9cf", "#f7f7f7", "#ef8a62", "#9e1426")
LEVELS, _PIXELS, _MOST_NAMED = 64, 36, 21


@dataclass(frozen=True)
class Scale:
    """A range of values and its colours."""

    low: float
    high: float
    stops: tuple[str, ...] = _RISING
    pattern: str = ".2g"

    @classmethod
    def over(cls, values: FloatArray, pattern: str = ".2g") -> "Scale":
        return cls(float(np.nanmin(values)), float(np.nanmax(values)), pattern=pattern)

    @classmethod
    def signed(cls, values: FloatArray, pattern: str = ".2g") -> "Scale":
        reach = float(np.nanmax(np.abs(values), initial=0))
        return cls(-reach, reach, _SIGNED, pattern)

    def levels(self, values: FloatArray) -> np.ndarray:
        """Give each value's row in the palette."""
        shares = (values - self.low) / (self.high - self.low) if self.high > self.low else values * 0 + 0.5
        return np.nan_to_num(np.round(np.clip(shares, 0, 1) * (LEVELS - 1)), nan=LEVELS).astype(np.uint8)

    @property
    def palette(self) -> np.ndarray:
        """The colours as bytes, and last white for NaN; shape (n_levels + 1, 3)."""
        return _palette(self.stops)

    @property
    def ends(self) -> tuple[str, str]:
        return figure(self.low, self.pattern), figure(self.high, self.pattern)


@cache
def _palette(stops: tuple[str, ...]) -> np.ndarray:
    rgb = np.array([list(bytes.fromhex(stop[1:])) for stop in stops])
    places = np.linspace(0, len(stops) - 1, LEVELS)
    colours = np.transpose([np.interp(places, range(len(stops)), channel) for channel in rgb.T])
    return np.vstack([colours, [255] * 3]).astype(np.uint8)


def montage_of(positions: Mapping[str, Sequence[float]]) -> Montage:
    return Montage(tuple(positions), np.array(list(positions.values())))


@lru_cache(8)
def _scalp(montage: Montage, n_pixels: int) -> tuple[FloatArray, FloatArray]:
    """Return the matrix from channels to pixels, and the electrodes' places in the unit circle.

    It interpolates by multiquadrics, which level off beyond the electrodes where splines would shoot up.
    """
    points = flatten(montage.positions)
    points /= max(1.12, 1.06 * np.linalg.norm(points, axis=1).max())
    axis = np.linspace(-1, 1, n_pixels)
    pixels = np.stack(np.meshgrid(axis, -axis), axis=-1).reshape(-1, 2)

    def basis(places: FloatArray) -> FloatArray:
        return np.c_[-np.hypot(5 * cdist(places, points), 1), np.ones(len(places))]

    n = len(points)
    system = np.vstack([basis(points) + 1e-3 * np.eye(n, n + 1), np.r_[np.ones(n), 0]])
    return basis(pixels) @ np.linalg.inv(system)[:, :n], points


@dataclass(frozen=True, eq=False)
class ScalpMap:
    """A scalp from above, nose up. With `marked`, those electrodes get a large dot and the others a cross."""

    values: FloatArray
    montage: Montage
    scale: Scale
    title: str
    marked: BoolArray | None = None

    def pixels(self, n: int = _PIXELS) -> FloatArray:
        return (_scalp(self.montage, n)[0] @ np.nan_to_num(self.values)).reshape(n, n)

    def electrodes(self) -> tuple[FloatArray, FloatArray]:
        """Give the places of the dots and of the crosses."""
        points = _scalp(self.montage, _PIXELS)[1]
        marked = np.ones(len(points), bool) if self.marked is None else self.marked
        return points[marked], points[~marked]


def scalp_map(
    values: FloatArray, montage: Montage, scale: Scale, title: str, marked: FloatArray | None = None
) -> ScalpMap | str:
    if np.isnan(values).all():
        return "not seen"
    return ScalpMap(values, montage, scale, title, None if marked is None else marked > 0)


@dataclass(frozen=True, eq=False)
class MatrixMap:
    values: FloatArray
    rows: Sequence[str]
    columns: Sequence[str]
    scale: Scale
    title: str

    def labels(self) -> list[list[tuple[float, str]]]:
        """Name as many rows, and then columns, as there is room for. Each has its share of the way."""
        return [
            [((i + 0.5) / len(names), names[i]) for i in range(0, len(names), -(-len(names) // _MOST_NAMED))]
            for names in (self.rows, self.columns)
        ]


@dataclass(frozen=True, eq=False)
class BrainSlices:
    """Slices through a volume's most extreme values: from the right, behind and above. Marked voxels get a dot."""

    values: FloatArray
    marked: FloatArray
    scale: Scale
    title: str

    def planes(self) -> Iterator[tuple[FloatArray, FloatArray, tuple[str, str]]]:
        """Yield each slice's values and marks, and the letters of its left and right side."""
        extreme = self.values * np.sign(self.values.flat[np.abs(self.values).argmax()])
        peak = np.median(np.argwhere(extreme >= np.quantile(extreme[self.values != 0], 0.9)), axis=0).astype(int)
        volumes = np.where(self.values == 0, np.nan, self.values), self.marked
        for axis, sides in enumerate((("P", "A"), ("L", "R"), ("L", "R"))):
            plane, marks = (np.take(volume, peak[axis], axis).T[::-1] for volume in volumes)
            yield plane, marks, sides


#: A text stands where there is nothing to draw.
Cell = ScalpMap | MatrixMap | BrainSlices | str


@dataclass(frozen=True)
class Grid:
    """Small pictures in rows and columns. Each column has a scale, or all share one."""

    columns: Sequence[str]
    rows: Mapping[str, Sequence[Cell]]
    scales: Sequence[Scale]
    unit: str = ""


@dataclass(frozen=True)
class ConfusionMatrix:
    classes: Sequence[str]
    #: For each true class and each predicted one, the participants and their share of the row.
    rows: Mapping[str, Sequence[tuple[float, float]]]


def scalp_grid(
    rows: Mapping[str, FloatArray],
    columns: Sequence[str],
    montage: Montage,
    shared: Scale | None = None,
    stable: Mapping[str, FloatArray] | None = None,
) -> Grid:
    """Map each row's values, of shape (n_channels, n_columns). Without a shared scale they are shares of the power."""
    scales = [
        shared or Scale.over(np.array([values[:, i] for values in rows.values()]), ".0%") for i in range(len(columns))
    ]
    maps = {
        name: [
            scalp_map(values[:, i], montage, scale, f"{name} {columns[i]}", stable[name][:, i] if stable else None)
            for i, scale in enumerate(scales)
        ]
        for name, values in rows.items()
    }
    return Grid(columns, maps, [shared]) if shared else Grid(columns, maps, scales, "Relative power")


def matrix_grid(
    rows: Mapping[str, Iterable[FloatArray]], columns: Sequence[str], names: Sequence[str], scale: Scale, unit: str = ""
) -> Grid:
    maps = {
        name: [
            MatrixMap(matrix, names, names, scale, f"{name} {column}")
            for matrix, column in zip(values, columns, strict=True)
        ]
        for name, values in rows.items()
    }
    return Grid(columns, maps, [scale], unit)
