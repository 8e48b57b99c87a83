"""What the models predict. All that differs between classes and a score is asked of the `Target`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar, Generic, TypeVar

import numpy as np
from scipy.special import softmax
from sklearn.linear_model import RidgeCV

from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, LabelArray
from bids_psyclass.statistics.added_value import fit_logistic, log_scores
from bids_psyclass.statistics.association import among_alike
from bids_psyclass.statistics.clinical import calibration_line, people_needed
from bids_psyclass.statistics.findings import CONTROL, Alike
from bids_psyclass.statistics.intervals import Dependence, Mean
from bids_psyclass.statistics.metrics import Metric, Scorer, balanced_accuracy, metrics_by_class, scoped
from bids_psyclass.statistics.regression import RegressionScorer
from bids_psyclass.statistics.significance import paired_auc_difference, paired_difference, paired_score_differences
from bids_psyclass.statistics.weights import balancing_weights, middle_cut

AnyScorer = TypeVar("AnyScorer", Scorer, RegressionScorer)
PATIENTS = "patients"


@dataclass(frozen=True, eq=False, kw_only=True)
class Target(ABC, Generic[AnyScorer]):
    """A label for each observation. Tables and maps describe the observations by `classes`."""

    classes: tuple[str, ...]
    labels: LabelArray
    class_index: IntArray  #: each observation's place in `classes`
    participants: IntArray  #: each observation's participant or cluster, as a number
    positive: str | None = None
    column: str | None = None  #: the name of a score

    #: The headline's metric comes first. Models are compared in it, and ablations give both.
    main_metrics: ClassVar[tuple[str, str]]
    #: The values that a difference in a metric can take.
    difference_range: ClassVar[tuple[float, float]]

    @property
    def present(self) -> list[int]:
        """The classes that have observations. A saved model's cohort may lack some of its classes."""
        return np.unique(self.class_index).tolist()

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
    def chance(self, scorer: AnyScorer) -> float:
        """Give the headline metric of a model that guesses."""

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

    def n_binomial(self, scorer: AnyScorer) -> int | None:
        """Give the number of participants, if the metrics are shares of them."""
        return None

    def by_diagnosis(self, rows: IntArray) -> dict[str, BoolArray]:
        """Tell who has each diagnosis, where that is not the label; and with controls, who is a patient."""
        return {}

    def variables(self) -> dict[str, Covariate]:
        """Return the score and the diagnosis, where the classes do not already give them."""
        return {}


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassTarget(Target[Scorer]):
    """Labels are places in `classes`. Control comes first, if there is one."""

    main_metrics = ("balanced_accuracy", "auc")
    difference_range = (-1, 1)

    @classmethod
    def of(
        cls, diagnoses: Sequence[str], classes: tuple[str, ...], positive: str | None, participants: IntArray
    ) -> "ClassTarget":
        labels = np.array(list(map(classes.index, diagnoses)))
        return cls(classes=classes, labels=labels, class_index=labels, participants=participants, positive=positive)

    @property
    def n_outputs(self) -> int:
        return len(self.classes)

    @property
    def positive_label(self) -> int | None:
        """The positive class. Where a cohort has two of a saved model's several classes, it is the later one."""
        later = self.present[1] if len(self.present) == 2 else None
        return self.classes.index(self.positive) if self.positive else later

    def class_of(self, diagnosis: str | None, score: float | None) -> str | None:
        return diagnosis

    def scorer(self, rows: IntArray, calibrated: FloatArray, dependence: Dependence) -> Scorer:
        return Scorer(self.labels[rows], calibrated, dependence, self.participants[rows])

    def overall_metrics(self, scorer: Scorer) -> list[Metric]:
        return scorer.overall(self.positive_label)

    def detailed_metrics(self, scorer: Scorer, rows: IntArray) -> list[Metric]:
        return metrics_by_class(scorer, self.classes, CONTROL) if len(scorer.present) > 1 else []

    def calibration_line(self, scorer: Scorer) -> list[Metric]:
        return calibration_line(scorer)

    def gains(self, first: Scorer, second: Scorer) -> dict[str, tuple[float, Mean]]:
        accuracy = balanced_accuracy(second.labels, second.probabilities)
        return {
            "auc": (second.mean_auc, paired_auc_difference(first, second)),
            "balanced_accuracy": (accuracy, paired_difference(first, second)),
        }

    def chance(self, scorer: Scorer) -> float:
        return 1 / len(scorer.present)

    def discrimination(self, scorer: Scorer) -> float:
        return max(scorer.mean_auc, 0.5)

    def evidence(self, outputs: FloatArray, labels: LabelArray) -> FloatArray:
        logs = log_scores(outputs)
        return logs - logs[:, np.unique(labels)].mean(axis=1, keepdims=True)

    def perfect_outputs(self, labels: LabelArray) -> FloatArray:
        return np.eye(labels.max() + 1)[labels]

    def baseline(self, train: FloatArray, labels: LabelArray, test: FloatArray) -> FloatArray:
        probabilities, present = np.zeros((len(test), self.n_outputs)), np.unique(labels)
        if len(present) > 1 and np.ptp(train, axis=0).any():
            probabilities[:, present] = fit_logistic(train, labels, balancing_weights(labels)).predict_proba(test)
        else:
            probabilities[:, present] = 1 / len(present)
        return probabilities

    def combined(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return softmax(np.log(first + 1e-9) + log_scores(second), axis=1)

    def hit_totals(self, labels: LabelArray) -> IntArray:
        return np.bincount(labels, minlength=self.n_outputs)

    def among_alike(self, scorer: Scorer, strata: IntArray) -> Alike:
        return among_alike(scorer, strata, self.classes)

    def output_groups(self, rows: IntArray) -> list[tuple[str, BoolArray, int]]:
        labels = self.labels[rows]
        return [(self.classes[label], labels == label, label) for label in np.unique(labels).tolist()]

    def window_metrics(self, scorer: Scorer, window_shares: FloatArray) -> list[Metric]:
        return scorer.of_windows(window_shares, self.positive_label)

    def confusion(self, scorer: Scorer) -> FloatArray:
        return np.eye(self.n_outputs)[scorer.predicted]

    def screening(self, scorer: Scorer) -> Scorer | None:
        names = [self.positive] if CONTROL not in self.classes else [name for name in self.classes if name != CONTROL]
        ill = [label for label in scorer.present if self.classes[label] in names]
        well = [label for label in scorer.present if label not in ill]
        return scorer.contrast(well, ill) if well and ill else None

    def class_pairs(self, scorer: Scorer) -> list[tuple[int, int]]:
        return list(combinations(scorer.present, 2)) if len(scorer.present) > 2 else []

    def participants_needed(self, scorer: Scorer) -> int | None:
        return people_needed(scorer)

    def n_binomial(self, scorer: Scorer) -> int:
        return scorer.n_people


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreTarget(Target[RegressionScorer]):
    """Labels are numbers. The two `classes` are the lower and the upper half of them."""

    column: str
    cut: float
    diagnoses: tuple[str | None, ...]

    main_metrics = ("r2", "mae")
    difference_range = (-np.inf, np.inf)

    @classmethod
    def of(
        cls, scores: FloatArray, column: str, participants: IntArray, diagnoses: Sequence[str | None] = ()
    ) -> "ScoreTarget":
        cut = middle_cut(scores)
        return cls(
            classes=(f"low {column}", f"high {column}"),
            labels=scores,
            class_index=(scores > cut).astype(int),
            participants=participants,
            column=column,
            cut=cut,
            diagnoses=tuple(diagnoses) or (None,) * len(scores),
        )

    @property
    def n_outputs(self) -> int:
        return 1

    def class_of(self, diagnosis: str | None, score: float | None) -> str | None:
        return None if score is None else self.classes[score > self.cut]

    def scorer(self, rows: IntArray, calibrated: FloatArray, dependence: Dependence) -> RegressionScorer:
        return RegressionScorer(self.labels[rows], calibrated[..., 0], dependence, self.participants[rows])

    def overall_metrics(self, scorer: RegressionScorer) -> list[Metric]:
        return scorer.overall()

    def detailed_metrics(self, scorer: RegressionScorer, rows: IntArray) -> list[Metric]:
        return [
            metric
            for name, members in self.by_diagnosis(rows).items()
            for metric in scoped(scorer.among(members).overall(), f"class:{name}")
        ]

    def calibration_line(self, scorer: RegressionScorer) -> list[Metric]:
        return scorer.calibration_line()

    def gains(self, first: RegressionScorer, second: RegressionScorer) -> dict[str, tuple[float, Mean]]:
        differences = paired_score_differences(first, second)
        return {"r2": (second.r2, differences["r2"]), "mae": (float(second.errors.mean()), differences["mae"])}

    def chance(self, scorer: RegressionScorer) -> float:
        return 0

    def discrimination(self, scorer: RegressionScorer) -> float:
        return max(scorer.r2, 0)

    def evidence(self, outputs: FloatArray, labels: LabelArray) -> FloatArray:
        return log_scores(outputs)

    def perfect_outputs(self, labels: LabelArray) -> FloatArray:
        return labels[:, None]

    def baseline(self, train: FloatArray, labels: LabelArray, test: FloatArray) -> FloatArray:
        return RidgeCV(np.logspace(0, 3, 7)).fit(train, labels).predict(test)[:, None]

    def combined(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return (first + second) / 2

    def hit_totals(self, labels: LabelArray) -> IntArray:
        return np.ones(1, int)

    def among_alike(self, scorer: RegressionScorer, strata: IntArray) -> Alike:
        return Alike(0)

    def output_groups(self, rows: IntArray) -> list[tuple[str, BoolArray, int]]:
        return [(name, members, 0) for name, members in (self.by_diagnosis(rows) or {"all": rows >= 0}).items()]

    def states(self, first: float, second: float) -> tuple[int, int]:
        return (0, 1) if first < second else (1, 0)

    def named_states(self, first: int, second: int) -> tuple[str, str]:
        return f"{('the lower', 'the higher')[first]} {self.column}", ("the lower", "the higher")[second]

    def by_diagnosis(self, rows: IntArray) -> dict[str, BoolArray]:
        diagnoses = np.array([self.diagnoses[row] or "" for row in rows.tolist()])
        names = sorted(set(diagnoses.tolist()) - {""}, key=lambda name: (name != CONTROL, name.casefold()))
        # A column in which most participants stand alone holds no diagnoses.
        if not 1 < len(names) <= len(diagnoses) / 3:
            return {}
        patients = {PATIENTS: ~np.isin(diagnoses, ["", CONTROL])} if CONTROL in names and len(names) > 2 else {}
        return {name: diagnoses == name for name in names} | patients

    def variables(self) -> dict[str, Covariate]:
        score = {"score": Covariate(self.column, self.column, self.labels)}
        diagnosis = Covariate.of_categories("diagnosis", "the diagnosis", self.diagnoses)
        return score | ({"diagnosis": diagnosis} if any(self.diagnoses) else {})
