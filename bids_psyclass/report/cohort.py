"""The section on the cohort."""

from collections import Counter
from typing import Any

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import Tables
from bids_psyclass.grouping import grouped
from bids_psyclass.report.paper.tables import cohort_table


def cohort_shown(record: AnalysisRecord, tables: Tables) -> dict[str, Any]:
    by_site = grouped((row for row in tables.cohort if row.variable == "site"), lambda row: str(row.level))
    return {
        "sites": {
            site: (
                Counter({row.class_: row.n for row in rows}),
                record.site_sizes.get(site, sum(row.n for row in rows)),
            )
            for site, rows in sorted(by_site.items())
        },
        "characteristics": cohort_table(record, tables),
        "n_people": participants_in(record, tables),
        "reasons": Counter(row.reason for row in tables.quality if row.status == "skipped"),
    }


def participants_in(record: AnalysisRecord, tables: Tables) -> int:
    """Count the participants. A record of release 0.2 does not hold their number."""
    return record.n_participants or len({row.person for row in tables.predictions})
