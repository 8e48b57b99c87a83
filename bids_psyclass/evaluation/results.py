"""What a fold gives back, and one model's results over all folds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.cohort.target import Diagnoses
from bids_psyclass.evaluation.crossval import Candidate, Scores
from bids_psyclass.evaluation.splits import HOLDOUT, Fold
from bids_psyclass.statistics.intervals import INDEPENDENT, Dependence
from bids_psyclass.statistics.metrics import Metric, Scorer, scoped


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
    scores: Scores
    losses: FloatArray  #: training and validation, a row for each pass over the data
    harmonization: str
    centred: tuple[str, ...]  #: the unseen sites that were centred on their own recordings
    explanations: Explanations | None = None
    features: Features | None = None


@dataclass(frozen=True)
class FinalFit:
    """A model fitted on everyone. Its `Blueprint` is JSON text, which a task's cache can keep."""

    weights: bytes
    blueprint: str


@dataclass(frozen=True, eq=False)
class Predictions:
    """One model's scores for some units in every repeat; shape (n_repeats, n_units, n_classes)."""

    units: IntArray
    raw: FloatArray
    probabilities: FloatArray
    sets: BoolArray
    window_shares: FloatArray


@dataclass(frozen=True, eq=False)
class ModelResults:
    candidate: Candidate
    target: Diagnoses
    folds: Sequence[Fold]
    by_fold: Sequence[FoldResult]
    dependence: Dependence
    final: FinalFit | None = None

    @property
    def name(self) -> str:
        return self.candidate.name

    @cached_property
    def predictions(self) -> Predictions:
        """Without the held-out group."""
        return self._collect(held_out=False)

    @property
    def scorer(self) -> Scorer:
        return self.target.scorer(self.predictions.units, self.predictions.probabilities, self.dependence)

    @cached_property
    def explanations(self) -> Explanations:
        parts = [result.explanations for result in self.by_fold if result.explanations]
        methods = {name: np.concatenate([part.by_method[name] for part in parts]) for name in parts[0].by_method}
        return Explanations(np.concatenate([part.labels for part in parts]), methods)

    @property
    def harmonizations(self) -> set[str]:
        return {result.harmonization for result in self.by_fold}

    def metrics(self) -> list[Metric]:
        """For everyone, the held-out group, each class and each site."""
        metrics = self._overall(self.predictions, self.dependence)
        if any(fold.name == HOLDOUT for fold in self.folds):
            metrics += scoped(self._overall(self._collect(held_out=True), INDEPENDENT), HOLDOUT)
        metrics += self.target.detailed_metrics(self.scorer)
        sites = self.candidate.sites[self.predictions.units]
        if len(set(sites)) > 1:
            for site in np.unique(sites):
                metrics += scoped(self.target.overall_metrics(self.scorer.among(sites == site)), f"site:{site}")
        return metrics

    def _overall(self, predictions: Predictions, dependence: Dependence) -> list[Metric]:
        scorer = self.target.scorer(predictions.units, predictions.probabilities, dependence)
        windows = [scorer.window_accuracy(predictions.window_shares)] if self.candidate.is_network else []
        return self.target.overall_metrics(scorer) + scorer.of_sets(predictions.sets) + windows

    def _collect(self, held_out: bool) -> Predictions:
        pairs = zip(self.folds, self.by_fold, strict=True)
        chosen = [(fold, result.scores) for fold, result in pairs if (fold.name == HOLDOUT) == held_out]
        units = np.unique(np.concatenate([fold.test for fold, _ in chosen]))
        shape = (self.folds[-1].repeat, len(units), self.target.n_outputs)
        found = Predictions(units, np.zeros(shape), np.zeros(shape), np.zeros(shape, bool), np.zeros(shape))
        for fold, scores in chosen:
            at = fold.repeat - 1, np.searchsorted(units, fold.test)
            found.raw[at], found.probabilities[at] = scores.raw, scores.probabilities
            found.sets[at], found.window_shares[at] = scores.sets, scores.window_shares
        return found
