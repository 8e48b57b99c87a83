"""Standardised effects on many markers at one site, and their null distribution over all sites."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.stats import t

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.statistics.meta import common_effect

PERMUTATIONS = 1000
_LEAST_DEGREES, _BATCH = 2, 100


@dataclass(frozen=True, eq=False)
class SiteEffects:
    """One site's effect on each marker; NaN where it cannot be estimated."""

    n: IntArray
    n_fewer: IntArray  #: in the smaller of the two groups, or on the emptier side of a score's mean
    effect: FloatArray
    error: FloatArray
    p: FloatArray
    degrees: IntArray
    #: What the covariates leave of the contrast, shape (n_people,), and of the markers, shape (n_people, n_markers).
    contrast: FloatArray
    residuals: FloatArray
    correlation: FloatArray  #: of those two; NaN for pairs
    paired: bool = False  #: whether its rows are pairs or clusters, which can only be flipped in sign
    covariates: FloatArray | None = None  #: an orthonormal basis of them, where the rows are participants

    @property
    def interval(self) -> tuple[FloatArray, FloatArray]:
        margin = t.ppf(0.975, np.maximum(self.degrees, 1)) * self.error
        return self.effect - margin, self.effect + margin

    def z(self, contrasts: FloatArray) -> FloatArray:
        """Compute a heteroscedasticity-robust z of each marker, for each row of contrasts."""
        contrasts = contrasts.astype(np.float32)
        sums, squares = contrasts @ self.residuals, contrasts**2
        slopes = sums / (squares.sum(axis=1, keepdims=True) + 1e-20)
        # The sum of squares of contrast times residual, once the slope is taken out of the residuals.
        whole = squares @ self.residuals**2
        fitted = slopes * (2 * (squares * contrasts) @ self.residuals - slopes * (squares**2).sum(axis=1)[:, None])
        return sums / np.sqrt(np.maximum(whole - fitted, 1e-4 * whole) + 1e-20)

    def shuffles(self, rng: np.random.Generator, n: int, flipped: bool) -> FloatArray:
        """Draw `n` null contrasts, by sign flips or by permutation, and free them of the covariates (Smith)."""
        if self.paired or flipped:
            drawn = rng.choice([-1.0, 1.0], (n, len(self.contrast))) * self.contrast
        else:
            drawn = rng.permuted(np.tile(self.contrast, (n, 1)), axis=1)
        return drawn if self.covariates is None else drawn - drawn @ self.covariates @ self.covariates.T


def masked_regression(design: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, IntArray]:
    """Fit least squares to each column of values, over the participants who have it.

    Returns the coefficients (n_markers, n_terms), the inverses of their normal matrices, the residuals with 0 for
    what is missing, and the degrees of freedom.
    """
    known, n_terms = np.isfinite(values), design.shape[1]
    filled = np.where(known, values, 0)
    normal = (known.T @ (design[:, :, None] * design[:, None]).reshape(len(design), -1)).reshape(-1, n_terms, n_terms)
    inverse = np.linalg.pinv(normal, rtol=1e-10, hermitian=True)
    fitted = (inverse @ (filled.T @ design)[..., None])[..., 0]
    ranks = np.round(np.einsum("mij,mji->m", inverse, normal)).astype(int)
    return fitted, inverse, (filled - design @ fitted.T) * known, known.sum(axis=0) - ranks


def group_effects(
    values: FloatArray, contrast: FloatArray, covariates: FloatArray, clusters: IntArray | None = None
) -> SiteEffects:
    """Compute Hedges' g of the contrast, adjusted for covariates, in units of the residual standard deviation.

    `contrast` is 1 for cases and 0 for the others, or a score in units of two standard deviations. With
    `clusters`, the errors are cluster-robust, and whole clusters are flipped in sign for the null distribution.
    """
    others, known = np.column_stack([np.ones(len(values)), covariates]), np.isfinite(values)
    design = np.column_stack([contrast, others])
    fitted, inverse, rest, degrees = masked_regression(design, values)
    _, _, residuals, without = masked_regression(others, values)
    spread, n = np.sqrt((rest**2).sum(axis=0) / np.maximum(degrees, 1)), known.sum(axis=0)
    above = known[contrast > contrast.mean()].sum(axis=0)
    n_fewer = np.minimum(above, n - above)
    # Where the covariates alone give the contrast, adding it costs no degree of freedom.
    sound = (degrees >= _LEAST_DEGREES) & (without > degrees) & (n_fewer > 1) & (spread > 1e-9)
    d, small = np.where(sound, fitted[:, 0] / np.maximum(spread, 1e-9), np.nan), _small_sample_factor(degrees)
    # The usual error is too small where the smaller group varies more. This one (HC2) is Welch's for two plain groups.
    influence, leverages = design @ inverse[:, 0].T * known, (design * np.linalg.pinv(design).T).sum(axis=1)
    weights, scores, leverages = (_cluster_sums(part, clusters) for part in (influence**2, influence * rest, leverages))
    least = 1e-3 if clusters is None else 0.5
    robust = (scores**2).T @ (1 / np.maximum(1 - leverages, least)) / np.maximum(spread, 1e-9) ** 2
    unit_variance = np.maximum(np.maximum(inverse[:, 0, 0], robust), 1e-30)
    degrees = np.minimum(degrees, np.round(weights.sum(axis=0) ** 2 / ((weights**2).sum(axis=0) + 1e-300)).astype(int))
    degrees = np.minimum(degrees, len(weights) - 2)
    error = small * np.sqrt(unit_variance + d**2 / (2 * np.clip(n, 1, len(weights))))
    p = 2 * t.sf(np.abs(d) / np.sqrt(unit_variance), np.maximum(degrees, 1))
    left = contrast - others @ np.linalg.lstsq(others, contrast)[0]
    scaled = (residuals / np.maximum(spread, 1e-9)).astype(np.float32)
    r = np.sign(d) * np.sqrt(np.clip(1 - (rest**2).sum(axis=0) / ((residuals**2).sum(axis=0) + 1e-300), 0, 1))
    if clusters is None:
        return SiteEffects(n, n_fewer, small * d, error, p, degrees, left, scaled, r, covariates=orth(others))
    sizes = np.sqrt(_cluster_sums(left**2, clusters)) + 1e-12
    by_cluster = (_cluster_sums(left[:, None] * scaled, clusters) / sizes[:, None]).astype(np.float32)
    return SiteEffects(n, n_fewer, small * d, error, p, degrees, sizes, by_cluster, r, paired=True)


def _cluster_sums(values: FloatArray, clusters: IntArray | None) -> FloatArray:
    if clusters is None:
        return values
    order = np.argsort(clusters, kind="stable")
    return np.add.reduceat(values[order], np.unique(clusters[order], return_index=True)[1])


def paired_effects(cases: FloatArray, others: FloatArray, clusters: IntArray | None = None) -> SiteEffects:
    """Compute Hedges' g between two states with a paired t-test, in units of the spread between participants.

    With `clusters`, the test is of their mean changes.
    """
    changes, unknown = np.ma.masked_invalid(cases - others), ~np.isfinite(cases - others)
    n_pairs = changes.count(axis=0)
    changes = np.ma.divide(_cluster_sums(changes.filled(0), clusters), _cluster_sums(1.0 * ~unknown, clusters))
    n, mean, change_sd = changes.count(axis=0), changes.mean(axis=0), changes.std(axis=0, ddof=1)
    spread = np.ma.sqrt(sum(np.ma.array(side, mask=unknown).var(axis=0, ddof=1) for side in (cases, others)) / 2)
    sound = (n > _LEAST_DEGREES) & np.ma.filled((spread > 1e-9) & (change_sd > 1e-9), False)
    d, unit_error = (np.where(sound, np.ma.filled(part / spread, 0), np.nan) for part in (mean, change_sd / np.sqrt(n)))
    small, p = _small_sample_factor(n - 1), 2 * t.sf(np.abs(d / unit_error), np.maximum(n - 1, 1))
    error, scaled = small * np.sqrt(unit_error**2 + d**2 / (2 * np.maximum(n, 1))), np.ma.filled(changes / spread, 0)
    ones, no_correlation = np.ones(len(changes)), np.full(len(d), np.nan)
    return SiteEffects(
        n_pairs, n_pairs, small * d, error, p, n - 1, ones, scaled.astype(np.float32), no_correlation, True
    )


def _small_sample_factor(degrees: IntArray) -> FloatArray:
    return 1 - 3 / (4 * np.maximum(degrees, 2) - 1)


def corrected_p(
    contrasts: Sequence[Sequence[SiteEffects]], primary: BoolArray, seed: int
) -> list[tuple[FloatArray, FloatArray]]:
    """Compute p-values with family-wise error correction (max-T permutation) over the contrasts.

    Each contrast gets them over all markers, and over each marker's own family: the `primary` ones, or the others.
    Its sites are combined first. Permuting participants allows for skew, and flipping their signs for groups of
    unequal variance. The larger p counts.
    """
    rng = np.random.default_rng(seed)
    nulls = np.array([_largest(contrasts, primary, rng, flipped) for flipped in (False, True)])

    def p_values(null: FloatArray, z: FloatArray) -> FloatArray:
        # Few pairs or clusters give ties, which must count although single precision makes them unequal.
        tied = z * (1 - 1e-3) - 1e-6
        return 1 - np.min([draws.searchsorted(tied) for draws in np.sort(null)], axis=0) / (1 + PERMUTATIONS)

    observed = (np.nan_to_num(_over_sites(sites, [site.contrast[None] for site in sites])[0]) for sites in contrasts)
    return [
        (p_values(nulls.max(axis=1), z), np.where(primary, p_values(nulls[:, 0], z), p_values(nulls[:, 1], z)))
        for z in observed
    ]


def _largest(
    contrasts: Sequence[Sequence[SiteEffects]], primary: BoolArray, rng: np.random.Generator, flipped: bool
) -> FloatArray:
    """Draw the null distribution of the largest statistic among the primary markers, and among the others."""
    largest = np.zeros((PERMUTATIONS // _BATCH, 2, _BATCH))
    for batch in largest:
        for sites in contrasts:
            null = np.nan_to_num(_over_sites(sites, [site.shuffles(rng, _BATCH, flipped) for site in sites]))
            np.maximum(batch, [null[:, family].max(axis=1, initial=0) for family in (primary, ~primary)], out=batch)
    return np.concatenate(largest, axis=1)


def _over_sites(sites: Sequence[SiteEffects], contrasts: Sequence[FloatArray]) -> FloatArray:
    """Compute the absolute z of the effect at all sites, with standard errors that do not depend on the permutation."""
    errors = np.array(
        [np.where(np.isnan(site.effect), np.nan, (site.contrast @ site.contrast + 1e-30) ** -0.5) for site in sites]
    )
    effects = np.array([site.z(rows) for site, rows in zip(sites, contrasts, strict=True)]) * errors[:, None]
    return np.abs(np.divide(*common_effect(effects, errors[:, None])))
