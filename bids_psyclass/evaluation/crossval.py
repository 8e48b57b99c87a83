"""The one place where a model meets people: it learns from a fold's training people and predicts the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.cohort.channels import ExampleStore
from bids_psyclass.evaluation.calibration import Calibration
from bids_psyclass.evaluation.harmonisation import choose_harmonisation
from bids_psyclass.evaluation.scoring import mean_probabilities
from bids_psyclass.evaluation.splits import HOLDOUT, Fold, Sites
from bids_psyclass.models.base import Model, People, Setup
from bids_psyclass.models.registry import model_class
from bids_psyclass.models.storage import load_model

#: What a task gives back and a work folder keeps: arrays by name.
Arrays = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Trial:
    """One model on one cohort. It holds no labels, and is small enough to send to a worker."""

    name: str
    model: str
    setup: Setup
    store: ExampleStore
    sites: Sites
    confounds: FloatArray
    start: Path | None = None  #: a saved model, to learn on from
    frozen: bool = False  #: whether the saved model is only applied

    @property
    def is_network(self) -> bool:
        return model_class(self.model).window_s is not None

    def people(self, places: IntArray) -> People:
        return People(self.store.people(places), self.sites[places], self.confounds[places])

    def new_model(self, harmonize: str) -> Model:
        setup = replace(self.setup, harmonize=harmonize)
        return load_model(self.start).restored(setup) if self.start else model_class(self.model)(setup)

    def observe(self, train: IntArray, training_labels: IntArray) -> tuple[Model, People]:
        """A model that has seen the training people but learned nothing yet, and their inputs."""
        people = self.people(train)
        model = self.new_model(choose_harmonisation(self.setup.harmonize, people.sites, training_labels))
        model.observe(people)
        return model, model.inputs(people)

    def test_inputs(self, model: Model, test: IntArray) -> tuple[People, list[str]]:
        """The test people's inputs, and the unseen sites that were centred on their own unlabelled recordings."""
        people = self.people(test)
        centred = model.adapt(people)
        return model.inputs(people), centred


def score(model: Model, calibration: Calibration, inputs: People) -> Arrays:
    """Arrays of shape (n_people, n_classes)."""
    raw, window_shares = mean_probabilities(model, inputs)
    return {
        "raw": raw,
        "probabilities": calibration.probabilities(raw),
        "sets": calibration.sets(raw),
        "window_shares": window_shares,
    }


@dataclass(frozen=True, eq=False)
class Predictions:
    """One model's scores for some people in every repeat; shape (n_repeats, n_people, n_classes)."""

    people: IntArray
    raw: FloatArray
    probabilities: FloatArray
    sets: BoolArray
    window_shares: FloatArray


def collect(folds: Sequence[Fold], results: Sequence[Arrays], holdout: bool = False) -> Predictions:
    """The cross-validated people's predictions, or the held-out group's."""
    chosen = [(fold, result) for fold, result in zip(folds, results, strict=True) if (fold.name == HOLDOUT) == holdout]
    people = np.unique(np.concatenate([fold.test for fold, _ in chosen]))

    def gathered(name: str) -> Any:
        first = results[0][name]
        values = np.zeros((folds[-1].repeat, len(people), first.shape[1]), first.dtype)
        for fold, result in chosen:
            values[fold.repeat - 1, np.searchsorted(people, fold.test)] = result[name]
        return values

    return Predictions(people, *map(gathered, ("raw", "probabilities", "sets", "window_shares")))
