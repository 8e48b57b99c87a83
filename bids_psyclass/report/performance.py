"""The figures of how well models predict."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bids_psyclass.arrays import BoolArray, FloatArray
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import PredictionRow, ScoreRow
from bids_psyclass.grouping import grouped
from bids_psyclass.report.charts import GREY, Axis, Chart, Estimate, colour, estimates
from bids_psyclass.report.images import ConfusionMatrix

_MOST_DOTS = 1500


def estimate(name: str, row: Any) -> Estimate:
    """Make a mark from any row that has a value and a confidence interval."""
    value, low, high = np.array([row.value, row.ci_low, row.ci_high], float)
    return Estimate(name, value, low, high)


def against_chance(rows: Mapping[str, Any], record: AnalysisRecord, title: str) -> Chart:
    """Draw several values of the headline's metric, beside its chance level."""
    marks = [estimate(name, row) for name, row in rows.items()]
    if record.target:
        lowest = min(-0.1, *(row.ci_low or row.value or 0 for row in rows.values()))
        return estimates(marks, Axis("R²; dashed: the mean", lowest, 1), 0, title)
    return estimates(
        marks, Axis("Balanced accuracy; dashed: chance", 0, 1, ".0%"), 1 / len(record.classes_present), title
    )


def predicted_against_observed(rows: Sequence[ScoreRow], score: str) -> Chart:
    values = [value for row in rows for value in (row.observed, row.predicted)]
    chart = Chart(
        "Predicted against observed",
        Axis.around(f"Observed {score}", values),
        Axis.around(f"Predicted {score}", values),
        height=380,
    )
    chart.line([chart.x.low, chart.x.high], [chart.x.low, chart.x.high], GREY, width=1.2, dashed=True)
    shown = rows[:: -(-len(rows) // _MOST_DOTS)]
    by_class = grouped(shown, lambda row: row.diagnosis)
    for index, (name, members) in enumerate((by_class if 1 < len(by_class) < 10 else {"": shown}).items()):
        chart.dots([row.observed for row in members], [row.predicted for row in members], colour(index), name)
    return chart


def _scores(rows: Sequence[PredictionRow], name: str) -> tuple[FloatArray, BoolArray]:
    """Return the probabilities of a class, and who is in it."""
    return np.array([row.probabilities[name] for row in rows]), np.array([row.diagnosis == name for row in rows])


def _unit_square(title: str, x_title: str, y_title: str) -> Chart:
    chart = Chart(title, Axis(x_title, 0, 1), Axis(y_title, 0, 1), height=330)
    chart.line([0, 1], [0, 1], GREY, width=1.2, dashed=True)
    return chart


def roc(curves: Mapping[str, tuple[Sequence[PredictionRow], str]]) -> Chart:
    """Draw ROC curves. Each is given as some predictions and the class that they are to find."""
    chart = _unit_square("ROC curves", "1 − specificity", "Sensitivity")
    for index, (name, (rows, wanted)) in enumerate(curves.items()):
        scores, members = _scores(rows, wanted)
        thresholds = np.r_[2, np.unique(np.quantile(scores, np.linspace(0, 1, 300), method="lower"))[::-1]]
        called = scores >= thresholds[:, None]
        chart.line(called[:, ~members].mean(axis=1), called[:, members].mean(axis=1), colour(index), name)
    return chart


def reliability(rows: Sequence[PredictionRow], classes: Sequence[str], n_participants: int) -> Chart:
    """Draw a reliability diagram. The classes are weighted to be equally common, as the probabilities assume."""
    chart = _unit_square("Reliability", "Predicted probability", "Observed proportion")
    sizes = Counter(row.diagnosis for row in rows)
    weights = np.array([1 / sizes[row.diagnosis] for row in rows])
    for index, name in enumerate(classes):
        scores, members = _scores(rows, name)
        bins = np.array_split(np.argsort(scores), int(np.clip(n_participants // 12, 2, 10)))
        points = np.array(
            [
                np.average(np.array([scores[chosen], members[chosen]], float), axis=1, weights=weights[chosen])
                for chosen in bins
                if len(chosen)
            ]
        )
        chart.line(points[:, 0], points[:, 1], colour(index), width=1.5)
        chart.dots(points[:, 0], points[:, 1], colour(index), name)
    return chart


def confusion(rows: Sequence[PredictionRow], classes: Sequence[str], repeats: int) -> ConfusionMatrix:
    """Count the participants of a repeat for each true and predicted class, with their share of the row."""
    counts = {
        name: Counter(row.predicted for row in members)
        for name, members in grouped(rows, lambda row: row.diagnosis).items()
    }
    cells = {
        name: [(counts[name][other] / repeats, counts[name][other] / counts[name].total()) for other in classes]
        for name in classes
        if name in counts
    }
    return ConfusionMatrix(classes, cells)
