"""The primary markers' means by diagnosis and state, for the plot of their interaction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.questions import diagnoses_of, without_held_out
from bids_psyclass.analysis.results.marker_table import MarkerTable
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About
from bids_psyclass.statistics.intervals import Mean

_LEAST = 3


@dataclass(frozen=True)
class StateMeanRow:
    marker: str = column("The marker")
    diagnosis: str = column("The participants' diagnosis")
    state: str = column("The state")
    n: int = column("Participants who have the marker in this state and in another")
    value: float = column("Their mean, in the marker's unit")
    ci_low: float = column(About.LOW)
    ci_high: float = column(About.HIGH)


TABLES = {"statemeans": StateMeanRow}


@dataclass(frozen=True)
class StateMeans:
    statemeans: list[StateMeanRow]


def compute(data: Data, folds: Sequence[Fold], marker_table: MarkerTable) -> StateMeans | None:
    target, diagnoses = data.target, diagnoses_of([item.group for item in data.observations])
    if len(diagnoses) < 2 or target.column or not target.within_participants:
        return None
    rows, participants = [], target.participants
    for marker in marker_table.primary:
        values = marker_table.values[:, marker_table.names.index(marker)]
        used = without_held_out(data, folds) & np.isfinite(values)
        used &= np.bincount(participants, used)[participants] > 1
        for diagnosis, members in diagnoses.items():
            for state, in_state in target.members().items():
                if len(own := values[in_state[(used & members)[in_state]]]) >= _LEAST:
                    mean = Mean.of(own, np.ones(len(own)), 1)
                    rows.append(StateMeanRow(marker, diagnosis, state, len(own), mean.value, *mean.interval()))
    return StateMeans(rows)
