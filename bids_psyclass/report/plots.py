"""Figures drawn with Matplotlib, for files and for `Results.plot`. One pixel of a page becomes 0.6 points."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from tempfile import NamedTemporaryFile
from typing import Any

import matplotlib
import numpy as np
from fontTools import subset
from fontTools.ttLib import TTFont
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from bids_psyclass.arrays import FloatArray
from bids_psyclass.report.charts import DARK_GREY, INK, WIDTH, Chart, wrapped
from bids_psyclass.report.images import LEVELS, BrainSlices, Cell, ConfusionMatrix, Grid, MatrixMap, Scale, ScalpMap

#: Points in a pixel, and the widest that journals print (183 mm).
_POINTS, _FULL_WIDTH = 0.6, 518
_STYLE: Any = {
    "font.family": ["sans-serif", "DejaVu Sans"],
    "font.size": 7,
    "text.color": INK,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": DARK_GREY,
    "axes.linewidth": 0.6,
    "image.composite_image": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "bids_psyclass",
}
_FONTS = ("DejaVu Sans", "Arial", "Helvetica")
_USUAL_CHARACTERS = "".join(map(chr, range(32, 127))) + "±²µ–−…“”ρ"
_SCALP_PIXELS = 160


@contextmanager
def _styled(fonts: Sequence[str] = _FONTS) -> Iterator[None]:
    with matplotlib.rc_context(_STYLE | {"font.sans-serif": fonts}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


@cache
def _small_font() -> tuple[str, object]:
    """Register the usual characters of Matplotlib's font as a family, and give its name and its temporary file.

    Each PDF embeds a subset of its fonts, and making one of the whole font takes longer than the drawing.
    """
    family, font = "DejaVu Sans Basic", TTFont(font_manager.findfont("DejaVu Sans"), recalcTimestamp=False)
    subsetter = subset.Subsetter(subset.Options(drop_tables=["FFTM", "GDEF", "GPOS", "GSUB", "MATH", "kern"]))
    subsetter.populate(text=_USUAL_CHARACTERS)
    subsetter.subset(font)
    file = NamedTemporaryFile(suffix=".ttf")  # noqa: SIM115
    font.save(file.name)
    font_manager.fontManager.ttflist.append(font_manager.FontEntry(file.name, name=family, weight=400, size="scalable"))
    return family, file


def plotted(content: Chart | Grid | ConfusionMatrix, figure: Figure) -> Figure:
    """Draw into an empty figure, and set its size."""
    with _styled():
        if isinstance(content, Chart):
            _chart(content, figure)
        elif isinstance(content, Grid):
            _grid(content, figure)
        else:
            _confusion(content, figure)
    return figure


def as_files(content: Chart | Grid | ConfusionMatrix, title: str) -> dict[str, bytes]:
    """Give the figure as PDF and SVG, by the endings. Neither holds a date, so a rerun gives the same bytes."""
    figure, files = plotted(content, Figure()), {}
    for kind, date in (("pdf", "CreationDate"), ("svg", "Date")):
        with _styled([_small_font()[0]] if kind == "pdf" else _FONTS), io.BytesIO() as file:
            figure.savefig(file, format=kind, metadata={"Title": title, date: None, "Creator": "bids_psyclass"})
            files[kind] = file.getvalue()
    return files


def _framed(figure: Figure, width: float, height: float, left: float, bottom: float, top: float = 12) -> Axes:
    figure.set_size_inches(width * _POINTS / 72, height * _POINTS / 72)
    return figure.add_axes((left / width, bottom / height, 1 - (left + 18) / width, 1 - (bottom + top) / height))


def _chart(chart: Chart, figure: Figure) -> None:
    n_columns = max(WIDTH // (40 + 7 * max(map(len, chart.legend), default=0)), 1)
    legend_height = 17 * -(-len(chart.legend) // n_columns)
    left = 1.08 * chart.y.room + 6
    axes = _framed(figure, WIDTH, chart.height + legend_height, left, 42 + legend_height)
    for axis, own in ((chart.x, axes.xaxis), (chart.y, axes.yaxis)):
        own.set_ticks([place for place, _ in axis.labels()], [label for _, label in axis.labels()])
    axes.tick_params(length=2, width=0.6, pad=2, color=DARK_GREY, labelcolor=INK)
    axes.set(xlim=(chart.x.low, chart.x.high), ylim=(chart.y.low, chart.y.high), xlabel=chart.x.title)
    middle = 0.5 if chart.y.title_at is None else (chart.y.title_at - chart.y.low) / (chart.y.high - chart.y.low)
    axes.set_ylabel(chart.y.title, y=middle)
    for mark in chart.marks:
        if mark.kind == "area":
            axes.fill(mark.xs, mark.ys, mark.ink, alpha=0.18, linewidth=0)
        elif mark.kind == "dots":
            style: dict[str, Any] = {"markersize": 2 * _POINTS * mark.size, "markeredgewidth": 0, "alpha": 0.85}
            axes.add_line(Line2D(mark.xs, mark.ys, lw=0, marker="o", color=mark.ink, clip_on=False, **style))
        else:
            dashes: Any = "--" if mark.kind == "dashes" else "-"
            axes.add_line(Line2D(mark.xs, mark.ys, lw=_POINTS * mark.size, ls=dashes, color=mark.ink, clip_on=False))
    if chart.legend:
        keys = [Line2D([], [], lw=0, marker="o", markersize=4, color=ink) for ink in chart.legend.values()]
        figure.legend(keys, chart.legend, loc="lower center", ncols=n_columns, frameon=False, borderaxespad=0.1)


def _confusion(matrix: ConfusionMatrix, figure: Figure) -> None:
    cells = np.array(list(matrix.rows.values()))
    n_lines = max(len(wrapped(name, 14, 5).split("\n")) for name in matrix.classes)
    axes = _framed(figure, 140 + 95 * len(matrix.classes), 44 + 14 * n_lines + 70 * len(cells), 122, 32 + 14 * n_lines)
    axes.pcolormesh(cells[..., 1], cmap="Blues", vmin=0, vmax=1.8, edgecolors="white")
    for row, column in np.ndindex(cells.shape[:2]):
        count, share = cells[row, column]
        axes.text(column + 0.5, row + 0.5, f"{share:.0%}\n({round(count, 1):g})", ha="center", va="center")
    for axis, names in ((axes.xaxis, matrix.classes), (axes.yaxis, list(matrix.rows))):
        axis.set_ticks(np.arange(len(names)) + 0.5, [wrapped(name, 14, 5) for name in names])
    axes.tick_params(length=0)
    axes.set(xlabel="Predicted class", ylabel="True class", frame_on=False, ylim=(len(cells), 0))


def _grid(grid: Grid, figure: Figure) -> None:
    """Draw all cells on one pair of axes in pixels, which is several times faster than a pair for each."""
    cells = [cell for row in grid.rows.values() for cell in row]
    width, height = map(max, zip(*map(_size, cells), strict=True))
    names = [wrapped(name, 16, 4) for name in grid.rows]
    left = 14 + 7.5 * max(len(line) for name in (*names, wrapped(grid.unit, 16)) for line in name.split("\n"))
    has_matrices = any(isinstance(cell, MatrixMap) for cell in cells)
    left, top = left + 30 * has_matrices, 36
    bottom = top + height * len(names) + 30 * has_matrices
    whole = left + max(width * len(grid.columns), 150) + 8, bottom + 36
    points = min(_POINTS, _FULL_WIDTH / whole[0])
    figure.set_size_inches(whole[0] * points / 72, whole[1] * points / 72)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, whole[0]), ylim=(whole[1], 0), xticks=[], yticks=[])
    axes.set_axis_off()
    size = max(12 * points, 5.5)
    for column, name in enumerate(grid.columns):
        words = wrapped(name, int(width * points / size * 1.7))
        axes.text(left + (column + 0.5) * width, top - 4, words, ha="center", va="bottom", size=size)
    for row, (name, own) in enumerate(zip(names, grid.rows.values(), strict=True)):
        y = top + row * height
        axes.text(left - 6 - 30 * has_matrices, y + height / 2, name, ha="right", va="center", size=size)
        for column, cell in enumerate(own):
            _cell(axes, cell, left + column * width, y, points, (column == 0, row == len(names) - 1), (width, height))
    axes.text(left - 6, bottom + 16, wrapped(grid.unit, 16), ha="right", va="center", size=size)
    for place, scale in enumerate(grid.scales):
        room = (whole[0] - left - 8) / len(grid.scales)
        middle, half = left + (place + 0.5) * room, min(0.36 * room, 70)
        _image(axes, np.linspace(scale.low, scale.high, LEVELS)[None], scale, middle - half, bottom + 8, 2 * half, 8)
        for x, end in zip((middle - half, middle + half), scale.ends, strict=True):
            axes.text(x, bottom + 19, end, ha="center", va="top", size=0.85 * size)


def _size(cell: Cell) -> tuple[float, float]:
    if isinstance(cell, BrainSlices):
        return 6 * sum(plane.shape[1] + 1 for plane, _, _ in cell.planes()), 6 * max(cell.values.shape[1:]) + 14
    return (208, 208) if isinstance(cell, MatrixMap) else (108, 104)


def _cell(
    axes: Axes, cell: Cell, x: float, y: float, points: float, edges: tuple[bool, bool], room: tuple[float, float]
) -> None:
    """Draw a cell whose upper left corner is at x and y. `edges` says whether it is leftmost, and lowest."""
    if isinstance(cell, ScalpMap):
        _scalp(axes, cell, np.array([x + 54, y + 55]), points)
    elif isinstance(cell, MatrixMap):
        _image(axes, cell.values, cell.scale, x + 4, y + 4, 200, 200)
        down, across = cell.labels()
        for share, name in down * edges[0]:
            axes.text(x + 1, y + 4 + 200 * share, name, ha="right", va="center", size=9.5 * points)
        for share, name in across * edges[1]:
            axes.text(x + 4 + 200 * share, y + 207, name, ha="center", va="top", rotation=90, size=9.5 * points)
    elif isinstance(cell, BrainSlices):
        for plane, marks, sides in cell.planes():
            width, top = 6 * plane.shape[1], y + (room[1] - 14 - 6 * len(plane)) / 2
            _image(axes, plane, cell.scale, x, top, width, 6 * len(plane))
            _markers(axes, 6 * np.argwhere(marks)[:, ::-1] + [x + 3, top + 3], "o", 1.8 * points)
            for place, side in zip((x + 6, x + width - 6), sides, strict=True):
                axes.text(place, y + room[1] - 6, side, ha="center", size=9 * points)
            x += width + 6
    else:
        axes.text(x + room[0] / 2, y + room[1] / 2, cell, ha="center", va="center", size=10 * points, color=DARK_GREY)


def _scalp(axes: Axes, scalp: ScalpMap, centre: FloatArray, points: float) -> None:
    head = Circle(tuple(centre), 44, fill=False, edgecolor=DARK_GREY, linewidth=points)
    axes.add_artist(head)
    _image(axes, scalp.pixels(_SCALP_PIXELS), scalp.scale, centre[0] - 44, centre[1] - 44, 88, 88).set_clip_path(head)
    axes.add_artist(
        Line2D(centre[0] + np.array([-6, 0, 6]), centre[1] - [43.5, 50.5, 43.5], lw=points, color=DARK_GREY)
    )
    dots, crosses = (centre + own * [44, -44] for own in scalp.electrodes())
    _markers(axes, dots, "o", (1.8 if scalp.marked is None else 4.2) * points)
    _markers(axes, crosses, "x", 3 * points)


def _markers(axes: Axes, places: FloatArray, marker: str, size: float) -> None:
    ink, edge = (INK, 0.0) if marker == "o" else (DARK_GREY, size / 5)
    axes.add_artist(
        Line2D(places[:, 0], places[:, 1], lw=0, marker=marker, markersize=size, markeredgewidth=edge, color=ink)
    )


def _image(axes: Axes, values: FloatArray, scale: Scale, x: float, y: float, width: float, height: float) -> AxesImage:
    """Viewers would blur single cells, so each gets several pixels."""
    levels = scale.levels(values)
    levels = levels.repeat(-(-128 // len(levels)), axis=0).repeat(-(-128 // levels.shape[1]), axis=1)
    image = AxesImage(axes, interpolation="none", extent=(x, x + width, y + height, y))
    image.set_data(scale.palette[levels])
    return axes.add_image(image)
