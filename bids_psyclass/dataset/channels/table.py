"""A file's channels as its header and channels.tsv describe them together."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bids_psyclass.dataset.channels.electrodes import recognise_cap
from bids_psyclass.dataset.channels.leads import Lead, are_sockets, on_scalp, parse_leads
from bids_psyclass.dataset.formats.contents import StoredChannel
from bids_psyclass.dataset.tables import Table, label_key, to_number
from bids_psyclass.errors import DataError, listing


@dataclass(frozen=True)
class Listed:
    """One channel. What neither source says is empty."""

    name: str
    type: str = ""
    bad: bool = False
    unit: str = ""  #: the table's
    reference: str = ""
    lowpass_hz: float | None = None


def join_table(header: Sequence[StoredChannel], table: Table | None) -> tuple[list[Listed], list[str]]:
    """Join the header with channels.tsv: by name, or by position where the header's labels name no electrodes."""
    stored = [
        Listed(channel.label, channel.type.upper(), reference=channel.reference, lowpass_hz=channel.lowpass_hz)
        for channel in header
    ]
    rows = _rows(table) if table else []
    if not rows:
        return stored, [] if table is None else ["channels.tsv lists no channels, so the header alone is used."]
    labels = [channel.name for channel in stored]
    matches, notes = _by_name(labels, rows)
    sites = [lead.electrode for lead in parse_leads(labels)]
    n_sites, n_listed = _count_sites(labels), _count_sites([row.name for row in rows])
    unmatched = sum(row is None for row in matches)
    if n_sites < min(n_listed, len(header)) / 2 or (not n_sites and unmatched > len(header) / 2):
        distinct = rows if len(rows) == len(header) else list(dict.fromkeys(rows))
        if len(distinct) == len(header) and unmatched > len(header) / 2:
            note = "The header's labels name no electrodes, so the names in channels.tsv are taken in their order."
            return [_merged(channel, row) for channel, row in zip(stored, distinct, strict=True)], [note]
        if n_listed and not n_sites and not recognise_cap(sites):
            raise DataError(
                f"its header only numbers its {len(header)} channels, and channels.tsv lists {len(distinct)}. "
                "Give the table one row per channel, in the file's order."
            )
    if unmatched > len(header) / 2:
        notes.append(
            f"channels.tsv has no row for most channels ({unmatched} of {len(header)}). The header's names stand."
        )
    joined = [
        replace(_merged(channel, row), name=channel.name) if row else channel
        for channel, row in zip(stored, matches, strict=True)
    ]
    return joined, notes


def _count_sites(names: Sequence[str]) -> int:
    sites = [lead.electrode for lead in parse_leads(names)]
    return 0 if are_sockets(sites) else sum(map(on_scalp, sites))


def _rows(table: Table) -> list[Listed]:
    cells = zip(*map(table.column, ("name", "type", "status")), table.column("units", "unit"), strict=True)
    # Tables disagree on which of the two columns is the low-pass filter's.
    cutoffs = zip(table.column("low_cutoff"), table.column("high_cutoff"), strict=True)
    lowpass = (max(to_number(cell) or 0 for cell in pair) or None for pair in cutoffs)
    return [
        Listed(
            name or "", label_key(kind or "").upper(), label_key(status or "") == "bad", unit or "", reference or "", hz
        )
        for (name, kind, status, unit), reference, hz in zip(cells, table.column("reference"), lowpass, strict=True)
        if not re.fullmatch(r"(?i)[EB]DF[ _]Annotations?", name or "")
    ]


def _merged(channel: Listed, row: Listed) -> Listed:
    return replace(
        row,
        type=row.type or channel.type,
        reference=channel.reference or row.reference,
        lowpass_hz=channel.lowpass_hz or row.lowpass_hz,
    )


def _by_name(labels: Sequence[str], rows: Sequence[Listed]) -> tuple[list[Listed | None], list[str]]:
    """Match each label to a row: that of the same spelling, else of the same lead, else of the same electrode."""
    names = [row.name for row in rows]
    spellings = [list(map(_keys, given, parse_leads(given))) for given in (labels, names)]
    candidates = defaultdict(list)
    for row, keys in zip(rows, spellings[1], strict=True):
        # A row that one label spells exactly is that label's alone.
        usable = keys[:1] if row.name in labels else keys
        for key in usable:
            candidates[key].append(row)
    chosen = [next((key for key in label_keys if key in candidates), ()) for label_keys in spellings[0]]
    uses, seen = Counter(chosen), Counter[object]()
    matches, disputed = list[Listed | None](), []
    for label, key in zip(labels, chosen, strict=True):
        found = candidates[key] if key else []
        # A label that stands twice has two rows, in the same order.
        found = [found[seen[key]]] if len(found) == uses[key] else found
        seen[key] += 1
        if len({(row.type, row.bad) for row in found}) > 1:
            disputed.append(label)
        matches.append(replace(found[0], bad=any(row.bad for row in found)) if found else None)
    note = f"channels.tsv has rows that disagree ({listing(disputed)}). The first counts, and so does any status bad."
    return matches, [note] if disputed else []


def _keys(name: str, lead: Lead) -> list[tuple[str, ...]]:
    return [("spelling", name), ("lead", lead.electrode, lead.against), ("electrode", lead.electrode)]
