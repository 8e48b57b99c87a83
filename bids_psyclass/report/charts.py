"""Charts as data. `inline.py` draws them for a page, and `plots.py` with Matplotlib."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bids_psyclass.arrays import FloatArray

#: Okabe and Ito's colours, which most colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c6d31", "#444444")
GREY, DARK_GREY, INK = "#98a2ad", "#66717d", "#1c2630"
#: Sizes are in pixels of a page.
WIDTH, _LONGEST_LINE = 420, 27


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    pattern: str = "g"  #: of the numbers at its ticks; empty for none
    names: Sequence[tuple[float, str]] = ()  #: places with words, which may have several lines
    title_at: float | None = None  #: if not in the middle

    @classmethod
    def around(cls, title: str, values: ArrayLike, pattern: str = "g") -> "Axis":
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        room = 0.06 * (high - low) or 1
        return cls(title, low - room, high + room, pattern)

    def ticks(self) -> list[float]:
        rough = (self.high - self.low) / 6
        step = next(step for factor in (1, 2, 5, 10) if (step := factor * 10 ** math.floor(math.log10(rough))) >= rough)
        numbers = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        return [round(number * step, 10) for number in numbers] if self.pattern else []

    def labels(self) -> list[tuple[float, str]]:
        return [*((tick, format(tick, self.pattern).replace("-", "−")) for tick in self.ticks()), *self.names]

    @property
    def room(self) -> int:
        """The margin that it needs as a vertical axis."""
        longest = max((len(line) for _, label in self.labels() for line in label.split("\n")), default=0)
        return 16 + round(6.4 * longest) + 14 * bool(self.title)


@dataclass(frozen=True, eq=False)
class Mark:
    kind: str  #: line, dashes, area or dots
    xs: FloatArray
    ys: FloatArray
    ink: str
    size: float  #: a line's width, or a dot's radius


@dataclass(eq=False)
class Chart:
    """Marks on two axes, with a legend for those that are named."""

    title: str
    x: Axis
    y: Axis
    height: int = 280
    marks: list[Mark] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)

    def line(
        self, xs: ArrayLike, ys: ArrayLike, ink: str, name: str = "", width: float = 2, dashed: bool = False
    ) -> None:
        self._add("dashes" if dashed else "line", xs, ys, ink, name, width)

    def area(self, xs: ArrayLike, ys: ArrayLike, ink: str, name: str = "") -> None:
        self._add("area", xs, ys, ink, name, 0)

    def dots(self, xs: ArrayLike, ys: ArrayLike, ink: str, name: str = "", radius: float = 3.5) -> None:
        self._add("dots", xs, ys, ink, name, radius)

    def _add(self, kind: str, xs: ArrayLike, ys: ArrayLike, ink: str, name: str, size: float) -> None:
        """Add a mark without its missing points, and with any others moved to within the axes."""
        points = np.array([xs, ys], float)
        across, up = points[:, ~np.isnan(points).any(axis=0)]
        across, up = np.clip(across, self.x.low, self.x.high), np.clip(up, self.y.low, self.y.high)
        self.marks.append(Mark(kind, across, up, ink, size))
        if name:
            self.legend[name] = ink


@dataclass(frozen=True)
class Estimate:
    name: str
    value: float
    low: float = math.nan
    high: float = math.nan
    ink: str = _COLOURS[0]


def wrapped(words: str, width: int = _LONGEST_LINE, most_lines: int = 2) -> str:
    return textwrap.fill(words, width, max_lines=most_lines, placeholder="…")


def estimates(rows: Sequence[Estimate], axis: Axis, baseline: float, title: str) -> Chart:
    """Make a forest plot: a row for each estimate and its confidence interval, against a dashed baseline."""
    names = [(-float(place), wrapped(row.name)) for place, row in enumerate(rows)]
    row_height = 29 if any("\n" in name for _, name in names) else 24
    chart = Chart(title, axis, Axis("", -len(rows) + 0.4, 0.6, "", names), row_height * len(rows) + 62)
    chart.line([baseline] * 2, [chart.y.low, chart.y.high], GREY, width=1.2, dashed=True)
    for place, row in enumerate(rows):
        chart.line([row.low, row.high], [-place] * 2, row.ink)
        chart.dots([row.value], [-place], row.ink, radius=4.5)
    return chart
