"""The section on effects. `report/effects.py` draws them, for a meta-analysis too."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from bids_psyclass.analysis.data import Data
from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.analysis import AnalysisFiles, as_label
from bids_psyclass.errors import counted, listing, missing_extra
from bids_psyclass.report import performance
from bids_psyclass.report.charts import GREY, Axis, Chart, Estimate, colour, estimates
from bids_psyclass.report.images import Grid, Scale, brain_slices, matrix_grid, matrix_map, scalp_grid
from bids_psyclass.report.saliency import grouped, pivot
from bids_psyclass.report.sections import Page
from bids_psyclass.signal.montage import Montage
from bids_psyclass.analysis.results.effects import Effects
from bids_psyclass.report.effects import contrast_views


def shown(page: Page) -> dict[str, Any] | None:
    record = page.record
    if not page.rows("effects"):
        return {"effects": []}
    return {"effects": contrast_views(page.rows("effects"), record.contrasts, record.classes, page.montage)}


def notes(result: Effects, data: Data) -> Iterator[str]:
    for contrast in result.impossible:
        yield f"There are no effects for {contrast.label}: no site has enough of both, beyond what the covariates tell."
    for name, sites in result.unadjusted.items():
        where = f" at {listing(sites)}" if len(set(data.sites)) > 1 else ""
        yield f"The effects{where} are not adjusted for {name}, which too many people lack, and may come from it."


def facts(result: Effects, data: Data, names: AnalysisFiles) -> dict[str, Any]:
    return {"contrasts": {contrast.label: covariates for contrast, covariates in result.adjusted_for.items()}}
