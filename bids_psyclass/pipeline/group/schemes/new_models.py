"""Cross-validating new models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import IntArray, SiteNames
from bids_psyclass.cohort.channels import choose_channels
from bids_psyclass.cohort.covariates import Columns
from bids_psyclass.cohort.eligibility import without_sparse_montages
from bids_psyclass.cohort.entries import MIN_CLASS_SIZE
from bids_psyclass.cohort.labels import order_classes
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.execution.runner import Runner
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.models.base import Setup
from bids_psyclass.models.custom.code import Code
from bids_psyclass.models.registry import model_names
from bids_psyclass.models.setups import new_setup
from bids_psyclass.pipeline.group.schemes.base import Enrolment, MontageOf, Scheme
from bids_psyclass.reuse.recognition import Roster


@dataclass(frozen=True)
class CrossValidation(Scheme):
    code: Mapping[str, Code]

    @property
    def origin(self) -> None:
        return None

    def classes(self, cohort: Cohort) -> tuple[tuple[str, ...], str | None]:
        return order_classes(cohort.diagnoses, self.settings.labelling)

    def enrol(self, cohort: Cohort, montage_of: MontageOf, rosters: Mapping[str, Roster]) -> Enrolment:
        wanted = self.settings.training.channels
        cohort, left_out = without_sparse_montages(cohort, wanted, montage_of)
        montages = [(unit.person, montage_of(entry)) for unit in cohort.units for entry in unit.entries]
        channels, lost = choose_channels(montages, wanted, self.settings.cleaning)
        return Enrolment(cohort, channels, (*left_out, *lost))

    def setups(self, channels: ModelChannels, target: Target[Any]) -> dict[str, Setup]:
        return {
            name: new_setup(name, self.settings, channels.montage, target.n_outputs, self.code.get(name))
            for name in model_names(self.settings.training.model, own=self.code)
        }

    def too_few(self, class_sizes: IntArray) -> bool:
        return bool(class_sizes.min() < MIN_CLASS_SIZE)

    def confounds(self, columns: Columns, sites: SiteNames) -> list[Covariate]:
        return columns.named(self.settings.evaluation.confounds, sites.tolist(), "--confounds")

    def candidates(
        self, untrained: Sequence[Candidate], data: Data, runner: Runner
    ) -> tuple[list[Candidate], list[Check]]:
        return list(untrained), []

    def unseen_sites(self, sites: SiteNames) -> set[str]:
        return set(sites.tolist()) if self.settings.evaluation.cv == "site" else set()
