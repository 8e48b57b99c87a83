"""What a scheme decides, in the order that it is asked."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.splits import Fold, make_folds
from bids_psyclass.analysis.target import ClassTarget, ScoreTarget, Target
from bids_psyclass.arrays import IntArray, SiteNames
from bids_psyclass.cohort.covariates import Columns, Covariate
from bids_psyclass.cohort.entries import Entry, require_classes, require_scores, require_sites_to_leave_out
from bids_psyclass.cohort.units import Cohort, require_one_site_each
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.models.base import Setup
from bids_psyclass.models.storage import SavedModel
from bids_psyclass.reuse.recognition import Roster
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

    def target(self, cohort: Cohort) -> Target[Any]:
        """Also refuses a cohort that cannot be scored."""
        by_site = self.settings.evaluation.cv == "site"
        if by_site:
            require_one_site_each(cohort)
        if self.settings.labelling.target:
            require_scores([unit.score or 0 for unit in cohort.units], cohort.n_people, self.settings.labelling.target)
        else:
            require_classes(cohort.diagnoses, cohort.omitted)
        target = self.unchecked_target(cohort)
        if by_site:
            require_sites_to_leave_out([] if target.is_score else cohort.diagnoses, cohort.sites)
        return target

    def unchecked_target(self, cohort: Cohort) -> Target[Any]:
        column = self.settings.labelling.target
        return ScoreTarget.of(cohort, column) if column else ClassTarget.of(cohort, *self.classes(cohort))

    @abstractmethod
    def classes(self, cohort: Cohort) -> tuple[tuple[str, ...], str | None]:
        """In their order, and the positive one of two."""

    @abstractmethod
    def enrol(self, cohort: Cohort, cap_of: CapOf, rosters: Mapping[str, Roster]) -> Enrolment: ...

    @abstractmethod
    def setups(self, channels: ModelChannels, target: Target[Any]) -> dict[str, Setup]:
        """By the models' names."""

    @abstractmethod
    def too_few(self, class_sizes: IntArray) -> bool:
        """Whether classes of these sizes cannot be scored."""

    @abstractmethod
    def confounds(self, columns: Columns, sites: SiteNames) -> list[Covariate]: ...

    @abstractmethod
    def candidates(self, untrained: Sequence[Candidate], each_unit: EachUnit) -> tuple[list[Candidate], list[Check]]:
        """What is scored, given one candidate for each setup. The first gives the headline."""

    def folds(self, target: Target[Any], sites: SiteNames, held: IntArray) -> tuple[list[Fold], list[str]]:
        return make_folds(target.labels, sites, self.settings.evaluation, held, target.persons)

    @abstractmethod
    def unseen_sites(self, sites: SiteNames) -> set[str]:
        """Those that a model scores without having learned from them."""
