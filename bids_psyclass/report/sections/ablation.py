"""Each model's performance on single bands or regions."""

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
from bids_psyclass.analysis.results.ablation import Ablation


def shown(page: Page) -> dict[str, Any] | None:
    charts, main = {}, (row for row in page.rows("ablation") if row.metric == page.record.main_metric)
    for (model, kind), rows in grouped(main, lambda row: (row.model, row.ablation)).items():
        parts = {("+ " if "+" in row.part else "") + row.part.rpartition("+")[2]: row for row in rows}
        charts[model, kind] = performance.against_chance(parts, page.record, f"{model} by {kind}")
    by_model = grouped((row for row in page.rows("ablation") if row.class_), lambda row: row.model)
    by_class = {model: grouped(rows, lambda row: row.part) for model, rows in by_model.items()}
    return {"charts": charts, "by_class": by_class}


def notes(result: Ablation, data: Data) -> Iterator[str]:
    yield from (f"The {name} region has one channel, too few to be scored alone." for name in result.small_regions)
    for model, part in result.without_input:
        yield f"{model} has no input in {part} alone, so it is not scored there."
