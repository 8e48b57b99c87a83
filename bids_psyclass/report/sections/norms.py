"""Deviations from the controls' norm: their table, each participant's record, and the section."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.results.norms import Deviations
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.storage import record_bytes
from bids_psyclass.errors import counted, listing
from bids_psyclass.report.deviations import shown_deviations
from bids_psyclass.report.sections import Page
from bids_psyclass.report.sections.marker_table import wide_table


def shown(page: Page) -> dict[str, Any] | None:
    return {} if page.record.norm else None


def notes(result: Deviations, data: Data) -> Iterator[str]:
    if outside := {item.person for item, limits in zip(data.observations, result.limits, strict=True) if limits}:
        who = counted(len(outside), "participant")
        yield f"The norm does not cover the age or site of {who}: {listing(sorted(outside), 4)}."


def files(result: Deviations, data: Data, names: AnalysisFiles) -> dict[str, bytes]:
    """Make the table, and a record for the page of each participant who has one."""
    assert data.eeg
    by_participant = defaultdict(list)
    for item, values, limits in zip(data.observations, result.values, result.limits, strict=True):
        if not item.pooled:
            maps = shown_deviations(result.norm, values, data.eeg.channels.montage, limits)
            by_participant[item.participant_id].append(
                maps | {"Label": " ".join(filter(None, (item.session, item.task)))}
            )
    return wide_table("deviations", result.norm.record.markers, result.values, data, names) | {
        names.deviations(participant): record_bytes({"Analysis": names.name, "Units": maps})
        for participant, maps in by_participant.items()
    }


def facts(result: Deviations, data: Data, names: AnalysisFiles) -> dict[str, Any]:
    return {"norm": result.facts}
