"""A norm with all that applies it to a new participant, as a model's folder keeps it."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.models.base import State
from bids_psyclass.records import from_json, to_json
from bids_psyclass.signal.markers.groups import OF_RELEASE_0_2, Definitions
from bids_psyclass.statistics.norms import Norm, Terms, Traits


class NormLimit(Enum):
    """Why an observation's deviations may say little."""

    AGE_OUTSIDE = auto()
    AGE_UNKNOWN = auto()
    CONTROLS_AGE_UNKNOWN = auto()
    SITE_UNKNOWN = auto()


@dataclass(frozen=True)
class NormRecord:
    markers: tuple[str, ...]
    groups: tuple[str, ...]
    bands: tuple[Band, ...]
    measures: tuple[str, ...]
    sites: tuple[str, ...]  #: `Traits` numbers them in this order
    in_blocks: bool = False  #: whether connectivity is taken in blocks; releases 0.1 and 0.2 took whole recordings
    definitions: Definitions = OF_RELEASE_0_2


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

    def limits(self, traits: Traits, row: int) -> Iterator[NormLimit]:
        (youngest, _, oldest), age = self.norm.ages, traits.ages[row]
        if age < youngest or age > oldest:
            yield NormLimit.AGE_OUTSIDE
        if np.isnan(age) or np.isnan(youngest):
            yield NormLimit.AGE_UNKNOWN if np.isnan(age) else NormLimit.CONTROLS_AGE_UNKNOWN
        if traits.sites[row] not in self.norm.terms.sites and not self.norm.is_local:
            yield NormLimit.SITE_UNKNOWN


def traits_of(age: Covariate, sex: Covariate, sites: Sequence[str], known_sites: Sequence[str]) -> Traits:
    # Codes such as 1 and 2 may mean the other sex in another dataset, so only words count.
    coded = np.array([*({"f": 0, "m": 1}.get(level, np.nan) for level in sex.levels), np.nan])
    sexes = coded[np.nan_to_num(sex.values, nan=-1).astype(int)]
    numbers = {site: number for number, site in enumerate(known_sites)}
    return Traits(
        age.values * (np.nan if age.levels else 1), sexes, np.array([numbers.get(site, -1) for site in sites])
    )
