"""What a scheme decides, in the order that it is asked."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from bids_psyclass.arrays import IntArray, SiteNames
from bids_psyclass.cohort.channels import ModelChannels
from bids_psyclass.cohort.covariates import Columns, Covariate
from bids_psyclass.cohort.entries import Entry, require_classes, require_sites_to_leave_out
from bids_psyclass.cohort.target import Diagnoses
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.evaluation.audit import Check
from bids_psyclass.evaluation.crossval import Candidate
from bids_psyclass.evaluation.recognition import Roster
from bids_psyclass.evaluation.splits import Fold, make_folds
from bids_psyclass.models.base import Setup
from bids_psyclass.models.storage import SavedModel
from bids_psyclass.settings.options import Settings
from bids_psyclass.signal.montage import Montage

CapOf = Callable[[Entry], Montage]
#: Runs a step on each unit's recordings, under a title.
EachUnit = Callable[[Callable[[list[Derivative]], Any], str], Iterable[Any]]


@dataclass(frozen=True)
class Enrolment:
    """The people who can take part, and the channels that the models will see."""

    cohort: Cohort
    channels: ModelChannels
    notes: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    valid: bool = True  #: false where a saved model would be scored on its own training people


@dataclass(frozen=True)
class Scheme(ABC):
    """What is written out here suits a scheme in which some model learns."""

    settings: Settings
    learns: ClassVar[bool] = True

    @property
    @abstractmethod
    def origin(self) -> SavedModel | None:
        """The saved model that everything starts from."""

    def target(self, cohort: Cohort) -> Diagnoses:
        """Also refuses a cohort that cannot be scored."""
        require_classes(cohort.diagnoses, cohort.omitted)
        classes, positive = self.classes(cohort)
        if self.settings.evaluation.cv == "site":
            require_sites_to_leave_out(cohort.diagnoses, cohort.sites)
        return Diagnoses.of(cohort, classes, positive)

    @abstractmethod
    def classes(self, cohort: Cohort) -> tuple[tuple[str, ...], str | None]:
        """In their order, and the positive one of two."""

    @abstractmethod
    def enrol(self, cohort: Cohort, cap_of: CapOf, rosters: Mapping[str, Roster]) -> Enrolment: ...

    @abstractmethod
    def setups(self, channels: ModelChannels, target: Diagnoses) -> dict[str, Setup]:
        """By the models' names."""

    @abstractmethod
    def too_few(self, class_sizes: IntArray) -> bool:
        """Whether classes of these sizes cannot be scored."""

    @abstractmethod
    def confounds(self, columns: Columns, sites: SiteNames) -> list[Covariate]: ...

    @abstractmethod
    def candidates(self, untrained: Sequence[Candidate], each_unit: EachUnit) -> tuple[list[Candidate], list[Check]]:
        """What is scored, given one candidate for each setup. The first gives the headline."""

    def folds(self, target: Diagnoses, sites: SiteNames, held: IntArray) -> tuple[list[Fold], list[str]]:
        return make_folds(target.strata, sites, self.settings.evaluation, held)

    @abstractmethod
    def meets_unseen_sites(self, sites: SiteNames) -> bool: ...
