"""The audit's checks of the recordings themselves."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bids_psyclass.analysis.checks import Check
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.cohort.exclusions import BY_CRITERION
from bids_psyclass.cohort.units import Cohort, Duplicate
from bids_psyclass.statistics.association import association_p

#: An amplitude that is so many times off the cohort's median suggests another unit.
AMPLITUDE_FACTOR = 5
_UNEVEN_P = 0.01


@dataclass(frozen=True, kw_only=True)
class DuplicateCheck(Check):
    duplicate: Duplicate | None = None


@dataclass(frozen=True, kw_only=True)
class ExclusionCheck(Check):
    """A recording that a reviewer or a criterion excludes. `confound:skipped` weighs them by class."""

    entry: Entry
    pooled: bool
    participant_remains: bool


@dataclass(frozen=True, kw_only=True)
class ReviewCheck(Check):
    """A reviewer who can guess the diagnosis may clean one class more than another."""

    n_participants: int
    by_class: dict[str, tuple[int, int]]  #: the observations that were changed, and all


@dataclass(frozen=True, kw_only=True)
class AmplitudeCheck(Check):
    """The ids of the recordings whose amplitude is implausible for scalp EEG, or else far from the cohort's."""

    n_recordings: int
    implausible: tuple[str, ...] = ()
    outlying: tuple[str, ...] = ()


def check_recordings(cohort: Cohort) -> list[Check]:
    duplicates = [
        DuplicateCheck(name="duplicate", warns=True, value=round(found.correlation, 3), duplicate=found)
        for found in cohort.duplicates
    ]
    return [
        *(duplicates or [DuplicateCheck(name="duplicate")]),
        *_exclusions(cohort),
        *_review(cohort),
        _amplitude(cohort),
    ]


def _exclusions(cohort: Cohort) -> Iterator[ExclusionCheck]:
    pooled, analysed = len({entry.dataset for entry in (*cohort.entries, *cohort.omitted)}) > 1, cohort.ids
    for entry in cohort.omitted:
        if entry.omitted_for(*BY_CRITERION):
            yield ExclusionCheck(name="excluded", entry=entry, pooled=pooled, participant_remains=entry.id in analysed)


def _review(cohort: Cohort) -> Iterator[ReviewCheck]:
    edited = [unit for unit in cohort.units if any(entry.quality.edits for entry in unit.entries)]
    if not edited:
        return
    changed = Counter(unit.diagnosis for unit in edited)
    totals = Counter(unit.diagnosis for unit in cohort.units if unit.score is None)
    table = np.array([[n - changed[name] for name, n in totals.items()], [changed[name] for name in totals]])
    yield ReviewCheck(
        name="review",
        warns=bool(totals) and association_p(table, np.eye(2)) < _UNEVEN_P,
        value=len(edited),
        n_participants=len({unit.person for unit in edited}),
        by_class={name: (changed[name], n) for name, n in sorted(totals.items())},
    )


def _amplitude(cohort: Cohort) -> AmplitudeCheck:
    entries = cohort.entries
    if odd := [entry for entry in entries if entry.quality.implausible_amplitude]:
        ids = tuple(entry.participant_id for entry in odd)
        return AmplitudeCheck(
            name="amplitude", warns=True, value=_median_uv(odd), n_recordings=len(entries), implausible=ids
        )
    median = _median_uv(entries)
    ids = tuple(
        entry.participant_id
        for entry in entries
        if not 1 / AMPLITUDE_FACTOR < (entry.quality.amplitude_uv or 0) / median < AMPLITUDE_FACTOR
    )
    return AmplitudeCheck(name="amplitude", warns=bool(ids), value=median, n_recordings=len(entries), outlying=ids)


def _median_uv(entries: list[Entry]) -> float:
    return float(np.median([entry.quality.amplitude_uv or 0.0 for entry in entries]))
