"""`analysis.json`: what the report says of an analysis besides its tables."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from bids_psyclass.records import CamelCase
from bids_psyclass.settings.options import Cleaning, Evaluation, Inclusion
from bids_psyclass.settings.resolve import as_recorded
from bids_psyclass.statistics.findings import ConfoundFinding, Evidence

Group = TypeVar("Group", Cleaning, Evaluation, Inclusion)


@dataclass(frozen=True)
class ModelFacts:
    name: str
    description: str
    citations: tuple[str, ...]
    frozen: bool  #: whether it is a saved model that was only applied
    is_network: bool = False
    options: dict[str, Any] = field(default_factory=dict)  #: as they took effect, without those that cannot matter


@dataclass(frozen=True)
class Alignment:
    """How a saved model fared once it was aligned on local controls. A share has the ends of its 95% CI."""

    sites: tuple[str, ...]
    n_controls: int
    aim: float  #: the specificity that the cut-off was set for
    specificity: tuple[float, ...]  #: with each control left out in turn
    n_patients: int
    sensitivity: tuple[float, ...]  #: the share that is not called control; empty without patients


@dataclass(frozen=True)
class StatMap:
    """A contrast in one band, with the paths of its two images."""

    class_: str
    against: str
    band: str
    t: str
    p: str


@dataclass(frozen=True)
class NormFacts:
    controls: int
    terms: tuple[str, ...]
    beyond: dict[str, float]  #: by class, the share of deviations that pass ±1.96


@dataclass(frozen=True)
class UsedData:
    """What the analysis knew of each observation, in the order of markers.tsv."""

    groups: tuple[str, ...]
    sites: tuple[str, ...]
    labels: tuple[Any, ...]
    covariates: dict[str, tuple[Any, ...]]  #: numbers or categories


@dataclass(frozen=True)
class Earlier:
    """What the output folder had seen before an analysis, replaced analyses included."""

    n_analyses: int
    n_same_outcome: int
    held_out_used: int  #: participants of the --holdout group whom any of them used, at the least
    only_scored: bool  #: whether they used those only as their own --holdout group


@dataclass(frozen=True, kw_only=True)
class AnalysisRecord(CamelCase):
    """A field that is new since format 1 was released needs a default."""

    software: str
    settings: dict[str, Any]
    preprocessing: dict[str, Any]
    title: str
    datasets: tuple[str, ...]
    simulated: bool
    classes: tuple[str, ...]
    class_wording: dict[str, str] = field(default_factory=dict)
    classes_present: tuple[str, ...]
    positive_class: str | None
    models: tuple[ModelFacts, ...]
    band: str = ""
    folds: int
    harmonization: tuple[str, ...]
    positions: dict[str, list[float]]
    calibrated: bool
    valid: bool  #: false where a saved model is scored on its own training participants
    confounds: tuple[ConfoundFinding, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    key: str  #: it changes with anything that the results depend on
    statmaps: tuple[StatMap, ...]
    verdict: str | None = None  #: the first model's
    evidence: Evidence | None = None
    left_out: dict[str, int] = field(default_factory=dict)  #: by reason, the ids that are not analysed
    uncentred_sites: tuple[str, ...] = ()
    alignment: Alignment | None = None  #: if the first model was aligned on this cohort's controls
    adjusted_for: tuple[str, ...] = ()
    shifted: bool = False  #: whether the cohort is unlike a saved model's
    target: str | None = None  #: the score that is predicted; `classes` are then its two halves
    within_people: bool = False  #: whether some participants are scored under several labels
    held_out: int = 0
    earlier: Earlier | None = None  #: not known without an output folder, or before release 0.3
    contrasts: dict[str, tuple[str, ...]] = field(default_factory=dict)  #: what the effects of each are adjusted for
    norm: NormFacts | None = None
    centre: bool = False  #: whether all datasets are pooled ones
    reviewed: bool = False  #: whether a review excluded or changed any recording
    partly_excluded: int = 0  #: recordings that are excluded, of participants who are analysed
    n_features: int | None = None  #: where the models saw a table, and no EEG
    used: UsedData | None = None  #: an archive has none
    n_participants: int = 0
    site_sizes: dict[str, int] = field(default_factory=dict)  #: in participants
    label_columns: tuple[str, ...] = ()
    bands: dict[str, list[float]] = field(default_factory=dict)  #: the named ones, as far as the filter passes them
    measures: tuple[str, ...] = ()  #: the first parts of the markers' names
    in_blocks: bool | None = None  #: whether markers of connectivity are means over blocks
    fitted_up_to_hz: float | None = None  #: the aperiodic part
    libraries: dict[str, str] = field(default_factory=dict)  #: their versions at the group level
    protocol: dict[str, Any] = field(default_factory=dict)  #: the scientific settings, which the checksum covers
    headline: tuple[str, ...] = ()
    inputs: tuple[dict[str, str], ...] = ()  #: for each dataset, a digest of each kind of input
    outputs: dict[str, str] = field(default_factory=dict)  #: the other files' checksums

    @property
    def only_applied(self) -> bool:
        """Whether no model learned from this cohort."""
        return bool(self.models) and all(model.frozen for model in self.models)

    @property
    def reuses_test_group(self) -> bool:
        return bool(self.earlier and self.earlier.held_out_used)

    @property
    def test_group(self) -> str:
        """What the group of --holdout may be called."""
        return "reused test group" if self.reuses_test_group else "held-out group"

    @property
    def main_metric(self) -> str:
        return "r2" if self.target else "balanced_accuracy"

    @property
    def from_python(self) -> bool:
        """Whether `evaluate` made it, from data whose preprocessing is not known."""
        return not self.preprocessing

    @property
    def all_settings(self) -> dict[str, Any]:
        return as_recorded(self.preprocessing) | self.settings

    @property
    def source(self) -> str:
        """What the models read."""
        return "EEG" if self.n_features is None else "features"

    @property
    def evaluation(self) -> Evaluation:
        return recorded_group(Evaluation, self.settings)

    @property
    def cleaning(self) -> Cleaning:
        return recorded_group(Cleaning, self.preprocessing)


def recorded_group(group: type[Group], settings: dict[str, Any]) -> Group:
    """Rebuild one group of settings from a record of several."""
    settings = as_recorded(settings)
    values: dict[str, Any] = {item.name: settings[item.name] for item in fields(group) if item.name in settings}
    return group(**values)
