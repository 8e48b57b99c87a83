"""The cohort: the units that are scored, each with its recordings; and who takes no part, and why."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from bids_psyclass.arrays import BoolArray, IntArray, SiteNames
from bids_psyclass.cohort.duplicates import Copy, find_copies
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.cohort.exclusions import Exclusion, Reason
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.errors import DataError, listing
from bids_psyclass.grouping import grouped
from bids_psyclass.statistics.findings import CONTROL


@dataclass(frozen=True)
class Unit:
    """What gets one prediction: a participant under one label, with all such recordings under any of their ids."""

    person: str  #: a key that is unique over all datasets
    entries: tuple[Entry, ...]

    @property
    def participant_id(self) -> str:
        return self.entries[0].participant_id

    @property
    def dataset(self) -> str:
        return self.entries[0].dataset

    @property
    def diagnosis(self) -> str:
        return str(self.entries[0].diagnosis)

    @property
    def score(self) -> float | None:
        return self.entries[0].score

    def entity(self, column: str) -> str | None:
        """Join its sessions or tasks by |."""
        return "|".join(sorted({label for entry in self.entries if (label := entry.entity(column))})) or None

    def by_session(self) -> list["Unit"]:
        parts = grouped(self.entries, lambda entry: (entry.participant_id, entry.entity("session")))
        return [Unit(self.person, tuple(entries)) for entries in parts.values()]

    @property
    def site(self) -> str | None:
        return self.entries[0].site


@dataclass(frozen=True)
class Duplicate:
    """One recording under two ids."""

    kept: Entry
    copy: Entry
    correlation: float
    conflicting: bool
    disputed: bool = False  #: whether only this recording is in doubt, and is left out under both names


@dataclass(frozen=True)
class Cohort:
    units: tuple[Unit, ...]
    omitted: tuple[Entry, ...]
    duplicates: tuple[Duplicate, ...]

    @property
    def diagnoses(self) -> list[str]:
        return [unit.diagnosis for unit in self.units]

    @property
    def persons(self) -> IntArray:
        """Each unit's participant, numbered in the order that they come."""
        numbers: dict[str, int] = {}
        return np.array([numbers.setdefault(unit.person, len(numbers)) for unit in self.units], int)

    @property
    def controls(self) -> BoolArray:
        return np.array([unit.diagnosis == CONTROL for unit in self.units], bool)

    @property
    def n_people(self) -> int:
        return len({unit.person for unit in self.units})

    @property
    def sites(self) -> SiteNames:
        """Each unit's site. Where none is given, the dataset is the site."""
        return np.array([unit.site or unit.dataset for unit in self.units])

    @property
    def entries(self) -> list[Entry]:
        return [entry for unit in self.units for entry in unit.entries]

    @property
    def ids(self) -> set[tuple[str, str]]:
        return {entry.id for entry in self.entries}

    @property
    def recordings(self) -> list[list[Derivative]]:
        return [[entry.names for entry in unit.entries] for unit in self.units]

    def sessions(self) -> list[tuple[int, Unit]]:
        """List each session of the units that have several, with its unit's place."""
        return [(i, part) for i, unit in enumerate(self.units) if len(parts := unit.by_session()) > 1 for part in parts]

    def without(self, reasons: Mapping[int, Exclusion]) -> "Cohort":
        """Leave out some units, given by their places."""
        dropped = [replace(entry, omitted=reasons[i]) for i in reasons for entry in self.units[i].entries]
        units = tuple(unit for i, unit in enumerate(self.units) if i not in reasons)
        return replace(self, units=units, omitted=(*self.omitted, *dropped))


def assemble(entries: Sequence[Entry]) -> Cohort:
    """Group recordings into participants, and each one's by label.

    Ids that share a recording or a --person-column value are one participant.
    """
    pooled = len({entry.dataset for entry in entries}) > 1
    entries = _with_distinct_sites(entries) if pooled else entries
    usable = [entry for entry in entries if not entry.omitted]
    omitted = [entry for entry in entries if entry.omitted]
    ids = [entry.id for entry in usable]
    claims = [(key, entry.label) for key, entry in zip(ids, usable, strict=True)]
    files = [(entry.dataset, entry.quality.file) for entry in usable]
    pairs = [
        pair
        for pair in find_copies([entry.quality for entry in usable])
        if claims[pair.first] != claims[pair.second] and files[pair.first] != files[pair.second]
    ]
    disputed = _disputed(pairs, usable)
    pairs = [pair for pair in pairs if pair not in disputed]
    persons = DisjointSet(ids)
    for pair in pairs:
        persons.merge(ids[pair.first], ids[pair.second])
    first_ids: dict[tuple[str, str], tuple[str, str]] = {}
    for entry, key in zip(usable, ids, strict=True):
        if entry.person:
            persons.merge(key, first_ids.setdefault((entry.dataset, entry.person), key))
    members = grouped(range(len(ids)), lambda place: persons[ids[place]])
    conflicting = {persons[ids[pair.first]] for pair in pairs if usable[pair.first].label != usable[pair.second].label}
    conflicting |= {
        root
        for root, places in members.items()
        if len({usable[i].diagnosis for i in places if not usable[i].varying}) > 1
    }

    duplicates, reasons = [], dict[int, Exclusion]()
    for pair in pairs:
        kept, dropped = sorted((pair.first, pair.second), key=lambda i: (-round(usable[i].quality.duration_s or 0), i))
        duplicates.append(Duplicate(usable[kept], usable[dropped], pair.correlation, persons[ids[kept]] in conflicting))
        reasons.setdefault(dropped, Exclusion(Reason.DUPLICATE, (usable[kept].participant_id,)))
    for pair in disputed:
        first, second = usable[pair.first], usable[pair.second]
        duplicates.append(Duplicate(first, second, pair.correlation, conflicting=True, disputed=True))
        both = tuple(f"{entry.participant_id} ({_label_in_words(entry)})" for entry in (first, second))
        reasons |= dict.fromkeys((pair.first, pair.second), Exclusion(Reason.MISFILED, both))
    for root in conflicting:
        stated = dict.fromkeys(f"{usable[i].participant_id} ({_label_in_words(usable[i])})" for i in members[root])
        reasons |= dict.fromkeys(members[root], Exclusion(Reason.CONFLICTING_LABELS, tuple(stated)))

    groups = [tuple(usable[i] for i in places if i not in reasons) for places in members.values()]
    units = tuple(
        Unit(_key(group[0], pooled), tuple(entry for entry in group if entry.label == label))
        for group in groups
        for label in dict.fromkeys(entry.label for entry in group)
    )
    omitted += [replace(usable[i], omitted=reason) for i, reason in sorted(reasons.items())]
    return Cohort(units, tuple(omitted), tuple(duplicates))


def _disputed(pairs: Sequence[Copy], entries: Sequence[Entry]) -> list[Copy]:
    """Find the copies in a design with several states that show a misfiled recording, and not a second id.

    Such a pair has two labels, or its two participants have different recordings of another state.
    """
    copied, own = {place for pair in pairs for place in (pair.first, pair.second)}, defaultdict(set)
    for entry in (entry for place, entry in enumerate(entries) if place not in copied):
        own[entry.id].add(entry.label)
    return [
        pair
        for pair in pairs
        if (first := entries[pair.first]).varying and (second := entries[pair.second]).varying
        if first.label != second.label or own[first.id] & own[second.id] - {first.label}
    ]


def require_one_site_each(cohort: Cohort) -> None:
    sites: dict[str, set[str]] = defaultdict(set)
    for unit in cohort.units:
        sites[unit.person] |= {entry.site or entry.dataset for entry in unit.entries if entry.dataset == unit.dataset}
    if travelling := [person for person, visited in sites.items() if len(visited) > 1]:
        raise DataError(
            f"--cv site cannot keep both participants and sites apart, since {listing(travelling, 4)} came to several. "
            "Choose one site for each with --where, or use --cv kfold."
        )


def _label_in_words(entry: Entry) -> str:
    return str(entry.diagnosis) if entry.score is None else f"{entry.score:g}"


def _key(entry: Entry, pooled: bool) -> str:
    return f"{entry.dataset}:{entry.participant_id}" if pooled else entry.participant_id


def _with_distinct_sites(entries: Sequence[Entry]) -> list[Entry]:
    """Name the sites uniquely. A dataset without sites is one site, and a name that two datasets use is two."""
    uses = Counter(site for _, site in {(entry.dataset, entry.site) for entry in entries})
    return [
        replace(
            entry,
            site=f"{entry.dataset}:{entry.site}"
            if entry.site and uses[entry.site] > 1
            else entry.site or entry.dataset,
        )
        for entry in entries
    ]
