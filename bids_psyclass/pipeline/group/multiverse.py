"""`--robustness`: cleaning the cohort in each way of the grid, and scoring every variant."""

import logging
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import call
from pathlib import Path
from typing import Any

import numpy as np

from bids_psyclass.analysis.analyse import Analysis
from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.cross_validation import score_fold
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.examples import reads_signals
from bids_psyclass.analysis.results.marker_table import MarkerTable
from bids_psyclass.analysis.results.robustness import Compared
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.analysis.variants import Multiverse, Variant, VariantRow, scored_variants
from bids_psyclass.arrays import FloatArray
from bids_psyclass.cohort.channels import choose_channels, stored_montages
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.covariates import Columns, recording_facts
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.dataset.review import decisions_on
from bids_psyclass.derivatives.rows import read_typed, rows_bytes
from bids_psyclass.errors import PsyclassError, counted
from bids_psyclass.execution.cache import kept_files
from bids_psyclass.execution.runner import Runner
from bids_psyclass.execution.workers import Workers, duration, on_one_thread
from bids_psyclass.features.markers import MarkerPlan
from bids_psyclass.grouping import grouped
from bids_psyclass.pipeline.group.grid import specifications
from bids_psyclass.pipeline.group.recleaning import Source, reclean, unpacked
from bids_psyclass.pipeline.run import Run
from bids_psyclass.settings.options import Settings
from bids_psyclass.settings.resolve import analysis_band
from bids_psyclass.signal.markers.groups import CURRENT, marker_group

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Cleaning:
    """The variants that share their cleaned signals."""

    settings: Settings
    plan: MarkerPlan
    variants: list[Variant]


@dataclass(frozen=True)
class _Cohort:
    """The main analysis's participants. They stay out of a task's key, since the cache's folder stands for them."""

    data: Data = field(compare=False)
    cohort: Cohort = field(compare=False)


@dataclass(frozen=True, eq=False)
class _Scored:
    rows: bytes
    markers: FloatArray
    outputs: FloatArray  #: shape (n_variants, n_rows, n_outputs)


def run_multiverse(
    run: Run,
    runner: Runner,
    datasets: Sequence[Contribution],
    cohort: Cohort,
    analysis: Analysis,
    results: Mapping[str, Any],
) -> Compared:
    assert runner.folder
    model, table = next(iter(analysis.models), None), results.get("marker_table")
    headline, primary = model.candidate if model else None, table.primary if table else ()
    cleanings, rows = _cleanings(run.settings, datasets, cohort, analysis, table)
    local = None if datasets[0].pooled else datasets[0].name
    plans = [(item.settings.cleaning, item.plan) for item in cleanings]
    with_signals = bool(headline and reads_signals(headline.kind, headline.setup))
    tasks = [
        partial(
            reclean, [_source(run, entry, local) for entry in unit.entries], run.settings, plans, primary, with_signals
        )
        for unit in cohort.units
    ]
    # The first participant's cleaning is timed, and is kept like any other.
    start = time.monotonic()
    paths = kept_files(runner.folder, Workers(1), tasks[:1], "Timing one participant")
    seconds, n_variants = (time.monotonic() - start) * len(tasks), sum(len(item.variants) for item in cleanings)
    seconds += 2 * n_variants * len(analysis.folds) * (_seconds_a_fold(headline, analysis) if headline else 0)
    log.info("The %s will take about %s.", counted(n_variants, "variant"), duration(seconds / runner.workers.count))
    paths += kept_files(runner.folder, runner.workers, tasks[1:], f"Cleaning in {counted(len(plans), 'way')}")
    score = partial(_score, _Cohort(analysis.data, cohort), analysis.folds, headline, primary, paths)
    done = runner.do([partial(score, *pair) for pair in enumerate(cleanings)], _Scored, "Variants of each cleaning")
    rows += [row for item in done for row in read_typed(VariantRow, item.rows)]
    n_rows, n_outputs = len(cohort.units), analysis.data.target.n_outputs
    markers = _mean([_standardised(item.markers) for item in done], (n_rows, len(primary)))
    outputs = _mean([outputs for item in done for outputs in item.outputs], (n_rows, n_outputs))
    multiverse = Multiverse(sorted(rows, key=lambda row: row.variant), markers, outputs)
    return Compared(multiverse, model, primary, results["effects"].effects if "effects" in results else [])


def _cleanings(
    main: Settings, datasets: Sequence[Contribution], cohort: Cohort, analysis: Analysis, table: MarkerTable | None
) -> tuple[list[_Cleaning], list[VariantRow]]:
    """Group the variants by their cleaning. Also return the rows of those that cannot run."""
    every = specifications(main, datasets, cohort, analysis.data, bool(analysis.models))
    runnable = [(item.row, item.settings) for item in every if item.settings]
    cleanings, failed = [], [item.row for item in every if not item.settings]
    montage_of, columns, sites = stored_montages(), Columns.of(datasets, cohort), cohort.sites.tolist()
    montages = [(unit.person, montage_of(entry)) for unit in cohort.units for entry in unit.entries]
    kinds = {name.partition("_")[0] for name in (table.primary if table else ())}
    for alike in grouped(runnable, lambda pair: pair[1].cleaning).values():
        settings = alike[0][1]
        try:
            channels = choose_channels(montages, main.training.channels, settings.cleaning)[0]
            variants = [
                Variant(row, analysis_band(own), columns.named(own.evaluation.confounds, sites, "[robustness]"))
                for row, own in alike
            ]
        except PsyclassError as error:
            failed += [replace(row, reason=str(error)) for row, _ in alike]
            continue
        only_primary = MarkerPlan(
            tuple(
                group for group in (table.plan.groups if table else ()) if kinds & marker_group(group).measures.keys()
            ),
            channels,
            settings.bands,
            settings.cleaning.passband,
            tuple(name for name in main.measures.connectivity if any(kind.startswith(name) for kind in kinds)),
            table.plan.templates if table else None,
            bool(table and table.plan.in_blocks),
            table.plan.definitions if table else CURRENT,
        )
        cleanings.append(_Cleaning(settings, only_primary, variants))
    return cleanings, failed


def _source(run: Run, entry: Entry, local: str | None) -> Source:
    file = run.dataset.by_stem(entry.participant_id).get(entry.names.stem) if entry.dataset == local else None
    stem, file = entry.names.stem, file if file and file.path.exists() else None
    return Source((entry.dataset, stem), entry, file, decisions_on(run.review, stem))


def _seconds_a_fold(headline: Candidate, analysis: Analysis) -> float:
    fold, start = analysis.folds[0], time.monotonic()
    on_one_thread(call, partial(score_fold, headline, fold, analysis.data.target.labels[fold.train], None, None))
    return time.monotonic() - start


def _score(
    shared: _Cohort,
    folds: Sequence[Fold],
    headline: Candidate | None,
    primary: Sequence[str],
    paths: Sequence[Path],
    number: int,
    cleaning: _Cleaning,
) -> _Scored:
    """Score the variants of one cleaning, from the arrays that `reclean` left for each observation."""
    data, cohort = shared.data, shared.cohort
    recordings, units, markers, reasons = [], [], [], Counter[str]()
    for unit, path in zip(cohort.units, paths, strict=True):
        with np.load(path) as arrays:
            found = list(unpacked(arrays, number, unit.entries, cleaning.settings.cleaning.sfreq))
            markers.append(arrays[f"{number}.markers"])
        kept = [item for item in found if not isinstance(item, str)]
        if headline and headline.is_network and not all(recording.has_signal() for recording, _ in kept):
            found, kept = ["its signal is not at hand"], []
        reasons.update(item for item in found if isinstance(item, str) and not kept)
        recordings.append([recording for recording, _ in kept])
        units.append(replace(unit, entries=tuple(entry for _, entry in kept) or unit.entries))
    assert data.eeg
    plan, values = cleaning.plan, np.array(markers)
    eeg = replace(data.eeg, recordings=recordings, channels=plan.channels, passband=plan.passband, bands=plan.bands)
    facts = [
        *recording_facts(replace(cohort, units=tuple(units))),
        *(item for item in data.covariates.facts if item.name == "same_day"),
    ]
    data = replace(data, eeg=eeg, covariates=replace(data.covariates, facts=facts))
    reason = reasons.most_common(1)[0][0] if reasons else None
    lost = "|".join(sorted(set(cohort.sites) - set(cohort.sites[list(map(bool, recordings))]))) or None
    variants = [replace(item, row=replace(item.row, reason=reason, lost_sites=lost)) for item in cleaning.variants]
    if not any(recordings):
        return _Scored(rows_bytes([item.row for item in variants]), values, np.empty(0))
    by_marker, settings = dict(zip(primary, values.T, strict=True)), cleaning.settings.evaluation
    scored = list(scored_variants(data, folds, headline, by_marker, variants, settings))
    # Without a site, a variant is of another cohort, and stays out of the joint tests.
    outputs = np.array([outputs for _, outputs in scored if outputs is not None and not lost])
    return _Scored(rows_bytes([row for rows, _ in scored for row in rows]), values + (np.nan if lost else 0), outputs)


def _standardised(values: FloatArray) -> FloatArray:
    known = np.ma.masked_invalid(values)
    return np.ma.filled((known - known.mean(axis=0)) / known.std(axis=0), np.nan) if values.size else values


def _mean(arrays: Sequence[FloatArray], shape: tuple[int, int]) -> FloatArray:
    """Average over the variants that have a value."""
    return np.ma.filled(np.ma.masked_invalid([np.full(shape, np.nan), *arrays]).mean(axis=0), np.nan)
