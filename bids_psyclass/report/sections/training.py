"""The networks' loss curves."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.results.training import LossRow, Training
from bids_psyclass.grouping import grouped
from bids_psyclass.report.charts import Axis, Chart, colour
from bids_psyclass.report.sections import Page

_MOST_CURVES = 15


def shown(page: Page) -> dict[str, Any] | None:
    by_model = grouped(page.rows("loss"), lambda row: row.model)
    return {"losses": {model: _losses(rows) for model, rows in by_model.items()}} if by_model else None


def notes(result: Training, data: Data) -> Iterator[str]:
    for model in result.unvalidated:
        yield f"For {model}, validation has no effect in folds with too few training participants to set any aside."


def _losses(rows: Sequence[LossRow]) -> Chart:
    folds = list(grouped((row for row in rows if row.repeat == 1), lambda row: row.fold).values())[:_MOST_CURVES]
    curves = [np.array([(row.epoch, row.training, row.validation) for row in fold]).T for fold in folds]
    highest = np.nanmax([0.1, *(value for curve in curves for value in curve[1:].ravel())])
    chart = Chart(
        "Loss curves", Axis("Epoch", 0, max(5, *map(len, folds))), Axis("Loss", 0, 1.05 * highest), height=220
    )
    for epochs, *kinds in curves:
        for index, (name, values) in enumerate(zip(("training", "validation"), kinds, strict=True)):
            if not np.isnan(values[0]):
                chart.line(epochs, values, colour(index), name, 1.2)
                chart.dots(epochs[-1:], values[-1:], colour(index), radius=2)
    return chart
