"""Cross-validating new models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import IntArray, SiteNames
from bids_psyclass.cohort.channels import choose_channels
from bids_psyclass.cohort.covariates import Columns, Covariate
from bids_psyclass.cohort.eligibility import without_poor_caps
from bids_psyclass.cohort.entries import MIN_CLASS_SIZE
from bids_psyclass.cohort.labels import order_classes
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.models.base import Setup
from bids_psyclass.models.custom.code import Code
from bids_psyclass.models.registry import given_options, model_class, model_names
from bids_psyclass.pipeline.group.schemes.base import CapOf, EachUnit, Enrolment, Scheme
from bids_psyclass.reuse.recognition import Roster
from bids_psyclass.settings.resolve import analysis_band, whole_band


@dataclass(frozen=True)
class CrossValidation(Scheme):
    code: Mapping[str, Code]

    @property
    def origin(self) -> None:
        return None

    def classes(self, cohort: Cohort) -> tuple[tuple[str, ...], str | None]:
        return order_classes(cohort.diagnoses, self.settings.labelling)

    def enrol(self, cohort: Cohort, cap_of: CapOf, rosters: Mapping[str, Roster]) -> Enrolment:
        wanted = self.settings.training.channels
        cohort, left_out = without_poor_caps(cohort, wanted, cap_of)
        caps = [(unit.person, cap_of(entry)) for unit in cohort.units for entry in unit.entries]
        channels, lost = choose_channels(caps, wanted, self.settings.cleaning)
        return Enrolment(cohort, channels, (*left_out, *lost))

    def setups(self, channels: ModelChannels, target: Target[Any]) -> dict[str, Setup]:
        training, code = self.settings.training, self.code
        return {
            name: Setup(
                montage=channels.montage,
                sfreq=self.settings.cleaning.sfreq,
                band=whole_band(self.settings.cleaning),
                n_outputs=target.n_outputs,
                options=model_class(name, code.get(name)).check_options(name, given_options(training.models, name)),
                harmonize=self.settings.sites.harmonize,
                max_epochs=training.max_epochs,
                device=training.device,
                precision=training.precision,
                code=code.get(name),
            ).within(analysis_band(self.settings))
            for name in model_names(training.model, own=code)
        }

    def too_few(self, class_sizes: IntArray) -> bool:
        return bool(class_sizes.min() < MIN_CLASS_SIZE)

    def confounds(self, columns: Columns, sites: SiteNames) -> list[Covariate]:
        return columns.named(self.settings.evaluation.confounds, sites.tolist(), "--confounds")

    def candidates(self, untrained: Sequence[Candidate], each_unit: EachUnit) -> tuple[list[Candidate], list[Check]]:
        return list(untrained), []

    def unseen_sites(self, sites: SiteNames) -> set[str]:
        return set(sites.tolist()) if self.settings.evaluation.cv == "site" else set()
