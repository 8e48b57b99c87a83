"""Under which conditions a site's recordings were made, in figures about five participants or more."""

from collections import Counter
from collections.abc import Callable, Sequence
from statistics import fmean

from bids_psyclass.analysis.contrasts import LEAST_GROUP
from bids_psyclass.dataset.sidecars import entities
from bids_psyclass.derivatives.summary import OTHER, Conditions
from bids_psyclass.derivatives.tables import QualityRow
from bids_psyclass.grouping import grouped


def conditions_of(rows: Sequence[QualityRow], least: int = LEAST_GROUP) -> Conditions:
    """Describe the recordings that are used. What fewer than `least` participants have is not named."""
    used = [row for row in rows if row.status == "used"]
    by_participant = grouped(used, lambda row: (row.dataset, row.participant_id)).values()
    if len(by_participant) < least:
        return Conditions()

    def named(value_of: Callable[[QualityRow], str]) -> tuple[str, ...]:
        counts = Counter(value for own in by_participant for value in set(map(value_of, own)))
        return tuple(sorted({value if n >= least else OTHER for value, n in counts.items()}))

    return Conditions(
        tasks=named(lambda row: entities(row.file.rpartition("/")[2]).get("task", OTHER)),
        eye_states=named(lambda row: row.eye_state or "unmarked"),
        length_s=round(fmean(fmean(row.usable_s or 0 for row in own) for own in by_participant)),
    )
