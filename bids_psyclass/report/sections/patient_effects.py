"""The markers against the covariates that only patients have."""

from typing import Any

from bids_psyclass.derivatives.markers import marker_in_words
from bids_psyclass.derivatives.tables import ALL_SITES
from bids_psyclass.grouping import grouped
from bids_psyclass.report.sections import Page
from bids_psyclass.statistics.findings import ALPHA


def shown(page: Page) -> dict[str, Any] | None:
    by_contrast = grouped(
        (row for row in page.rows("patienteffects") if row.site == ALL_SITES), lambda row: row.contrast
    )
    lines = [
        (
            best := min(rows, key=lambda row: row.p),
            marker_in_words(best.marker),
            sum(row.p_corrected < ALPHA for row in rows),
            len(rows),
        )
        for rows in by_contrast.values()
    ]
    return {"lines": lines} if lines else None
