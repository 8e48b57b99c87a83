"""What the models are to predict. All that depends on its being a class is asked of `Diagnoses`."""

from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.cohort.labels import CONTROL
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.statistics.intervals import Dependence
from bids_psyclass.statistics.metrics import Metric, Scorer, metrics_by_class


@dataclass(frozen=True, eq=False)
class Diagnoses:
    """A class for each unit of a cohort, as its place in `classes`. Control comes first, if there is one."""

    classes: tuple[str, ...]
    positive: str | None
    labels: IntArray

    @classmethod
    def of(cls, cohort: Cohort, classes: tuple[str, ...], positive: str | None) -> "Diagnoses":
        return cls(classes, positive, np.array([classes.index(unit.diagnosis) for unit in cohort.units]))

    @property
    def n_outputs(self) -> int:
        return len(self.classes)

    @property
    def strata(self) -> IntArray:
        """Folds are made alike in these."""
        return self.labels

    @property
    def present(self) -> list[int]:
        """A saved model's cohort may lack some of its classes."""
        return np.unique(self.labels).tolist()

    def members(self) -> dict[str, IntArray]:
        return {self.classes[label]: np.flatnonzero(self.labels == label) for label in self.present}

    def scorer(self, units: IntArray, probabilities: FloatArray, dependence: Dependence) -> Scorer:
        return Scorer(self.labels[units], probabilities, dependence)

    def screening(self, scorer: Scorer) -> Scorer | None:
        """The positive class against the other, or all patients against controls; None if there is no such contrast."""
        if self.positive:
            ill = [self.classes.index(self.positive)]
        else:
            ill = [label for label in scorer.present if self.classes[label] != CONTROL]
        well, ill = (
            [label for label in scorer.present if label not in ill],
            [label for label in ill if label in scorer.present],
        )
        return scorer.contrast(well, ill) if well and ill else None

    def overall_metrics(self, scorer: Scorer) -> list[Metric]:
        return scorer.overall(self.classes.index(self.positive) if self.positive else None)

    def detailed_metrics(self, scorer: Scorer) -> list[Metric]:
        return metrics_by_class(scorer, self.classes, CONTROL) if len(scorer.present) > 1 else []
