"""The one place where a model meets people: it learns from a fold's training people and predicts the others."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import ClassVar

import numpy as np

from bids_psyclass.analysis.calibration import InnerOutputs, calibrate
from bids_psyclass.analysis.examples import ExampleStore
from bids_psyclass.analysis.harmonisation import choose_harmonisation
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, LabelArray, SiteNames, are_scores
from bids_psyclass.models.base import ExampleSet, Model, Setup
from bids_psyclass.models.registry import model_class
from bids_psyclass.models.scoring import mean_probabilities
from bids_psyclass.models.storage import load_model
from bids_psyclass.statistics.calibration import Calibration, no_calibration
from bids_psyclass.statistics.regression import ScoreCalibration


@dataclass(frozen=True, eq=False)
class Fitted:
    model: Model
    calibration: Calibration | ScoreCalibration
    training: ExampleSet | None  #: the inputs that it learned from, if it learned here
    inner: InnerOutputs | None = None


@dataclass(frozen=True, eq=False)
class Sessions:
    """The examples of each session by itself, for the units that have several."""

    store: ExampleStore
    units: IntArray

    def scorable(self, units: IntArray) -> IntArray:
        return np.flatnonzero(np.isin(self.units, units) & (self.store.counts > 0))


@dataclass(frozen=True, eq=False)
class Candidate:
    """One model on one cohort. It holds no labels, and is small enough to send to a worker."""

    name: str
    model: str
    setup: Setup
    store: ExampleStore
    sites: SiteNames
    confounds: FloatArray
    start: Path | None = None  #: a saved model, to learn on from
    persons: IntArray | None = None  #: each unit's person, as a number
    sessions: Sessions | None = None
    controls: BoolArray | None = None  #: only for --harmonize controls, and read of training people alone
    aside: IntArray = field(default_factory=lambda: np.empty(0, int))  #: those who align their unseen site
    learns: ClassVar[bool] = True

    @property
    def kind(self) -> type[Model]:
        return model_class(self.model, self.setup.code)

    @property
    def is_network(self) -> bool:
        return self.kind.window_s is not None

    def people(self, places: IntArray) -> ExampleSet:
        persons = places if self.persons is None else self.persons[places]
        return ExampleSet(self.store.people(places), self.sites[places], self.confounds[places], persons)

    def new_model(self, harmonize: str, uncentred: tuple[str, ...] = ()) -> Model:
        setup = replace(self.setup, harmonize=harmonize, uncentred=uncentred)
        return load_model(self.start).restored(setup) if self.start else self.kind(setup)

    def observe(self, train: IntArray, training_labels: LabelArray) -> tuple[Model, ExampleSet]:
        """A model that has seen the training people but learned nothing yet, and their inputs."""
        people = self.people(train)
        model = self.new_model(*choose_harmonisation(self.setup.harmonize, people.sites, training_labels))
        reference = np.arange(len(train))
        if self.controls is not None:
            reference = np.flatnonzero(self.controls[train] if are_scores(training_labels) else training_labels == 0)
        model.observe(people.subset(reference) if len(reference) > 1 else people)
        return model, model.inputs(people)

    def fit(self, fold: Fold, training_labels: LabelArray, coverage: float | None) -> Fitted:
        """Without a `coverage`, it is not calibrated."""
        if self.persons is not None and np.isin(self.persons[fold.test], self.persons[fold.train]).any():
            raise ValueError("A person is on both sides of a split.")
        model, training = self.observe(fold.train, training_labels)
        calibration, inner = no_calibration(self.setup.n_outputs), None
        if coverage:
            calibration, inner = calibrate(model, training, training_labels, fold.seed, coverage)
        model.learn(training, training_labels, fold.seed)
        return Fitted(model, calibration, training, inner)

    def score(self, fitted: Fitted, inputs: ExampleSet, test: IntArray) -> "Outputs":
        return score(fitted.model, fitted.calibration, inputs)

    def score_sessions(self, fitted: Fitted, test: IntArray) -> "Outputs | None":
        """In the order of `Sessions.scorable`."""
        if not self.sessions or not len(places := self.sessions.scorable(test)):
            return None
        units = self.sessions.units[places]
        people = self.people(units).with_examples(self.sessions.store.people(places))
        return self.score(fitted, fitted.model.inputs(people), units)

    def test_inputs(self, model: Model, test: IntArray) -> tuple[ExampleSet, list[str]]:
        """The test people's inputs, and the unseen sites that were centred on their own unlabelled recordings."""
        people = self.people(test)
        aligning = self.aside[np.isin(self.sites[self.aside], people.sites)]
        centred = model.adapt(people if self.controls is None else self.people(aligning))
        return model.inputs(people), centred


@dataclass(frozen=True, eq=False)
class AppliedCandidate(Candidate):
    """A saved model with its own calibration. It is as it was saved, unless it `centres` unseen sites."""

    novel: BoolArray = field(kw_only=True)  #: who is unlike its training people
    centres: bool = field(default=False, kw_only=True)
    learns: ClassVar[bool] = False

    def fit(self, fold: Fold, training_labels: LabelArray, coverage: float | None) -> Fitted:
        assert self.start
        saved = load_model(self.start)
        return Fitted(saved.restored(self.setup), saved.record.calibrator, None)

    def test_inputs(self, model: Model, test: IntArray) -> tuple[ExampleSet, list[str]]:
        return super().test_inputs(model, test) if self.centres else (model.inputs(self.people(test)), [])

    def score(self, fitted: Fitted, inputs: ExampleSet, test: IntArray) -> "Outputs":
        return super().score(fitted, inputs, test).doubting(self.novel[test])


@dataclass(frozen=True)
class Answer:
    """One prediction, as the tables give it."""

    predicted: str
    prediction_set: str
    probabilities: dict[str, float]


@dataclass(frozen=True, eq=False)
class Outputs:
    """Arrays of shape (n_people, n_outputs)."""

    raw: FloatArray  #: the model's own
    adjusted: FloatArray  #: for confounds and for the classes' sizes
    calibrated: FloatArray
    sets: np.ndarray  #: which classes cannot be ruled out, or the two ends of a score's interval
    window_shares: FloatArray

    def among(self, places: IntArray) -> "Outputs":
        return Outputs(*(values[places] for values in vars(self).values()))

    def doubting(self, novel: BoolArray) -> "Outputs":
        """Nothing can be ruled out for a recording that is unlike the training people's."""
        return replace(self, sets=np.where(novel[:, None], np.nan if are_scores(self.sets) else True, self.sets))

    def answers(self, classes: Sequence[str]) -> list[Answer]:
        return [
            Answer(
                classes[own.argmax()], "|".join(compress(classes, held)), dict(zip(classes, own.tolist(), strict=True))
            )
            for own, held in zip(self.calibrated, self.sets, strict=True)
        ]


def score(model: Model, calibration: Calibration | ScoreCalibration, inputs: ExampleSet) -> Outputs:
    raw, window_shares = mean_probabilities(model, inputs)
    adjusted = calibration.scores(raw, inputs.confounds)
    return Outputs(raw, adjusted, calibration.calibrated(adjusted), calibration.sets(adjusted), window_shares)
