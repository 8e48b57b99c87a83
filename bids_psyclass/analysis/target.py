"""What the models predict. All that differs between classes and a score is asked of the `Target`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, LabelArray, SiteNames
from bids_psyclass.derivatives.tables import Contrast
from bids_psyclass.statistics.findings import Alike
from bids_psyclass.statistics.intervals import Dependence, Mean
from bids_psyclass.statistics.metrics import Metric, Scorer
from bids_psyclass.statistics.regression import RegressionScorer

AnyScorer = TypeVar("AnyScorer", Scorer, RegressionScorer)


@dataclass(frozen=True, eq=False, kw_only=True)
class Target(ABC, Generic[AnyScorer]):
    """A label for each observation. Tables and maps describe the observations by `classes`."""

    classes: tuple[str, ...]
    labels: LabelArray
    class_index: IntArray  #: each observation's place in `classes`
    participants: IntArray  #: each observation's participant, as a number
    clusters: IntArray | None = None  #: its family, day or batch, where participants depend on each other
    positive: str | None = None
    column: str | None = None  #: the name of a score

    #: The headline's metric comes first. Models are compared in it, and ablations give both.
    main_metrics: ClassVar[tuple[str, str]]
    #: The metrics that are taken within each left-out site, and then combined.
    site_metrics: ClassVar[tuple[str, ...]]
    #: The values that a difference in a metric can take.
    difference_range: ClassVar[tuple[float, float]]

    @property
    def present(self) -> list[int]:
        """The classes that have observations. A saved model's cohort may lack some of its classes."""
        return np.unique(self.class_index).tolist()

    @property
    def units(self) -> IntArray:
        """Each observation's independent unit, which no split divides: its cluster, or else its participant."""
        return self.participants if self.clusters is None else self.clusters

    def owners(self, rows: IntArray) -> tuple[IntArray, IntArray | None]:
        """Give the participants and the clusters of some rows."""
        return self.participants[rows], None if self.clusters is None else self.clusters[rows]

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.labels))

    @property
    def distinct_rows(self) -> IntArray:
        """The first observation of each participant under each of their labels."""
        return np.sort(np.unique(np.c_[self.participants, self.labels], axis=0, return_index=True)[1])

    @property
    def within_participants(self) -> bool:
        """Whether some participants have several labels."""
        return len(self.distinct_rows) > len(np.unique(self.participants))

    def members(self) -> dict[str, IntArray]:
        return {self.classes[index]: np.flatnonzero(self.class_index == index) for index in self.present}

    def comparable(self, chosen: BoolArray, sites: IntArray) -> tuple[BoolArray, IntArray]:
        """Pick the observations of two classes that a plain test may compare, and the blocks to compare them in.

        The blocks are participants where most have both classes. Otherwise they are sites, and each counts once.
        """
        rows, participants = np.flatnonzero(chosen), self.participants
        once = rows[np.unique(participants[rows] * len(self.classes) + self.class_index[rows], return_index=True)[1]]
        both = once[np.bincount(participants[once])[participants[once]] > 1]
        paired = len(both) > len(once) / 2
        kept = np.isin(np.arange(len(chosen)), both if paired else self.one_each(once))
        return kept, (participants if paired else sites)[kept]

    def comparable_rows(self, chosen: BoolArray, complete: BoolArray) -> tuple[IntArray, bool]:
        """Pick the rows of one contrast, and tell if they are pairs. Only pairs need no `complete` covariates."""
        kept, _ = self.comparable(chosen, self.participants)
        paired = len(set(self.participants[kept])) < kept.sum()
        return np.flatnonzero(kept if paired else kept & complete), paired

    def one_each(self, rows: IntArray) -> IntArray:
        """Keep the first of each participant's rows."""
        return rows[np.unique(self.participants[rows], return_index=True)[1]]

    @property
    @abstractmethod
    def n_outputs(self) -> int: ...

    @abstractmethod
    def class_of(self, diagnosis: str | None, score: float | None) -> str | None:
        """Name the class that someone outside the cohort would be in."""

    @abstractmethod
    def scorer(self, rows: IntArray, calibrated: FloatArray, dependence: Dependence) -> AnyScorer: ...

    @abstractmethod
    def overall_metrics(self, scorer: AnyScorer) -> list[Metric]: ...

    @abstractmethod
    def detailed_metrics(self, scorer: AnyScorer, rows: IntArray) -> list[Metric]: ...

    @abstractmethod
    def calibration_line(self, scorer: AnyScorer) -> list[Metric]: ...

    @abstractmethod
    def gains(self, first: AnyScorer, second: AnyScorer) -> dict[str, tuple[float, Mean]]:
        """Give the second's value of each main metric, and by how much the first exceeds it."""

    @abstractmethod
    def chance_levels(self, scorer: AnyScorer) -> dict[str, float]:
        """Give the main metrics of a model that guesses, as far as they are fixed."""

    @abstractmethod
    def discrimination(self, scorer: AnyScorer) -> float:
        """Give the AUC or R², and its chance level where it is below that."""

    @abstractmethod
    def evidence(self, outputs: FloatArray, labels: LabelArray) -> FloatArray:
        """Turn outputs of shape (n_repeats, n_rows, n_outputs) into the predictors of the added-value test."""

    @abstractmethod
    def perfect_outputs(self, labels: LabelArray) -> FloatArray: ...

    @abstractmethod
    def baseline(self, train: FloatArray, labels: LabelArray, test: FloatArray) -> FloatArray:
        """Predict by a plain regression on a few columns."""

    @abstractmethod
    def combined(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """Join two predictions as independent evidence, where there is nothing to fit their weights on."""

    @abstractmethod
    def hit_totals(self, labels: LabelArray) -> IntArray:
        """Give what each of a permutation test's sums is divided by."""

    @abstractmethod
    def among_alike(self, scorer: AnyScorer, strata: IntArray) -> Alike:
        """Score a model over the pairs of participants who are alike in a confound."""

    @abstractmethod
    def output_groups(self, rows: IntArray) -> list[tuple[str, BoolArray, int]]:
        """List the groups within which outputs are correlated with scores, each with the output that it concerns."""

    @property
    @abstractmethod
    def values(self) -> tuple[str | float, ...]:
        """Each observation's class by name, or its score."""

    @abstractmethod
    def contrasts(self) -> list[tuple[Contrast, BoolArray, FloatArray]]:
        """List what effects are estimated for, each with the rows that take part and every row's regressor."""

    @abstractmethod
    def group_size(self, regressor: FloatArray) -> int:
        """Count the rows that an effect of this regressor rests on: those of its smaller group, if it has groups."""

    @abstractmethod
    def in_effect_units(self, regressor: FloatArray) -> FloatArray:
        """Scale a regressor so that its coefficient is a difference between groups, or one over two SDs of a score."""

    @abstractmethod
    def needs_calibration(self, confounds: FloatArray) -> bool:
        """Tell whether calibration can change either main metric."""

    @abstractmethod
    def site_weight(self, rows: IntArray) -> float:
        """Weigh one site's rows in a mean over sites: 0 if they lack a class, or their score does not vary."""

    def one_class_sites(self, sites: SiteNames) -> tuple[str, ...]:
        """Name the sites that recruited only one class."""
        return ()

    def states(self, first: float, second: float) -> tuple[int, int]:
        """Give the states that two labels of one participant stand for."""
        return int(first), int(second)

    def named_states(self, first: int, second: int) -> tuple[str, str]:
        return self.classes[first], self.classes[second]

    def window_metrics(self, scorer: AnyScorer, window_shares: FloatArray) -> list[Metric]:
        return []

    def confusion(self, scorer: AnyScorer) -> FloatArray | None:
        """Give the predicted classes as indicators, shape (n_repeats, n_rows, n_classes)."""
        return None

    def screening(self, scorer: AnyScorer) -> Scorer | None:
        """Set all patients against controls, or the positive class against the other, if there is such a contrast."""
        return None

    def class_pairs(self, scorer: AnyScorer) -> list[tuple[int, int]]:
        """List the pairs of classes, if there are three or more."""
        return []

    def participants_needed(self, scorer: AnyScorer) -> int | None:
        return None

    def by_diagnosis(self, rows: IntArray) -> dict[str, BoolArray]:
        """Tell who has each diagnosis, where that is not the label; and with controls, who is a patient."""
        return {}

    def variables(self) -> dict[str, Covariate]:
        """Return the score and the diagnosis, where the classes do not already give them."""
        return {}
