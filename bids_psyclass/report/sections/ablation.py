"""Each model's performance on single bands or regions."""

from collections.abc import Iterator
from typing import Any

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.results.ablation import Ablation
from bids_psyclass.grouping import grouped
from bids_psyclass.report import performance
from bids_psyclass.report.sections import Page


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
    for model in result.bound_to_channels:
        yield f"{model} is not scored by region, since its code or its weights need all the channels."
    for model, part in result.without_input:
        yield f"{model} has no input in {part} alone, so it is not scored there."
