"""Setting up a group analysis: its people, channels, models and folds."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bids_psyclass.cohort.channels import Channels, ExampleStore, choose_channels, stored_caps
from bids_psyclass.cohort.covariates import design_matrix
from bids_psyclass.cohort.eligibility import in_one_eye_state, without_poor_caps
from bids_psyclass.cohort.entries import MIN_CLASS_SIZE, TOO_SHORT, Entry, require_classes, require_sites_to_leave_out
from bids_psyclass.cohort.labels import order_classes
from bids_psyclass.cohort.units import Cohort, assemble
from bids_psyclass.derivatives.pooled import is_whole
from bids_psyclass.errors import DataError, counted, listing
from bids_psyclass.evaluation.crossval import Trial
from bids_psyclass.evaluation.splits import EXTERNAL, Fold, make_folds
from bids_psyclass.execution.cache import Work
from bids_psyclass.models.base import Setup
from bids_psyclass.models.registry import given_options, model_class, model_names
from bids_psyclass.pipeline.group.datasets import Source
from bids_psyclass.pipeline.group.external import external_study
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.pipeline.run import Run
from bids_psyclass.settings.resolve import analysis_band
from bids_psyclass.signal.montage import Montage

#: With --model all, a model that would cost the comparison more than this share of its people is left out.
_MOST_LOST = 0.2


def set_up(run: Run, work: Work, sources: Sequence[Source], entries: Sequence[Entry]) -> Study:
    settings = run.settings
    cohort, channels, notes = choose_cohort(run, entries, stored_caps())
    if run.saved:
        study, setups = external_study(run, run.saved, work, sources, cohort)
        _require_protocol(study)
    else:
        assert channels
        study = Study(run, work, sources, cohort, channels)
        setups = {name: _setup(study, name) for name in model_names(settings.training.model)}
    study.note(*notes)
    stores = _prepare(study, setups)
    _require_protocol(study)
    _add_trials(study, setups, stores)
    _add_folds(study)
    return study


def choose_cohort(
    run: Run, entries: Sequence[Entry], cap_of: Callable[[Entry], Montage] | None
) -> tuple[Cohort, Channels | None, list[str]]:
    """The people, and their channels unless a saved model brings its own or the caps are unknown."""
    wanted = run.settings.training.channels
    entries, notes = in_one_eye_state(entries, run.settings.eyes.eyes)
    try:
        cohort = _fit_for_protocol(assemble(entries), run)
    except DataError as error:
        raise DataError(" ".join([*notes, str(error)])) from None
    if run.saved or cap_of is None:
        return cohort, None, notes
    cohort, left_out = without_poor_caps(cohort, wanted, cap_of)
    caps = [(person.key, cap_of(entry)) for person in cohort.people for entry in person.entries]
    channels, lost = choose_channels(caps, wanted, run.settings.cleaning)
    return _fit_for_protocol(cohort, run), channels, [*notes, *left_out, *lost]


def _with_classes(cohort: Cohort, run: Run) -> Cohort:
    diagnoses = [person.diagnosis for person in cohort.people]
    if run.saved and not diagnoses:
        raise DataError(f"Nobody is left to validate the model on: {cohort.omitted[-1].omitted}. Check the recordings.")
    if not run.saved or run.settings.reuse.fine_tune:
        require_classes(diagnoses, cohort.omitted)
    classes, positive = (
        (run.saved.classes, run.saved.record["PositiveClass"])
        if run.saved
        else order_classes(diagnoses, run.settings.labelling)
    )
    return replace(cohort, classes=classes, positive=positive)


def _fit_for_protocol(cohort: Cohort, run: Run) -> Cohort:
    cohort = _with_classes(cohort, run)
    if run.settings.evaluation.cv == "site" and (not run.saved or run.settings.reuse.fine_tune):
        require_sites_to_leave_out([person.diagnosis for person in cohort.people], cohort.sites)
    return cohort


def _require_protocol(study: Study) -> None:
    study.cohort = _fit_for_protocol(study.cohort, study.run)


def _setup(study: Study, name: str) -> Setup:
    settings, training = study.run.settings, study.run.settings.training
    return Setup(
        study.channels.montage,
        settings.cleaning.sfreq,
        analysis_band(settings),
        len(study.cohort.classes),
        model_class(name).check_options(name, given_options(training.models, name)),
        settings.sites.harmonize,
        training.max_epochs,
        training.device,
        training.precision,
    )


def _prepare(study: Study, setups: dict[str, Setup]) -> dict[str, ExampleStore]:
    """Each model's examples, for the people that all the models can score."""
    asked = [name.lower().replace("_", "-") for name in study.run.settings.training.model]
    stores, lost = {}, dict[int, str]()
    for name, setup in setups.items():
        optional = "all" in asked and name not in asked
        obstacle = _lacks_signals(study) if model_class(name).window_s else None
        if not obstacle:
            store = study.store(name, setup, study.channels, name)
            reason = f"{TOO_SHORT} {name}, which needs {model_class(name).window_s or 0:g} s of clean signal"
            short = dict.fromkeys(np.flatnonzero(store.counts == 0).tolist(), reason)
            if _too_few_left(study, short | lost, optional):
                obstacle = f"the recordings of {counted(len(short), 'person', 'people')} are {reason}"
        if not obstacle:
            stores[name], lost = store, short | lost
        elif optional:
            study.note(f"The model {name} is left out: {obstacle}.")
        else:
            raise DataError(f"The model {name} cannot be used: {obstacle}. Choose another with --model.")
    if lost:
        study.note(
            f"Left out of every model, as {listing(sorted(set(lost.values())))}: "
            f"{listing(study.cohort.people[i].key for i in sorted(lost))}."
        )
    kept = np.setdiff1d(np.arange(len(study.cohort.people)), list(lost))
    study.cohort = study.cohort.without(lost)
    return {name: store.subset(kept) for name, store in stores.items()}


def _lacks_signals(study: Study) -> str | None:
    pooled = [entry for entry in study.cohort.entries if entry.dataset != study.sources[0].name]
    for entry in pooled:
        if not is_whole(entry.names, entry.quality, "eeg.edf", "events.tsv"):
            who = f"{entry.participant_id} of {entry.dataset}"
            return f"it needs the cleaned signals, and that of {who} is missing or damaged"
    return None


def _too_few_left(study: Study, lost: dict[int, str], optional: bool) -> bool:
    labels = study.cohort.labels
    left = np.bincount(np.delete(labels, list(lost)), minlength=len(study.cohort.classes))[np.unique(labels)]
    if study.run.saved:
        return not left.any()
    return bool(left.min() < MIN_CLASS_SIZE or (optional and len(lost) > _MOST_LOST * len(labels)))


def _add_trials(study: Study, setups: dict[str, Setup], stores: dict[str, ExampleStore]) -> None:
    saved, sites = study.run.saved, study.cohort.sites
    if saved:
        study.confounds = study.columns.coded_as(saved.record["Confounds"], sites.tolist())
    else:
        study.confounds = study.columns.confounds(study.run.settings.evaluation.confounds, sites.tolist())
    for covariate in study.confounds:
        missing = int(np.isnan(covariate.values).sum())
        study.note(
            covariate.note,
            f"{covariate.name} is missing for {counted(missing, 'person', 'people')}; the training mean stands in."
            * bool(missing),
        )
    design = design_matrix(study.confounds, len(sites))
    study.trials = [
        Trial(name, name, setups[name], store, sites, design, saved.folder if saved else None)
        for name, store in stores.items()
    ]
    if study.run.settings.reuse.fine_tune:
        study.trials.append(replace(study.trials[0], name=f"{study.trials[0].name}-tuned"))
    if saved:
        study.trials[0] = replace(study.trials[0], frozen=True)


def _add_folds(study: Study) -> None:
    if all(trial.frozen for trial in study.trials):
        study.folds = [Fold(1, EXTERNAL, np.empty(0, int), np.arange(len(study.cohort.people)), 0)]
    else:
        study.folds, notes = make_folds(study.cohort.labels, study.cohort.sites, study.run.settings.evaluation)
        study.note(*notes)
