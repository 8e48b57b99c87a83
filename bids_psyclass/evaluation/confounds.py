"""The confound audit: how well each thing that is not brain activity tells the diagnosis, and what is left then."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.stats import random_table, rankdata

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.cohort.covariates import Covariate
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.evaluation.audit import Check
from bids_psyclass.evaluation.splits import Fold
from bids_psyclass.statistics.intervals import auc_interval, holm
from bids_psyclass.statistics.metrics import Scorer, auc, balanced_accuracy

#: The chance of any false alarm in a run.
FALSE_ALARMS = 0.04
#: In a very large cohort, a link too weak to matter can be certain. It takes this AUC to warn.
LEAST_AUC = 0.55
_BINS, _BANDWIDTH, _NULL_TABLES = 24, 0.2, 5000
_STRATUM_SIZE, _MOST_STRATA = 8, 20


@dataclass(frozen=True)
class Alike:
    """A model's AUC over pairs of people who differ in diagnosis and not in a confound."""

    n_people: int
    auc: float | None = None
    low: float | None = None
    high: float | None = None
    unmatched: tuple[str, ...] = ()  #: pairs of classes that are never alike in it

    @property
    def beats_chance(self) -> bool:
        return self.low is not None and self.low > 0.5

    def __str__(self) -> str:
        if self.auc is None:
            return "No two people of different classes are alike in it, so it cannot be told from the diagnosis."
        outcome = "which is above chance" if self.beats_chance else "which does not rule out chance"
        never = "".join(
            f" But {pair} are never alike in it, so it may be all that parts them." for pair in self.unmatched
        )
        return (
            f"Among the {self.n_people} people who can be matched in it, the model's AUC is {self.auc:.2f} "
            f"({self.low:.2f}–{self.high:.2f}), {outcome}.{never}"
        )


@dataclass(frozen=True)
class Finding:
    """One confound. `alike` is there if it warns."""

    name: str
    wording: str
    auc: float | None
    balanced_accuracy: float | None
    p: float | None
    alike: Alike | None = None

    def check(self) -> Check:
        if self.auc is None:
            return Check(f"confound:{self.name}", False, None, "It is the same for everyone, or not known.")
        verb = "tells" if self.alike else "does not clearly tell"
        detail = (
            f"{self.wording[0].upper()}{self.wording[1:]} alone {verb} the diagnosis: "
            f"AUC {self.auc:.2f}, balanced accuracy "
            f"{self.balanced_accuracy:.0%}, corrected p "
            f"{'< 0.01' if (self.p or 0) < 0.01 else f'= {self.p:.2f}'}. {self.alike or ''}"
        )
        return Check(f"confound:{self.name}", self.alike is not None, self.auc, detail.strip())


def audit_confounds(
    covariates: Sequence[Covariate], cohort: Cohort, folds: Sequence[Fold], scorer: Scorer, scored: IntArray
) -> tuple[list[Finding], Check]:
    """The findings, and the check of skipping. `scorer` has the headline model's scores for the `scored` people."""
    labels = cohort.labels
    binned = {item.name: _binned(item) for item in covariates}
    varying = [name for name, (bins, _) in binned.items() if bins.max() > 0 and len(set(labels)) > 1]
    skipped = _skip_table(cohort)
    p_values = [association_p(_counts(binned[name][0], labels), binned[name][1]) for name in varying]
    *corrected, skipping_p = holm([*p_values, association_p(skipped, np.eye(2))])
    findings = []
    for item in covariates:
        if item.name not in varying:
            findings.append(Finding(item.name, item.wording, None, None, None))
            continue
        p, (area, accuracy) = corrected[varying.index(item.name)], _skill(*binned[item.name], labels, folds)
        warns = p < FALSE_ALARMS and area >= LEAST_AUC
        alike = among_alike(scorer, _strata(item)[scored], cohort.classes) if warns else None
        findings.append(Finding(item.name, item.wording, area, accuracy, p, alike))
    return findings, _skipping(skipped, skipping_p, cohort.classes)


def _binned(covariate: Covariate, n_bins: int = _BINS) -> tuple[IntArray, FloatArray]:
    """A bin for each person, and how alike the bins are. Those without a value share a bin."""
    known = np.isfinite(covariate.values)
    places = np.full(len(known), -10.0)
    if covariate.levels:
        places[known] = covariate.values[known] * 10
    elif len(np.unique(covariate.values[known])) <= min(n_bins, 5):
        places[known] = rankdata(covariate.values[known], "dense") / 2
    else:
        places[known] = np.floor((rankdata(covariate.values[known]) - 0.5) / known.sum() * n_bins) / n_bins
    centres, bins = np.unique(places, return_inverse=True)
    return bins, np.exp(-0.5 * ((centres[:, None] - centres) / _BANDWIDTH) ** 2)


def _strata(covariate: Covariate) -> IntArray:
    return _binned(covariate, int(np.clip(len(covariate.values) // _STRATUM_SIZE, 2, _MOST_STRATA)))[0]


def _counts(bins: IntArray, labels: IntArray, shape: tuple[int, int] | None = None) -> IntArray:
    table = np.zeros(shape or (bins.max() + 1, labels.max() + 1), int)
    np.add.at(table, (bins, labels), 1)
    return table


def association_p(table: IntArray, kernel: FloatArray) -> float:
    """A kernel test of independence between bins (rows) and classes, against tables with the same margins."""
    table = table[:, table.any(axis=0)]
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    if np.count_nonzero(rows) < 2 or len(columns) < 2:
        return 1.0
    tables = np.concatenate([table[None], random_table(rows, columns, seed=0).rvs(_NULL_TABLES)])
    excess = tables - np.outer(rows, columns) / rows.sum()
    statistics = ((kernel @ excess) * excess / columns).sum(axis=(1, 2))
    return float(np.mean(statistics >= statistics[0] - 1e-9))


def _skill(bins: IntArray, kernel: FloatArray, labels: IntArray, folds: Sequence[Fold]) -> tuple[float, float]:
    """AUC and balanced accuracy of a smoothed histogram classifier, out of fold."""
    scores, truth = [], []
    for fold in folds:
        counts = _counts(bins[fold.train], labels[fold.train], (len(kernel), labels.max() + 1))
        density = kernel @ counts / np.maximum(counts.sum(axis=0), 1) + 1 / len(fold.train)
        scores.append((density / density.sum(axis=1, keepdims=True))[bins[fold.test]])
        truth.append(labels[fold.test])
    probabilities, own = np.concatenate(scores), np.concatenate(truth)
    area = np.mean([auc(own == label, probabilities[:, label]) for label in np.unique(own)])
    return float(area), balanced_accuracy(own, probabilities)


def among_alike(scorer: Scorer, strata: IntArray, classes: Sequence[str]) -> Alike:
    """Each pair of classes is compared inside each stratum, which counts by the harmonic mean of the two sizes."""
    areas, sizes, unmatched, matched = [], [], [], np.zeros(len(strata), bool)
    for first, second in combinations(scorer.present, 2):
        odds = np.log(scorer.probabilities[..., second] + 1e-12) - np.log(scorer.probabilities[..., first] + 1e-12)
        shared = np.intersect1d(strata[scorer.labels == first], strata[scorer.labels == second])
        unmatched += [] if len(shared) else [f"{classes[first]} and {classes[second]}"]
        for stratum in shared:
            chosen = (strata == stratum) & np.isin(scorer.labels, (first, second))
            positive = scorer.labels[chosen] == second
            areas.append(auc(positive, odds[:, chosen]))
            sizes.append(2 * positive.sum() * (~positive).sum() / len(positive))
            matched |= chosen
    if not areas:
        return Alike(0)
    area, half = float(np.average(areas, weights=sizes)), max(sum(sizes) / (len(scorer.present) - 1), 1)
    interval = auc_interval(area, half, half, scorer.design.effect(2 * area - 1, ranked=True))
    return Alike(int(matched.sum()), area, *interval, tuple(unmatched))


def _skip_table(cohort: Cohort) -> IntArray:
    """By class, the people who are used (first row) and those of whom no recording could be."""
    used = {(entry.dataset, entry.participant_id) for entry in cohort.entries}
    lost = {(entry.dataset, entry.participant_id): entry.diagnosis for entry in cohort.omitted if entry.unusable}
    diagnoses = [diagnosis for key, diagnosis in lost.items() if key not in used]
    return np.array(
        [np.bincount(cohort.labels, minlength=len(cohort.classes)), list(map(diagnoses.count, cohort.classes))]
    )


def _skipping(table: IntArray, p: float, classes: Sequence[str]) -> Check:
    shares = table[1] / np.maximum(table.sum(axis=0), 1)
    counts = ", ".join(f"{lost} of {lost + used} {name}" for name, used, lost in zip(classes, *table, strict=True))
    if p < FALSE_ALARMS:
        detail = f"One class is skipped more often ({counts}), so those who remain may not be typical of it."
    else:
        detail = f"No class is clearly skipped more often ({counts})."
    return Check("confound:skipped", p < FALSE_ALARMS, float(np.ptp(shares)), detail)
