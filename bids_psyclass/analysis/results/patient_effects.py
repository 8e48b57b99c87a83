"""The markers against each covariate that only patients have, and the untreated patients against the controls."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bids_psyclass.analysis.class_target import ClassTarget
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.patient_covariates import LEAST_PATIENTS, is_none
from bids_psyclass.analysis.questions import main_question, without_held_out
from bids_psyclass.analysis.results.effects import effects_of
from bids_psyclass.analysis.results.marker_table import MarkerTable
from bids_psyclass.analysis.score_target import ScoreTarget
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import BoolArray
from bids_psyclass.derivatives.tables import EffectRow
from bids_psyclass.execution.workers import on_one_thread

TABLES = {"patienteffects": EffectRow}


@dataclass(frozen=True)
class PatientEffects:
    patienteffects: list[EffectRow]  #: each contrast is corrected by itself


def compute(data: Data, folds: Sequence[Fold], marker_table: MarkerTable, random_seed: int) -> PatientEffects | None:
    if not marker_table.names or not data.covariates.of_patients:
        return None
    rows, used = [], without_held_out(data, folds)
    for covariate in data.covariates.of_patients:
        for part, members in _questions(data, covariate):
            question = main_question(part, marker_table.values, used & members)
            step = partial(effects_of, [question], marker_table.names, marker_table.primary)
            rows += on_one_thread(step, random_seed).effects
    return PatientEffects(rows)


def untreated(covariate: Covariate) -> str:
    """Name the patients who have none of a covariate, as the table does."""
    return f"patients without {covariate.name}"


def _questions(data: Data, covariate: Covariate) -> Iterator[tuple[Data, BoolArray]]:
    """Yield the data with another target, and the rows that take part."""
    target = data.target
    patients, filled = target.class_index > 0, np.nan_to_num(covariate.values)
    known = patients & np.isfinite(covariate.values)
    among: Target[Any] = ScoreTarget.of(filled, covariate.name, target.participants)
    if covariate.levels:
        names = [f"{covariate.name} {level}" for level in covariate.spellings]
        labels = np.where(known, filled, filled[known].min()).astype(int)
        among = ClassTarget.of([names[label] for label in labels], tuple(names), None, target.participants)
    diagnosis = Covariate("class", "the diagnosis", target.class_index.astype(float), target.classes)
    adjusted = replace(data.covariates, named=[*data.covariates.named, diagnosis])
    yield replace(data, target=replace(among, clusters=target.clusters), covariates=adjusted), known
    if (without := patients & is_none(covariate)).sum() >= LEAST_PATIENTS:
        classes = target.classes[0], untreated(covariate)
        against = ClassTarget.of([classes[ill] for ill in patients.tolist()], classes, None, target.participants)
        yield replace(data, target=replace(against, clusters=target.clusters)), without | ~patients
