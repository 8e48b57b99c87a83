"""The section on effects. `report/effects.py` draws them, for a meta-analysis too."""

from collections.abc import Iterator
from typing import Any

from bids_psyclass.analysis.contrasts import LEAST_GROUP
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.results.effects import Effects
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.markers import marker_in_words
from bids_psyclass.errors import counted, listing
from bids_psyclass.report.effects import contrast_views
from bids_psyclass.report.findings import confound_words
from bids_psyclass.report.sections import Page


def shown(page: Page) -> dict[str, Any] | None:
    record = page.record
    if not page.rows("effects"):
        return {"effects": []}
    confounds = confound_words(record)
    return {"effects": contrast_views(page.rows("effects"), record.contrasts, record.classes, page.montage, confounds)}


def notes(result: Effects, data: Data) -> Iterator[str]:
    for contrast in result.impossible:
        cause = "no site has enough of both, beyond what the covariates explain"
        if contrast.reference and (contrast.within or contrast.change):
            cause = "too few of its participants have both states"
        elif contrast.reference is None:
            cause = "too few participants have the score, or the covariates leave nothing of it"
        yield f"There are no effects for {contrast.label}: {cause}."
    if result.untested:
        yield (
            f"{counted(len(result.untested), 'primary marker is', 'primary markers are')} not tested, for too few "
            f"values in a group or too little variation: {listing(list(map(marker_in_words, result.untested)))}."
        )
    tried = {contrast.cases for contrast in (*result.adjusted_for, *result.impossible)}
    if untried := [score.name for score in data.covariates.scores if score.name not in tried]:
        yield f"No marker is correlated with {listing(untried)}: it varies in no group of {LEAST_GROUP} or more."
    for name, sites in result.unadjusted.items():
        where = f" at {listing(sites)}" if len(set(data.sites)) > 1 else ""
        yield f"The effects{where} are not adjusted for {name}, which too many participants lack, and may come from it."


def facts(result: Effects, data: Data, names: AnalysisFiles) -> dict[str, Any]:
    return {"contrasts": {contrast.label: covariates for contrast, covariates in result.adjusted_for.items()}}
