"""The leakage check, with its invalid figure marked."""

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
from bids_psyclass.analysis.results.leakage import LeakageRow


def shown(page: Page) -> dict[str, Any] | None:
    if not (rows := page.rows("leakage")):
        return None
    axis, chance = Axis("Windows classed rightly", 0, 1, ".0%"), 1 / len(page.record.classes_present)
    return {"rows": rows, "chart": estimates(list(map(_leak, rows)), axis, chance, "Leakage check")}


def _leak(row: LeakageRow) -> Estimate:
    valid, value = row.valid == "yes", row.value or 0
    return Estimate(f"{row.model}, {'by person' if valid else 'INVALID'}", value, 0, value, colour(not valid))
