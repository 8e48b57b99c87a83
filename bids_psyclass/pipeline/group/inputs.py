"""Each model's examples, for the people that all the models can score."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from bids_psyclass.analysis.candidates import Candidate, Sessions
from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.examples import ExampleStore, examples_of, marker_plan
from bids_psyclass.analysis.harmonisation import controls_aside
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import IntArray
from bids_psyclass.bands import Band
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.covariates import Columns, Covariate, design_matrix
from bids_psyclass.cohort.entries import TOO_SHORT
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.derivatives.model_record import MarkerSet
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.errors import DataError, UsageError, counted, listing
from bids_psyclass.execution.cache import TaskCache
from bids_psyclass.execution.workers import Workers
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.models.base import Setup
from bids_psyclass.models.custom.code import ESTIMATOR
from bids_psyclass.models.registry import model_class, only_by_all
from bids_psyclass.pipeline.group.schemes.base import Enrolment, Scheme
from bids_psyclass.pipeline.group.study import shared_measures
from bids_psyclass.settings.options import Settings

T = TypeVar("T")

#: With --model all, a model that would cost the comparison more than this share of its people is left out.
_MOST_LOST = 0.2


@dataclass(frozen=True)
class Inputs:
    cohort: Cohort
    target: Target[Any]
    confounds: Sequence[Covariate]
    candidates: Sequence[Candidate]
    checks: Sequence[Check]
    notes: tuple[str, ...]
    aside: IntArray  #: the controls who align their unseen site, and are not scored


def prepare_inputs(scheme: Scheme, cache: TaskCache, datasets: Sequence[Contribution], enrolment: Enrolment) -> Inputs:
    setups, remarks = _reviewed(scheme, enrolment, datasets)
    stores, lost, notes = _stores(scheme, cache, enrolment, setups, None if datasets[0].pooled else datasets[0].name)
    cohort, kept = enrolment.cohort.without(lost), np.setdiff1d(np.arange(len(enrolment.cohort.units)), list(lost))
    target = scheme.target(cohort)
    confounds = scheme.confounds(Columns.of(datasets, cohort), cohort.sites)
    design = design_matrix(confounds, len(cohort.units))
    aside, aligning = np.empty(0, int), list[str]()
    if next(iter(setups.values())).harmonize == "controls":
        unseen = scheme.unseen_sites(cohort.sites)
        aside, aligning = controls_aside(cohort, unseen, scheme.settings.evaluation.random_seed, scheme.learns)
    untrained = [
        Candidate(
            name,
            name,
            setups[name],
            store.subset(kept),
            cohort.sites,
            design,
            persons=cohort.persons,
            controls=cohort.controls if setups[name].harmonize == "controls" else None,
            aside=aside,
            sessions=_sessions(cache, cohort, enrolment.channels, name, setups[name]),
        )
        for name, store in stores.items()
    ]
    candidates, checks = scheme.candidates(untrained, partial(for_each_unit, cache.workers, cohort))
    return Inputs(
        cohort, target, confounds, candidates, checks, (*remarks, *notes, *aligning, *_notes_on(confounds)), aside
    )


def _reviewed(
    scheme: Scheme, enrolment: Enrolment, datasets: Sequence[Contribution]
) -> tuple[dict[str, Setup], list[str]]:
    """Each model's setup, and notes on its options. A saved model's own stay as they are."""
    setups = scheme.setups(enrolment.channels, scheme.target(enrolment.cohort))
    if scheme.origin is not None:
        return setups, []
    notes = []
    for name, setup in setups.items():
        if setup.code and setup.code.kind == ESTIMATOR:
            setup = replace(setup, markers=_marker_set(scheme.settings, enrolment, datasets))
            if "microstates" in scheme.settings.evaluation.markers:
                notes.append(f"For {name}, microstates are left out, since their templates are fitted on everyone.")
        setups[name], remarks = model_class(name, setup.code).reviewed(setup)
        notes += [f"For {name}, {remark}." for remark in remarks]
    return setups, notes


def _marker_set(settings: Settings, enrolment: Enrolment, datasets: Sequence[Contribution]) -> MarkerSet:
    """Those of --markers, by the names that the first person of each dataset has."""
    groups = tuple(group for group in settings.evaluation.markers if group not in ("none", "microstates"))
    if not groups:
        raise UsageError("An estimator of your own reads the markers. Add some, as in --markers spectral.")
    passband, measures = (
        Band("", settings.cleaning.l_freq, settings.cleaning.h_freq),
        shared_measures(settings, datasets),
    )
    found = MarkerSet(groups, enrolment.channels.montage.names, settings.bands, passband, measures, ())
    plan, firsts = marker_plan(found, enrolment.channels), {unit.dataset: unit for unit in enrolment.cohort.units[::-1]}
    names = [list(plan.markers([entry.names for entry in unit.entries])) for unit in firsts.values()]
    return replace(found, names=tuple(sorted(set(names[0]).intersection(*names))))


def for_each_unit(workers: Workers, cohort: Cohort, step: Callable[[list[Derivative]], T], title: str) -> Iterator[T]:
    return workers.map(step, [[entry.names for entry in unit.entries] for unit in cohort.units], title)


def store_examples(
    cache: TaskCache, cohort: Cohort, channels: ModelChannels, model: str, setup: Setup, title: str
) -> ExampleStore:
    step = partial(examples_of, model_class(model, setup.code)(setup), channels)
    return ExampleStore.write(
        cache.path(title, "f32"), for_each_unit(cache.workers, cohort, step, f"Inputs of {title}")
    )


def _sessions(cache: TaskCache, cohort: Cohort, channels: ModelChannels, model: str, setup: Setup) -> Sessions | None:
    if not (parts := cohort.sessions()):
        return None
    apart = replace(cohort, units=tuple(part for _, part in parts))
    store = store_examples(cache, apart, channels, model, setup, f"{model}, by session")
    return Sessions(store, np.array([place for place, _ in parts]))


def _stores(
    scheme: Scheme, cache: TaskCache, enrolment: Enrolment, setups: dict[str, Setup], dataset: str | None
) -> tuple[dict[str, ExampleStore], dict[int, str], list[str]]:
    """The stores of the models that can be used, the units that are too short for any of them, and notes on both."""
    cohort, target = enrolment.cohort, scheme.target(enrolment.cohort)
    networks = [name for name, setup in setups.items() if model_class(name, setup.code).window_s]
    no_signals = _lacks_signals(cohort, dataset) if networks else None
    stores, lost, notes = {}, dict[int, str](), []
    for name, setup in setups.items():
        optional = only_by_all(name, scheme.settings.training.model)
        obstacle = no_signals if name in networks else None
        if not obstacle:
            store = store_examples(cache, cohort, enrolment.channels, name, setup, name)
            window_s = model_class(name, setup.code)(setup).window_s
            reason = f"{TOO_SHORT} {name}, which needs {window_s or 0:g} s of clean signal"
            short = dict.fromkeys(np.flatnonzero(store.counts == 0).tolist(), reason)
            gone = list(short | lost)
            left = np.bincount(np.delete(target.groups, gone), minlength=len(target.classes))[target.present]
            if scheme.too_few(left) or (optional and len(gone) > _MOST_LOST * len(cohort.units)):
                people = counted(len({cohort.units[i].person for i in short}), "person", "people")
                obstacle = f"the recordings of {people} are {reason}"
        if not obstacle:
            stores[name], lost = store, short | lost
        elif optional:
            notes.append(f"The model {name} is left out: {obstacle}.")
        else:
            raise DataError(f"The model {name} cannot be used: {obstacle}. Choose another with --model.")
    if lost:
        who = listing(cohort.units[i].person for i in sorted(lost))
        notes.append(f"Left out of every model, as {listing(sorted(set(lost.values())))}: {who}.")
    return stores, lost, notes


def _lacks_signals(cohort: Cohort, own_dataset: str | None) -> str | None:
    for entry in cohort.entries:
        if entry.dataset != own_dataset and not entry.names.has_signal():
            who = f"{entry.participant_id} of {entry.dataset}"
            return f"it needs the cleaned signals, and that of {who} is missing or damaged"
    return None


def _notes_on(confounds: Sequence[Covariate]) -> Iterator[str]:
    for covariate in confounds:
        if covariate.note:
            yield covariate.note
        if not covariate.varies:
            yield f"{covariate.name} is unknown or the same for everyone, so nothing here is adjusted for it."
        elif missing := int(np.isnan(covariate.values).sum()):
            people = counted(missing, "person", "people")
            yield f"{covariate.name} is missing for {people}; the training mean stands in."
