"""The leakage check, with its invalid figure marked."""

from typing import Any

from bids_psyclass.analysis.results.leakage import LeakageRow
from bids_psyclass.report.charts import Axis, Estimate, colour, estimates
from bids_psyclass.report.sections import Page


def shown(page: Page) -> dict[str, Any] | None:
    if not (rows := page.rows("leakage")):
        return None
    axis, chance = Axis("Windows correctly classified", 0, 1, ".0%"), 1 / len(page.record.classes_present)
    return {"rows": rows, "chart": estimates(list(map(_leak, rows)), axis, chance, "Leakage check")}


def _leak(row: LeakageRow) -> Estimate:
    valid, value = row.valid == "yes", row.value or 0
    return Estimate(f"{row.model}, {'by participant' if valid else 'INVALID'}", value, 0, value, colour(not valid))
