"""The day of a recording. It only informs the audit, so a fault here is a note."""

import re
from datetime import date
from pathlib import Path

from bids_psyclass.dataset.formats.contents import day_or_none
from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.sidecars import forgiven
from bids_psyclass.dataset.tables import read_table

#: BIDS asks that dates which are shifted for de-identification fall in this year or before.
_MOVED_UP_TO = 1925


def recording_day(file: RecordingFile, in_header: date | None) -> tuple[str | None, str, list[str]]:
    """Read the day from scans.tsv, else from the header, with the time of day if scans.tsv has one, and notes."""
    notes: list[str] = []
    written = None
    if file.scans:
        with forgiven(file.scans, notes):
            written = _acquisition_time(file.scans, file.path)
    listed = written_day(written)
    if written and not listed:
        notes.append(f"Its acq_time in scans.tsv is ignored ({written[:40]}). Write it as YYYY-MM-DDThh:mm:ss.")
    day = listed or in_header
    if day and day.year <= _MOVED_UP_TO:
        notes.append(
            f"Its date was shifted for anonymity ({day.year}). The audit uses it, "
            "though the order of dates may be lost."
        )
    return day.isoformat() if day else None, written_time(written) if listed else "", notes


def written_day(text: str | None) -> date | None:
    """Parse a date that has the year first. In any other, the order of day and month is in doubt."""
    match = re.match(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", text or "")
    return day_or_none(*map(int, match.groups())) if match else None


def written_time(text: str | None) -> str:
    """Parse the time of day after a date as hh:mm:ss; empty if there is none."""
    match = re.search(r"[T ](\d\d?):(\d\d)(?::(\d\d))?", text or "")
    return ":".join(part.zfill(2) for part in match.groups("0")) if match else ""


def _acquisition_time(scans: Path, signal: Path) -> str | None:
    table = read_table(scans, ["filename"], forgiving=True)
    for name, time in zip(table.column("filename"), table.column("acq_time"), strict=True):
        if time and name and re.split(r"[/\\]", name)[-1].rpartition(".")[0].casefold() == signal.stem.casefold():
            return time
    return None
