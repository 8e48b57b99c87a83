"""Where a marker is taken, and its name: `<measure>[_<band>]_<place>`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.signal.montage import Montage
from bids_psyclass.signal.regions import regions

Markers = dict[str, float]
WHOLE_HEAD = "all"


@dataclass(frozen=True, eq=False)
class Places:
    """The whole head, each region and each channel."""

    names: tuple[str, ...]
    weights: FloatArray  #: of the channels in each; shape (n_places, n_channels)

    def means(self, values: FloatArray) -> FloatArray:
        """Average over each place's channels, which lie along the last axis."""
        return values @ self.weights.T

    def named(self, by_measure: Mapping[str, FloatArray]) -> Markers:
        return {
            f"{measure}_{place}": value
            for measure, values in by_measure.items()
            for place, value in zip(self.names, values.tolist(), strict=True)
        }


@lru_cache(4)
def places_of(montage: Montage) -> Places:
    members = {WHOLE_HEAD: list(range(len(montage))), **regions(montage)}
    # The last underscore of a marker's name must be the one before its place.
    members |= {name.replace("_", "-"): [place] for place, name in enumerate(montage.names)}
    weights = np.array([np.isin(np.arange(len(montage)), channels) / len(channels) for channels in members.values()])
    return Places(tuple(members), weights)


def measure_and_place(marker: str) -> tuple[str, str]:
    """Split a marker's name into its measure, with any band, and its place."""
    measure, _, place = marker.rpartition("_")
    return measure, place
