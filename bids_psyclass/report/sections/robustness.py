"""The multiverse analysis: its sentence, its specification curves, and the variants that lost participants."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bids_psyclass.analysis.results.robustness import SummaryRow
from bids_psyclass.analysis.variants import VariantRow
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.markers import marker_in_words
from bids_psyclass.derivatives.tables import ALL_SITES, Tables
from bids_psyclass.errors import capitalised, counted, listing, p_in_words
from bids_psyclass.grouping import grouped
from bids_psyclass.report.charts import DARK_GREY, GREY, Axis, Chart, colour
from bids_psyclass.report.html import figure
from bids_psyclass.report.sections import Page
from bids_psyclass.report.terms import terms_for
from bids_psyclass.settings.options import CHOICES

#: Each choice in a sentence, and as the label of a row of the curve.
_WORDS = {
    "reference": ("the reference", "reference"),
    "ica": ("ICA", "ICA"),
    "reject": ("the rejection threshold", "rejection"),
    "l_freq": ("the high-pass filter", "high-pass"),
    "h_freq": ("the low-pass filter", "low-pass"),
    "max_duration": ("the length of signal", "seconds"),
    "band": ("the frequency range", "band"),
    "confounds": ("covariate adjustment", "adjusted"),
}
_MOST_CURVES, _CURVE_HEIGHT, _ROW_HEIGHT = 4, 170, 14


def shown(page: Page) -> dict[str, Any] | None:
    if not (rows := page.rows("robustness")):
        return None
    metric, by_result = terms_for(page.record.target).metric, grouped((row for row in rows if row.agrees), _result)
    variants = {row.variant: row for row in rows}.values()
    summary = _ranked(page.record, page.tables)
    lines = [
        (name if row.marker else capitalised(name), row, row.choice and _WORDS[row.choice][0]) for name, row in summary
    ]
    chance = 0 if page.record.target else 1 / len(page.record.classes_present)
    return {
        "sentence": sentence(page.record, page.tables),
        "lines": lines,
        "curves": [
            (
                name,
                _curve(
                    by_result[_result(row)],
                    row.main,
                    *((chance, capitalised(metric)) if row.model else (0, "Hedges' g")),
                ),
            )
            for name, row, _ in lines[:_MOST_CURVES]
        ],
        "failed": Counter(row.reason for row in variants if row.value is None),
        "without_sites": Counter(
            (listing(row.lost_sites.split("|")), row.reason)
            for row in variants
            if row.value is not None and row.lost_sites
        ),
        "smaller": {
            reason: (len(own), max(row.n_lost for row in own))
            for reason, own in grouped(
                (row for row in variants if row.agrees and row.n_lost), lambda row: row.reason
            ).items()
        },
    }


def _result(row: VariantRow | SummaryRow) -> tuple[Any, Any, Any]:
    return row.model, row.marker, row.contrast


def _ranked(record: AnalysisRecord, tables: Tables) -> list[tuple[str, SummaryRow]]:
    """Name the results: the model first, then the markers in the order of their main p-values."""
    effects, metric = tables.optional.get("effects", ()), terms_for(record.target).metric
    p_values = {(None, row.marker, row.contrast): row.p for row in effects if row.site == ALL_SITES}
    return [
        (f"the {metric} of {row.model}" if row.model else f"g of {marker_in_words(row.marker)} ({row.contrast})", row)
        for row in sorted(tables.optional.get("robustnesssummary", ()), key=lambda row: p_values.get(_result(row), -1))
    ]


def sentence(record: AnalysisRecord, tables: Tables) -> str:
    """Say how the headline result fares over the variants."""
    rows = tables.optional.get("robustness", ())
    n_planned = len({row.variant for row in rows})
    could_run = "could run" + " at every site" * any(row.lost_sites and row.value is not None for row in rows)
    if not (summary := _ranked(record, tables)):
        return f"None of the variants of the analysis {could_run}." if n_planned else ""
    name, row = summary[0]
    ran = f"the {row.n_variants} of {n_planned} variants that {could_run}"
    ran = ran if n_planned > row.n_variants else f"{counted(n_planned, 'variant')} of the analysis"
    joint = f"; joint test, {p_in_words(row.joint_p)}" if row.joint_p is not None else ""
    n_lost = max(own.n_lost or 0 for own in rows if own.agrees and _result(own) == _result(row))
    lost = f" Up to {counted(n_lost, 'participant is', 'participants are')} lost in a variant." if n_lost else ""
    if row.n_variants == 1:
        agrees = "agrees" if row.n_agreeing else "does not agree"
        return f"In {ran}, {name} is {figure(row.median)}, which {agrees} with the main result.{lost}"
    agree = "all" if row.n_agreeing == row.n_variants else row.n_agreeing or "none"
    most = f", and {_WORDS[row.choice][0]} matters most" if row.choice else ""
    return (
        f"Over {ran}, {name} ranges from {figure(row.lowest)} to {figure(row.highest)}{joint}. "
        f"Of these, {agree} {'agrees' if row.n_agreeing < 2 else 'agree'} with the main result{most}.{lost}"
    )


def _curve(rows: Sequence[VariantRow], main: float, null: float, title: str) -> Chart:
    """Draw the variants in the order of their results, above a dot for each choice that they made."""
    rows = sorted(rows, key=lambda row: row.value or 0)
    values, lows, highs = np.array([(row.value, row.ci_low, row.ci_high) for row in rows], float).T
    levels = {choice: sorted({getattr(row, choice) for row in rows}) for choice in CHOICES}
    marks = [(choice, level) for choice, own in levels.items() if len(own) > 1 for level in own]
    scale = Axis.around(title, [null, main, *lows, *highs])
    step = (scale.high - scale.low) * _ROW_HEIGHT / _CURVE_HEIGHT
    names = [(tick, figure(tick)) for tick in scale.ticks()]
    names += [
        (scale.low - step * n, f"{_WORDS[choice][1]}: {level}"[:20]) for n, (choice, level) in enumerate(marks, 1)
    ]
    chart = Chart(
        "Specification curve",
        Axis("Variants, in the order of their results", -0.7, len(rows) - 0.3, ""),
        Axis(title, scale.low - step * (len(marks) + 1), scale.high, "", names, (scale.low + scale.high) / 2),
        54 + _CURVE_HEIGHT + _ROW_HEIGHT * (len(marks) + 1),
    )
    across, xs, radius = [chart.x.low, chart.x.high], np.arange(len(rows)), float(np.clip(120 / len(rows), 0.6, 3))
    chart.line(across, [null] * 2, GREY, width=1.2, dashed=True)
    chart.line(across, [main] * 2, DARK_GREY, "main result", width=1.2)
    agreeing = np.array([row.agrees == "true" for row in rows])
    for chosen, ink, name in ((agreeing, colour(0), "agrees"), (~agreeing, colour(1), "differs")):
        for x in xs[chosen]:
            chart.line([x, x], [lows[x], highs[x]], ink, width=0.6)
        chart.dots(xs[chosen], values[chosen], ink, name * bool(chosen.any()), radius)
        for place, (choice, level) in enumerate(marks, 1):
            made = chosen & [getattr(row, choice) == level for row in rows]
            chart.dots(xs[made], np.full(made.sum(), scale.low - step * place), ink, radius=radius)
    return chart
