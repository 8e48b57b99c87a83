"""The questions that a study's design asks of the markers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bids_psyclass.analysis.class_target import ClassTarget
from bids_psyclass.analysis.contrasts import LEAST_GROUP, Question, pairs_of
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.patient_covariates import set_apart
from bids_psyclass.analysis.score_target import ScoreTarget
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.arrays import BoolArray, FloatArray
from bids_psyclass.statistics.findings import CONTROL


def without_held_out(data: Data, folds: Sequence[Fold]) -> BoolArray:
    used = np.ones(len(data.sites), bool)
    for fold in folds:
        used[fold.test] &= not fold.held_out
    return used


def main_question(data: Data, values: FloatArray, used: BoolArray) -> Question:
    """Set the markers against the label, adjusted for age, sex and the named covariates."""
    wanted = data.covariates.required - {"site"}
    covariates = [item for item in data.covariates.audited if item.name in wanted]
    return Question(values, data.target, data.sites, covariates, used)


def further_questions(data: Data, main: Question) -> list[Question]:
    return [*_diagnosis_by_state(data, main), *_clinical_scores(data, main)]


def diagnoses_of(names: Sequence[str | None]) -> dict[str, BoolArray]:
    """Mark the rows of each diagnosis, the controls first."""
    present = sorted(set(filter(None, names)), key=lambda name: (name != CONTROL, name.casefold()))
    return {name: np.array([other == name for other in names]) for name in present}


def _diagnosis_by_state(data: Data, main: Question) -> Iterator[Question]:
    """Ask for the change between states within each diagnosis, and for the difference in change between them."""
    target, diagnoses = data.target, diagnoses_of([item.group for item in data.observations])
    if len(diagnoses) < 2 or target.column or not target.within_participants:
        return
    yield from (replace(main, used=main.used & rows, within=name) for name, rows in diagnoses.items())
    names, known = tuple(diagnoses), np.any(list(diagnoses.values()), axis=0)
    between = ClassTarget.of([item.group or names[0] for item in data.observations], names, None, target.participants)
    by_diagnosis = set_apart(replace(data, target=replace(between, clusters=target.clusters)), False)
    question = main_question(by_diagnosis, main.values, main.used)
    covariates = [item for item in question.covariates if not _is_fixed_by(item, list(diagnoses.values()))]
    for states, members, regressor in target.contrasts():
        rows, paired = target.comparable_rows(members & main.used & known, known)
        if paired:
            cases, references = pairs_of(rows, target, regressor > 0)
            changes, used = np.full_like(main.values, np.nan), np.isin(np.arange(len(known)), references)
            changes[references] = main.values[cases] - main.values[references]
            yield replace(question, values=changes, covariates=covariates, used=used, change=states.label)


def _is_fixed_by(covariate: Covariate, groups: Sequence[BoolArray]) -> bool:
    return not any(replace(covariate, values=covariate.values[rows]).varies for rows in groups)


def _clinical_scores(data: Data, main: Question) -> Iterator[Question]:
    """Ask how the markers follow each score within each group of patients, where a dose can be adjusted for too."""
    target, covariates = data.target, [*main.covariates, *data.covariates.of_patients]
    for score in data.covariates.scores:
        known = main.used & np.isfinite(score.values)
        groups = {
            name: rows & known
            for name, rows in _groups(data).items()
            if len(set(target.participants[rows & known])) >= LEAST_GROUP and np.ptp(score.values[rows & known])
        }
        patients = {name: rows for name, rows in groups.items() if name.partition(", ")[0] != CONTROL}
        others = [item for item in covariates if item.wording.lower() != score.name.lower()]
        for name, rows in (patients or groups).items():
            values = np.where(rows, score.values, np.median(score.values[rows]))
            followed = replace(ScoreTarget.of(values, score.name, target.participants), clusters=target.clusters)
            yield replace(main, target=followed, covariates=others, used=rows, within=name)


def _groups(data: Data) -> dict[str, BoolArray]:
    """Group the rows by diagnosis, and where the label is a state, by that too."""
    names = [", ".join(filter(None, (item.group, item.diagnosis))) for item in data.observations]
    return diagnoses_of(names) or {"everyone": np.ones(len(names), bool)}
