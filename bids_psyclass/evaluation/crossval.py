"""The one place where a model meets people: it learns from a fold's training people and predicts the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import ClassVar

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, SiteNames
from bids_psyclass.evaluation.calibration import calibrate
from bids_psyclass.evaluation.examples import ExampleStore
from bids_psyclass.evaluation.harmonisation import choose_harmonisation
from bids_psyclass.evaluation.scoring import mean_probabilities
from bids_psyclass.evaluation.splits import Fold
from bids_psyclass.models.base import Model, People, Setup
from bids_psyclass.models.registry import model_class
from bids_psyclass.models.storage import load_model
from bids_psyclass.statistics.calibration import Calibration


@dataclass(frozen=True, eq=False)
class Fitted:
    model: Model
    calibration: Calibration
    training: People | None  #: the inputs that it learned from, if it learned here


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
    learns: ClassVar[bool] = True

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

    def fit(self, fold: Fold, training_labels: IntArray, coverage: float | None) -> Fitted:
        """Without a `coverage`, it is not calibrated."""
        model, training = self.observe(fold.train, training_labels)
        calibration = Calibration.none(self.setup.n_classes)
        if coverage:
            calibration = calibrate(model, training, training_labels, fold.seed, coverage)
        model.learn(training, training_labels, fold.seed)
        return Fitted(model, calibration, training)

    def test_inputs(self, model: Model, test: IntArray) -> tuple[People, list[str]]:
        """The test people's inputs, and the unseen sites that were centred on their own unlabelled recordings."""
        people = self.people(test)
        centred = model.adapt(people)
        return model.inputs(people), centred


@dataclass(frozen=True, eq=False)
class AppliedCandidate(Candidate):
    """A saved model as it is, with its own calibration."""

    learns: ClassVar[bool] = False

    def fit(self, fold: Fold, training_labels: IntArray, coverage: float | None) -> Fitted:
        assert self.start
        saved = load_model(self.start)
        return Fitted(saved.restored(self.setup), saved.record.calibration, None)


@dataclass(frozen=True)
class Answer:
    """One prediction, as the tables give it."""

    predicted: str
    prediction_set: str
    probabilities: dict[str, float]


@dataclass(frozen=True, eq=False)
class Scores:
    """Arrays of shape (n_people, n_classes)."""

    raw: FloatArray
    probabilities: FloatArray
    sets: BoolArray
    window_shares: FloatArray

    def among(self, places: IntArray) -> "Scores":
        return Scores(self.raw[places], self.probabilities[places], self.sets[places], self.window_shares[places])

    def answers(self, classes: Sequence[str]) -> list[Answer]:
        return [
            Answer(
                classes[own.argmax()], "|".join(compress(classes, held)), dict(zip(classes, own.tolist(), strict=True))
            )
            for own, held in zip(self.probabilities, self.sets, strict=True)
        ]


def score(model: Model, calibration: Calibration, inputs: People) -> Scores:
    raw, window_shares = mean_probabilities(model, inputs)
    return Scores(raw, calibration.probabilities(raw), calibration.sets(raw), window_shares)
