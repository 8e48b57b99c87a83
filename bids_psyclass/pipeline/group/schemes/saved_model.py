"""Validating a saved model on a new cohort, and fine-tuning it there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from bids_psyclass.analysis.candidates import AppliedCandidate, Candidate
from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.splits import EXTERNAL, Fold
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import IntArray, SiteNames
from bids_psyclass.cohort.covariates import Columns, Covariate
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.errors import DataError, UsageError, counted, listing
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.models.base import Setup
from bids_psyclass.models.parts.schedule import Schedule
from bids_psyclass.models.parts.sites import unseen_sites
from bids_psyclass.models.registry import given_options
from bids_psyclass.models.storage import SavedModel, loaded_once
from bids_psyclass.pipeline.group.schemes.base import CapOf, EachUnit, Enrolment, Scheme
from bids_psyclass.reuse.matching import lacking_channels, note_on_site_names, saved_channels
from bids_psyclass.reuse.novelty import check_shift, note_on_novelty, novelty_of
from bids_psyclass.reuse.recognition import Roster, cannot_tell, known_people
from bids_psyclass.reuse.training_cohort import was_in_training

OVERLAP = "training_overlap"


@dataclass(frozen=True)
class _FromSavedModel(Scheme):
    """The model brings its own classes, channels and confounds."""

    saved: SavedModel

    @property
    def origin(self) -> SavedModel:
        return self.saved

    def target(self, cohort: Cohort) -> Target[Any]:
        if not cohort.units:
            reason = str(cohort.omitted[-1].omitted).rstrip(".")
            raise DataError(f"Nobody is left to validate the model on: {reason}. Check the recordings.")
        return super().target(cohort) if self.learns else self.unchecked_target(cohort)

    def classes(self, cohort: Cohort) -> tuple[tuple[str, ...], str | None]:
        return self.saved.classes, self.saved.record.positive_class

    def enrol(self, cohort: Cohort, cap_of: CapOf, rosters: Mapping[str, Roster]) -> Enrolment:
        channels, dataset = saved_channels(self.saved), next(iter(rosters))
        notes = [
            note_on_site_names(self.saved, dataset, rosters[dataset], cohort.sites.tolist()),
            self._note_on_protocol(),
            note_on_novelty(self.saved),
        ]
        cohort, interpolated = _without_sparse_caps(cohort, channels, cap_of)
        cohort, overlap, valid = _without_training_people(cohort, self.saved, rosters)
        notes += interpolated
        if self.settings.sites.harmonize not in ("auto", "none", own := self.saved.setup.harmonize):
            notes.append(f"The model was trained with --harmonize {own}, and is applied in the same way.")
        return Enrolment(cohort, channels, tuple(filter(None, notes)), (overlap,), valid)

    def _note_on_protocol(self) -> str:
        return ""

    def setups(self, channels: ModelChannels, target: Target[Any]) -> dict[str, Setup]:
        name, training, own = self.saved.name, self.settings.training, self.saved.setup
        options = self.saved.kind.check_options(name, given_options(training.models, name))
        # The config file that a model was trained with may still stand beside it.
        options = {key: value for key, value in options.items() if value not in (own.options.get(key), {})}
        options.pop("weights", None)
        if fixed := options.keys() - {item.name for item in fields(Schedule)}:
            raise UsageError(f"[models.{name}] cannot change {listing(sorted(fixed))} of a saved model. Leave it out.")
        setup = replace(
            own,
            options={**own.options, **options},
            harmonize="none" if self.settings.sites.harmonize == "none" else own.harmonize,
            max_epochs=training.max_epochs,
            device=training.device,
            precision=training.precision,
        )
        return {name: setup}

    def too_few(self, class_sizes: IntArray) -> bool:
        return not class_sizes.any()

    def confounds(self, columns: Columns, sites: SiteNames) -> list[Covariate]:
        return columns.coded_as(self.saved.record.confounds, sites.tolist())

    def candidates(self, untrained: Sequence[Candidate], each_unit: EachUnit) -> tuple[list[Candidate], list[Check]]:
        """Centring a new site assumes its mix of classes, so that stands beside the unchanged model."""
        novel = np.array(
            list(each_unit(partial(_is_novel, self.saved.folder, self.saved.seal), "Likeness to the cohort"))
        )
        unchanged = AppliedCandidate(**vars(replace(untrained[0], start=self.saved.folder)), novel=novel)
        found: list[Candidate] = [unchanged]
        centred = unchanged.setup.harmonize == "center" and unchanged.setup.centres_unseen_sites
        if len(unchanged.aside) or (centred and unseen_sites(unchanged.sites, self.saved.record.sites)):
            found.append(replace(unchanged, name=f"{unchanged.name}-centred", centres=True))
        return found, [check_shift(novel)]

    def unseen_sites(self, sites: SiteNames) -> set[str]:
        return set(sites.tolist()) - set(self.saved.record.sites)


@dataclass(frozen=True)
class Validation(_FromSavedModel):
    learns: ClassVar[bool] = False

    def _note_on_protocol(self) -> str:
        if self.settings.evaluation.holdout or self.settings.evaluation.cv != "kfold":
            return "A saved model scores everyone at once, so --cv and --holdout have no effect without --fine-tune."
        return ""

    def folds(self, target: Target[Any], sites: SiteNames, held: IntArray) -> tuple[list[Fold], list[str]]:
        return [Fold(1, EXTERNAL, np.empty(0, int), np.arange(len(sites)), 0)], []


@dataclass(frozen=True)
class FineTuning(_FromSavedModel):
    """The model is scored as it is, and also after learning on in each fold."""

    def candidates(self, untrained: Sequence[Candidate], each_unit: EachUnit) -> tuple[list[Candidate], list[Check]]:
        applied, checks = super().candidates(untrained, each_unit)
        return [*applied, replace(untrained[0], name=f"{untrained[0].name}-tuned", start=self.saved.folder)], checks


def _is_novel(folder: Path, seal: str, recordings: Sequence[Derivative]) -> bool:
    """Whether any of them is, as the participant level would find."""
    saved = loaded_once(folder, seal)
    spectra = map(saved_channels(saved).cross_spectrum, recordings)
    return any(novelty_of(csd, saved.setup, saved.arrays).novel for csd in spectra)


def _without_sparse_caps(cohort: Cohort, channels: ModelChannels, cap_of: CapOf) -> tuple[Cohort, list[str]]:
    found = {cap: lacking_channels(cap, channels.montage) for cap in dict.fromkeys(map(cap_of, cohort.entries))}
    notes = [
        f"The model's channels {listing(lacking)} are interpolated from a sparse cap, which costs accuracy."
        for lacking, reason in found.values()
        if lacking and not reason
    ]
    reasons = {
        place: reason
        for place, unit in enumerate(cohort.units)
        for entry in unit.entries
        if (reason := found[cap_of(entry)][1])
    }
    return cohort.without(reasons), notes


def _without_training_people(
    cohort: Cohort, saved: SavedModel, rosters: Mapping[str, Roster]
) -> tuple[Cohort, Check, bool]:
    """They are left out if every class keeps two people. Otherwise they stay, and the test is not valid."""
    trained = {(e.dataset, e.participant_id) for e in cohort.entries if was_in_training(e.quality.fingerprint, saved)}
    for name, roster in rosters.items():
        copies = [person for dataset, person in trained if dataset == name]
        trained |= {(name, person) for person in known_people(roster, saved, copies)}
    seen = {unit.person for unit in cohort.units for e in unit.entries if (e.dataset, e.participant_id) in trained}
    known = [place for place, unit in enumerate(cohort.units) if unit.person in seen]
    if unsure := [name for name in rosters if cannot_tell(saved, name)]:
        detail = (
            f"The model was trained on a dataset called {listing(unsure)}, and release 0.1 did not save on whom. "
            "So this may be no valid test. Train it again, or rename the folder if these are other people."
        )
        return cohort, Check(OVERLAP, True, len(seen), detail), False
    if not known:
        subject = "person or recording" if "people" in saved.arrays else "recording"
        return cohort, Check(OVERLAP, False, 0, f"No {subject} is recognised from the model's training data."), True
    rest = cohort.without(dict.fromkeys(known, "in the model's training data"))
    enough = all(rest.diagnoses.count(name) >= 2 for name in set(cohort.diagnoses))
    enough = rest.n_people > 3 if saved.record.target else enough
    who = (
        f"{counted(len(seen), 'person was', 'people were')} in the model's training data ({listing(sorted(seen), 4)})."
    )
    if enough:
        return rest, Check(OVERLAP, True, len(seen), f"{who} They are left out."), True
    detail = (
        f"{who} Too few others remain, so they are scored, and this is not a valid test. "
        "If they are other people under the same ids, give their dataset another Name."
    )
    return cohort, Check(OVERLAP, True, len(seen), detail), False
