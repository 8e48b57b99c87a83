"""Recognising a saved model's training participants in another recording, by salted hashes of their ids.

Ids such as sub-01 are in every dataset, so they count only once the dataset itself is recognised.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.analysis.checks import Check
from bids_psyclass.arrays import BoolArray, IntArray
from bids_psyclass.dataset.ages import LIFESPAN, OLDEST_AGE
from bids_psyclass.dataset.participants import AGE_COLUMNS, SEX_COLUMNS, Participants
from bids_psyclass.dataset.tables import label_key, to_measure
from bids_psyclass.derivatives.output import Output
from bids_psyclass.models.base import State
from bids_psyclass.models.storage import SavedModel
from bids_psyclass.reuse.training_cohort import salted_hashes

#: A participant's age and sex leave one of so many tags. It gives away their age modulo 8 to whoever knows id and sex.
_N_TAGS, _NO_TAG = 8, -1
_LEAST_TAGS, _TELLING_TAGS, _AGREEING = 3, 6, 0.8


@dataclass(frozen=True, kw_only=True)
class OverlapCheck(Check):
    """The participants who were in a saved model's training data."""

    known: tuple[str, ...]
    left_out: bool = False
    knows_ids: bool = True  #: a model of release 0.1 knows only its recordings
    doubtful_datasets: tuple[str, ...] = ()  #: those that such a model was trained on, by their names


@dataclass(frozen=True)
class Roster:
    """A dataset, and each id in its table with that participant's sex and, if it is known, age in whole years."""

    title: str
    place: str
    traits: dict[str, tuple[str, int | None]]

    @classmethod
    def of(cls, output: Output, participants: Participants) -> "Roster":
        table = participants.table
        cells = zip(table.column("participant_id"), table.column(*AGE_COLUMNS), table.column(*SEX_COLUMNS), strict=True)
        traits = {str(participant): (label_key(sex or "")[:1], _whole_years(age)) for participant, age, sex in cells}
        return cls(output.source_title, output.source_place, traits)

    def hashes(self, ids: Sequence[str], salt: str) -> State:
        keys = salted_hashes((f"id {participant}" for participant in ids), salt)
        traits = [self.traits.get(participant, ("", None)) for participant in ids]
        sexes = (f"sex {participant} {sex}" for participant, (sex, _) in zip(ids, traits, strict=True))
        tags = (salted_hashes(sexes, salt) % _N_TAGS + np.array([age or 0 for _, age in traits], int)) % _N_TAGS
        return {
            "names": salted_hashes([f"title {self.title}", f"place {self.place}"], salt),
            "ids": keys,
            "tags": np.where([age is not None for _, age in traits], tags, _NO_TAG).astype(np.int8),
        }


def _whole_years(age: str | None) -> int | None:
    """Read an age in whole years. One over 89 counts as unknown, since even its tag would narrow it down."""
    years = to_measure(age)
    return None if years is None or OLDEST_AGE < years <= LIFESPAN else int(years % 1000)


def remembered(datasets: Sequence[tuple[Roster, Sequence[str]]], salt: str, origin: SavedModel | None) -> State:
    """Return each training dataset's hashes in sorted order, those of `origin` first."""
    found = list(origin.arrays.get("people", {}).values()) if origin else []
    for roster, ids in datasets:
        hashed = roster.hashes(ids, salt)
        order = np.argsort(hashed["ids"])
        found.append(hashed | {"ids": hashed["ids"][order], "tags": hashed["tags"][order]})
    return {str(number): hashed for number, hashed in enumerate(found) if len(hashed["ids"])}


def known_people(roster: Roster, saved: SavedModel, duplicates: Sequence[str] = ()) -> set[str]:
    """Find the roster's ids that the model was trained on. `duplicates` are those with a recording that it knows."""
    ids = list(roster.traits)
    hashed, found, others = roster.hashes(ids, saved.record.salt), set[str](), list[set[str]]()
    for trained in saved.arrays.get("people", {}).values():
        places = np.minimum(np.searchsorted(trained["ids"], hashed["ids"]), len(trained["ids"]) - 1)
        shared = trained["ids"][places] == hashed["ids"]
        names = {ids[i] for i in np.flatnonzero(shared).tolist()}
        if _same_dataset(hashed["names"] == trained["names"], hashed["tags"][shared], trained["tags"][places][shared]):
            found |= names
        else:
            others.append(names)
    # A recording that a recognised dataset accounts for says nothing about another dataset with the same ids.
    unexplained = set(duplicates) - found
    return found.union(*(names for names in others if len(names & unexplained) >= max(2, len(names) / 4)))


def has_new_title(roster: Roster, saved: SavedModel) -> bool:
    """Tell whether the model remembers its datasets' titles, and this is none of them."""
    titles = [trained["names"][0] for trained in saved.arrays.get("people", {}).values()]
    return bool(titles) and roster.hashes([], saved.record.salt)["names"][0] not in titles


def _same_dataset(same_names: BoolArray, tags: IntArray, trained_tags: IntArray) -> bool:
    """Recognise a dataset by title and place, by title unless ages and sexes disagree, or by those alone."""
    same_title, same_place = same_names
    comparable = (tags != _NO_TAG) & (trained_tags != _NO_TAG)
    if comparable.sum() < _LEAST_TAGS or (same_title and same_place):
        return bool(same_title)
    # At a follow-up everyone is older by the same number of years, or by one more.
    gaps, n = np.bincount((tags - trained_tags)[comparable] % _N_TAGS, minlength=_N_TAGS), comparable.sum()
    alike = gaps[0] >= _AGREEING * n and (same_title or n >= _TELLING_TAGS)
    older = (gaps + np.roll(gaps, 1)).max() >= _AGREEING * n and n >= (1 if same_title else 3) * _TELLING_TAGS
    return bool(alike or older)


def cannot_tell(saved: SavedModel, dataset: str) -> bool:
    """Tell whether a model of release 0.1, which knows no ids, was trained on a dataset of this name."""
    return "people" not in saved.arrays and dataset in saved.record.datasets
