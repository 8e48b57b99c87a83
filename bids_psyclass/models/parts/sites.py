"""Maps that bring each site's features to a common mean and spread. None is given a diagnosis."""

from collections.abc import Container, Sequence

import numpy as np
from numpy.typing import NDArray

from bids_psyclass.arrays import FloatArray, IntArray

#: A site is harmonised only if it has so many training participants, and an unseen one only with so many participants.
MIN_TRAINING_SITE, MIN_UNSEEN_SITE = 4, 8
#: A site's variances are blended with the common ones as if these came from so many more participants.
_PRIOR_PEOPLE = 10

#: By site, a factor and an offset for each feature; shape (2, n_features).
SiteMaps = dict[str, FloatArray]


def training_sites(sites: NDArray[np.str_]) -> dict[str, IntArray]:
    return _members(sites, MIN_TRAINING_SITE)


def unseen_sites(sites: NDArray[np.str_], seen: Container[str], harmonize: str = "center") -> dict[str, IntArray]:
    least = MIN_TRAINING_SITE if harmonize == "controls" else MIN_UNSEEN_SITE
    return {site: places for site, places in _members(sites, least).items() if site not in seen}


def _members(sites: NDArray[np.str_], least: int) -> dict[str, IntArray]:
    names, counts = np.unique(sites, return_counts=True)
    return {str(name): np.flatnonzero(sites == name) for name in names[counts >= least]}


def common_moments(by_site: Sequence[FloatArray]) -> FloatArray:
    """Pool the sites' means and within-site variances; shape (2, n_features)."""
    moments = [(features.mean(axis=0), features.var(axis=0)) for features in by_site]
    return np.average(moments, axis=0, weights=list(map(len, by_site))) + np.array([[0], [1e-12]])


def centring(features: FloatArray, common: FloatArray) -> FloatArray:
    """Fit the location and scale map that gives one site the common mean and spread."""
    variance = (len(features) * features.var(axis=0) + _PRIOR_PEOPLE * common[1]) / (len(features) + _PRIOR_PEOPLE)
    factor = np.sqrt(common[1] / variance)
    return np.array([factor, common[0] - factor * features.mean(axis=0)])


def combat(features: FloatArray, common: FloatArray) -> FloatArray:
    """Fit one site's map by ComBat with parametric priors (Johnson et al. 2007), without covariates."""
    spread = np.sqrt(common[1])
    standard = (features - common[0]) / spread
    n, means, variances = len(standard), standard.mean(axis=0), standard.var(axis=0, ddof=1)
    prior_mean, prior_variance = means.mean(), means.var(ddof=1)
    shape = 2 + variances.mean() ** 2 / max(variances.var(ddof=1), 1e-12)
    scale = variances.mean() * (shape - 1)
    shift, stretch = means, variances + 1e-12
    for _ in range(100):
        shift = (n * prior_variance * means + stretch * prior_mean) / (n * prior_variance + stretch)
        squares = (n - 1) * variances + n * (means - shift) ** 2
        stretch = (squares / 2 + scale) / (n / 2 + shape - 1) + 1e-12
    factor = 1 / np.sqrt(stretch)
    return np.array([factor, common[0] - factor * (common[0] + shift * spread)])


def harmonised(features: FloatArray, sites: NDArray[np.str_], maps: SiteMaps) -> FloatArray:
    """Apply the sites' maps to `features` in place. A site without a map stays as it is."""
    for site in maps.keys() & set(sites.tolist()):
        factor, offset = maps[site].astype(features.dtype)
        features[sites == site] = features[sites == site] * factor + offset
    return features
