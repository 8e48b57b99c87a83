"""The section on the cohort."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from bids_psyclass.derivatives.tables import CohortRow, Tables
from bids_psyclass.grouping import grouped
from bids_psyclass.report.html import figure


def cohort_shown(tables: Tables) -> dict[str, Any]:
    observations = {(row.person, row.diagnosis): row for row in tables.predictions}.values()
    return {
        "sites": {
            site: (Counter(row.diagnosis for row in rows), len({row.person for row in rows}))
            for site, rows in sorted(grouped(observations, lambda row: row.site or "all").items())
        },
        "traits": _traits(tables.cohort),
        "n_people": len({row.person for row in observations}),
        "totals": {row.class_: row.n for row in tables.cohort if row.variable == "people"},
        "reasons": Counter(row.reason for row in tables.quality if row.status == "skipped"),
    }


def _traits(rows: Sequence[CohortRow]) -> dict[str, dict[str, str]]:
    """Give each class's count, or mean and standard deviation, by a variable or its level."""
    traits: dict[str, dict[str, str]] = {}
    for row in (row for row in rows if row.variable not in ("people", "site")):
        if row.mean is None:
            name = f"{row.variable}, known for" if row.level is None else f"{row.variable}: {row.level}"
            traits.setdefault(name, {})[row.class_] = str(row.n)
        else:
            traits.setdefault(f"{row.variable}, mean (SD)", {})[row.class_] = (
                f"{row.mean:.1f} ({figure(row.sd, '.1f')})"
            )
    return traits
