"""The association of one covariate with the target."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.stats import norm, random_table, rankdata

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, LabelArray, SiteNames, are_scores
from bids_psyclass.statistics.findings import Alike
from bids_psyclass.statistics.intervals import auc_interval
from bids_psyclass.statistics.metrics import Scorer, auc, balanced_accuracy

_BINS, _BANDWIDTH, _NULL_TABLES = 24, 0.2, 5000
_STRATUM_SIZE, _MOST_STRATA, _FEW_STRATA = 8, 20, 4


def binned(values: FloatArray, categorical: bool, n_bins: int = _BINS) -> tuple[IntArray, FloatArray]:
    """Bin a covariate, and return each participant's bin with a Gaussian kernel between bins.

    Missing values share a bin.
    """
    known = np.isfinite(values)
    places = np.full(len(known), -10.0)
    if categorical:
        places[known] = values[known] * 10
    elif len(np.unique(values[known])) <= min(n_bins, 5):
        places[known] = rankdata(values[known], "dense") / 2
    else:
        places[known] = np.floor((rankdata(values[known]) - 0.5) / known.sum() * n_bins) / n_bins
    centres, bins = np.unique(places, return_inverse=True)
    return bins, np.exp(-0.5 * ((centres[:, None] - centres) / _BANDWIDTH) ** 2)


def strata_of(values: FloatArray, categorical: bool) -> IntArray:
    return binned(values, categorical, int(np.clip(len(values) // _STRATUM_SIZE, 2, _MOST_STRATA)))[0]


def counts_of(bins: IntArray, labels: IntArray, shape: tuple[int, int] | None = None) -> IntArray:
    """Count the contingency table of bins (rows) and classes."""
    table = np.zeros(shape or (bins.max() + 1, labels.max() + 1), int)
    np.add.at(table, (bins, labels), 1)
    return table


def association_p(table: IntArray, kernel: FloatArray) -> float:
    """Test the independence of bins (rows) and classes: a kernel statistic against random tables of equal margins.

    With a leading axis of strata, such as sites, the margins are kept within each.
    """
    strata = table.reshape(-1, *table.shape[-2:])
    strata = strata[..., strata.any(axis=(0, 1))]
    excess, n_null = np.zeros(()), _NULL_TABLES if len(strata) < _FEW_STRATA else _NULL_TABLES // 2
    for seed, counts in enumerate(strata):
        rows, columns = counts.sum(axis=1), counts.sum(axis=0)
        if np.count_nonzero(rows) > 1 and np.count_nonzero(columns) > 1:
            tables = np.concatenate([counts[None], random_table(rows, columns, seed=seed).rvs(n_null)])
            excess = excess + tables - np.outer(rows, columns) / rows.sum()
    if not excess.ndim:
        return 1.0
    statistics = ((kernel @ excess) * excess / strata.sum(axis=(0, 1))).sum(axis=(1, 2))
    return float(np.mean(statistics >= statistics[0] - 1e-9))


def ranks_within(values: FloatArray, strata: IntArray) -> FloatArray:
    """Replace numbers by their quantiles within each stratum, so that strata of other levels can be pooled."""
    ranks = np.full(len(values), np.nan)
    for stratum in np.unique(strata):
        known = (strata == stratum) & np.isfinite(values)
        ranks[known] = (rankdata(values[known]) - 0.5) / max(known.sum(), 1)
    return ranks


def van_elteren_z(values: FloatArray, first: BoolArray, second: BoolArray, sites: SiteNames) -> float:
    """Compare two groups by the Wilcoxon rank-sum test, stratified by site. It is positive if the first is higher."""
    total, variance = 0.0, 0.0
    for site in np.intersect1d(sites[first], sites[second]):
        among = (sites == site) & (first | second)
        n, n_first = among.sum(), first[among].sum()
        ranks = rankdata(values[among]) / (n + 1) - 0.5
        total += ranks[first[among]].sum()
        variance += ranks.var(ddof=1) * n_first * (n - n_first) / n
    return float(total / variance**0.5) if variance else 0.0


def trend_p(values: FloatArray, labels: LabelArray, participants: IntArray) -> float:
    """Test by ranks for a monotonic trend with a score, or for a shift between each participant's states.

    Contingency tables miss both. Several classes get a Bonferroni correction.
    """
    known = np.isfinite(values)
    if known.sum() < 4:
        return 1.0
    ranks, places = rankdata(values[known]), np.unique(participants[known], return_inverse=True)[1]
    if are_scores(labels):
        ranks, contrasts = ranks - ranks.mean(), [rankdata(labels[known]) - (len(ranks) + 1) / 2]
    else:
        ranks -= (np.bincount(places, ranks) / np.bincount(places))[places]
        contrasts = [labels[known] == label for label in np.unique(labels)[1:]]
    sums = np.array([np.bincount(places, ranks * contrast) for contrast in contrasts])
    z = np.abs(sums.sum(axis=1)) / np.sqrt((sums**2).sum(axis=1) + 1e-9)
    return float(min(2 * norm.sf(z.max()) * len(z), 1))


def skill_alone(
    bins: IntArray, kernel: FloatArray, labels: IntArray, splits: Sequence[tuple[IntArray, IntArray]]
) -> tuple[float, float]:
    """Cross-validate a smoothed histogram classifier on one covariate, and return its AUC and balanced accuracy."""
    scores, truth = [], []
    for train, test in splits:
        counts = counts_of(bins[train], labels[train], (len(kernel), labels.max() + 1))
        density = kernel @ counts / np.maximum(counts.sum(axis=0), 1) + 1 / len(train)
        scores.append((density / density.sum(axis=1, keepdims=True))[bins[test]])
        truth.append(labels[test])
    probabilities, tested = np.concatenate(scores), np.concatenate(truth)
    area = np.mean([auc(tested == label, probabilities[:, label]) for label in np.unique(tested)])
    return float(area), balanced_accuracy(tested, probabilities)


def among_alike(scorer: Scorer, strata: IntArray, classes: Sequence[str]) -> Alike:
    """Compute the AUC stratified by a confound, with its 95% confidence interval.

    Each pair of classes is compared inside each stratum, which is weighted by the harmonic mean of the two sizes.
    """
    areas, sizes, unmatched, matched = [], [], [], np.zeros(len(strata), bool)
    for first, second in combinations(scorer.present, 2):
        odds = np.log(scorer.probabilities[..., second] + 1e-12) - np.log(scorer.probabilities[..., first] + 1e-12)
        shared = np.intersect1d(strata[scorer.labels == first], strata[scorer.labels == second])
        if not len(shared):
            unmatched.append(f"{classes[first]} and {classes[second]}")
        for stratum in shared:
            chosen = (strata == stratum) & np.isin(scorer.labels, (first, second))
            positive = scorer.labels[chosen] == second
            areas.append(auc(positive, odds[:, chosen]))
            sizes.append(2 * positive.sum() * (~positive).sum() / len(positive))
            matched |= chosen
    if not areas:
        return Alike(0)
    area, half = float(np.average(areas, weights=sizes)), max(sum(sizes) / (len(scorer.present) - 1), 1)
    interval = auc_interval(area, half, half, scorer.dependence.effect(2 * area - 1, ranked=True))
    return Alike(int(matched.sum()), area, *interval, tuple(unmatched))
