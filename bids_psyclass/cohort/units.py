"""The cohort: who takes part in a group analysis, with which recordings, and who does not and why."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import DisjointSet

from bids_psyclass.arrays import IntArray
from bids_psyclass.cohort.duplicates import find_copies
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.errors import listing


@dataclass(frozen=True)
class Person:
    """One human being, who may have several recordings under several ids. The first recording names them."""

    key: str
    entries: tuple[Entry, ...]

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
    people: tuple[Person, ...]
    omitted: tuple[Entry, ...]
    duplicates: tuple[Duplicate, ...]
    classes: tuple[str, ...] = ()
    positive: str | None = None

    @property
    def labels(self) -> IntArray:
        return np.array([self.classes.index(person.diagnosis) for person in self.people])

    @property
    def positive_label(self) -> int | None:
        return self.classes.index(self.positive) if self.positive else None

    @property
    def sites(self) -> NDArray[np.str_]:
        """Each person's site. Where none is given, the dataset is the site."""
        return np.array([person.site or person.entries[0].dataset for person in self.people])

    @property
    def entries(self) -> list[Entry]:
        return [entry for person in self.people for entry in person.entries]

    def without(self, reasons: Mapping[int, str]) -> "Cohort":
        """The cohort less some people, given by their places."""
        dropped = [replace(entry, omitted=reasons[i]) for i in reasons for entry in self.people[i].entries]
        people = tuple(person for i, person in enumerate(self.people) if i not in reasons)
        return replace(self, people=people, omitted=(*self.omitted, *dropped))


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
    people = tuple(
        Person(f"{group[0].dataset}:" * pooled + group[0].participant_id, group) for group in groups if group
    )
    omitted += [replace(usable[i], omitted=reason) for i, reason in sorted(reasons.items())]
    return Cohort(people, tuple(omitted), tuple(duplicates))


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
