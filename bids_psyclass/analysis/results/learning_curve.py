"""Learning curves: each model again on shares of its training participants, with the same test participants."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_psyclass.analysis.cross_validation import scored_again
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.splits import Fold, first_repeat, with_fewer
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About
from bids_psyclass.execution.runner import Runner
from bids_psyclass.settings.options import Evaluation

SHARES = (0.125, 0.25, 0.5, 0.75)
#: So many draws of the training participants steady a point. A network gets one.
_DRAWS = 3


@dataclass(frozen=True)
class LearningRow:
    model: str = column(About.MODEL)
    n_train: int = column("Participants that the model learned from, as a mean over the folds")
    metric: str = column(About.METRIC)
    value: float | None = column("The mean over repeats and draws")
    ci_low: float | None = column(About.LOW)
    ci_high: float | None = column(About.HIGH)
    gain: float | None = column("How much higher the value is with all training participants")
    gain_low: float | None = column("Lower end of that paired difference's 95% confidence interval")
    gain_high: float | None = column("Upper end of that interval")


TABLES = {"learningcurve": LearningRow}


@dataclass(frozen=True)
class LearningCurves:
    learningcurve: list[LearningRow]


def compute(models: Sequence[ModelResults], evaluation: Evaluation, runner: Runner) -> LearningCurves | None:
    if not evaluation.learning_curve:
        return None
    return LearningCurves(
        [row for model in models if model.candidate.learns for row in _curve(model, evaluation, runner)]
    )


def _curve(model: ModelResults, settings: Evaluation, runner: Runner) -> Iterator[LearningRow]:
    target, candidate = model.target, model.candidate
    folds = [fold for fold in model.folds if not fold.held_out]
    if settings.repeats == 1 and not candidate.is_network:
        folds = [replace(fold, repeat=draw + 1, seed=fold.seed + draw) for draw in range(_DRAWS) for fold in folds]

    def size(some: Sequence[Fold]) -> int:
        return round(float(np.mean([len(set(target.participants[fold.train])) for fold in first_repeat(some)])))

    smaller = (
        [with_fewer(fold, target.labels, candidate.sites, target.units, share) for fold in folds] for share in SHARES
    )
    points = {size(some): some for some in smaller if size(some) < size(folds)}
    metric = target.main_metrics[0]
    for n_train, some in (*points.items(), (size(folds), None)):
        results = (
            scored_again(candidate, target, some, settings, runner, f"{model.name} on {n_train}") if some else model
        )
        found = next(item for item in results.overall if item.name == metric)
        gain = target.gains(model.scorer, results.scorer)[metric][1] if some else None
        figures = (gain.value, *gain.interval(*target.difference_range)) if gain else (None, None, None)
        yield LearningRow(model.name, n_train, metric, found.value, found.low, found.high, *figures)
