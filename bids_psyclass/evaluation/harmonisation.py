"""What `--harmonize auto` does at each site in a fold, decided from its training people."""

import numpy as np
from scipy.stats.contingency import crosstab

from bids_psyclass.arrays import LabelArray, SiteNames, are_scores
from bids_psyclass.models.parts.sites import MIN_TRAINING_SITE
from bids_psyclass.statistics.weights import halves

#: Centring a site whose mix of classes is further than this from the cohort's would remove disease with the site.
#: It is the share of its people who would have to change class.
MOST_DIFFERENCE = 0.2


def choose_harmonisation(asked: str, sites: SiteNames, labels: LabelArray) -> tuple[str, tuple[str, ...]]:
    """The method, and the sites that it is to leave as they are."""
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
