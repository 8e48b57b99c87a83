"""A norm with all that applies it to a new person, as a model's folder keeps it."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.cohort.covariates import Columns, demographics
from bids_psyclass.models.base import State
from bids_psyclass.records import from_json, to_json
from bids_psyclass.signal.markers.places import measure_and_place, places_of
from bids_psyclass.signal.montage import Montage
from bids_psyclass.statistics.intervals import Z
from bids_psyclass.statistics.norms import Norm, Terms, Traits


@dataclass(frozen=True)
class NormRecord:
    markers: tuple[str, ...]
    groups: tuple[str, ...]
    bands: tuple[Band, ...]
    measures: tuple[str, ...]
    sites: tuple[str, ...]  #: `Traits` numbers them in this order


@dataclass(frozen=True, eq=False)
class SavedNorm:
    record: NormRecord
    norm: Norm
    templates: FloatArray | None

    def state(self) -> State:
        text = json.dumps(to_json(self.record)).encode()
        found = {"record": np.frombuffer(text, np.uint8), "norm": vars(self.norm) | {"terms": vars(self.norm.terms)}}
        return found if self.templates is None else found | {"templates": self.templates}

    @classmethod
    def restored(cls, state: State) -> "SavedNorm":
        norm = Norm(**state["norm"] | {"terms": Terms(**state["norm"]["terms"])})
        return cls(from_json(NormRecord, json.loads(state["record"].tobytes())), norm, state.get("templates"))

    def limits(self, person: Traits) -> Iterator[str]:
        """Why one person's deviations may say little."""
        (youngest, _, oldest), age = self.norm.terms.ages, person.ages[0]
        if age < youngest or age > oldest:
            yield (
                f"This person's age lies outside the norm's {youngest:g} to {oldest:g} years, so a deviation may come "
                f"from age."
            )
        if np.isnan(age) or np.isnan(youngest):
            yield (
                f"The age of {'this person' if np.isnan(age) else 'the controls'} is unknown, so a deviation may come "
                f"from age."
            )
        if person.sites[0] not in self.norm.terms.sites:
            yield "The norm has too few controls of this site, or none, so a deviation may come from the site."


def traits_of(columns: Columns, sites: Sequence[str], known_sites: Sequence[str]) -> Traits:
    age, sex = demographics(columns)
    # Codes such as 1 and 2 may mean the other sex in another dataset, so only words count.
    coded = np.array([*({"f": 0, "m": 1}.get(level, np.nan) for level in sex.levels), np.nan])
    sexes = coded[np.nan_to_num(sex.values, nan=-1).astype(int)]
    numbers = {site: number for number, site in enumerate(known_sites)}
    return Traits(
        age.values * (np.nan if age.levels else 1), sexes, np.array([numbers.get(site, -1) for site in sites])
    )


def shown_deviations(
    markers: Sequence[str], values: FloatArray, montage: Montage, warnings: Sequence[str]
) -> dict[str, Any]:
    """What a person's page draws: the measures that every channel has, without those of graphs."""
    own = {
        name: round(value, 2) if math.isfinite(value) else None
        for name, value in zip(markers, values.tolist(), strict=True)
    }
    measures = dict.fromkeys(
        measure_and_place(name)[0] for name in markers if not re.search("clustering|efficiency", name)
    )
    channels = places_of(montage).names[-len(montage) :]
    return {
        "Maps": {
            name: [own[f"{name}_{channel}"] for channel in channels]
            for name in measures
            if f"{name}_{channels[0]}" in own
        },
        "Beyond": round(float((np.abs(values) > Z).sum() / max(np.isfinite(values).sum(), 1)), 4),
        "Positions": montage.rounded(),
        "Warnings": list(warnings),
    }
