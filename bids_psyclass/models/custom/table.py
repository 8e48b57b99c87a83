"""A scikit-learn estimator on a user's own table of features."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from bids_psyclass.arrays import FloatArray, IntArray, LabelArray, SiteNames
from bids_psyclass.models.base import ExampleSet, Predictor, Setup
from bids_psyclass.models.custom.scikit_learn import fit_balanced, predict_balanced, seeded
from bids_psyclass.models.parts import sites
from bids_psyclass.models.parts.weighting import deconfounding_weights


@dataclass(frozen=True, eq=False)
class TableOptions:
    estimator: Any
    table: Any  #: anything whose rows scikit-learn can pick
    sites: SiteNames
    classes: np.ndarray | None  #: the user's label of each class


class TableEstimator(Predictor):
    """An example is the number of a row, so that the estimator gets the table in its own form, names included."""

    description = "a scikit-learn estimator"
    citations = ("sklearn",)
    Options = TableOptions

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.maps: sites.SiteMaps = {}

    def observe(self, examples: ExampleSet) -> None:
        if self.setup.harmonize == "none":
            return
        centred = examples.subset(examples.outside(self.setup.uncentred))
        values = self._numbers(centred)
        by_site = {site: values[rows] for site, rows in sites.training_sites(centred.sites).items()}
        self.common = sites.common_moments(list(by_site.values()) or [values])
        fit = sites.combat if self.setup.harmonize == "combat" and len(by_site) > 1 else sites.centring
        self.maps = {site: fit(features, self.common) for site, features in by_site.items()}

    def adapt(self, examples: ExampleSet) -> list[str]:
        if not self.setup.centres_unseen_sites:
            return []
        unseen = sites.unseen_sites(examples.sites, self.maps, self.setup.harmonize)
        for site, rows in unseen.items():
            self.maps[site] = sites.centring(self._numbers(examples.subset(rows)), self.common)
        return list(unseen)

    def inputs(self, examples: ExampleSet) -> ExampleSet:
        return examples

    def learn(self, inputs: ExampleSet, labels: LabelArray, seed: int, effort: float = 1.0) -> None:
        self.estimator = seeded(clone(self.options.estimator), seed)
        features, weights = self._features(_rows(inputs.examples)), deconfounding_weights(inputs.confounds, labels)
        self.factors = fit_balanced(
            self.estimator, features, labels, weights, self.setup.n_outputs, self.options.classes, inputs.persons
        )

    def predict(self, examples: FloatArray) -> FloatArray:
        return predict_balanced(
            self.estimator, self._features(_rows(examples)), self.factors, "estimator", self.options.classes
        )

    def _numbers(self, examples: ExampleSet) -> FloatArray:
        return np.asarray(_safe_indexing(self.options.table, _rows(examples.examples)), float)

    def _features(self, rows: IntArray) -> Any:
        """Pick rows of the table, and harmonise them if that is asked for."""
        features = _safe_indexing(self.options.table, rows)
        if not self.maps:
            return features
        values = sites.harmonised(np.array(features, float), self.options.sites[rows], self.maps)
        return type(features)(values, features.index, features.columns) if hasattr(features, "iloc") else values


def _rows(examples: Any) -> IntArray:
    return np.ravel(examples).astype(int)
