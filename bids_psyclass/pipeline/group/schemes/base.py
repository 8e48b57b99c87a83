"""What a scheme decides, in the order that it is asked."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.class_target import ClassTarget
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.score_target import ScoreTarget
from bids_psyclass.analysis.splits import Fold, make_folds
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import IntArray, SiteNames
from bids_psyclass.cohort.covariates import Columns
from bids_psyclass.cohort.entries import Entry, require_classes, require_scores, require_sites_to_leave_out
from bids_psyclass.cohort.units import Cohort, require_one_site_each
from bids_psyclass.execution.runner import Runner
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.models.base import Setup
from bids_psyclass.models.storage import SavedModel
from bids_psyclass.report.exclusions import exclusion_in_words
from bids_psyclass.reuse.recognition import Roster
from bids_psyclass.settings.options import Settings
from bids_psyclass.signal.montage import Montage

MontageOf = Callable[[Entry], Montage]


@dataclass(frozen=True)
class Enrolment:
    """The participants who can take part, and the channels that the models will see."""

    cohort: Cohort
    channels: ModelChannels
    notes: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    valid: bool = True  #: false where a saved model would be scored on its own training participants


def omissions(cohort: Cohort) -> list[str]:
    return [exclusion_in_words(entry.omitted) for entry in cohort.omitted if entry.omitted]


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
        """Make the target, and refuse a cohort that cannot be scored."""
        by_site = self.settings.evaluation.cv == "site"
        if by_site:
            require_one_site_each(cohort)
        if self.settings.labelling.target:
            require_scores([unit.score or 0 for unit in cohort.units], cohort.n_people, self.settings.labelling.target)
        else:
            require_classes(cohort.diagnoses, omissions(cohort))
        target = self.unchecked_target(cohort)
        if by_site:
            require_sites_to_leave_out([] if target.column else cohort.diagnoses, cohort.sites)
        return target

    def unchecked_target(self, cohort: Cohort) -> Target[Any]:
        column = self.settings.labelling.target
        if not column:
            return ClassTarget.of(cohort.diagnoses, *self.classes(cohort), cohort.persons)
        scores = np.array([unit.score for unit in cohort.units])
        diagnoses = [unit.entries[0].diagnosis for unit in cohort.units]
        return ScoreTarget.of(scores, column, cohort.persons, diagnoses)

    @abstractmethod
    def classes(self, cohort: Cohort) -> tuple[tuple[str, ...], str | None]:
        """Give the classes in their order, and the positive one of two."""

    @abstractmethod
    def enrol(self, cohort: Cohort, montage_of: MontageOf, rosters: Mapping[str, Roster]) -> Enrolment: ...

    @abstractmethod
    def setups(self, channels: ModelChannels, target: Target[Any]) -> dict[str, Setup]:
        """Make each model's setup, by its name."""

    @abstractmethod
    def too_few(self, class_sizes: IntArray) -> bool:
        """Tell whether classes of these sizes cannot be scored."""

    @abstractmethod
    def confounds(self, columns: Columns, sites: SiteNames) -> list[Covariate]: ...

    @abstractmethod
    def candidates(
        self, untrained: Sequence[Candidate], data: Data, runner: Runner
    ) -> tuple[list[Candidate], list[Check]]:
        """Choose what is scored, given one candidate for each setup. The first gives the headline."""

    def folds(self, target: Target[Any], sites: SiteNames, held: IntArray) -> list[Fold]:
        return make_folds(target.labels, sites, self.settings.evaluation, held, target.units)

    @abstractmethod
    def unseen_sites(self, sites: SiteNames) -> set[str]:
        """Name the sites that a model scores without having learned from them."""
