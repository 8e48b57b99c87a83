"""What a fold gives back, and one model's results over all folds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bids_psyclass.analysis.calibration import InnerOutputs
from bids_psyclass.analysis.candidates import Candidate, Outputs
from bids_psyclass.analysis.splits import HOLDOUT, Fold
from bids_psyclass.analysis.target import ClassTarget, Target
from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.statistics.added_value import log_scores
from bids_psyclass.statistics.intervals import INDEPENDENT, Dependence, between_sites
from bids_psyclass.statistics.metrics import Metric, scoped
from bids_psyclass.statistics.retest import retest_metrics
from bids_psyclass.statistics.stability import Stability

_RANGES = {"r2": (-np.inf, 1.0), "r": (-1.0, 1.0), "mae": (0.0, np.inf)}


@dataclass(frozen=True, eq=False)
class Explanations:
    """By method, an array with a row for each of some test people."""

    labels: IntArray
    by_method: dict[str, FloatArray]


@dataclass(frozen=True, eq=False)
class Features:
    """The test people's features, and those of the anchor people by whom folds are aligned."""

    units: IntArray
    own: FloatArray
    anchors: FloatArray


@dataclass(frozen=True, eq=False)
class FoldResult:
    scores: Outputs
    losses: FloatArray  #: training and validation, a row for each pass over the data
    harmonization: str
    centred: tuple[str, ...]  #: the unseen sites that were centred on their own recordings
    uncentred: tuple[str, ...]  #: the training sites that were left as they are
    inner: InnerOutputs | None
    explanations: Explanations | None = None
    features: Features | None = None
    sessions: Outputs | None = None  #: in the first repeat


@dataclass(frozen=True)
class FinalFit:
    """A model fitted on everyone. Its `Blueprint` is JSON text, which a task's cache can keep."""

    weights: bytes
    blueprint: str
    in_sample: FloatArray  #: its raw outputs for the training units on which disclosure is measured


@dataclass(frozen=True, eq=False)
class Predictions:
    """One model's scores for some units in every repeat; shape (n_repeats, n_units, n_outputs)."""

    units: IntArray
    raw: FloatArray
    adjusted: FloatArray
    calibrated: FloatArray
    sets: np.ndarray
    window_shares: FloatArray


@dataclass(frozen=True, eq=False)
class ModelResults:
    candidate: Candidate
    target: Target[Any]
    folds: Sequence[Fold]
    by_fold: Sequence[FoldResult]
    dependence: Dependence
    final: FinalFit | None = None
    unsaved: str | None = None  #: why a model that learned has no final fit

    @property
    def name(self) -> str:
        return self.candidate.name

    @cached_property
    def predictions(self) -> Predictions:
        """Without the held-out group."""
        return self._collect(held_out=False)

    @property
    def scorer(self) -> Any:
        """Of the target's own kind."""
        return self.target.scorer(self.predictions.units, self.predictions.calibrated, self.dependence)

    @cached_property
    def explanations(self) -> Explanations:
        parts = [result.explanations for result in self.by_fold if result.explanations]
        methods = {name: np.concatenate([part.by_method[name] for part in parts]) for name in parts[0].by_method}
        return Explanations(np.concatenate([part.labels for part in parts]), methods)

    @property
    def harmonizations(self) -> set[str]:
        return {result.harmonization for result in self.by_fold}

    def stability(self, method: str) -> dict[str, Stability]:
        """Of one kind of explanation, by class."""
        values, labels = self.explanations.by_method[method], self.explanations.labels
        sizes = [len(result.explanations.labels) for result in self.by_fold if result.explanations]
        folds, effect = np.repeat(np.arange(len(sizes)), sizes), self.dependence.null_effect
        return {
            self.target.classes[label]: Stability.of(values[labels == label], folds[labels == label], effect)
            for label in np.unique(labels)
        }

    @property
    def n_left_out_sites(self) -> int | None:
        return len(set(self.candidate.sites[self.predictions.units])) if self.dependence.by_site else None

    @cached_property
    def overall(self) -> list[Metric]:
        return self._over_sites(lambda scorer, _: self.target.overall_metrics(scorer))

    @cached_property
    def detailed(self) -> list[Metric]:
        return self._over_sites(self.target.detailed_metrics)

    def _over_sites(self, measure: Callable[[Any, IntArray], list[Metric]]) -> list[Metric]:
        """Where whole sites were left out, their differences widen each interval."""
        units = self.predictions.units
        metrics, sites = measure(self.scorer, units), self.candidate.sites[units]
        if not self.dependence.by_site:
            return metrics
        others = [
            {
                (own.scope, own.name): own.value
                for own in measure(self.scorer.among(sites != site), units[sites != site])
            }
            for site in np.unique(sites)
        ]
        effect = self.dependence.effect(self.scorer.modest_skill)
        n_people = None if self.target.is_score else self.scorer.n_people
        for place, metric in enumerate(metrics):
            values = [value for own in others if (value := own.get((metric.scope, metric.name))) is not None]
            if metric.value is not None and metric.low is not None and metric.high is not None and values[1:]:
                low, high = between_sites(metric.value, metric.low, metric.high, values, effect, n_people)
                lowest, highest = _RANGES.get(metric.name, (0, 1))
                low, high = max(low, lowest), min(high, highest)
                metrics[place] = replace(metric, low=low, high=high)
        return metrics

    def metrics(self) -> list[Metric]:
        """For everyone, the held-out group, each class, each site and each fold of the first repeat."""
        metrics = self.overall + self._of_answers(self.predictions, self.scorer) + self._retest()
        if any(fold.name == HOLDOUT for fold in self.folds):
            held = self._collect(held_out=True)
            scorer = self.target.scorer(held.units, held.calibrated, INDEPENDENT)
            metrics += scoped(self.target.overall_metrics(scorer) + self._of_answers(held, scorer), HOLDOUT)
        metrics += self.detailed
        sites = self.candidate.sites[self.predictions.units]
        if len(set(sites)) > 1:
            for site in np.unique(sites):
                metrics += scoped(self.target.overall_metrics(self.scorer.among(sites == site)), f"site:{site}")
        return metrics + list(self._by_fold())

    def _by_fold(self) -> Iterator[Metric]:
        """Not where the folds are the sites or single people, which have their rows elsewhere."""
        folds = [(fold, own) for fold, own in zip(self.folds, self.by_fold, strict=True) if fold.repeat == 1]
        folds = [(fold, own) for fold, own in folds if fold.name != HOLDOUT and len(fold.test)]
        if self.dependence.by_site or not folds[1:] or len(folds) == self.scorer.n_people:
            return
        for fold, own in folds:
            scorer = self.target.scorer(fold.test, own.scores.calibrated[None], INDEPENDENT)
            yield from scoped(self.target.overall_metrics(scorer), f"fold:{fold.name}")

    def _of_answers(self, predictions: Predictions, scorer: Any) -> list[Metric]:
        target, windows = self.target, []
        if self.candidate.is_network and isinstance(target, ClassTarget):
            windows = scorer.of_windows(predictions.window_shares, target.positive_label)
        return scorer.of_sets(predictions.sets) + windows + scorer.paired()

    def by_session(self) -> list[tuple[Fold, IntArray, Outputs]]:
        """For each fold that has some: the places in the candidate's `sessions`, and their scores."""
        sessions = self.candidate.sessions
        pairs = zip(self.folds, self.by_fold, strict=True)
        return [(fold, sessions.scorable(fold.test), own.sessions) for fold, own in pairs if sessions and own.sessions]

    def _retest(self) -> list[Metric]:
        parts = [(places, scores) for fold, places, scores in self.by_session() if fold.name != HOLDOUT]
        if not parts or not self.candidate.sessions:
            return []
        units = self.candidate.sessions.units[np.concatenate([places for places, _ in parts])]
        folds = np.repeat(np.arange(len(parts)), [len(places) for places, _ in parts])
        outputs, twice = log_scores(np.concatenate([own.calibrated for _, own in parts])), np.bincount(units)[units] > 1
        return retest_metrics(outputs[twice], units[twice], folds[twice])

    def _collect(self, held_out: bool) -> Predictions:
        pairs = zip(self.folds, self.by_fold, strict=True)
        chosen = [(fold, result.scores) for fold, result in pairs if (fold.name == HOLDOUT) == held_out]
        units = np.unique(np.concatenate([fold.test for fold, _ in chosen]))
        first, found = chosen[0][1], {}
        for name, values in vars(first).items():
            found[name] = np.zeros((self.folds[-1].repeat, len(units), values.shape[1]), values.dtype)
            for fold, scores in chosen:
                found[name][fold.repeat - 1, np.searchsorted(units, fold.test)] = getattr(scores, name)
        return Predictions(units, **found)
