"""Each model's examples, for the participants whom all the models can score."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bids_psyclass.analysis.examples import marker_plan, reviewed_setup, store_examples
from bids_psyclass.cohort.exclusions import Exclusion, Reason
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.derivatives.model_record import MarkerSet
from bids_psyclass.errors import DataError, UsageError, counted, listing
from bids_psyclass.execution.runner import Runner
from bids_psyclass.execution.store import ExampleStore
from bids_psyclass.features.connectivity import gives_blocks
from bids_psyclass.models.base import Setup
from bids_psyclass.models.custom.code import ESTIMATOR
from bids_psyclass.models.registry import model_class, only_by_all
from bids_psyclass.pipeline.group.schemes.base import Enrolment, Scheme
from bids_psyclass.report.exclusions import exclusion_in_words
from bids_psyclass.settings.options import Settings
from bids_psyclass.signal.markers.groups import Definitions

#: With --model all, a model that would cost the comparison more than this share of its participants is left out.
_MOST_LOST = 0.2


@dataclass(frozen=True)
class Inputs:
    """The dictionaries are by model, and have those that can be used."""

    cohort: Cohort
    setups: dict[str, Setup]
    stores: dict[str, ExampleStore]
    notes: tuple[str, ...]
    without_blocks: tuple[str, ...]  #: the dataset of each recording that gives no blocks of connectivity


def prepare_inputs(
    scheme: Scheme, runner: Runner, enrolment: Enrolment, measures: tuple[str, ...], pooled: Collection[str]
) -> Inputs:
    without_blocks = _without_blocks(scheme.settings, enrolment.cohort, measures, pooled)
    setups, remarks = _reviewed(scheme, enrolment, measures, not without_blocks, pooled)
    stores, lost, notes = _stores(scheme, runner, enrolment, setups, pooled)
    kept = np.setdiff1d(np.arange(len(enrolment.cohort.units)), list(lost))
    return Inputs(
        enrolment.cohort.without(lost),
        {name: setups[name] for name in stores},
        {name: store.subset(kept) for name, store in stores.items()},
        (*remarks, *notes),
        without_blocks,
    )


def _without_blocks(
    settings: Settings, cohort: Cohort, measures: tuple[str, ...], pooled: Collection[str]
) -> tuple[str, ...]:
    """Name the dataset of each recording that gives no blocks. This run has checked its own files already."""
    if "connectivity" not in settings.evaluation.markers:
        return ()
    doubtful = (
        entry
        for entry in cohort.entries
        if entry.dataset in pooled or entry.names.name("blocks.npz") not in entry.quality.outputs
    )
    return tuple(entry.dataset for entry in doubtful if not gives_blocks(settings.bands, measures, entry.names))


def _reviewed(
    scheme: Scheme, enrolment: Enrolment, measures: tuple[str, ...], in_blocks: bool, pooled: Collection[str]
) -> tuple[dict[str, Setup], list[str]]:
    """Make each model's setup, with notes on its options. A saved model's stay as they are."""
    setups = scheme.setups(enrolment.channels, scheme.target(enrolment.cohort))
    if scheme.origin is not None:
        return setups, list(_on_missing_segments(setups, enrolment.cohort, pooled))
    notes = []
    for name, setup in setups.items():
        if setup.code and setup.code.kind == ESTIMATOR:
            setup = replace(setup, markers=_marker_set(scheme.settings, enrolment, measures, in_blocks))
            if "microstates" in scheme.settings.evaluation.markers:
                notes.append(f"For {name}, microstates are left out, since their templates are fitted on everyone.")
        setups[name], remarks = reviewed_setup(model_class(name, setup.code), setup, enrolment.cohort.recordings)
        notes += [f"For {name}, {remark}." for remark in remarks]
    return setups, notes


def _on_missing_segments(setups: dict[str, Setup], cohort: Cohort, pooled: Collection[str]) -> Iterator[str]:
    for name, setup in setups.items():
        if model_class(name, setup.code).n_segments(setup) > 1 and (
            lacking := sorted({e.dataset for e in cohort.entries if e.dataset in pooled and not e.names.has_signal()})
        ):
            yield (
                f"The model {name} learned from segments of recordings, and sees whole ones at {listing(lacking)}, "
                "where cleaned signals are missing. Its probabilities there differ from those with the signals."
            )


def definitions_for(cohort: Cohort) -> Definitions:
    return Definitions.for_edges(entry.quality.lowpass_hz for entry in cohort.entries)


def _marker_set(settings: Settings, enrolment: Enrolment, measures: tuple[str, ...], in_blocks: bool) -> MarkerSet:
    """Choose the markers of --markers that the first participant of each dataset has."""
    groups = tuple(group for group in settings.evaluation.markers if group not in ("none", "microstates"))
    if not groups:
        raise UsageError("An estimator of your own reads the markers. Add some, as in --markers spectral.")
    channels = enrolment.channels.montage.names
    markers = MarkerSet(
        groups,
        channels,
        settings.bands,
        settings.cleaning.passband,
        measures,
        (),
        in_blocks,
        definitions_for(enrolment.cohort),
    )
    plan, firsts = (
        marker_plan(markers, enrolment.channels),
        {unit.dataset: unit for unit in enrolment.cohort.units[::-1]},
    )
    names = [list(plan.markers([entry.names for entry in unit.entries])) for unit in firsts.values()]
    return replace(markers, names=tuple(sorted(set(names[0]).intersection(*names))))


def _stores(
    scheme: Scheme, runner: Runner, enrolment: Enrolment, setups: dict[str, Setup], pooled: Collection[str]
) -> tuple[dict[str, ExampleStore], dict[int, Exclusion], list[str]]:
    """Store the examples of the models that can be used. Also return who is too short for any of them, and notes."""
    cohort, target = enrolment.cohort, scheme.target(enrolment.cohort)
    networks = [name for name, setup in setups.items() if model_class(name, setup.code).needs_signals()]
    no_signals = _lacks_signals(cohort, pooled) if networks else None
    stores, lost, notes = {}, dict[int, Exclusion](), []
    for name, setup in setups.items():
        optional = only_by_all(name, scheme.settings.training.model)
        obstacle = no_signals if name in networks else None
        if not obstacle:
            model = model_class(name, setup.code)(setup)
            store = store_examples(runner, model, enrolment.channels, cohort.recordings, name)
            too_short = Exclusion(Reason.TOO_SHORT, (name,), limit=model.window_s)
            short = dict.fromkeys(np.flatnonzero(store.counts == 0).tolist(), too_short)
            gone = list(short | lost)
            left = np.bincount(np.delete(target.class_index, gone), minlength=len(target.classes))[target.present]
            if scheme.too_few(left) or (optional and len(gone) > _MOST_LOST * len(cohort.units)):
                who = counted(len({cohort.units[i].person for i in short}), "participant")
                obstacle = f"the recordings of {who} are {exclusion_in_words(too_short)}"
        if not obstacle:
            stores[name], lost = store, short | lost
        elif optional:
            notes.append(f"The model {name} is left out: {obstacle}.")
        else:
            raise DataError(f"The model {name} cannot be used: {obstacle}. Choose another with --model.")
    if lost:
        who = listing(cohort.units[i].person for i in sorted(lost))
        notes.append(
            f"Left out of every model, as {listing(sorted(set(map(exclusion_in_words, lost.values()))))}: {who}."
        )
    return stores, lost, notes


def _lacks_signals(cohort: Cohort, pooled: Collection[str]) -> str | None:
    for entry in cohort.entries:
        if entry.dataset in pooled and not entry.names.has_signal():
            who = f"{entry.participant_id} of {entry.dataset}"
            return f"it needs the cleaned signals, and that of {who} is missing or damaged"
    return None
