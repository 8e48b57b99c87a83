"""The interaction plots of diagnosis by state."""

from collections.abc import Sequence
from typing import Any

from bids_psyclass.analysis.results.state_means import StateMeanRow
from bids_psyclass.derivatives.markers import marker_in_words
from bids_psyclass.derivatives.tables import ALL_SITES, INTERACTION, PRIMARY
from bids_psyclass.errors import capitalised
from bids_psyclass.grouping import grouped
from bids_psyclass.report.charts import Axis, Chart, colour
from bids_psyclass.report.sections import Page
from bids_psyclass.signal.markers.groups import measure_of

_MOST_PLOTS, _APART = 4, 0.05


def shown(page: Page) -> dict[str, Any] | None:
    means = grouped(page.rows("statemeans"), lambda row: row.marker)
    tests = [
        row for row in page.rows("effects") if (row.kind, row.family, row.site) == (INTERACTION, PRIMARY, ALL_SITES)
    ]
    ranked = dict.fromkeys([*(row.marker for row in sorted(tests, key=lambda row: row.p)), *means])
    markers = [marker for marker in ranked if marker in means][:_MOST_PLOTS]
    plots = [(marker, capitalised(marker_in_words(marker)), _plot(means[marker])) for marker in markers]
    return {"plots": plots} if plots else None


def _plot(rows: Sequence[StateMeanRow]) -> Chart:
    states = list(dict.fromkeys(row.state for row in rows))
    ends = [end for row in rows for end in (row.ci_low, row.ci_high)]
    chart = Chart(
        "Diagnosis by state",
        Axis("", -0.4, len(states) - 0.6, "", list(enumerate(states))),
        Axis.around(measure_of(rows[0].marker).unit, ends),
    )
    for place, (diagnosis, means) in enumerate(grouped(rows, lambda row: row.diagnosis).items()):
        xs, ink = [states.index(row.state) + _APART * (place - 0.5) for row in means], colour(place)
        chart.line(xs, [row.value for row in means], ink, diagnosis)
        chart.dots(xs, [row.value for row in means], ink, radius=4.5)
        for x, row in zip(xs, means, strict=True):
            chart.line([x, x], [row.ci_low, row.ci_high], ink, width=1.2)
    return chart
