"""The markers against the covariates that only patients have."""

from collections.abc import Sequence
from typing import Any

from bids_psyclass.derivatives.markers import marker_in_words
from bids_psyclass.derivatives.tables import ALL_SITES, PRIMARY, EffectRow
from bids_psyclass.errors import capitalised, p_in_words
from bids_psyclass.grouping import grouped
from bids_psyclass.report.findings import effect_in_words, is_significant
from bids_psyclass.report.sections import Page


def shown(page: Page) -> dict[str, Any] | None:
    summed = (row for row in page.rows("patienteffects") if row.site == ALL_SITES)
    families = grouped(sorted(summed, key=lambda row: row.p), lambda row: (row.contrast, row.family))
    lines = [
        (rows[0], marker_in_words(rows[0].marker), sum(map(is_significant, rows)), len(rows))
        for _, rows in sorted(families.items(), key=lambda item: (item[0][0], item[0][1] != PRIMARY))
    ]
    among = [rows for (_, family), rows in families.items() if family == PRIMARY and rows[0].reference is None]
    return {"lines": lines, "sentences": list(map(_follows, among))} if lines else None


def _follows(rows: Sequence[EffectRow]) -> str:
    if is_significant(row := rows[0]):
        return f"Among the patients: {effect_in_words(row)}"
    subject = "no primary marker is" if rows[1:] else f"{marker_in_words(row.marker)} is not"
    return capitalised(f"among the patients, {subject} shown to follow {row.cases} ({p_in_words(row.p_family or 0)}).")
