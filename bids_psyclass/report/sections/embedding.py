"""The scatter plot of each network's features."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bids_psyclass.analysis.results.embedding import EmbeddingRow
from bids_psyclass.grouping import grouped
from bids_psyclass.report.charts import Axis, Chart, colour
from bids_psyclass.report.sections import Page

_MOST_DOTS = 500


def shown(page: Page) -> dict[str, Any] | None:
    by_model = grouped(page.rows("embedding"), lambda row: row.model)
    return {"charts": {model: _embedding(rows, page.record.classes) for model, rows in by_model.items()}}


def _embedding(rows: Sequence[EmbeddingRow], classes: Sequence[str]) -> Chart:
    method = "UMAP" if rows[0].method == "umap" else "Component"
    xs, ys = np.array([(row.x, row.y) for row in rows]).T
    chart = Chart(
        "Held-out participants by their features",
        Axis.around(f"{method} 1", xs, ""),
        Axis.around(f"{method} 2", ys, ""),
    )
    for name, members in grouped(rows, lambda row: row.diagnosis).items():
        dots = members[:: -(-len(members) // _MOST_DOTS)]
        chart.dots([row.x for row in dots], [row.y for row in dots], colour(classes.index(name)), name)
    return chart
