"""Loading an analysis: who takes part, with which data, for which models and in which folds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_psyclass.analysis.analyse import prepared
from bids_psyclass.analysis.candidates import Candidate, Sessions
from bids_psyclass.analysis.covariates import UNKNOWN_WORDS
from bids_psyclass.analysis.data import Data, Eeg
from bids_psyclass.analysis.dependence import fewest_clusters, kept_together
from bids_psyclass.analysis.examples import store_examples
from bids_psyclass.analysis.harmonisation import controls_aside
from bids_psyclass.analysis.splits import Fold, without_scoring
from bids_psyclass.cohort.channels import stored_montages
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.covariates import Columns, read_covariates
from bids_psyclass.cohort.data import data_of
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.dataset.tables import label_key
from bids_psyclass.errors import DataError, counted
from bids_psyclass.execution.runner import Runner
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.connectivity import FROM_CROSS_SPECTRUM
from bids_psyclass.models.base import Setup
from bids_psyclass.models.registry import model_class
from bids_psyclass.pipeline.group.enrolment import enrol, rosters_of
from bids_psyclass.pipeline.group.held_out import held_out_group, keep_held_out
from bids_psyclass.pipeline.group.inputs import definitions_for, prepare_inputs
from bids_psyclass.pipeline.group.notes import Notes
from bids_psyclass.pipeline.group.schemes.base import Scheme
from bids_psyclass.pipeline.run import Run
from bids_psyclass.pipeline.settling import preprocessing_record
from bids_psyclass.report.notes import on_aligning, on_confounds, on_folds
from bids_psyclass.settings.options import Evaluation, Settings
from bids_psyclass.settings.resolve import analysis_band


@dataclass(frozen=True)
class Loaded:
    """Every model has the same observations and the same folds."""

    cohort: Cohort
    data: Data
    candidates: Sequence[Candidate]
    folds: Sequence[Fold]
    notes: Notes


def load(
    run: Run, scheme: Scheme, runner: Runner, datasets: Sequence[Contribution], entries: Sequence[Entry]
) -> Loaded:
    settings, pooled = run.settings, [dataset.name for dataset in datasets if dataset.pooled]
    enrolment = enrol(scheme, entries, stored_montages(), rosters_of(run, datasets))
    notes, channels, measures = Notes().and_(enrolment.notes), enrolment.channels, _shared_measures(settings, datasets)
    inputs = prepare_inputs(scheme, runner, enrolment, measures, pooled)
    cohort, first = inputs.cohort, next(iter(inputs.setups.values()), None)

    confounds = scheme.confounds(Columns.of(datasets, cohort), cohort.sites)
    passband, band = settings.cleaning.passband, first.band if first else analysis_band(settings)
    eeg = Eeg(
        cohort.recordings,
        channels,
        passband,
        settings.bands,
        band,
        measures,
        inputs.without_blocks,
        definitions_for(cohort),
    )
    covariates = read_covariates(datasets, cohort, settings.evaluation, confounds)
    data, too_few_controls = data_of(cohort, scheme.target(cohort), covariates, eeg, pooled), list[str]()
    data = replace(data, score_range=datasets[0].labels.score_range)
    data = prepared(_with_clusters(data, Columns.of(datasets, cohort), settings.evaluation), scheme.origin is not None)
    if first and first.harmonize == "controls":
        unseen, seed = scheme.unseen_sites(data.sites), settings.evaluation.random_seed
        aside, too_few_controls = controls_aside(data, unseen, seed, scheme.learns)
        data = replace(data, aside=aside)

    untrained = [
        replace(
            Candidate.on(data, name, model_class(name, setup.code), setup, inputs.stores[name]),
            sessions=_sessions(runner, cohort, channels, name, setup),
        )
        for name, setup in inputs.setups.items()
    ]
    candidates, checks = scheme.candidates(untrained, replace(data, valid=enrolment.valid), runner)
    data = replace(data, checks=[*enrolment.checks, *checks, *data.checks], valid=enrolment.valid)

    held_out = held_out_group(run, cohort, data.target, datasets[0].name)
    folds = scheme.folds(data.target, data.sites, held_out.rows)
    keep_held_out(run, held_out)
    notes = notes.and_(
        [
            *inputs.notes,
            *on_aligning(data, too_few_controls),
            *on_confounds(data.covariates.confounds if candidates else ()),
        ]
    )
    notes = notes.and_(on_folds(folds, data.target, settings.evaluation) if candidates else ())
    return Loaded(cohort, data, candidates, without_scoring(folds, data.aside), notes)


def _with_clusters(data: Data, columns: Columns, settings: Evaluation) -> Data:
    """Apply --keep-together. A value means one cluster only within its dataset, and an empty cell joins nobody."""
    if not (name := settings.keep_together):
        return data
    cells = [[site] for site in data.sites.tolist()] if name.lower() == "site" else columns.all_cells(name)
    target, numbers = data.target, dict[tuple[str, str], int]()
    # An observation whose sessions have several values joins them all.
    for turn in range(max(1, *map(len, cells))):
        keys = [
            numbers.setdefault((item.dataset, label_key(values[turn])), len(numbers))
            if turn < len(values) and label_key(values[turn]) not in UNKNOWN_WORDS
            else np.nan
            for item, values in zip(data.observations, cells, strict=True)
        ]
        target = kept_together(target, np.array(keys, float))
    if (n := fewest_clusters(target)) < 2:
        raise DataError(
            f"--keep-together {name} leaves a class with only {counted(n, 'cluster')}, so it cannot be both "
            f"learned and tested. The class cannot be separated from {name}; --covariates {name} reports that."
        )
    return replace(data, target=target)


def _shared_measures(settings: Settings, datasets: Sequence[Contribution]) -> tuple[str, ...]:
    """Pick the measures of connectivity that mean the same at every site. A pooled one may have other named bands."""
    bands, pooled = preprocessing_record(settings)["bands"], [item.pooled for item in datasets if item.pooled]
    alike = all(site.output.recorded_settings(site.desc)["bands"] == bands for site in pooled)
    return tuple(measure for measure in settings.measures.connectivity if alike or measure in FROM_CROSS_SPECTRUM)


def _sessions(runner: Runner, cohort: Cohort, channels: ModelChannels, name: str, setup: Setup) -> Sessions | None:
    if not (sessions := cohort.sessions()):
        return None
    rows, units = zip(*sessions, strict=True)
    model, recordings = model_class(name, setup.code)(setup), replace(cohort, units=units).recordings
    return Sessions(store_examples(runner, model, channels, recordings, f"{name}, by session"), np.array(rows))
