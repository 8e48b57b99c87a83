"""Figures as inline SVG and HTML, which take a hundredth of the time of a plotting library and stay sharp."""

import base64
import io
from collections.abc import Sequence
from functools import singledispatch

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike
from PIL import Image

from bids_psyclass.arrays import FloatArray
from bids_psyclass.report.charts import WIDTH, Chart, Mark
from bids_psyclass.report.html import macros
from bids_psyclass.report.images import LEVELS, BrainSlices, ConfusionMatrix, Grid, MatrixMap, Scale, ScalpMap

_MARGIN, _AXIS_ROOM, _LINE = 12, 42, 12


def text(x: float, y: float, content: object, anchor: str = "middle", more: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" {more}>{escape(content)}</text>'


def svg(width: float, height: float, title: str, parts: Sequence[str], kind: str, role: str = "img") -> Markup:
    return Markup(
        f'<svg class="{kind}" viewBox="0 0 {width:g} {height:g}" role="{role}" '
        f'aria-label="{escape(title)}">{"".join(parts)}</svg>'
    )


def png(values: FloatArray, scale: Scale) -> str:
    """Colour the values, as a PNG in a data address. NaN is transparent."""
    image, content = Image.fromarray(scale.levels(values)), io.BytesIO()
    image.putpalette(scale.palette.tobytes())
    image.save(content, "png", transparency=LEVELS)
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


@singledispatch
def inline(figure: object) -> Markup:
    return Markup('<span class="soft">{}</span>').format(figure)


@inline.register
def _chart(chart: Chart) -> Markup:
    left, right, bottom, parts = chart.y.room, WIDTH - _MARGIN - 6, chart.height - _AXIS_ROOM, []

    def across(xs: ArrayLike) -> FloatArray:
        return np.interp(np.asarray(xs, float), (chart.x.low, chart.x.high), (left, right))

    def down(ys: ArrayLike) -> FloatArray:
        return np.interp(np.asarray(ys, float), (chart.y.low, chart.y.high), (bottom, _MARGIN))

    parts += [f'<path class="grid" d="M{x:.0f} {_MARGIN}V{bottom}"/>' for x in across(chart.x.ticks())]
    parts += [f'<path class="grid" d="M{left} {y:.0f}H{right}"/>' for y in down(chart.y.ticks())]
    parts += [text(float(across(x)), bottom + 16, label) for x, label in chart.x.labels()]
    for y, label in chart.y.labels():
        top = float(down(y)) + 4 - _LINE * label.count("\n") / 2
        parts += [text(left - 6, top + _LINE * n, line, "end") for n, line in enumerate(label.split("\n"))]
    middle = (bottom + _MARGIN) / 2 if chart.y.title_at is None else float(down(chart.y.title_at))
    parts += [
        f'<path class="axis" d="M{left} {_MARGIN}V{bottom}H{right}"/>',
        text((left + right) / 2, chart.height - 6, chart.x.title),
        text(-middle, 13, chart.y.title, more='transform="rotate(-90)"'),
        *(_mark(mark, across(mark.xs), down(mark.ys)) for mark in chart.marks),
    ]
    entry = Markup('<span><i style="background:{}"></i>{}</span>')
    keys = Markup().join(entry.format(ink, name) for name, ink in chart.legend.items())
    return svg(WIDTH, chart.height, chart.title, parts, "chart") + Markup('<div class="legend">{}</div>').format(keys)


def _mark(mark: Mark, xs: FloatArray, ys: FloatArray) -> str:
    places = list(zip(xs.tolist(), ys.tolist(), strict=True))
    if mark.kind == "dots":
        circles = "".join(f'<circle cx="{x:.0f}" cy="{y:.0f}" r="{mark.size:g}"/>' for x, y in places)
        return f'<g fill="{mark.ink}" fill-opacity=".85">{circles}</g>'
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in places)
    if mark.kind == "area":
        return f'<polygon points="{points}" fill="{mark.ink}" opacity=".18"/>'
    dashes = ' stroke-dasharray="4 4"' * (mark.kind == "dashes")
    return f'<polyline points="{points}" fill="none" stroke="{mark.ink}" stroke-width="{mark.size}"{dashes}/>'


@inline.register
def _scalp(scalp: ScalpMap) -> Markup:
    dots, crosses = ((points * [44, -44] + [50, 52]).tolist() for points in scalp.electrodes())
    source, kind = png(scalp.pixels(), scalp.scale), "electrodes" if scalp.marked is None else "electrodes stable"
    parts = [
        f'<image x="6" y="8" width="88" height="88" clip-path="circle(50%) fill-box" href="{source}"/>',
        '<path class="head" d="M44 8.5L50 1.5 56 8.5"/><circle class="head" cx="50" cy="52" r="44"/>',
        f'<path class="{kind}" d="{"".join(f"M{x:.1f} {y:.1f}h0" for x, y in dots)}"/>',
    ]
    if steps := "".join(f"M{x - 1.5:.1f} {y - 1.5:.1f}l3 3m0-3l-3 3" for x, y in crosses):
        parts.append(f'<path class="unstable" d="{steps}"/>')
    return svg(100, 98, scalp.title, parts, "scalp")


@inline.register
def _matrix(matrix: MatrixMap) -> Markup:
    side, edge, (down, across) = 200, 28, matrix.labels()
    parts = [
        f'<image x="{edge}" width="{side}" height="{side}" class="cells" preserveAspectRatio="none" '
        f'href="{png(matrix.values, matrix.scale)}"/>',
        *(text(edge - 3, share * side + 3, name, "end") for share, name in down),
        *(text(-side - 3, edge + share * side + 3, name, "end", 'transform="rotate(-90)"') for share, name in across),
    ]
    return svg(edge + side + 2, side + edge, matrix.title, parts, "matrix")


@inline.register
def _slices(slices: BrainSlices) -> Markup:
    parts, left, size, height = [], 0, 6, max(slices.values.shape[1:])
    for plane, marks, (first, last) in slices.planes():
        top, width = (height - len(plane)) * size // 2, plane.shape[1] * size
        dots = "".join(f"M{left + (x + 0.5) * size} {top + (y + 0.5) * size}h0" for y, x in np.argwhere(marks))
        parts += [
            f'<image x="{left}" y="{top}" width="{width}" height="{len(plane) * size}" class="cells" '
            f'href="{png(plane, slices.scale)}"/>',
            f'<path class="electrodes" d="{dots}"/>',
            text(left + 6, height * size + 6, first),
            text(left + width - 6, height * size + 6, last),
        ]
        left += width + size
    return svg(left, height * size + 10, slices.title, parts, "slices")


@inline.register
def _grid(grid: Grid) -> Markup:
    return Markup(macros("tabular_figures.html").grid(grid))


@inline.register
def _confusion(matrix: ConfusionMatrix) -> Markup:
    return Markup(macros("tabular_figures.html").confusion(matrix))
