"""The cohort: the units that are scored, each with its recordings; and who takes no part, and why."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from bids_psyclass.arrays import SiteNames
from bids_psyclass.cohort.duplicates import find_copies
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.errors import listing


@dataclass(frozen=True)
class Unit:
    """What gets one prediction: a person, with all their recordings under any of their ids. The first names them."""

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
    def site(self) -> str | None:
        return self.entries[0].site


@dataclass(frozen=True)
class Duplicate:
    """One recording under two ids."""

    kept: Entry
    copy: Entry
    correlation: float
    conflicting: bool


@dataclass(frozen=True)
class Cohort:
    units: tuple[Unit, ...]
    omitted: tuple[Entry, ...]
    duplicates: tuple[Duplicate, ...]

    @property
    def diagnoses(self) -> list[str]:
        return [unit.diagnosis for unit in self.units]

    @property
    def sites(self) -> SiteNames:
        """Each unit's site. Where none is given, the dataset is the site."""
        return np.array([unit.site or unit.dataset for unit in self.units])

    @property
    def entries(self) -> list[Entry]:
        return [entry for unit in self.units for entry in unit.entries]

    def without(self, reasons: Mapping[int, str]) -> "Cohort":
        """The cohort less some units, given by their places."""
        dropped = [replace(entry, omitted=reasons[i]) for i in reasons for entry in self.units[i].entries]
        units = tuple(unit for i, unit in enumerate(self.units) if i not in reasons)
        return replace(self, units=units, omitted=(*self.omitted, *dropped))


def assemble(entries: Sequence[Entry]) -> Cohort:
    """Group recordings into people. Ids that share a recording or a --person-column value are one person."""
    pooled = len({entry.dataset for entry in entries}) > 1
    entries = _with_distinct_sites(entries) if pooled else entries
    usable = [entry for entry in entries if not entry.omitted]
    omitted = [entry for entry in entries if entry.omitted]
    ids = [(entry.dataset, entry.participant_id) for entry in usable]
    copies = [copy for copy in find_copies([entry.quality for entry in usable]) if ids[copy.first] != ids[copy.second]]
    persons = DisjointSet(ids)
    for copy in copies:
        persons.merge(ids[copy.first], ids[copy.second])
    first_ids: dict[tuple[str, str], tuple[str, str]] = {}
    for entry, key in zip(usable, ids, strict=True):
        if entry.person:
            persons.merge(key, first_ids.setdefault((entry.dataset, entry.person), key))
    members = defaultdict(list)
    for place, key in enumerate(ids):
        members[persons[key]].append(place)
    conflicting = {root for root, places in members.items() if len({usable[i].diagnosis for i in places}) > 1}

    duplicates, reasons = [], dict[int, str]()
    for copy in copies:
        kept, dropped = sorted((copy.first, copy.second), key=lambda i: (-round(usable[i].quality.duration_s or 0), i))
        duplicates.append(Duplicate(usable[kept], usable[dropped], copy.correlation, persons[ids[kept]] in conflicting))
        reasons.setdefault(dropped, f"a copy of the recording of {usable[kept].participant_id}")
    for root in conflicting:
        claims = dict.fromkeys(f"{usable[i].participant_id} ({usable[i].diagnosis})" for i in members[root])
        reasons |= dict.fromkeys(members[root], f"one person with conflicting diagnoses: {listing(claims)}")

    groups = [tuple(usable[i] for i in places if i not in reasons) for places in members.values()]
    units = tuple(Unit(_key(group[0], pooled), group) for group in groups if group)
    omitted += [replace(usable[i], omitted=reason) for i, reason in sorted(reasons.items())]
    return Cohort(units, tuple(omitted), tuple(duplicates))


def _key(entry: Entry, pooled: bool) -> str:
    return f"{entry.dataset}:{entry.participant_id}" if pooled else entry.participant_id


def _with_distinct_sites(entries: Sequence[Entry]) -> list[Entry]:
    """A dataset without sites is one site. A name that two datasets use is two sites."""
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
