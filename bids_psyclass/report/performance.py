"""The figures of how well models predict."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from markupsafe import Markup

from bids_psyclass.arrays import BoolArray, FloatArray
from bids_psyclass.derivatives.tables import AblationRow, DecisionRow, LossRow, MetricRow, PredictionRow, ScoreRow
from bids_psyclass.report.charts import GREY, Axis, Chart, Estimate, colour, estimates
from bids_psyclass.report.saliency import grouped

_MOST_CURVES, _MOST_DOTS = 15, 1500


def estimate(name: str, row: MetricRow | AblationRow) -> Estimate:
    value, low, high = np.array([row.value, row.ci_low, row.ci_high], float)
    return Estimate(name, value, low, high)


def accuracies(rows: Mapping[str, MetricRow | AblationRow], n_classes: int, title: str) -> Markup:
    axis = Axis("Balanced accuracy; dashed: chance", 0, 1, ".0%")
    return estimates([estimate(name, row) for name, row in rows.items()], axis, 1 / n_classes, title)


def fits(rows: Mapping[str, MetricRow | AblationRow], title: str) -> Markup:
    lowest = max(min(-0.1, *(row.ci_low or 0 for row in rows.values())), -1)
    return estimates(
        [estimate(name, row) for name, row in rows.items()], Axis("R²; dashed: the mean", lowest, 1), 0, title
    )


def predicted_against_observed(rows: Sequence[ScoreRow], score: str) -> Markup:
    values = [value for row in rows for value in (row.observed, row.predicted)]
    chart = Chart(Axis.around(f"Observed {score}", values), Axis.around(f"Predicted {score}", values), height=380)
    chart.line([chart.x.low, chart.x.high], [chart.x.low, chart.x.high], GREY, width=1.2, dashed=True)
    shown = rows[:: -(-len(rows) // _MOST_DOTS)]
    by_class = grouped(shown, lambda row: row.diagnosis)
    for index, (name, own) in enumerate((by_class if 1 < len(by_class) < 10 else {"": shown}).items()):
        chart.dots([row.observed for row in own], [row.predicted for row in own], colour(index), name)
    return chart.draw("Predicted against observed")


def _scores(rows: Sequence[PredictionRow], name: str) -> tuple[FloatArray, BoolArray]:
    """The probabilities of a class, and who is in it."""
    return np.array([row.probabilities[name] for row in rows]), np.array([row.diagnosis == name for row in rows])


def _unit_square(x_title: str, y_title: str) -> Chart:
    chart = Chart(Axis(x_title, 0, 1), Axis(y_title, 0, 1), height=330)
    chart.line([0, 1], [0, 1], GREY, width=1.2, dashed=True)
    return chart


def roc(curves: Mapping[str, tuple[Sequence[PredictionRow], str]]) -> Markup:
    """Each curve is some predictions and the class that they are to find."""
    chart = _unit_square("1 − specificity", "Sensitivity")
    for index, (name, (rows, wanted)) in enumerate(curves.items()):
        scores, own = _scores(rows, wanted)
        thresholds = np.r_[2, np.unique(np.quantile(scores, np.linspace(0, 1, 300), method="lower"))[::-1]]
        called = scores >= thresholds[:, None]
        chart.line(called[:, ~own].mean(axis=1), called[:, own].mean(axis=1), colour(index), name)
    return chart.draw("ROC curves")


def reliability(rows: Sequence[PredictionRow], classes: Sequence[str], n_people: int) -> Markup:
    """People are weighted so that the classes are equally common, as the probabilities assume."""
    chart = _unit_square("Predicted probability", "Share who are in the class")
    sizes = Counter(row.diagnosis for row in rows)
    weights = np.array([1 / sizes[row.diagnosis] for row in rows])
    for index, name in enumerate(classes):
        scores, own = _scores(rows, name)
        bins = np.array_split(np.argsort(scores), int(np.clip(n_people // 12, 2, 10)))
        points = np.array(
            [
                np.average(np.array([scores[chosen], own[chosen]], float), axis=1, weights=weights[chosen])
                for chosen in bins
                if len(chosen)
            ]
        )
        chart.line(points[:, 0], points[:, 1], colour(index), width=1.5)
        chart.dots(points[:, 0], points[:, 1], colour(index), name)
    return chart.draw("Reliability")


def confusion(
    rows: Sequence[PredictionRow], classes: Sequence[str], repeats: int
) -> dict[str, list[tuple[float, float]]]:
    """For each true class and predicted one, the people in a repeat and their share of the row."""
    counts = {
        name: Counter(row.predicted for row in own) for name, own in grouped(rows, lambda row: row.diagnosis).items()
    }
    return {
        name: [(counts[name][other] / repeats, counts[name][other] / counts[name].total()) for other in classes]
        for name in classes
        if name in counts
    }


def losses(rows: Sequence[LossRow]) -> Markup:
    folds = list(grouped((row for row in rows if row.repeat == 1), lambda row: row.fold).values())[:_MOST_CURVES]
    curves = [np.array([(row.epoch, row.training, row.validation) for row in fold]).T for fold in folds]
    highest = np.nanmax([0.1, *(value for curve in curves for value in curve[1:].ravel())])
    chart = Chart(Axis("Epoch", 0, max(5, *map(len, folds))), Axis("Loss", 0, 1.05 * highest), height=220)
    for epochs, *kinds in curves:
        for index, (name, values) in enumerate(zip(("training", "validation"), kinds, strict=True)):
            if not np.isnan(values[0]):
                chart.line(epochs, values, colour(index), name, 1.2)
                chart.dots(epochs[-1:], values[-1:], colour(index), radius=2)
    return chart.draw("Loss curves")


def decision_curves(rows: Sequence[DecisionRow]) -> Markup:
    """As far as some model still finds anyone."""
    top = max(row.act_on_all for row in rows)
    reach = min(1.0, 1.25 * max([0.04, *(row.threshold for row in rows if row.net_benefit > 0.02 * abs(top))]))
    lowest = -0.15 * abs(top)
    chart = Chart(Axis("Risk from which one would act", 0, reach, ".0%"), Axis("Net benefit", lowest, 1.1 * abs(top)))
    by_model = grouped((row for row in rows if row.threshold <= reach), lambda row: row.model)
    everyone = [row for row in next(iter(by_model.values())) if row.act_on_all >= lowest]
    chart.line([0, reach], [0, 0], "#444444", "act on nobody", 1.2)
    chart.line([row.threshold for row in everyone], [row.act_on_all for row in everyone], GREY, "act on everyone", 1.2)
    for index, (model, own) in enumerate(by_model.items()):
        chart.line([row.threshold for row in own], [row.net_benefit for row in own], colour(index), model)
    return chart.draw("Decision curves")
