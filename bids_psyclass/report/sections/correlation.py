"""The correlations of clinical scores with each model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.results.correlation import CorrelationRow, Correlations
from bids_psyclass.grouping import grouped
from bids_psyclass.report.charts import Axis, Chart, Estimate, colour, estimates
from bids_psyclass.report.sections import Page
from bids_psyclass.statistics.correlation import MIN_PEOPLE


def shown(page: Page) -> dict[str, Any] | None:
    charts = {
        key: _correlations(rows, list(dict.fromkeys([*page.record.classes, *(row.class_ for row in rows)])))
        for key, rows in grouped(
            (row for row in page.rows("correlation") if row.against == "output"), lambda row: (row.model, row.column_)
        ).items()
    }
    return {"charts": charts}


def notes(result: Correlations, data: Data) -> Iterator[str]:
    for score in result.scores:
        if np.isnan(score.values).all():
            yield f"--correlate needs numbers, and the column {score.name} has none."
            continue
        yield score.note
        if not any(row.column_ == score.name for row in result.correlation):
            yield (
                f"{score.name} is not correlated with anything: "
                f"no class has {MIN_PEOPLE} participants with differing numbers in it."
            )


def _correlations(rows: Sequence[CorrelationRow], classes: Sequence[str]) -> Chart:
    marks = [Estimate(row.class_, row.rho, row.ci_low, row.ci_high, colour(classes.index(row.class_))) for row in rows]
    return estimates(marks, Axis("Spearman's ρ", -1, 1), 0, "Correlations")
