"""The maps of what each model relies on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bids_psyclass.analysis.results.saliency import AttentionRow, GradCamRow
from bids_psyclass.derivatives.tables import GroupSaliencyRow
from bids_psyclass.grouping import grouped
from bids_psyclass.report.charts import Axis, Chart, Estimate, colour, estimates
from bids_psyclass.report.images import Cell, Grid, MatrixMap, Scale, ScalpMap, matrix_grid, scalp_grid
from bids_psyclass.report.saliency import pivot, saliency_grid, stable_share
from bids_psyclass.report.sections import Page
from bids_psyclass.signal.montage import Montage


def shown(page: Page) -> dict[str, Any] | None:
    if not page.rows("saliency"):
        return None
    maps = grouped(map(_side_by_side, page.rows("saliency")), lambda row: (row.model, row.method))
    gradcam = grouped(page.rows("gradcam"), lambda row: row.model)
    inner = grouped(page.rows("attention"), lambda row: (row.model, row.kind))
    return {
        "saliency": {key: _without_unstable(saliency_grid(rows, page.montage)) for key, rows in maps.items()},
        "stable": {key: stable_share(rows) for key, rows in maps.items()},
        "gradcam": {model: _gradcam(rows, page.montage) for model, rows in gradcam.items()},
        "inner": {key: _inner_weights(rows, page.montage) for key, rows in inner.items()},
    }


def _without_unstable(grid: Grid) -> Grid:
    """Leave out the maps in which nothing is stable. A grid with only such maps stays whole, for its file."""

    def is_unstable(cell: Cell) -> bool:
        return not isinstance(cell, ScalpMap) or not np.any(cell.marked)

    rows = {
        name: ["nothing stable" if isinstance(cell, ScalpMap) and is_unstable(cell) else cell for cell in cells]
        for name, cells in grid.rows.items()
    }
    return grid if all(is_unstable(cell) for cells in rows.values() for cell in cells) else replace(grid, rows=rows)


def _side_by_side(row: GroupSaliencyRow) -> GroupSaliencyRow:
    """Put the classes of channel occlusion, which has one map a class, where the other methods have bands."""
    return replace(row, class_=row.band, band=row.class_) if row.method == "channel_occlusion" else row


def _gradcam(rows: Sequence[GradCamRow], montage: Montage) -> Grid:
    freqs = list(dict.fromkeys(f"{row.frequency:g}" for row in rows))
    scale, by_class = Scale.over(np.array([row.value for row in rows])), grouped(rows, lambda row: row.class_)
    maps = [
        MatrixMap(
            pivot({(row.channel, f"{row.frequency:g}"): row.value for row in members}, montage.names, freqs),
            montage.names,
            freqs,
            scale,
            f"Grad-CAM of {name}",
        )
        for name, members in by_class.items()
    ]
    return Grid(list(by_class), {"": maps}, [scale])


def _inner_weights(rows: Sequence[AttentionRow], montage: Montage) -> Grid | Chart:
    """Draw one kind of row of attention.tsv: matrices, scalp maps or a chart of regions."""
    kind, by_class, names = rows[0].kind, grouped(rows, lambda row: row.class_), montage.names
    classes, values = list(by_class), np.array([row.value for row in rows])
    scale = Scale.signed(values) if kind.endswith("evidence") else Scale.over(values)
    if kind.startswith("connectivity"):
        matrices = [
            pivot({(row.name, row.other): row.value for row in members}, names, names) for members in by_class.values()
        ]
        return matrix_grid({"": matrices}, classes, names, scale)
    if kind.startswith("channel"):
        weights = pivot({(row.name, row.class_): row.value for row in rows}, names, classes)
        return scalp_grid({"": np.nan_to_num(weights, nan=max(scale.low, 0))}, classes, montage, scale)
    marks = [
        Estimate(f"{row.name}, {row.class_}", row.value, 0, row.value, colour(classes.index(row.class_)))
        for members in grouped(rows, lambda row: row.name).values()
        for row in members
    ]
    return estimates(marks, Axis.around("Mean over the class", np.r_[0, values]), 0, kind)
