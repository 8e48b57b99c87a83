"""Validating a saved model on a new cohort, and fine-tuning it there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bids_psyclass.analysis.candidates import AppliedCandidate, Candidate
from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.splits import Fold, FoldKind
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import IntArray, SiteNames
from bids_psyclass.cohort.covariates import Columns
from bids_psyclass.cohort.exclusions import Exclusion, Reason
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.errors import DataError, UsageError, listing
from bids_psyclass.execution.runner import Runner
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.models.base import Setup, State
from bids_psyclass.models.parts.schedule import Schedule
from bids_psyclass.models.parts.sites import unseen_sites
from bids_psyclass.models.registry import given_options
from bids_psyclass.models.storage import ModelReference, SavedModel
from bids_psyclass.pipeline.group.schemes.base import Enrolment, MontageOf, Scheme, omissions
from bids_psyclass.reuse.matching import lacking_channels, note_on_references, note_on_site_names, saved_channels
from bids_psyclass.reuse.novelty import check_shift, note_on_novelty, novelty_of
from bids_psyclass.reuse.recognition import OverlapCheck, Roster, cannot_tell, known_people
from bids_psyclass.reuse.training_cohort import was_in_training


@dataclass(frozen=True)
class _FromSavedModel(Scheme):
    """The model brings its own classes, channels and confounds."""

    saved: SavedModel

    @property
    def origin(self) -> SavedModel:
        return self.saved

    def target(self, cohort: Cohort) -> Target[Any]:
        if not cohort.units:
            reason = omissions(cohort)[-1].rstrip(".")
            raise DataError(f"Nobody is left to validate the model on: {reason}. Check the recordings.")
        return super().target(cohort) if self.learns else self.unchecked_target(cohort)

    def classes(self, cohort: Cohort) -> tuple[tuple[str, ...], str | None]:
        return self.saved.classes, self.saved.record.positive_class

    def enrol(self, cohort: Cohort, montage_of: MontageOf, rosters: Mapping[str, Roster]) -> Enrolment:
        channels, dataset = saved_channels(self.saved), next(iter(rosters))
        notes = [
            note_on_site_names(self.saved, dataset, rosters[dataset], cohort.sites.tolist()),
            self._note_on_protocol(),
            note_on_novelty(self.saved),
            note_on_references(self.saved, (entry.quality.kept_reference for entry in cohort.entries)),
        ]
        cohort, interpolated = _without_sparse(cohort, channels, montage_of)
        cohort, overlap, valid = _without_trained(cohort, self.saved, rosters)
        notes += interpolated
        notes.append(self._note_on_harmonisation(cohort.sites[cohort.controls]))
        return Enrolment(cohort, channels, tuple(filter(None, notes)), (overlap,), valid)

    def _note_on_protocol(self) -> str:
        return ""

    def _note_on_harmonisation(self, sites: SiteNames) -> str:
        asked, trained = self.settings.sites.harmonize, self.saved.setup.harmonize
        if alignment := self.saved.record.alignment:
            return f"The model is aligned on controls of {listing(alignment.sites)}, and is applied as it is."
        if asked in ("auto", "none", trained):
            return ""
        only = " Only a model of classes with a control class is aligned on local controls, and not with --fine-tune."
        return f"The model was trained with --harmonize {trained}, and is applied in the same way." + only * (
            asked == "controls"
        )

    def setups(self, channels: ModelChannels, target: Target[Any]) -> dict[str, Setup]:
        name, training, trained = self.saved.name, self.settings.training, self.saved.setup
        options = self.saved.kind.check_options(name, given_options(training.models, name))
        # The config file that a model was trained with may still stand beside it.
        options = {key: value for key, value in options.items() if value not in (trained.options.get(key), {})}
        options.pop("weights", None)
        if fixed := options.keys() - {item.name for item in fields(Schedule)}:
            raise UsageError(f"[models.{name}] cannot change {listing(sorted(fixed))} of a saved model. Leave it out.")
        setup = replace(
            trained,
            options={**trained.options, **options},
            harmonize="none" if self.settings.sites.harmonize == "none" else trained.harmonize,
            max_epochs=training.max_epochs,
            device=training.device,
            precision=training.precision,
        )
        return {name: setup}

    def too_few(self, class_sizes: IntArray) -> bool:
        return not class_sizes.any()

    def confounds(self, columns: Columns, sites: SiteNames) -> list[Covariate]:
        return columns.coded_as(self.saved.record.confounds, sites.tolist())

    def candidates(
        self, untrained: Sequence[Candidate], data: Data, runner: Runner
    ) -> tuple[list[Candidate], list[Check]]:
        """Apply the model unchanged. Centring a new site assumes its case mix, so that only stands beside it."""
        assert data.eeg
        start = self.saved.reference
        novel = np.array(
            list(runner.map(partial(is_novel, start, None), data.eeg.recordings, "Likeness to the cohort"))
        )
        unchanged = AppliedCandidate(**vars(replace(untrained[0], name=self.saved.title, start=start)), novel=novel)
        if self.saved.record.alignment:
            return [unchanged], [check_shift(novel)]
        found: list[Candidate] = [unchanged]
        centred = unchanged.setup.harmonize == "center" and unchanged.setup.centres_unseen_sites
        if len(unchanged.aside) or (
            centred and unseen_sites(unchanged.sites, (*self.saved.record.sites, *unchanged.one_class_sites))
        ):
            found.append(replace(unchanged, name=f"{unchanged.name}-centred", centres=True))
        return found, [check_shift(novel)]

    def unseen_sites(self, sites: SiteNames) -> set[str]:
        return set() if self.saved.record.alignment else set(sites.tolist()) - set(self.saved.record.sites)


@dataclass(frozen=True)
class Validation(_FromSavedModel):
    learns: ClassVar[bool] = False

    def _note_on_protocol(self) -> str:
        if self.settings.evaluation.holdout or self.settings.evaluation.cv != "kfold":
            return "A saved model scores everyone at once, so --cv and --holdout have no effect without --fine-tune."
        return ""

    def folds(self, target: Target[Any], sites: SiteNames, held: IntArray) -> list[Fold]:
        return [Fold(np.empty(0, int), np.arange(len(sites)), kind=FoldKind.EXTERNAL)]


@dataclass(frozen=True)
class FineTuning(_FromSavedModel):
    """The model is scored as it is, and also after learning on in each fold."""

    def candidates(
        self, untrained: Sequence[Candidate], data: Data, runner: Runner
    ) -> tuple[list[Candidate], list[Check]]:
        applied, checks = super().candidates(untrained, data, runner)
        return [*applied, replace(untrained[0], name=f"{untrained[0].name}-tuned", start=self.saved.reference)], checks


def is_novel(reference: ModelReference, local: State | None, recordings: Sequence[CleanRecording]) -> bool:
    """Tell whether any of the recordings is unlike the training cohort, or the controls of a `local` test."""
    saved = reference.shared()
    spectra = map(saved_channels(saved).cross_spectrum, recordings)
    return any(novelty_of(csd, saved.setup, {"novelty": local} if local else saved.arrays).novel for csd in spectra)


def _without_sparse(cohort: Cohort, channels: ModelChannels, montage_of: MontageOf) -> tuple[Cohort, list[str]]:
    montages = dict.fromkeys(map(montage_of, cohort.entries))
    found = {montage: lacking_channels(montage, channels.montage) for montage in montages}
    notes = [
        f"The model's channels {listing(lacking)} are interpolated from a sparse montage, which costs accuracy."
        for lacking, reason in found.values()
        if lacking and not reason
    ]
    reasons = {
        place: reason
        for place, unit in enumerate(cohort.units)
        for entry in unit.entries
        if (reason := found[montage_of(entry)][1])
    }
    return cohort.without(reasons), notes


def _without_trained(cohort: Cohort, saved: SavedModel, rosters: Mapping[str, Roster]) -> tuple[Cohort, Check, bool]:
    """Leave out the model's training participants if every class keeps two others. Else the test is not valid."""
    trained = {(e.dataset, e.participant_id) for e in cohort.entries if was_in_training(e.quality.fingerprint, saved)}
    for name, roster in rosters.items():
        duplicates = [participant for dataset, participant in trained if dataset == name]
        trained |= {(name, participant) for participant in known_people(roster, saved, duplicates)}
    seen = {unit.person for unit in cohort.units for e in unit.entries if (e.dataset, e.participant_id) in trained}
    known = [place for place, unit in enumerate(cohort.units) if unit.person in seen]
    check = OverlapCheck(
        name="training_overlap", value=len(seen), known=tuple(sorted(seen)), knows_ids="people" in saved.arrays
    )
    if doubtful := tuple(name for name in rosters if cannot_tell(saved, name)):
        return cohort, replace(check, warns=True, doubtful_datasets=doubtful), False
    if not known:
        return cohort, check, True
    rest = cohort.without(dict.fromkeys(known, Exclusion(Reason.IN_TRAINING_DATA)))
    enough = all(rest.diagnoses.count(name) >= 2 for name in set(cohort.diagnoses))
    enough = rest.n_people > 3 if saved.record.target else enough
    return rest if enough else cohort, replace(check, warns=True, left_out=enough), enough
