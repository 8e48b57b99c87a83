"""The decision curves."""

from collections.abc import Iterator, Sequence
from typing import Any

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.results.decision import DecisionCurves, DecisionRow
from bids_psyclass.grouping import grouped
from bids_psyclass.report.charts import GREY, Axis, Chart, colour
from bids_psyclass.report.sections import Page


def shown(page: Page) -> dict[str, Any] | None:
    return {"chart": _decision_curves(rows)} if (rows := page.rows("decision")) else None


def notes(result: DecisionCurves, data: Data) -> Iterator[str]:
    if not result.decision:
        yield "--prevalence has no effect, since it needs two classes, or controls and patients."


def _decision_curves(rows: Sequence[DecisionRow]) -> Chart:
    """Draw the curves as far as some model still finds anyone."""
    top = max(row.act_on_all for row in rows)
    reach = min(1.0, 1.25 * max([0.04, *(row.threshold for row in rows if row.net_benefit > 0.02 * abs(top))]))
    lowest = -0.15 * abs(top)
    chart = Chart(
        "Decision curves", Axis("Threshold probability", 0, reach, ".0%"), Axis("Net benefit", lowest, 1.1 * abs(top))
    )
    by_model = grouped((row for row in rows if row.threshold <= reach), lambda row: row.model)
    everyone = [row for row in next(iter(by_model.values())) if row.act_on_all >= lowest]
    chart.line([0, reach], [0, 0], "#444444", "treat none", 1.2)
    chart.line([row.threshold for row in everyone], [row.act_on_all for row in everyone], GREY, "treat all", 1.2)
    for index, (model, members) in enumerate(by_model.items()):
        chart.line([row.threshold for row in members], [row.net_benefit for row in members], colour(index), model)
    return chart
