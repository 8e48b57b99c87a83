"""The table of the models against each other."""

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


def shown(page: Page) -> dict[str, Any] | None:
    return {"rows": rows} if (rows := page.rows("comparison")) else None
