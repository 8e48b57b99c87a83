"""Metrics over participants. Each is computed within a repeat, then averaged over the repeats."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.stats import rankdata

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, LabelArray
from bids_psyclass.statistics.intervals import Dependence, Mean, auc_interval, clustering, repeated, wilson


@dataclass(frozen=True)
class Metric:
    """A value with its 95% confidence interval. The value is None where the metric is not defined."""

    name: str
    value: float | None
    low: float | None = None
    high: float | None = None
    scope: str = "all"


def balanced_accuracy(labels: IntArray, probabilities: FloatArray) -> float:
    """Compute the mean recall of the classes that are present. `probabilities` may have a leading axis of repeats."""
    correct = probabilities.argmax(axis=-1) == labels
    return float(np.mean([correct[..., labels == label].mean() for label in np.unique(labels)]))


def auc(positive: BoolArray, scores: FloatArray) -> float:
    """Compute the area under the ROC curve by ranks (Mann–Whitney). `scores` may have a leading axis of repeats."""
    n = int(positive.sum())
    ranks = rankdata(scores, axis=-1)[..., positive].sum(axis=-1).mean()
    return float((ranks - n * (n + 1) / 2) / (n * (len(positive) - n)))


@dataclass(frozen=True, eq=False)
class Scorer:
    """Classification metrics; `probabilities` has shape (n_repeats, n_participants, n_classes)."""

    labels: IntArray
    probabilities: FloatArray
    dependence: Dependence
    persons: IntArray | None = None  #: whose each label is, if some have several
    clusters: IntArray | None = None  #: of participants who depend on each other

    @property
    def units(self) -> IntArray | None:
        """The independent unit that each row belongs to."""
        return self.persons if self.clusters is None else self.clusters

    @property
    def n_people(self) -> int:
        return len(self.labels if self.persons is None else np.unique(self.persons))

    @cached_property
    def clustering(self) -> float:
        right = (self.predicted == self.labels).mean(axis=0)
        usual = np.bincount(self.labels, right)[self.labels] / np.bincount(self.labels)[self.labels]
        return clustering(right - usual, self.units)

    def effect(self, ranked: bool = False) -> float:
        """Compute the design effect of the folds and of repeated measures together."""
        return self.dependence.effect(self.modest_skill, ranked) * self.clustering

    @property
    def present(self) -> list[int]:
        return np.unique(self.labels).tolist()

    @property
    def predicted(self) -> IntArray:
        return self.probabilities.argmax(axis=-1)

    @property
    def skill(self) -> float:
        """Balanced accuracy, rescaled to 0 at chance and 1 without errors."""
        chance = 1 / max(len(self.present), 2)
        return (balanced_accuracy(self.labels, self.probabilities) - chance) / (1 - chance)

    @property
    def modest_skill(self) -> float:
        """Skill shrunk as if four more participants were at chance, since a perfect score in a few shows little."""
        return self.skill * self.balanced_n / (self.balanced_n + 4)

    @property
    def mean_auc(self) -> float:
        return float(np.mean([auc(self.labels == label, self.probabilities[..., label]) for label in self.present]))

    @property
    def balanced_n(self) -> float:
        """The effective sample size: that of equal classes whose mean recall would be as precise."""
        counts = np.bincount(self.labels)[self.present]
        return float(len(counts) ** 2 / (1 / counts).sum())

    def share(self, name: str, value: float, n: float) -> Metric:
        """Give a proportion its Wilson interval."""
        return Metric(name, float(value), *wilson(float(value), n / self.effect()))

    def overall(self, positive: int | None) -> list[Metric]:
        """Compute the metrics over all classes.

        With two classes, sensitivity, specificity, F1 and precision are the positive class's; else macro averages.
        """
        n = len(self.labels)
        metrics = [
            Metric("n_people", self.n_people),
            self.share("accuracy", (self.predicted == self.labels).mean(), n),
            self.brier(),
        ]
        if len(self.present) < 2:
            name = "sensitivity" if self.labels[0] == positive else "specificity"
            known = [] if positive is None else [replace(metrics[1], name=name)]
            return [*metrics, Metric("balanced_accuracy", None), Metric("auc", None), *known]
        metrics.insert(
            1, self.share("balanced_accuracy", balanced_accuracy(self.labels, self.probabilities), self.balanced_n)
        )
        if positive is not None:
            return metrics + self.of_class(positive)[1:]
        by_class = [{metric.name: metric.value or 0.0 for metric in self.of_class(label)} for label in self.present]
        mean = {name: float(np.mean([values[name] for values in by_class])) for name in by_class[0]}
        # The classes' curves share their participants, so their mean is about as precise as one curve of two halves.
        half = self.balanced_n / 2
        area = Metric("auc", mean["auc"], *auc_interval(mean["auc"], half, half, self.effect(ranked=True)))
        return [
            *metrics,
            area,
            *(
                self.share(name, mean[name], self.balanced_n)
                for name in ("sensitivity", "specificity", "f1", "precision")
            ),
        ]

    def of_class(self, label: int) -> list[Metric]:
        """Compute the metrics of one class against the rest."""
        members, called = self.labels == label, self.predicted == label
        n_members, n_other = int(members.sum()), int((~members).sum())
        area = auc(members, self.probabilities[..., label])
        hits, involved = (called & members).sum(axis=1), (called | members).sum(axis=1)
        # F1 is 2J / (1 + J), where J, the hits among everyone who is or is called this class, is a plain share.
        f1 = float(np.mean(2 * hits / (hits + involved)))
        low, high = wilson(f1 / (2 - f1), involved.mean() / self.effect())
        return [
            Metric("n_people", n_members),
            Metric("auc", area, *auc_interval(area, n_members, n_other, self.effect(ranked=True))),
            self.share("sensitivity", called[:, members].mean(), n_members),
            self.share("specificity", 1 - called[:, ~members].mean(), n_other),
            Metric("f1", f1, 2 * low / (1 + low), 2 * high / (1 + high)),
            self.share("precision", hits.sum() / called.sum(), called.sum() / len(called))
            if called.any()
            else Metric("precision", None),
        ]

    def brier(self) -> Metric:
        """Compute the Brier score: half the squared error summed over classes, which is the usual one for two."""
        truth = np.eye(self.probabilities.shape[-1])[self.labels]
        errors = ((self.probabilities - truth) ** 2).sum(axis=-1).mean(axis=0) / 2
        return self.mean("brier", errors)

    def mean(self, name: str, shares: FloatArray) -> Metric:
        mean = Mean.of(shares, np.ones(len(shares)), self.dependence.effect(self.modest_skill, ranked=True), self.units)
        return Metric(name, mean.value, *mean.interval(0, 1))

    def of_sets(self, sets: BoolArray) -> list[Metric]:
        """Compute how often the prediction sets hold the true class (coverage), and how often more than one class."""
        covered, n = sets[:, np.arange(len(self.labels)), self.labels].mean(), len(self.labels)
        return [self.share("coverage", covered, n), self.share("uncertain", (sets.sum(axis=-1) > 1).mean(), n)]

    def window_accuracy(self, window_shares: FloatArray) -> Metric:
        """Compute the share of a participant's windows that are correctly classified, averaged over participants."""
        shares = window_shares[:, np.arange(len(self.labels)), self.labels].mean(axis=0)
        return (
            self.mean("window_accuracy", shares)
            if np.ptp(shares)
            else self.share("window_accuracy", shares[0], len(shares))
        )

    def of_windows(self, window_shares: FloatArray, positive: int | None) -> list[Metric]:
        """Compute accuracy, sensitivity and specificity by window. Each participant counts the same, also in the CI."""
        metrics, shares = [self.window_accuracy(window_shares)], window_shares.mean(axis=0)
        classes = self.present if positive is None else [positive]
        if len(self.present) < 2:
            return metrics
        for name, inside in (("window_sensitivity", True), ("window_specificity", False)):
            # Each participant's part in the mean over the classes, and their value within it.
            counted = np.array([(self.labels == label) == inside for label in classes])
            parts = counted / counted.sum(axis=1, keepdims=True)
            right = shares[:, classes].T if inside else 1 - shares[:, classes].T
            weights = parts.mean(axis=0)
            metrics.append(self.share(name, (parts * right).sum() / len(classes), 1 / (weights**2).sum()))
        return metrics

    def among(self, chosen: BoolArray) -> "Scorer":
        owners = (None if numbers is None else numbers[chosen] for numbers in (self.persons, self.clusters))
        return Scorer(self.labels[chosen], self.probabilities[:, chosen], self.dependence, *owners)

    def paired(self) -> list[Metric]:
        logs = np.log(self.probabilities + 1e-12)

        def rise(first: int, second: int) -> FloatArray:
            odds = logs[:, [first, second], self.labels[second]] - logs[:, [first, second], self.labels[first]]
            return odds[:, 1] - odds[:, 0]

        return ranked_rightly(self.labels, self.persons, rise, self.dependence)

    def contrast(self, first: Sequence[int], second: Sequence[int]) -> "Scorer":
        """Score two sets of classes against each other, from the full model. Each set's classes weigh the same."""
        sides = (
            np.stack([self.probabilities[..., list(side)].mean(axis=-1) for side in (first, second)], axis=-1) + 1e-12
        )
        scorer = Scorer(
            np.isin(self.labels, second).astype(int),
            sides / sides.sum(axis=-1, keepdims=True),
            self.dependence,
            self.persons,
            self.clusters,
        )
        return scorer.among(np.isin(self.labels, [*first, *second]))


def ranked_rightly(
    labels: LabelArray, participants: IntArray | None, rise: Callable[[int, int], FloatArray], dependence: Dependence
) -> list[Metric]:
    """Compute the within-participant concordance: how often their labels are ranked correctly. A tie counts half.

    `rise` is positive, in each repeat, where two places are in the right order.
    """
    if participants is None or not repeated(participants):
        return []
    order = np.argsort(participants, kind="stable")
    shares = [
        np.mean([(np.sign(rise(a, b)).mean() + 1) / 2 for a, b in pairs])
        for rows in np.split(order, np.flatnonzero(np.diff(participants[order])) + 1)
        if (pairs := [(a, b) for a, b in combinations(rows.tolist(), 2) if labels[a] != labels[b]])
    ]
    if not shares:
        return []
    share, n = float(np.mean(shares)), len(shares)
    effect = dependence.effect((2 * share - 1) * n / (n + 4), ranked=True)
    return [Metric("n_paired", n), Metric("ranked_rightly", share, *wilson(share, n / effect))]


def scoped(metrics: Sequence[Metric], scope: str) -> list[Metric]:
    return [replace(metric, scope=scope) for metric in metrics]


def metrics_by_class(scorer: Scorer, classes: Sequence[str], control: str) -> list[Metric]:
    """Score each class against the rest; with three or more, also each pair, and all patients against controls."""
    metrics = [
        metric for label in scorer.present for metric in scoped(scorer.of_class(label), f"class:{classes[label]}")
    ]
    if len(scorer.present) < 3:
        return metrics
    contrasts = {f"{classes[a]}|{classes[b]}": ([a], [b]) for a, b in combinations(scorer.present, 2)}
    if control in classes and classes.index(control) in scorer.present:
        healthy = classes.index(control)
        contrasts.setdefault(
            f"{control}|patients", ([healthy], [label for label in scorer.present if label != healthy])
        )
    for name, (first, second) in contrasts.items():
        metrics += scoped(scorer.contrast(first, second).overall(positive=1), f"pair:{name}")
    return metrics
