"""What `--harmonize auto` does in a fold, decided from its training people."""

from scipy.stats.contingency import association, crosstab

from bids_psyclass.arrays import IntArray, SiteNames

#: Beyond this Cramér's V between site and diagnosis, centring would remove much of the disease with the site.
MOST_ASSOCIATION = 0.3


def choose_harmonisation(asked: str, sites: SiteNames, labels: IntArray) -> str:
    if asked != "auto":
        return asked
    table = crosstab(sites, labels).count
    return "center" if min(table.shape) < 2 or association(table) <= MOST_ASSOCIATION else "none"
