"""The contract of every model: it prepares examples, learns from participants, and predicts."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, LabelArray
from bids_psyclass.bands import Band
from bids_psyclass.derivatives.model_record import MarkerSet
from bids_psyclass.errors import UsageError, listing, suggestion
from bids_psyclass.models.custom.code import Code
from bids_psyclass.settings.resolve import convert_value
from bids_psyclass.signal.montage import Montage

#: All that a fitted model knows: arrays, in nested tables.
State = dict[str, Any]


@dataclass(frozen=True, eq=False)
class ExampleSet:
    """Some observations' examples, sites and confounds. Models never learn who the participants are.

    An observation's examples have the shape (n_examples, ...), and the confounds (n_observations, n_confounds).
    """

    examples: Sequence[Any]
    sites: NDArray[np.str_]
    confounds: FloatArray
    numbers: IntArray | None = (
        None  #: the same for all states of one participant, so that inner splits keep them together
    )

    @property
    def persons(self) -> IntArray:
        return np.arange(len(self)) if self.numbers is None else self.numbers

    @classmethod
    def of_one_site(cls, examples: Sequence[Any], site: str = "") -> "ExampleSet":
        return cls(examples, np.full(len(examples), site), np.empty((len(examples), 0)))

    def __len__(self) -> int:
        return len(self.examples)

    def subset(self, places: IntArray) -> "ExampleSet":
        return ExampleSet(
            [self.examples[i] for i in places], self.sites[places], self.confounds[places], self.persons[places]
        )

    def outside(self, sites: Sequence[str]) -> IntArray:
        return np.flatnonzero(~np.isin(self.sites, sites))

    def with_examples(self, examples: Sequence[Any]) -> "ExampleSet":
        return replace(self, examples=examples)


@dataclass(frozen=True)
class Setup:
    """What a model must know before it sees anyone."""

    montage: Montage
    sfreq: float
    band: Band
    n_outputs: int  #: one for each class, or one alone for a score
    options: Mapping[str, Any] = field(default_factory=dict)
    harmonize: str = "none"
    max_epochs: int | None = None
    device: str = "auto"
    precision: str = "float32"
    uncentred: tuple[str, ...] = ()  #: training sites that are left as they are; an unseen site then is too
    whole: Band | None = None  #: what the inputs are normalised over, where `band` is only a part of it
    code: Code | None = None  #: for a user's own model
    markers: MarkerSet | None = None  #: for a model that reads these
    saved: tuple[Path, str] | None = None  #: the folder and seal of a saved encoder, which `prepare` needs

    @classmethod
    def for_table(cls, n_outputs: int, options: Mapping[str, Any], harmonize: str) -> "Setup":
        """Make the setup of a predictor that reads no EEG."""
        return cls(Montage((), np.empty((0, 3))), 0, Band("", 0, 0), n_outputs, options, harmonize)

    @property
    def normalised_over(self) -> Band:
        return self.whole or self.band

    def within(self, band: Band) -> "Setup":
        """Restrict the model to one band. Its inputs stay normalised over all bands, so that a global rise shows."""
        return self if band == self.band else replace(self, band=band, whole=self.normalised_over)

    @property
    def centres_unseen_sites(self) -> bool:
        return self.harmonize in ("center", "controls") and not self.uncentred


@dataclass(frozen=True)
class Occlusion:
    """One channel in one band, to be replaced by what is usual among the training participants."""

    channel: int
    band: Band


@dataclass(frozen=True, eq=False)
class FeatureLayout:
    """For each value of an example, its frequency (NaN for all) and the two channels that it involves."""

    freqs: FloatArray
    first: IntArray
    second: IntArray

    def touched_by(self, occlusion: Occlusion) -> BoolArray:
        in_band = occlusion.band.holds(self.freqs) | np.isnan(self.freqs)
        return in_band & ((self.first == occlusion.channel) | (self.second == occlusion.channel))

    def places_of(self, occlusion: Occlusion) -> IntArray:
        """List the features that `touched_by` marks, without a pass over all. The layout must be flat."""
        if (channel := occlusion.channel) not in self._by_channel:
            self._by_channel[channel] = np.flatnonzero((self.first == channel) | (self.second == channel))
        places = self._by_channel[channel]
        return places[occlusion.band.holds(self.freqs[places]) | np.isnan(self.freqs[places])]

    @cached_property
    def _by_channel(self) -> dict[int, IntArray]:
        return {}


@dataclass(frozen=True)
class Losses:
    """The losses of one pass of training. Validation uses training participants who are set aside."""

    training_loss: float
    validation_loss: float | None


@dataclass(frozen=True)
class NoOptions:
    pass


class Unsavable(Exception):
    """A fitted model that the storage format cannot hold. Its scores stand."""


class Predictor(ABC):
    """All that cross-validation needs of a model.

    Fitting has two steps. `observe` is given no labels, so one call serves every permutation of them.
    `learn` replaces what it learns instead of changing it, so a shallow copy can learn from other participants.
    """

    #: A phrase for the methods paragraph, and the keys of the works that it cites.
    description: ClassVar[str]
    citations: ClassVar[tuple[str, ...]] = ()
    #: A dataclass of declared options, which the config file's [models.NAME] table sets.
    Options: ClassVar[Any] = NoOptions
    #: For a network, the length of signal that one example needs.
    window_s: float | None = None

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.options = self.Options(**setup.options)
        self.history: list[Losses] = []

    @classmethod
    def described(cls, for_score: bool) -> str:
        text = cls.description
        return text.replace("logistic", "ridge").replace("mean probability", "mean prediction") if for_score else text

    @property
    def calibration_folds(self) -> int:
        """The number of inner folds whose predictions calibrate the model."""
        return 5

    @abstractmethod
    def observe(self, examples: ExampleSet, /) -> None:
        """Fit what needs no labels: reference points, and the sites' statistics."""

    @abstractmethod
    def adapt(self, examples: ExampleSet, /) -> list[str]:
        """Centre each unseen site that has enough participants on its own recordings, and name those sites."""

    @abstractmethod
    def inputs(self, examples: ExampleSet, /) -> ExampleSet:
        """Transform examples into what `learn` and `predict` take. Each depends on its own observation alone."""

    @abstractmethod
    def learn(self, inputs: ExampleSet, labels: LabelArray, seed: int, effort: float = 1.0) -> None:
        """Learn, with every class counting the same. `effort` shortens the work for an inner fold."""

    @abstractmethod
    def predict(self, examples: FloatArray) -> FloatArray:
        """Return probabilities, or a score in its own unit; shape (n_examples, n_outputs)."""


class Model(Predictor):
    """A predictor that reads EEG on any number of channels, and that can be explained and saved."""

    #: For options that are newer than a saved model, the values that it was made with.
    earlier_options: ClassVar[dict[str, Any]] = {}
    #: What it offers beyond occlusion, and how many of an observation's windows are explained.
    explanations: ClassVar[tuple[str, ...]] = ()
    explained_windows: ClassVar[int] = 8

    @classmethod
    def check_options(cls, name: str, given: Mapping[str, object]) -> dict[str, Any]:
        declared = {item.name: item for item in fields(cls.Options)}
        checked = {}
        for key, value in given.items():
            item = declared.get(key.replace("-", "_"))
            if item is None:
                known = f"Its options are {listing(declared, 30)}." if declared else "It has none."
                raise UsageError(f"[models.{name}] has no option {key}.{suggestion(key, declared)} {known}")
            checked[item.name] = convert_value(
                value, item.metadata["declaration"], item.default, f"[models.{name}] {key}"
            )
        return checked

    @classmethod
    def needs_signals(cls) -> bool:
        """Tell whether `prepare` takes signals, and not cross-spectra."""
        return cls.window_s is not None

    @classmethod
    def n_segments(cls, setup: Setup) -> int:
        """Tell into how many parts a recording is cut, each of whose cross-spectra is prepared as one example."""
        return int(getattr(cls.Options(**setup.options), "segments", 1))

    def recorded_options(self) -> dict[str, Any]:
        return asdict(self.options)

    @classmethod
    def reviewed(cls, setup: Setup) -> tuple[Setup, list[str]]:
        """Drop from a new model's setup what cannot work, and give a clause on each option that has no effect."""
        return setup, []

    @abstractmethod
    def prepare(self, recordings: Sequence[Any]) -> FloatArray:
        """Make one observation's examples from its cross-spectra or signals. There are none if these are too short.

        Nothing is learned here, so the result is shared between folds.
        """

    @abstractmethod
    def sees(self, occlusion: Occlusion) -> bool:
        """Tell whether any of the model's input comes from that channel and band."""

    @abstractmethod
    def predict_occluded(self, examples: FloatArray, occlusions: Sequence[Occlusion]) -> FloatArray:
        """Predict with each occlusion in turn; shape (n_occlusions, n_examples, n_outputs)."""

    @abstractmethod
    def features(self, examples: FloatArray) -> FloatArray:
        """Return what the last step of the model sees; shape (n_examples, n_features)."""

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def restore(self, state: State) -> None: ...
