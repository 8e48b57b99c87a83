"""The learning curves, and what they say about a larger cohort."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bids_psyclass.analysis.results.learning_curve import LearningRow
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import Tables
from bids_psyclass.errors import capitalised
from bids_psyclass.grouping import grouped
from bids_psyclass.report.charts import Axis, Chart, colour
from bids_psyclass.report.html import figure
from bids_psyclass.report.sections import Page
from bids_psyclass.report.terms import terms_for

#: A gain below this, in balanced accuracy or R², is too small to matter.
_SMALL_GAIN = 0.05


def shown(page: Page) -> dict[str, Any] | None:
    if not (curves := grouped(page.rows("learningcurve"), lambda row: row.model)):
        return None
    chart = _chart(curves, terms_for(page.record.target).metric)
    return {"chart": chart, "sentences": sentences(page.record, page.tables)}


def sentences(record: AnalysisRecord, tables: Tables) -> list[str]:
    curves = grouped(tables.optional.get("learningcurve", ()), lambda row: row.model)
    return [_outlook(rows, terms_for(record.target).metric) for rows in curves.values()]


def _outlook(rows: Sequence[LearningRow], metric: str) -> str:
    """Judge a curve by its last doubling, and promise nothing beyond it."""
    *fewer, whole = rows
    if not fewer:
        return f"There are too few participants for a learning curve of {whole.model}."
    half = min(fewer, key=lambda row: abs(row.n_train - whole.n_train / 2))
    change = (
        f"From {half.n_train} to {whole.n_train} training participants, the {metric} of {whole.model} changed by "
        f"{figure(half.gain, '+.2f')} ({figure(half.gain_low, '+.2f')} to {figure(half.gain_high, '+.2f')})."
    )
    if (half.gain_low or 0) > 0:
        return f"{change} It is still rising, so more participants would probably help, by an unknown amount."
    if (half.gain_high or 0) < _SMALL_GAIN:
        return f"{change} It is flat at these sizes, so twice as many participants are unlikely to raise it much."
    return f"{change} That leaves open whether more participants would help."


def _chart(curves: dict[str, list[LearningRow]], metric: str) -> Chart:
    every = [row for rows in curves.values() for row in rows]
    ends = np.array([(row.ci_low, row.ci_high) for row in every], float)
    sizes = [0, *(row.n_train for row in every)]
    chart = Chart("Learning curve", Axis.around("Training participants", sizes), Axis.around(capitalised(metric), ends))
    for place, (model, rows) in enumerate(curves.items()):
        xs, values, lows, highs = np.array([(row.n_train, row.value, row.ci_low, row.ci_high) for row in rows], float).T
        chart.area(np.r_[xs, xs[::-1]], np.r_[lows, highs[::-1]], colour(place))
        chart.line(xs, values, colour(place), model)
        chart.dots(xs, values, colour(place))
    return chart
