"""What a fold gives back, and one model's results over all folds."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bids_psyclass.analysis.calibration import InnerOutputs
from bids_psyclass.analysis.candidates import Candidate, Outputs
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.derivatives.tables import HOLDOUT
from bids_psyclass.explain.embedding import aligned
from bids_psyclass.statistics.added_value import log_scores
from bids_psyclass.statistics.intervals import INDEPENDENT, Dependence
from bids_psyclass.statistics.meta import combined_metric, new_site_metric
from bids_psyclass.statistics.metrics import Metric, auc, scoped
from bids_psyclass.statistics.retest import retest_metrics
from bids_psyclass.statistics.stability import Stability


@dataclass(frozen=True, eq=False)
class Explanations:
    """By method, an array with a row for each of some test observations."""

    labels: IntArray
    by_method: dict[str, FloatArray]


@dataclass(frozen=True, eq=False)
class Features:
    """The features of a fold's test rows, and of the anchor rows by which the folds are aligned."""

    rows: IntArray
    test: FloatArray
    anchors: FloatArray


@dataclass(frozen=True, eq=False)
class FoldResult:
    outputs: Outputs
    losses: FloatArray  #: training and validation, a row for each epoch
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
    rows: IntArray  #: some of each class, that were also predicted out of fold
    in_sample: FloatArray  #: its raw outputs for them


@dataclass(frozen=True, eq=False)
class Predictions:
    """One model's `Outputs` for some rows in every repeat; shape (n_repeats, n_rows, n_outputs)."""

    rows: IntArray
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
    unsaved: str | None = None  #: the error that kept a final fit from being packed

    @property
    def name(self) -> str:
        return self.candidate.name

    def each_fold(self) -> Iterator[tuple[Fold, FoldResult]]:
        return zip(self.folds, self.by_fold, strict=True)

    @cached_property
    def predictions(self) -> Predictions:
        """The cross-validated predictions, without the held-out group."""
        return self._collect(held_out=False)

    @property
    def scorer(self) -> Any:
        """The scorer of those predictions, which is of the target's kind."""
        return self.target.scorer(self.predictions.rows, self.predictions.calibrated, self.dependence)

    @cached_property
    def class_auc(self) -> float:
        """The AUC for the target's classes, which for a score are its halves. It compares only within sites."""
        rows, outputs = self.predictions.rows, self.predictions.adjusted
        classes, sites, areas, weights = self.target.class_index[rows], self.candidate.sites[rows], [], []
        for inside in sites == np.unique(sites)[:, None]:
            for label in np.unique(classes[inside])[1:] if outputs.shape[-1] == 1 else np.unique(classes[inside]):
                if not (members := classes[inside] == label).all():
                    areas.append(auc(members, outputs[:, inside, label % outputs.shape[-1]]))
                    weights.append(members.mean() * (~members).sum())
        return float(np.average(areas, weights=weights)) if areas else 0.5

    @cached_property
    def explanations(self) -> Explanations:
        parts = [result.explanations for result in self.by_fold if result.explanations]
        methods = {name: np.concatenate([part.by_method[name] for part in parts]) for name in parts[0].by_method}
        return Explanations(np.concatenate([part.labels for part in parts]), methods)

    @property
    def harmonizations(self) -> set[str]:
        return {result.harmonization for result in self.by_fold}

    @property
    def uncentred_sites(self) -> list[str]:
        return sorted({site for result in self.by_fold for site in result.uncentred})

    def stability(self, method: str) -> dict[str, Stability]:
        """Judge how stable one kind of explanation is within each class, across participants and folds."""
        values, labels = self.explanations.by_method[method], self.explanations.labels
        sizes = [len(result.explanations.labels) for result in self.by_fold if result.explanations]
        folds, effect = np.repeat(np.arange(len(sizes)), sizes), self.dependence.null_effect
        return {
            self.target.classes[label]: Stability.of(values[labels == label], folds[labels == label], effect)
            for label in np.unique(labels)
        }

    def principal_components(self) -> FloatArray:
        """Put the held-out features of all folds on common principal axes. Rows that were not tested are NaN."""
        parts = [result.features for result in self.by_fold if result.features]
        joined = aligned([part.test for part in parts], [part.anchors for part in parts])
        components = np.full((len(self.target.labels), joined.shape[1]), np.nan)
        components[np.concatenate([part.rows for part in parts])] = joined
        return components

    @property
    def n_left_out_sites(self) -> int | None:
        return len(set(self.candidate.sites[self.predictions.rows])) if self.dependence.by_site else None

    @cached_property
    def overall(self) -> list[Metric]:
        return self._over_sites(lambda scorer, _: self.target.overall_metrics(scorer))

    @cached_property
    def detailed(self) -> list[Metric]:
        return self._over_sites(self.target.detailed_metrics)

    def _over_sites(self, measure: Callable[[Any, IntArray], list[Metric]]) -> list[Metric]:
        """Take some metrics. Where sites were left out, each has its own model, so they are combined within sites."""
        metrics = measure(self.scorer, self.predictions.rows)
        if not self.dependence.by_site:
            return metrics
        by_site = self._by_site(measure)
        return [
            combined_metric(*zip(*found, strict=True)) if (found := by_site.get((item.scope, item.name))) else item
            for item in metrics
        ]

    def _by_site(
        self, measure: Callable[[Any, IntArray], list[Metric]]
    ) -> dict[tuple[str, str], list[tuple[Metric, float]]]:
        """Take the metrics that can be combined at each site that has every class, each with the site's weight."""
        rows, found = self.predictions.rows, defaultdict(list)
        for site, weight in self._site_weights.items():
            inside = self.candidate.sites[rows] == site
            for item in measure(self.scorer.among(inside), rows[inside]):
                if item.name in self.target.site_metrics and None not in (item.value, item.low, item.high):
                    found[item.scope, item.name].append((item, weight))
        return found

    @cached_property
    def _site_weights(self) -> dict[str, float]:
        rows = self.predictions.rows
        sites = self.candidate.sites[rows]
        weights = {str(site): self.target.site_weight(rows[sites == site]) for site in np.unique(sites)}
        return {site: weight for site, weight in weights.items() if weight}

    @property
    def partial_sites(self) -> tuple[str, ...]:
        """The left-out sites that are not in the average. If none can be in it, all predictions are pooled."""
        sites = np.unique(self.candidate.sites[self.predictions.rows]).tolist() if self.dependence.by_site else []
        return tuple(site for site in sites if self._site_weights and site not in self._site_weights)

    def _at_a_new_site(self) -> list[Metric]:
        by_site = (
            self._by_site(lambda scorer, _: self.target.overall_metrics(scorer)) if self.dependence.by_site else {}
        )
        return [item for found in by_site.values() if (item := new_site_metric([metric for metric, _ in found]))]

    def metrics(self) -> list[Metric]:
        """Give the metrics of everyone, the held-out group, each class, each site and each fold of the first repeat."""
        metrics = self.overall + self._of_answers(self.predictions, self.scorer) + self._retest()
        if any(fold.held_out for fold in self.folds):
            held = self._collect(held_out=True)
            scorer = self.target.scorer(held.rows, held.calibrated, INDEPENDENT)
            metrics += scoped(self.target.overall_metrics(scorer) + self._of_answers(held, scorer), HOLDOUT)
        metrics += self.detailed + self._at_a_new_site()
        sites = self.candidate.sites[self.predictions.rows]
        if len(set(sites)) > 1:
            for site in np.unique(sites):
                metrics += scoped(self.target.overall_metrics(self.scorer.among(sites == site)), f"site:{site}")
        return metrics + list(self._of_folds())

    def _of_folds(self) -> Iterator[Metric]:
        """Score each fold, unless the folds are sites or single participants, which have their rows elsewhere."""
        folds = [(fold, result) for fold, result in self.each_fold() if fold.repeat == 1 and not fold.held_out]
        if self.dependence.by_site or len(folds) in (1, self.scorer.n_people):
            return
        for fold, result in folds:
            scorer = self.target.scorer(fold.test, result.outputs.calibrated[None], INDEPENDENT)
            yield from scoped(self.target.overall_metrics(scorer), f"fold:{fold.label}")

    def _of_answers(self, predictions: Predictions, scorer: Any) -> list[Metric]:
        windows = self.target.window_metrics(scorer, predictions.window_shares) if self.candidate.is_network else []
        return scorer.of_sets(predictions.sets) + windows + scorer.paired()

    def by_session(self) -> list[tuple[Fold, IntArray, Outputs]]:
        """List the folds that predicted single sessions, with their places in `Data.sessions` and their outputs."""
        sessions = self.candidate.sessions
        return [
            (fold, sessions.scorable(fold.test), result.sessions)
            for fold, result in self.each_fold()
            if sessions and result.sessions
        ]

    def _retest(self) -> list[Metric]:
        parts = [(places, outputs.calibrated) for fold, places, outputs in self.by_session() if not fold.held_out]
        if not parts or not self.candidate.sessions:
            return []
        places, calibrated = zip(*parts, strict=True)
        rows = self.candidate.sessions.rows[np.concatenate(places)]
        folds, twice = np.repeat(np.arange(len(parts)), list(map(len, places))), np.bincount(rows)[rows] > 1
        return retest_metrics(log_scores(np.concatenate(calibrated))[twice], rows[twice], folds[twice])

    def _collect(self, held_out: bool) -> Predictions:
        chosen = [(fold, result.outputs) for fold, result in self.each_fold() if fold.held_out == held_out]
        rows, arrays = np.unique(np.concatenate([fold.test for fold, _ in chosen])), {}
        for name, values in vars(chosen[0][1]).items():
            arrays[name] = np.zeros((self.folds[-1].repeat, len(rows), values.shape[1]), values.dtype)
            for fold, outputs in chosen:
                arrays[name][fold.repeat - 1, np.searchsorted(rows, fold.test)] = getattr(outputs, name)
        return Predictions(rows, **arrays)
