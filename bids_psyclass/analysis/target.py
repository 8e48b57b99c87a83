"""What the models are to predict: `ClassTarget`, or a `ScoreTarget`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar

import numpy as np

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, LabelArray
from bids_psyclass.cohort.labels import CONTROL
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.statistics.clinical import calibration_line
from bids_psyclass.statistics.intervals import Dependence, Mean
from bids_psyclass.statistics.metrics import Metric, Scorer, balanced_accuracy, metrics_by_class, scoped
from bids_psyclass.statistics.regression import RegressionScorer
from bids_psyclass.statistics.significance import paired_auc_difference, paired_difference, paired_score_differences
from bids_psyclass.statistics.weights import middle_cut

AnyScorer = TypeVar("AnyScorer", Scorer, RegressionScorer)
PATIENTS = "patients"


@dataclass(frozen=True, eq=False)
class Target(ABC, Generic[AnyScorer]):
    """A label for each unit of a cohort. Tables and maps describe the units by `classes`."""

    classes: tuple[str, ...]
    positive: str | None
    labels: LabelArray
    given_persons: IntArray | None = field(default=None, kw_only=True)

    is_score: ClassVar[bool] = False
    #: The headline's metric comes first. Models are compared in it, and ablations give both.
    main_metrics: ClassVar[tuple[str, str]]

    @property
    def persons(self) -> IntArray:
        return np.arange(len(self.labels)) if self.given_persons is None else self.given_persons

    @property
    @abstractmethod
    def n_outputs(self) -> int: ...

    @property
    @abstractmethod
    def groups(self) -> IntArray:
        """Each unit's place in `classes`."""

    @property
    @abstractmethod
    def wording(self) -> str:
        """What a covariate may tell."""

    @property
    def present(self) -> list[int]:
        """A saved model's cohort may lack some of its classes."""
        return np.unique(self.groups).tolist()

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.labels))

    def members(self) -> dict[str, IntArray]:
        return {self.classes[label]: np.flatnonzero(self.groups == label) for label in self.present}

    def comparable(self, chosen: BoolArray, sites: IntArray) -> tuple[BoolArray, IntArray]:
        """Of the units of two classes, those that a plain test may compare, and the blocks to compare them in.

        Those are people where most have both classes. Otherwise they are sites, and each person counts once.
        """
        places = np.flatnonzero(chosen)
        once = places[np.unique(self.persons[places] * len(self.classes) + self.groups[places], return_index=True)[1]]
        both = once[np.bincount(self.persons[once])[self.persons[once]] > 1]
        paired = len(both) > len(once) / 2
        kept = np.isin(
            np.arange(len(chosen)), both if paired else once[np.unique(self.persons[once], return_index=True)[1]]
        )
        return kept, (self.persons if paired else sites)[kept]

    @abstractmethod
    def scorer(self, units: IntArray, calibrated: FloatArray, dependence: Dependence) -> AnyScorer: ...

    @abstractmethod
    def overall_metrics(self, scorer: AnyScorer) -> list[Metric]: ...

    @abstractmethod
    def detailed_metrics(self, scorer: AnyScorer, units: IntArray) -> list[Metric]: ...

    @abstractmethod
    def calibration_line(self, scorer: AnyScorer) -> list[Metric]: ...

    @abstractmethod
    def gains(self, first: AnyScorer, second: AnyScorer) -> dict[str, tuple[float, Mean]]:
        """By metric: the second's value, and by how much the first exceeds it."""

    def screening(self, scorer: AnyScorer) -> Scorer | None:
        """All patients against controls, or the positive class against the other; None if there is no such contrast."""
        return None


@dataclass(frozen=True, eq=False)
class ClassTarget(Target[Scorer]):
    """Labels are places in `classes`. Control comes first, if there is one."""

    main_metrics = ("balanced_accuracy", "auc")

    @classmethod
    def of(cls, cohort: Cohort, classes: tuple[str, ...], positive: str | None) -> "ClassTarget":
        labels = np.array([classes.index(unit.diagnosis) for unit in cohort.units])
        return cls(classes, positive, labels, given_persons=cohort.persons)

    @property
    def n_outputs(self) -> int:
        return len(self.classes)

    @property
    def groups(self) -> IntArray:
        return self.labels

    @property
    def wording(self) -> str:
        return "the diagnosis" if len(set(self.persons)) == len(self.labels) else "the label"

    def scorer(self, units: IntArray, calibrated: FloatArray, dependence: Dependence) -> Scorer:
        return Scorer(self.labels[units], calibrated, dependence, self.persons[units])

    def screening(self, scorer: Scorer) -> Scorer | None:
        names = [self.positive] if CONTROL not in self.classes else [name for name in self.classes if name != CONTROL]
        ill = [label for label in scorer.present if self.classes[label] in names]
        well = [label for label in scorer.present if label not in ill]
        return scorer.contrast(well, ill) if well and ill else None

    @property
    def positive_label(self) -> int | None:
        """Of a saved model's several classes, a cohort may have two. The later one is then the positive one."""
        later = self.present[1] if len(self.present) == 2 else None
        return self.classes.index(self.positive) if self.positive else later

    def overall_metrics(self, scorer: Scorer) -> list[Metric]:
        return scorer.overall(self.positive_label)

    def detailed_metrics(self, scorer: Scorer, units: IntArray) -> list[Metric]:
        return metrics_by_class(scorer, self.classes, CONTROL) if len(scorer.present) > 1 else []

    def calibration_line(self, scorer: Scorer) -> list[Metric]:
        return calibration_line(scorer)

    def gains(self, first: Scorer, second: Scorer) -> dict[str, tuple[float, Mean]]:
        return {
            "auc": (second.mean_auc, paired_auc_difference(first, second)),
            "balanced_accuracy": (
                balanced_accuracy(second.labels, second.probabilities),
                paired_difference(first, second),
            ),
        }


@dataclass(frozen=True, eq=False)
class ScoreTarget(Target[RegressionScorer]):
    """Labels are numbers. The two `classes` are the lower and the upper half of them."""

    column: str
    cut: float
    diagnoses: tuple[str | None, ...]

    is_score = True
    main_metrics = ("r2", "mae")

    @classmethod
    def of(cls, cohort: Cohort, column: str) -> "ScoreTarget":
        scores = np.array([unit.score for unit in cohort.units], float)
        diagnoses = tuple(unit.entries[0].diagnosis for unit in cohort.units)
        halves = f"low {column}", f"high {column}"
        return cls(halves, None, scores, column, middle_cut(scores), diagnoses, given_persons=cohort.persons)

    @property
    def n_outputs(self) -> int:
        return 1

    @property
    def groups(self) -> IntArray:
        return (self.labels > self.cut).astype(int)

    @property
    def wording(self) -> str:
        return f"a high {self.column}"

    def by_diagnosis(self, units: IntArray) -> dict[str, BoolArray]:
        """Who of some units has each diagnosis, if there are several; and with controls, who is a patient."""
        own = np.array([self.diagnoses[unit] or "" for unit in units.tolist()])
        names = sorted(set(own.tolist()) - {""}, key=lambda name: (name != CONTROL, name.casefold()))
        # A column in which most people stand alone holds no diagnoses.
        if not 1 < len(names) <= len(own) / 3:
            return {}
        patients = {PATIENTS: ~np.isin(own, ["", CONTROL])} if CONTROL in names and names[2:] else {}
        return {name: own == name for name in names} | patients

    def scorer(self, units: IntArray, calibrated: FloatArray, dependence: Dependence) -> RegressionScorer:
        return RegressionScorer(self.labels[units], calibrated[..., 0], dependence, self.persons[units])

    def overall_metrics(self, scorer: RegressionScorer) -> list[Metric]:
        return scorer.overall()

    def detailed_metrics(self, scorer: RegressionScorer, units: IntArray) -> list[Metric]:
        return [
            metric
            for name, own in self.by_diagnosis(units).items()
            for metric in scoped(scorer.among(own).overall(), f"class:{name}")
        ]

    def calibration_line(self, scorer: RegressionScorer) -> list[Metric]:
        return scorer.calibration_line()

    def gains(self, first: RegressionScorer, second: RegressionScorer) -> dict[str, tuple[float, Mean]]:
        found = paired_score_differences(first, second)
        return {"r2": (second.r2, found["r2"]), "mae": (float(second.errors.mean()), found["mae"])}
