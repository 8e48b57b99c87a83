"""`model.json`: what a saved model is, and what it was trained on."""

from dataclasses import dataclass
from typing import Any, Literal

from bids_psyclass.bands import Band
from bids_psyclass.derivatives.analysis_record import Alignment, recorded_group
from bids_psyclass.records import CamelCase
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.signal.markers.groups import OF_RELEASE_0_2, Definitions
from bids_psyclass.statistics.calibration import Calibration
from bids_psyclass.statistics.regression import ScoreCalibration


@dataclass(frozen=True)
class CustomSource:
    """Where the code of a user's own model came from. This is only for participants to read, and never imported."""

    kind: str
    source: str


@dataclass(frozen=True)
class MarkerSet:
    """The markers that a model may choose from, and how they are measured."""

    groups: tuple[str, ...]
    channels: tuple[str, ...]
    bands: tuple[Band, ...]
    passband: Band
    measures: tuple[str, ...]
    names: tuple[str, ...]
    in_blocks: bool = False  #: whether connectivity is taken in blocks; releases 0.1 and 0.2 took whole recordings
    definitions: Definitions = OF_RELEASE_0_2


@dataclass(frozen=True, kw_only=True)
class Blueprint(CamelCase):
    """What rebuilds a model around its weights."""

    model: str
    options: dict[str, Any]  #: all of them, so that a later change of a default leaves this model as it is
    channels: tuple[str, ...]
    sampling_frequency: float
    band: Band
    harmonization: str
    weights_sha256: str
    uncentred_sites: tuple[str, ...] = ()
    normalised_over: Band | None = None  #: if not over `band` itself
    own: CustomSource | None = None
    markers: MarkerSet | None = None


@dataclass(frozen=True)
class Coding:
    """A confound's column, and its categories if it is no number."""

    name: str
    levels: tuple[str, ...]
    varied: bool = True  #: among the training participants; otherwise it has no effect


@dataclass(frozen=True)
class Protocol:
    cv: str
    repeats: int


@dataclass(frozen=True)
class LearnedScore:
    """The score that a model predicts. Its `classes` are the training participants up to `cut`, and above it."""

    column: str
    cut: float
    calibration: ScoreCalibration


@dataclass(frozen=True)
class Recovery:
    """How well a model returns some participants' labels: the count for classes, the other two for a score."""

    correct: int | None = None
    mae: float | None = None
    r: float | None = None


#: Why a model does not count as one that discloses little.
Obstacle = Literal["memorises", "uncertain", "small_site", "norm", "own_code", "fine_tuned"]


@dataclass(frozen=True, kw_only=True)
class Disclosure:
    """How much a model gives back about its training participants. Each AUC has the ends of its 95% CI."""

    n_participants: int  #: on whom it was measured
    n_labels: int  #: more than the participants, if some have several states or scores
    sampled: bool  #: whether the model has other training participants too
    in_sample: Recovery
    out_of_fold: Recovery
    membership_auc: tuple[float, ...]
    membership_auc_by_class: dict[str, tuple[float, ...]]
    simulated: bool  #: whether all its training data were, at every site and before any fine-tuning
    obstacles: tuple[Obstacle, ...]


@dataclass(frozen=True, kw_only=True)
class ModelRecord(Blueprint):
    """A field that is new since format 1 was released needs a default that keeps the old behaviour."""

    description: str
    software: str
    classes: tuple[str, ...]
    positive_class: str | None
    people: dict[str, int]
    sites: tuple[str, ...]
    datasets: tuple[str, ...]
    simulated: bool
    fine_tuned: bool
    preprocessing: dict[str, Any]
    confounds: tuple[Coding, ...]
    calibration: Calibration | None  #: None for a score
    coverage: float
    protocol: Protocol
    metrics: dict[str, list[float | None]]  #: each value with the ends of its 95% CI
    audit_warnings: tuple[str, ...]  #: only the checks' names, since their sentences can hold ids
    salt: str
    verdict: str | None = None
    verdict_text: str = ""
    normative: bool = False  #: whether the weights hold a norm of the markers too
    target: LearnedScore | None = None
    disclosure: Disclosure | None = None  #: None in models of releases 0.1 and 0.2, and in aligned ones
    unlike_caps: bool = False  #: whether its markers of connectivity are computed again on its own channels
    kept_references: tuple[str, ...] = ()  #: the stated ones, if the cleaning kept the recordings' own
    alignment: Alignment | None = None  #: if it was aligned on another clinic's controls

    @property
    def calibrator(self) -> Calibration | ScoreCalibration:
        found = self.target.calibration if self.target else self.calibration
        assert found
        return found

    @property
    def cleaning(self) -> Cleaning:
        return recorded_group(Cleaning, self.preprocessing)
