"""A target of two or more classes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import softmax

from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, LabelArray, SiteNames
from bids_psyclass.derivatives.tables import Contrast
from bids_psyclass.statistics.added_value import fit_logistic, log_scores
from bids_psyclass.statistics.association import among_alike
from bids_psyclass.statistics.calibration import changes_decisions
from bids_psyclass.statistics.clinical import calibration_line, people_needed
from bids_psyclass.statistics.findings import CONTROL, Alike
from bids_psyclass.statistics.intervals import Dependence, Mean
from bids_psyclass.statistics.metrics import Metric, Scorer, balanced_accuracy, metrics_by_class
from bids_psyclass.statistics.significance import paired_auc_difference, paired_difference
from bids_psyclass.statistics.weights import balancing_weights


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassTarget(Target[Scorer]):
    """Labels are places in `classes`. Control comes first, if there is one."""

    main_metrics = ("balanced_accuracy", "auc")
    site_metrics = ("balanced_accuracy", "auc", "sensitivity", "specificity")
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
        return Scorer(self.labels[rows], calibrated, dependence, *self.owners(rows))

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

    def chance_levels(self, scorer: Scorer) -> dict[str, float]:
        return {"auc": 0.5, "balanced_accuracy": 1 / len(scorer.present)}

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

    @property
    def values(self) -> tuple[str, ...]:
        return tuple(self.classes[index] for index in self.class_index)

    def contrasts(self) -> list[tuple[Contrast, BoolArray, FloatArray]]:
        return [
            (
                Contrast(self.classes[label], self.classes[first]),
                np.isin(self.labels, (first, label)),
                1.0 * (self.labels == label),
            )
            for first, label in combinations(self.present, 2)
        ]

    def group_size(self, regressor: FloatArray) -> int:
        return int(min(regressor.sum(), (1 - regressor).sum()))

    def in_effect_units(self, regressor: FloatArray) -> FloatArray:
        return regressor

    def site_weight(self, rows: IntArray) -> float:
        counts = np.bincount(self.labels[rows], minlength=self.n_outputs)[self.present]
        return float(1 / (1 / counts).sum()) if counts.all() else 0

    def one_class_sites(self, sites: SiteNames) -> tuple[str, ...]:
        return tuple(str(site) for site in np.unique(sites) if not np.ptp(self.labels[sites == site]))

    def needs_calibration(self, confounds: FloatArray) -> bool:
        return changes_decisions(self.labels, confounds)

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
