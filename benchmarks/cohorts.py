"""Simulated cohorts as cross-spectra, which go through the app's own models, folds and statistics.

Each participant has their own strengths of 24 background sources and 6 rhythms. The disorder raises frontal theta, by
`effect` standard deviations of its log amplitude among participants. Covariates and sites act on other things.
"""

from dataclasses import dataclass

import numpy as np

from bids_psyclass.signal.measures.spectra import CrossSpectrum
from bids_psyclass.signal.montage import standard_montage, unit
from bids_psyclass.simulate.signals import scalp_pattern

MONTAGE = standard_montage(["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"])
FREQS = np.arange(0, 45.5, 0.5)
COVARIATES = ("age", "sex", "date", "dose")
#: Place, frequency and width. The first two are the disorders', and each other one is a covariate's.
_RHYTHMS = [
    ((0, 0.4, 0.45), 6, 1.2),
    ((-0.4, 0, 0.45), 25, 3),
    ((0.2, -0.55, 0.15), 10, 1),
    ((0, -0.05, 0.6), 18, 3),
    ((0.4, 0.3, 0.3), 2.5, 1),
    ((-0.2, -0.55, 0.15), 13, 1),
]
_SPREAD, _WINDOWS = 0.35, 40


@dataclass(frozen=True)
class Scenario:
    sizes: tuple[int, ...]
    effect: float = 0.0
    n_confounds: int = 0  #: so many covariates differ between the classes, and shape the EEG
    curved: bool = False  #: patients are at both ends of the first, and so is its effect on the EEG
    n_sites: int = 1
    site_mix: float = 0.0  #: how unevenly the classes are spread over the sites
    site_effect_sd: float = 0.0  #: of the disorder's effect, between sites


@dataclass(frozen=True, eq=False)
class Cohort:
    labels: np.ndarray
    sites: np.ndarray
    covariates: dict[str, np.ndarray]
    spectra: list[CrossSpectrum]


def _patterns() -> np.ndarray:
    rng = np.random.default_rng(0)
    places = [0.6 * place for place in unit(rng.standard_normal((24, 3)) + np.array([0, 0, 0.7]))]
    places += [np.array(place) for place, _, _ in _RHYTHMS]
    return np.transpose([scalp_pattern(MONTAGE, place, unit(place)) for place in places])


def simulate(scenario: Scenario, seed: int) -> Cohort:
    rng = np.random.default_rng(seed)
    labels = np.repeat(np.arange(len(scenario.sizes)), scenario.sizes)
    n, ill = len(labels), (labels > 0) - 0.5
    leaning = np.linspace(-1, 1, scenario.n_sites) * scenario.site_mix * ill[:, None]
    sites = (leaning + rng.gumbel(size=leaning.shape)).argmax(axis=1)
    values = rng.standard_normal((4, n)) + 1.2 * ill * (np.arange(4) < scenario.n_confounds)[:, None]
    if scenario.curved:
        values[0] = rng.standard_normal(n) * np.where(labels > 0, 1.5, 0.6)
    values[1] = np.sign(values[1])
    drives = np.vstack([np.abs(values[0]) * 1.5 - 1 if scenario.curved else values[0], values[1:]])
    effects = scenario.effect + scenario.site_effect_sd * rng.standard_normal(scenario.n_sites)[sites]
    levels = rng.standard_normal((n, len(_RHYTHMS)))
    levels[:, :2] += effects[:, None] * (labels[:, None] == (1, 2))
    levels[:, 2 : 2 + scenario.n_confounds] *= 0.3
    levels[:, 2 : 2 + scenario.n_confounds] += 1.3 * drives[: scenario.n_confounds].T
    gains = rng.lognormal(0, 0.15, (scenario.n_sites, len(MONTAGE), 1)) * _patterns()
    spectra = [_cross_spectrum(rng, gains[site], own) for site, own in zip(sites, levels, strict=True)]
    return Cohort(labels, sites.astype(str), dict(zip(COVARIATES, values, strict=True)), spectra)


def _cross_spectrum(rng: np.random.Generator, patterns: np.ndarray, levels: np.ndarray) -> CrossSpectrum:
    background = np.maximum(FREQS, 1)[:, None] ** (-rng.normal(1.4, 0.12) / 2) * rng.lognormal(0, 0.15, 24)
    peaks = np.transpose([np.exp(-0.25 * ((FREQS - hz) / width) ** 2) * hz**-0.7 for _, hz, width in _RHYTHMS])
    amplitudes = np.hstack([background, 4 * peaks * np.exp(_SPREAD * levels)])
    mixing = (patterns - patterns.mean(axis=0)) * amplitudes[:, None]
    root = np.linalg.cholesky(mixing @ mixing.mT + 1e-4 * np.eye(len(patterns)))
    windows = root @ rng.standard_normal((len(FREQS), len(patterns), 2 * _WINDOWS)).view(complex)
    return CrossSpectrum(FREQS, windows @ windows.conj().mT / _WINDOWS, MONTAGE, _WINDOWS)
