"""The table of the models against each other."""

from typing import Any

from bids_psyclass.report.sections import Page


def shown(page: Page) -> dict[str, Any] | None:
    return {"rows": rows} if (rows := page.rows("comparison")) else None
