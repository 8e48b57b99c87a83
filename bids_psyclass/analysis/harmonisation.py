"""What `--harmonize auto` does at each site in a fold, and whom `controls` sets aside."""

from collections.abc import Collection

import numpy as np
from scipy.stats.contingency import crosstab

from bids_psyclass.analysis.data import Data
from bids_psyclass.arrays import IntArray, LabelArray, SiteNames, are_scores
from bids_psyclass.models.parts.sites import MIN_TRAINING_SITE
from bids_psyclass.statistics.weights import halves

#: Centring a site whose mix of classes is further than this from the cohort's would remove disease with the site.
#: It is the share of its participants who would have to change class.
MOST_DIFFERENCE = 0.2
_ASIDE_SHARE, _MOST_ASIDE = 1 / 3, 30


def choose_harmonisation(asked: str, sites: SiteNames, labels: LabelArray) -> tuple[str, tuple[str, ...]]:
    """Choose the method, and the sites that it is to leave as they are."""
    if asked != "auto":
        return asked, ()
    (names, _), table = crosstab(sites, halves(labels) if are_scores(labels) else labels)
    mixes, overall = table / table.sum(axis=1, keepdims=True), table.sum(axis=0) / table.sum()
    large = table.sum(axis=1) >= MIN_TRAINING_SITE
    unlike = large & (
        (np.abs(mixes - overall).sum(axis=1) / 2 > MOST_DIFFERENCE + 1e-9)
        | ((mixes == 0) & (overall > 0.15)).any(axis=1)
    )
    if unlike.any() and (large & ~unlike).sum() < 2:
        return "none", ()
    return "center", tuple(names[unlike].tolist())


def controls_aside(data: Data, unseen: Collection[str], seed: int, learns: bool) -> tuple[IntArray, list[str]]:
    """Draw the rows of some controls at each unseen site, to align it. Also name the sites with too few controls."""
    controls, sites, participants = data.controls, data.sites, data.target.participants
    rng, aside, too_few = np.random.default_rng([seed, 1]), [], []
    for site in np.unique(sites).tolist():
        local = np.unique(participants[controls & (sites == site)])
        n = min(max(round(len(local) * _ASIDE_SHARE), MIN_TRAINING_SITE), _MOST_ASIDE)
        if site in unseen and len(local) >= n + 2:
            aside += rng.choice(local, n, replace=False).tolist()
        elif site in unseen or (learns and len(local) <= MIN_TRAINING_SITE):
            too_few.append(site)
    return np.flatnonzero(np.isin(participants, aside)), too_few
