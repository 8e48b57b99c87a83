"""The one place where a model meets participants: it learns from a fold's training rows and predicts the others."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import ClassVar

import numpy as np

from bids_psyclass.analysis.calibration import InnerOutputs, calibrate
from bids_psyclass.analysis.covariates import design_matrix
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.harmonisation import choose_harmonisation
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, LabelArray, SiteNames, are_scores
from bids_psyclass.execution.store import ExampleStore
from bids_psyclass.models.base import ExampleSet, Predictor, Setup
from bids_psyclass.models.scoring import mean_probabilities
from bids_psyclass.models.storage import ModelReference
from bids_psyclass.statistics.calibration import Calibration, no_calibration
from bids_psyclass.statistics.regression import ScoreCalibration
from bids_psyclass.statistics.score_range import UNLIMITED, ScoreRange


@dataclass(frozen=True)
class Answer:
    """One predicted class, as the tables give it."""

    predicted: str
    prediction_set: str
    probabilities: dict[str, float]


@dataclass(frozen=True, eq=False)
class Outputs:
    """A model's outputs for some observations, as arrays of shape (n_rows, n_outputs)."""

    raw: FloatArray
    adjusted: FloatArray  #: for confounds and for the classes' sizes
    calibrated: FloatArray
    sets: np.ndarray  #: which classes cannot be ruled out, or the two ends of a score's prediction interval
    window_shares: FloatArray

    def among(self, places: IntArray) -> "Outputs":
        return Outputs(*(values[places] for values in vars(self).values()))

    def doubting(self, novel: BoolArray) -> "Outputs":
        """Rule nothing out for the recordings that are unlike the training participants'."""
        return replace(self, sets=np.where(novel[:, None], np.nan if are_scores(self.sets) else True, self.sets))

    def answer(self, place: int, classes: Sequence[str]) -> Answer:
        probabilities, possible = self.calibrated[place], "|".join(compress(classes, self.sets[place]))
        return Answer(
            classes[probabilities.argmax()], possible, dict(zip(classes, probabilities.tolist(), strict=True))
        )


@dataclass(frozen=True, eq=False)
class Fitted:
    model: Predictor
    calibration: Calibration | ScoreCalibration
    training: ExampleSet | None = None  #: the inputs that it learned from, if it learned here
    inner: InnerOutputs | None = None

    def predict(self, inputs: ExampleSet) -> Outputs:
        raw, window_shares = mean_probabilities(self.model, inputs)
        adjusted = self.calibration.scores(raw, inputs.confounds)
        return Outputs(
            raw, adjusted, self.calibration.calibrated(adjusted), self.calibration.sets(adjusted), window_shares
        )


@dataclass(frozen=True, eq=False)
class Sessions:
    """The examples of each session by itself, for the observations that join several."""

    store: ExampleStore
    rows: IntArray  #: each session's observation

    def scorable(self, rows: IntArray) -> IntArray:
        return np.flatnonzero(np.isin(self.rows, rows) & (self.store.counts > 0))


@dataclass(frozen=True, eq=False)
class Candidate:
    """One model on one cohort. It holds no participant's label, and is small enough to send to a worker."""

    name: str
    kind: type[Predictor]
    setup: Setup
    store: ExampleStore
    sites: SiteNames
    confounds: FloatArray
    participants: IntArray  #: or their clusters
    start: ModelReference | None = None  #: a saved model, to learn on from
    sessions: Sessions | None = None
    controls: BoolArray | None = None  #: only to harmonise on controls, and read of training rows alone
    aside: IntArray = field(default_factory=lambda: np.empty(0, int))  #: the rows that align their unseen site
    one_class_sites: tuple[str, ...] = ()  #: centring one of these would make half of it look like another class
    score_range: ScoreRange = UNLIMITED  #: as the tables' sidecars declare it
    learns: ClassVar[bool] = True

    @classmethod
    def on(cls, data: Data, name: str, kind: type[Predictor], setup: Setup, store: ExampleStore) -> "Candidate":
        """Set a model on some data, taking from it all but the labels."""
        confounds = design_matrix(data.covariates.confounds, len(data.sites))
        controls = data.controls if setup.harmonize == "controls" else None
        participants, target = data.target.units, data.target
        return cls(
            name,
            kind,
            setup,
            store,
            data.sites,
            confounds,
            participants,
            controls=controls,
            aside=data.aside,
            one_class_sites=target.one_class_sites(data.sites),
            score_range=data.score_range,
        )

    @property
    def is_network(self) -> bool:
        return self.kind.window_s is not None

    def examples(self, rows: IntArray) -> ExampleSet:
        return ExampleSet(self.store.examples(rows), self.sites[rows], self.confounds[rows], self.participants[rows])

    def new_model(self, harmonize: str, uncentred: tuple[str, ...] = ()) -> Predictor:
        setup = replace(self.setup, harmonize=harmonize, uncentred=uncentred)
        return self.start.load().restored(setup) if self.start else self.kind(setup)

    def observe(self, train: IntArray, training_labels: LabelArray) -> tuple[Predictor, ExampleSet]:
        """Return a model that has seen the training rows but learned nothing yet, and their inputs."""
        examples = self.examples(train)
        model = self.new_model(*choose_harmonisation(self.setup.harmonize, examples.sites, training_labels))
        reference = np.arange(len(train))
        if self.controls is not None:
            # Classes are read from the labels, which a permutation test shuffles.
            reference = np.flatnonzero(self.controls[train] if are_scores(training_labels) else training_labels == 0)
        model.observe(examples.subset(reference) if len(reference) > 1 else examples)
        return model, model.inputs(examples)

    def fit(self, fold: Fold, training_labels: LabelArray, coverage: float | None) -> Fitted:
        """Learn from the fold's training rows, and calibrate if a `coverage` is given."""
        if np.isin(self.participants[fold.test], self.participants[fold.train]).any():
            raise ValueError("A participant is on both sides of a split.")
        model, training = self.observe(fold.train, training_labels)
        calibration, inner = no_calibration(self.setup.n_outputs), None
        if coverage:
            calibration, inner = calibrate(model, training, training_labels, fold.seed, coverage, self.score_range)
        model.learn(training, training_labels, fold.seed)
        return Fitted(model, calibration, training, inner)

    def test_inputs(self, model: Predictor, test: IntArray) -> tuple[ExampleSet, list[str]]:
        """Return the test rows' inputs, and the unseen sites that were centred on their own unlabelled recordings."""
        examples = self.examples(test)
        aligning = self.aside[np.isin(self.sites[self.aside], examples.sites)]
        centred = model.adapt(
            examples.subset(examples.outside(self.one_class_sites))
            if self.controls is None
            else self.examples(aligning)
        )
        return model.inputs(examples), centred

    def predict(self, fitted: Fitted, inputs: ExampleSet, test: IntArray) -> Outputs:
        return fitted.predict(inputs)

    def predict_sessions(self, fitted: Fitted, test: IntArray) -> Outputs | None:
        """Predict each session by itself, in the order of `Sessions.scorable`."""
        if not self.sessions or not len(places := self.sessions.scorable(test)):
            return None
        rows = self.sessions.rows[places]
        examples = self.examples(rows).with_examples(self.sessions.store.examples(places))
        return self.predict(fitted, fitted.model.inputs(examples), rows)


@dataclass(frozen=True, eq=False)
class AppliedCandidate(Candidate):
    """A saved model with its own calibration. It is as it was saved, unless it `centres` unseen sites."""

    novel: BoolArray = field(kw_only=True)  #: who is unlike its training participants
    centres: bool = field(default=False, kw_only=True)
    learns: ClassVar[bool] = False

    def fit(self, fold: Fold, training_labels: LabelArray, coverage: float | None) -> Fitted:
        assert self.start
        saved = self.start.load()
        return Fitted(saved.restored(self.setup), saved.record.calibrator)

    def test_inputs(self, model: Predictor, test: IntArray) -> tuple[ExampleSet, list[str]]:
        return super().test_inputs(model, test) if self.centres else (model.inputs(self.examples(test)), [])

    def predict(self, fitted: Fitted, inputs: ExampleSet, test: IntArray) -> Outputs:
        return fitted.predict(inputs).doubting(self.novel[test])
