"""The figures of how well models predict."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from markupsafe import Markup

from bids_psyclass.derivatives.storage import number
from bids_psyclass.report.charts import GREY, Axis, Chart, Estimate, colour, estimates
from bids_psyclass.report.saliency import Row, grouped, numbers

_MOST_CURVES = 15


def estimate(name: str, row: Row, column: str = "value", ink: str = colour(0)) -> Estimate:
    return Estimate(name, number(row[column]), number(row["ci_low"]), number(row["ci_high"]), ink)


def accuracies(rows: Mapping[str, Row], n_classes: int, title: str) -> Markup:
    axis = Axis("Balanced accuracy; dashed: chance", 0, 1, ".0%")
    return estimates([estimate(name, row) for name, row in rows.items()], axis, 1 / n_classes, title)


def _unit_square(x_title: str, y_title: str) -> Chart:
    chart = Chart(Axis(x_title, 0, 1), Axis(y_title, 0, 1), height=330)
    chart.line([0, 1], [0, 1], GREY, width=1.2, dashed=True)
    return chart


def roc(curves: Mapping[str, tuple[Sequence[Row], str]]) -> Markup:
    """Each curve is some predictions and the class that they are to find."""
    chart = _unit_square("1 − specificity", "Sensitivity")
    for index, (name, (rows, wanted)) in enumerate(curves.items()):
        scores, own = numbers(rows, f"p_{wanted}"), np.array([row["diagnosis"] == wanted for row in rows])
        thresholds = np.r_[2, np.unique(np.quantile(scores, np.linspace(0, 1, 300), method="lower"))[::-1]]
        called = scores >= thresholds[:, None]
        chart.line(called[:, ~own].mean(axis=1), called[:, own].mean(axis=1), colour(index), name)
    return chart.draw("ROC curves")


def reliability(rows: Sequence[Row], classes: Sequence[str], n_people: int) -> Markup:
    """People are weighted so that the classes are equally common, as the probabilities assume."""
    chart = _unit_square("Predicted probability", "Share who are in the class")
    sizes = Counter(row["diagnosis"] for row in rows)
    weights = np.array([1 / sizes[row["diagnosis"]] for row in rows])
    for index, name in enumerate(classes):
        scores, own = numbers(rows, f"p_{name}"), np.array([row["diagnosis"] == name for row in rows])
        bins = np.array_split(np.argsort(scores), int(np.clip(n_people // 12, 2, 10)))
        points = np.array(
            [
                np.average([scores[chosen], own[chosen]], axis=1, weights=weights[chosen])
                for chosen in bins
                if len(chosen)
            ]
        )
        chart.line(points[:, 0], points[:, 1], colour(index), width=1.5)
        chart.dots(points[:, 0], points[:, 1], colour(index), name)
    return chart.draw("Reliability")


def confusion(rows: Sequence[Row], classes: Sequence[str], repeats: int) -> dict[str, list[tuple[float, float]]]:
    """For each true class and predicted one, the people in a repeat and their share of the row."""
    counts = {name: Counter(row["predicted"] for row in own) for name, own in grouped(rows, "diagnosis").items()}
    return {
        name: [(counts[name][other] / repeats, counts[name][other] / counts[name].total()) for other in classes]
        for name in classes
        if name in counts
    }


def losses(rows: Sequence[Row]) -> Markup:
    folds = list(grouped((row for row in rows if row["repeat"] == "1"), "fold").values())[:_MOST_CURVES]
    highest = np.nanmax(
        [0.1, *(value for fold in folds for column in ("training", "validation") for value in numbers(fold, column))]
    )
    chart = Chart(Axis("Epoch", 0, max(5, *map(len, folds))), Axis("Cross-entropy", 0, 1.05 * highest), height=220)
    for fold in folds:
        for index, column in enumerate(("training", "validation")):
            if fold[0][column] != "n/a":
                chart.line(numbers(fold, "epoch"), numbers(fold, column), colour(index), column, 1.2)
                chart.dots(numbers(fold[-1:], "epoch"), numbers(fold[-1:], column), colour(index), radius=2)
    return chart.draw("Loss curves")
