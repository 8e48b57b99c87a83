"""Charts as inline SVG, which takes a hundredth of the time of a plotting library and stays sharp."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

#: Okabe and Ito's colours, which most colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c6d31", "#444444")
GREY, DARK_GREY = "#98a2ad", "#66717d"
_WIDTH, _MARGIN, _AXIS_ROOM = 420, 12, 42


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    pattern: str = "g"  #: of the ticks; empty for none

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


def text(x: float, y: float, content: object, anchor: str = "middle", more: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" {more}>{escape(content)}</text>'


def svg(width: float, height: float, title: str, parts: Sequence[str], kind: str = "chart") -> Markup:
    return Markup(
        f'<svg class="{kind}" viewBox="0 0 {width:g} {height:g}" role="img" '
        f'aria-label="{escape(title)}">{"".join(parts)}</svg>'
    )


@dataclass
class Chart:
    """Marks on two axes, with a legend for those that are named."""

    x: Axis
    y: Axis
    height: int = 280
    left: int = 56
    marks: list[str] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)

    def place(self, xs: ArrayLike, ys: ArrayLike) -> list[tuple[float, float]]:
        across = np.interp(np.asarray(xs, float), (self.x.low, self.x.high), (self.left, _WIDTH - _MARGIN - 6))
        down = np.interp(np.asarray(ys, float), (self.y.low, self.y.high), (self.height - _AXIS_ROOM, _MARGIN))
        return [(x, y) for x, y in zip(across.tolist(), down.tolist(), strict=True) if math.isfinite(x + y)]

    def _points(self, xs: ArrayLike, ys: ArrayLike) -> str:
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in self.place(xs, ys))

    def line(
        self, xs: ArrayLike, ys: ArrayLike, ink: str, name: str = "", width: float = 2, dashed: bool = False
    ) -> None:
        dashes = ' stroke-dasharray="4 4"' if dashed else ""
        self._add(
            f'<polyline points="{self._points(xs, ys)}" fill="none" stroke="{ink}" stroke-width="{width}"{dashes}/>',
            ink,
            name,
        )

    def area(self, xs: ArrayLike, ys: ArrayLike, ink: str, name: str = "") -> None:
        self._add(f'<polygon points="{self._points(xs, ys)}" fill="{ink}" opacity=".18"/>', ink, name)

    def dots(self, xs: ArrayLike, ys: ArrayLike, ink: str, name: str = "", radius: float = 3.5) -> None:
        circles = "".join(f'<circle cx="{x:.0f}" cy="{y:.0f}" r="{radius:g}"/>' for x, y in self.place(xs, ys))
        self._add(f'<g fill="{ink}" fill-opacity=".85">{circles}</g>', ink, name)

    def _add(self, mark: str, ink: str, name: str) -> None:
        self.marks.append(mark)
        if name:
            self.legend[name] = ink

    def draw(self, title: str) -> Markup:
        bottom, right, parts = self.height - _AXIS_ROOM, _WIDTH - _MARGIN - 6, []
        for tick in self.x.ticks():
            ((x, _),) = self.place([tick], [0])
            parts += [
                f'<path class="grid" d="M{x:.0f} {_MARGIN}V{bottom}"/>',
                text(x, bottom + 16, _tick(tick, self.x)),
            ]
        for tick in self.y.ticks():
            ((_, y),) = self.place([0], [tick])
            parts += [
                f'<path class="grid" d="M{self.left} {y:.0f}H{right}"/>',
                text(self.left - 6, y + 4, _tick(tick, self.y), "end"),
            ]
        parts += [
            f'<path class="axis" d="M{self.left} {_MARGIN}V{bottom}H{right}"/>',
            text((self.left + right) / 2, self.height - 6, self.x.title),
            text(-(bottom + _MARGIN) / 2, 13, self.y.title, more='transform="rotate(-90)"'),
        ]
        keys = [
            Markup('<span><i style="background:{}"></i>{}</span>').format(ink, name)
            for name, ink in self.legend.items()
        ]
        return svg(_WIDTH, self.height, title, parts + self.marks) + Markup('<div class="legend">{}</div>').format(
            Markup().join(keys)
        )


def _tick(value: float, axis: Axis) -> str:
    return format(value, axis.pattern).replace("-", "−")


@dataclass(frozen=True)
class Estimate:
    name: str
    value: float
    low: float = math.nan
    high: float = math.nan
    ink: str = _COLOURS[0]


def estimates(rows: Sequence[Estimate], axis: Axis, baseline: float, title: str) -> Markup:
    """Draw a row for each estimate and its confidence interval, against a dashed baseline such as chance."""
    names = [row.name if len(row.name) <= 28 else row.name[:27] + "…" for row in rows]
    chart = Chart(
        axis, Axis("", -len(rows) + 0.4, 0.6, ""), 24 * len(rows) + 62, 16 + round(6.4 * max(map(len, names)))
    )
    chart.line([baseline] * 2, [chart.y.low, chart.y.high], GREY, width=1.2, dashed=True)
    for place, (row, name) in enumerate(zip(rows, names, strict=True)):
        chart.line([row.low, row.high], [-place] * 2, row.ink)
        chart.dots([row.value], [-place], row.ink, radius=4.5)
        chart.marks.append(text(chart.left - 6, chart.place([0], [-place])[0][1] + 4, name, "end"))
    return chart.draw(title)
