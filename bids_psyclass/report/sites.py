"""The table of sites: each one's deviations from the protocol, and the conditions of its recordings."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

from bids_psyclass.dataset.events.marks import CLOSED, OPEN, is_rest, stated_eye_state
from bids_psyclass.derivatives.summary import OTHER, Conditions
from bids_psyclass.derivatives.tables import SiteRow
from bids_psyclass.errors import in_words, listing
from bids_psyclass.grouping import grouped
from bids_psyclass.report.paper.tables import TextTable
from bids_psyclass.settings.protocol import HASHED, Protocol, deviations
from bids_psyclass.settings.writing import as_config

NONE = "none"
#: Mean lengths count as unlike if the longest is more than so many times the shortest.
_UNLIKE_LENGTHS = 1.5


def site_row(
    name: str,
    settings: Protocol,
    protocol: Protocol,
    local: Sequence[str],
    conditions: Conditions,
    adjusted_for: Sequence[str] | None = None,
    checksum: str | None = None,
) -> SiteRow:
    """Compare a site with the protocol. Empty `settings` are unknown ones."""
    changes = [_change(*item) for item in deviations(settings, protocol).items()]
    return SiteRow(
        site=name,
        deviations="; ".join(changes) or NONE if settings else None,
        local_settings=", ".join(local) or NONE if settings else None,
        task=", ".join(conditions.tasks) or None,
        eye_state=", ".join(conditions.eye_states) or None,
        length_s=conditions.length_s,
        adjusted_for=None if adjusted_for is None else ", ".join(adjusted_for) or NONE,
        checksum=checksum,
    )


def _change(name: str, value: object) -> str:
    if str(value).startswith(HASHED):
        return f"{name} differs"
    return f"{name} is not set" if value in (None, [], {}) else as_config({name: value})


def site_table(rows: Sequence[SiteRow]) -> TextTable:
    heads = ["Site", "Deviations", "Local settings", "Task", "Eyes", "Mean length (s)"]
    known = [(row.site, row.deviations, row.local_settings, row.task, row.eye_state, row.length_s) for row in rows]
    cells = [["unknown" if cell is None else str(cell) for cell in line] for line in known]
    if any(row.adjusted_for for row in rows):
        heads.append("Effects adjusted for")
        cells = [[*line, row.adjusted_for or "–"] for line, row in zip(cells, rows, strict=True)]
    note = "Local settings, such as column names and event values, are not deviations. Lengths are after cleaning."
    return TextTable("Deviations from the protocol, and recording conditions", heads, cells, note)


def reference_in_words(rows: Sequence[SiteRow], checksum: str | None, was_given: bool) -> str:
    """Say which protocol the summaries were compared with."""
    if not any(row.checksum for row in rows):
        return "No summary records its protocol, so deviations are unchecked."
    following = in_words([row.site for row in rows if row.checksum == checksum])
    whose = "the given protocol" if was_given else f"the protocol that was run at {following}"
    unknown = [row.site for row in rows if not row.checksum]
    unchecked = f" Deviations are unchecked at {in_words(unknown)}, where no protocol was recorded." if unknown else ""
    return f"The sites' settings were compared with {whose}, whose SHA-256 checksum was {checksum}.{unchecked}"


def notes_on_deviations(rows: Sequence[SiteRow]) -> Iterator[str]:
    if found := [f"{row.site} ({row.deviations})" for row in rows if row.deviations not in (None, NONE)]:
        yield f"The settings deviate from the protocol at {len(found)} of {len(rows)} sites: {listing(found, 4)}."


def notes_on_conditions(sites: Mapping[str, Conditions], classes: Collection[str]) -> Iterator[str]:
    """Say where unlike recordings are combined. States that are the classes are compared, and not combined."""
    known = {name: site for name, site in sites.items() if site.length_s is not None}
    if unknown := [name for name in sites if name not in known]:
        yield f"The task, eye state and length are unknown at {listing(unknown)}, so they are unchecked there."
    if len(sites) < 2:
        return
    states = {state for site in known.values() for state in site.eye_states}
    if (states >= {OPEN, CLOSED} or "mixed" in states) and not set(map(stated_eye_state, classes)) >= {OPEN, CLOSED}:
        where = _by_site(known, lambda site: site.eye_states)
        yield f"Recordings with open and with closed eyes are combined ({where}). The eye state changes most markers."
    kinds = [{"rest" if is_rest(task) else task.casefold() for task in site.tasks} - {OTHER} for site in known.values()]
    if len({frozenset(kind) for kind in kinds if kind}) > 1:
        yield f"Recordings of different tasks are combined ({_by_site(known, lambda site: site.tasks)})."
    lengths = [site.length_s for site in known.values() if site.length_s]
    if lengths and max(lengths) > _UNLIKE_LENGTHS * min(lengths):
        where = _by_site(known, lambda site: [f"{site.length_s} s"])
        yield (
            f"Recordings of different mean lengths are combined ({where}). "
            "The same --max-duration at every site gives equal lengths."
        )


def _by_site(sites: Mapping[str, Conditions], values: Callable[[Conditions], Iterable[str]]) -> str:
    groups = grouped(sites, lambda name: in_words(list(values(sites[name]))))
    return "; ".join(f"{value} at {listing(names, 4)}" for value, names in groups.items())
