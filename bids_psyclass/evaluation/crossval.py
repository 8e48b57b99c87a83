"""The one place where a model meets people: it learns from a fold's training people and predicts the others."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import ClassVar

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, SiteNames
from bids_psyclass.evaluation.calibration import InnerScores, calibrate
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
    inner: InnerScores | None = None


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

    def new_model(self, harmonize: str, uncentred: tuple[str, ...] = ()) -> Model:
        setup = replace(self.setup, harmonize=harmonize, uncentred=uncentred)
        return load_model(self.start).restored(setup) if self.start else model_class(self.model)(setup)

    def observe(self, train: IntArray, training_labels: IntArray) -> tuple[Model, People]:
        """A model that has seen the training people but learned nothing yet, and their inputs."""
        people = self.people(train)
        model = self.new_model(*choose_harmonisation(self.setup.harmonize, people.sites, training_labels))
        model.observe(people)
        return model, model.inputs(people)

    def fit(self, fold: Fold, training_labels: IntArray, coverage: float | None) -> Fitted:
        """Without a `coverage`, it is not calibrated."""
        model, training = self.observe(fold.train, training_labels)
        calibration, inner = Calibration.none(self.setup.n_classes), None
        if coverage:
            calibration, inner = calibrate(model, training, training_labels, fold.seed, coverage)
        model.learn(training, training_labels, fold.seed)
        return Fitted(model, calibration, training, inner)

    def score(self, fitted: Fitted, inputs: People, test: IntArray) -> "Scores":
        return score(fitted.model, fitted.calibration, inputs)

    def test_inputs(self, model: Model, test: IntArray) -> tuple[People, list[str]]:
        """The test people's inputs, and the unseen sites that were centred on their own unlabelled recordings."""
        people = self.people(test)
        centred = model.adapt(people)
        return model.inputs(people), centred


@dataclass(frozen=True, eq=False)
class AppliedCandidate(Candidate):
    """A saved model with its own calibration. It is as it was saved, unless it `centres` unseen sites."""

    novel: BoolArray = field(kw_only=True)  #: who is unlike its training people
    centres: bool = field(default=False, kw_only=True)
    learns: ClassVar[bool] = False

    def fit(self, fold: Fold, training_labels: IntArray, coverage: float | None) -> Fitted:
        assert self.start
        saved = load_model(self.start)
        return Fitted(saved.restored(self.setup), saved.record.calibration, None)

    def test_inputs(self, model: Model, test: IntArray) -> tuple[People, list[str]]:
        return super().test_inputs(model, test) if self.centres else (model.inputs(self.people(test)), [])

    def score(self, fitted: Fitted, inputs: People, test: IntArray) -> "Scores":
        return super().score(fitted, inputs, test).doubting(self.novel[test])


@dataclass(frozen=True)
class Answer:
    """One prediction, as the tables give it."""

    predicted: str
    prediction_set: str
    probabilities: dict[str, float]


@dataclass(frozen=True, eq=False)
class Scores:
    """Arrays of shape (n_people, n_classes)."""

    raw: FloatArray  #: the model's own
    adjusted: FloatArray  #: for confounds and for the classes' sizes
    probabilities: FloatArray
    sets: BoolArray
    window_shares: FloatArray

    def among(self, places: IntArray) -> "Scores":
        return Scores(*(values[places] for values in vars(self).values()))

    def doubting(self, novel: BoolArray) -> "Scores":
        """No class can be ruled out for a recording that is unlike the training people's."""
        return replace(self, sets=self.sets | novel[:, None])

    def answers(self, classes: Sequence[str]) -> list[Answer]:
        return [
            Answer(
                classes[own.argmax()], "|".join(compress(classes, held)), dict(zip(classes, own.tolist(), strict=True))
            )
            for own, held in zip(self.probabilities, self.sets, strict=True)
        ]


def score(model: Model, calibration: Calibration, inputs: People) -> Scores:
    raw, window_shares = mean_probabilities(model, inputs)
    adjusted = calibration.scores(raw, inputs.confounds)
    return Scores(raw, adjusted, calibration.probabilities(adjusted), calibration.sets(adjusted), window_shares)
