"""Verdicts on real controls with a planted artefact, cluster or true effect.

python -m benchmarks.artefacts DATASET... [--cohorts N] [--participants N] [--only NAME...]

The first minute of each control is changed, and goes through the participant level's cleaning. Each cohort draws
participants from all datasets, calls half of each site patients, and goes through the default model, audit and verdict.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.analyses import overall_metrics
from benchmarks.planting import ARTEFACTS, EFFECTS
from bids_psyclass.analysis.analyse import Analysis, analyse, prepared
from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.class_target import ClassTarget
from bids_psyclass.analysis.covariates import Covariate, Covariates
from bids_psyclass.analysis.data import Eeg
from bids_psyclass.analysis.dependence import kept_together
from bids_psyclass.analysis.examples import reviewed_setup, store_examples
from bids_psyclass.analysis.splits import make_folds
from bids_psyclass.cohort.channels import choose_channels
from bids_psyclass.cohort.covariates import recording_facts
from bids_psyclass.cohort.data import data_of
from bids_psyclass.cohort.duplicates import find_copies
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.cohort.labels import LABEL_COLUMNS, read_labels
from bids_psyclass.cohort.units import Cohort, Unit
from bids_psyclass.dataset.index import Dataset
from bids_psyclass.dataset.participants import read_participants
from bids_psyclass.dataset.recordings import open_recording
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.errors import DataError
from bids_psyclass.execution.runner import Runner
from bids_psyclass.execution.workers import Workers
from bids_psyclass.features.recordings import InMemoryRecording
from bids_psyclass.models.registry import model_class
from bids_psyclass.models.setups import new_setup
from bids_psyclass.pipeline.participant.recording import with_cleaning, with_raw_facts
from bids_psyclass.settings.resolve import build
from bids_psyclass.signal.cleaning.steps import clean
from bids_psyclass.signal.recording import Signal
from bids_psyclass.statistics.findings import CONTROL

SETTINGS = build({})
SIZES = (0.5, 1.0, 2.0)
CLUSTERS = ("Recording days", "Families, with --keep-together")
_SECONDS, _CLUSTER_SIZE = 60, 4


class Recording(InMemoryRecording):
    """A cohort's entries are sorted and named by their files' stems."""

    stem = ""


def in_memory(signal: Signal) -> InMemoryRecording:
    """Keep a cleaned signal in single precision, with its cross-spectrum, which then travels with it."""
    signal = signal.with_data(signal.data.astype(np.float32))
    recording = Recording(signal, SETTINGS.cleaning.passband, SETTINGS.bands, "average")
    recording.cross_spectrum()
    return recording


def control_files(root: Path) -> list:
    """Find one resting recording of each control. A dataset without diagnoses has only controls."""
    dataset = Dataset(root)
    table = read_participants(root, dataset.participant_ids)
    diagnosis = read_labels([table], SETTINGS.labelling)[0].diagnosis if table.table.find(*LABEL_COLUMNS) else {}
    files = dataset.select(SETTINGS.selection, SETTINGS.selection.filters, "auto")
    ill = {name for name, label in diagnosis.items() if label != CONTROL} if CONTROL in diagnosis.values() else set()
    return list({file.participant_id: file for file in files if file.participant_id not in ill}.values())


def processed(kind: str | None, size: float, task: tuple) -> Entry | None:
    """Plant something in one recording, and clean it."""
    seed, file = task
    recording = open_recording(file, SETTINGS.eyes, SETTINGS.cleaning)
    source = recording.source
    data = source.read(0, min(source.n_times, round(_SECONDS * source.sfreq))).astype(float)
    scalp = data[: len(source.montage)]
    scalp -= scalp.mean(axis=1, keepdims=True)
    if kind:
        rng = np.random.default_rng([seed, round(100 * size)])
        scalp[:] = (ARTEFACTS | EFFECTS)[kind](Signal(scalp, source.sfreq, source.montage), rng, size)
    try:
        cleaned = clean(
            replace(source, n_times=data.shape[1], read=lambda a, b: data[:, a:b].copy()), SETTINGS.cleaning
        )
    except DataError:
        return None
    quality = with_cleaning(with_raw_facts(Quality(file.participant_id, file.relative, "used"), recording), cleaned)
    return Entry(in_memory(cleaned.signal), replace(quality, date=None), file.root.name, None, None)


def analysed_cohort(versions: list, n: int, clustering: tuple[str, float] | None, seed: int) -> Analysis:
    """Draw and analyse one cohort. Each version is a participant as a control and as a patient."""
    rng, classes = np.random.default_rng(seed), (CONTROL, "patient")
    drawn = sorted(rng.permutation(len(versions))[:n], key=lambda place: versions[place][0].dataset)
    clusters = np.arange(len(drawn)) // (_CLUSTER_SIZE if clustering else 1)
    entries = [
        replace(versions[place][c % 2], diagnosis=classes[c % 2]) for place, c in zip(drawn, clusters, strict=True)
    ]
    channels = choose_channels([("", entry.names.montage()) for entry in entries], ["10-20"], SETTINGS.cleaning)[0]
    if clustering:
        entries = [
            _in_cluster(entry, channels, *clustering, seed, c) for entry, c in zip(entries, clusters, strict=True)
        ]
    cohort = Cohort(tuple(Unit(str(row), (entry,)) for row, entry in enumerate(entries)), (), ())
    target = ClassTarget.of(cohort.diagnoses, classes, classes[1], cohort.persons)
    if clustering and clustering[0] == CLUSTERS[1]:
        target = kept_together(target, clusters.astype(float))
    covariates = Covariates(
        site=Covariate.of_categories("site", "the site", cohort.sites.tolist()),
        age=Covariate("age", "age", rng.uniform(20, 60, len(entries))),
        sex=Covariate.of_categories("sex", "sex", rng.choice(["f", "m"], len(entries)).tolist()),
        facts=list(recording_facts(cohort)),
    )
    setup, kind = new_setup("ensemble", SETTINGS, channels.montage, 2), model_class("ensemble")
    setup = reviewed_setup(kind, setup, cohort.recordings)[0]
    eeg = Eeg(cohort.recordings, channels, SETTINGS.cleaning.passband, SETTINGS.bands, setup.band, ())
    data, runner = prepared(data_of(cohort, target, covariates, eeg, ())), Runner()
    candidate = Candidate.on(
        data, "", kind, setup, store_examples(runner, kind(setup), channels, cohort.recordings, "")
    )
    # With equal classes calibration changes no verdict, and a coverage of 0 skips it.
    settings = replace(SETTINGS.evaluation, random_seed=seed, coverage=0)
    return analyse(
        data, [candidate], make_folds(target.labels, data.sites, settings, None, data.target.units), settings, runner
    )


def _in_cluster(entry: Entry, channels, kind: str, size: float, seed: int, cluster: int) -> Entry:
    """Give a recording its cluster's channel gains, which vary by 40% at size 1, and a day's cluster its date."""
    signal = channels.signal(entry.names)
    gains = np.random.default_rng([seed, cluster]).lognormal(0, 0.4 * size, len(signal.montage))
    day = (date(2023, 1, 9) + timedelta(7 * int(cluster))).isoformat() if kind == CLUSTERS[0] else None
    return replace(
        entry, names=in_memory(signal.mapped(np.diag(gains), signal.montage)), quality=replace(entry.quality, date=day)
    )


def outcome(versions: list, n: int, clustering: tuple[str, float] | None, seeds: range) -> list[tuple]:
    analyses = (analysed_cohort(versions, n, clustering, seed) for seed in seeds)
    return [(overall_metrics(analysis)["auc"].value, analysis.evidence) for analysis in analyses]


def versions_of(files: list, kind: str | None, sizes: tuple, workers: Workers) -> Iterator[list]:
    """Yield, for each size, each participant as a control and as a patient. Controls have an artefact at size 0."""

    def cleaned(size: float) -> list:
        return list(workers.results(partial(processed, kind, size), list(enumerate(files))))

    controls = cleaned(0)
    for size in sizes:
        yield [pair for pair in zip(controls, cleaned(size) if kind else controls, strict=True) if all(pair)]


def distinct_files(datasets: list[Path], workers: Workers) -> list:
    """Find the controls' files. A duplicate recording counts once."""
    files = [file for root in datasets for file in control_files(root)]
    entries = list(workers.results(partial(processed, None, 0), list(enumerate(files))))
    kept = [(file, entry) for file, entry in zip(files, entries, strict=True) if entry]
    copies = {copy.second for copy in find_copies([entry.quality for _, entry in kept])}
    return [file for place, (file, _) in enumerate(kept) if place not in copies]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="+", type=Path)
    parser.add_argument("--cohorts", type=int, default=10)
    parser.add_argument("--participants", type=int, default=80)
    parser.add_argument("--only", nargs="+", default=["Nothing", *ARTEFACTS, *CLUSTERS, *EFFECTS])
    arguments, workers = parser.parse_args(), Workers.of(None)
    files = distinct_files(arguments.datasets, workers)
    print(f"{len(files)} controls\n| Planted | Size | AUC | `chance` | `confounded` | `supported` |")
    for kind in arguments.only:
        sizes, planted = (0,) if kind == "Nothing" else SIZES, kind if kind in ARTEFACTS | EFFECTS else None
        for size, versions in zip(sizes, versions_of(files, planted, sizes, workers), strict=True):
            step = partial(outcome, versions, arguments.participants, (kind, size) if kind in CLUSTERS else None)
            batches = [range(start, arguments.cohorts, workers.count) for start in range(workers.count)]
            aucs, evidence = zip(*(item for batch in workers.results(step, batches) for item in batch), strict=True)
            shares = [
                np.mean([item.verdict == name for item in evidence]) for name in ("chance", "confounded", "supported")
            ]
            print(
                f"| {kind} | {size:g} |",
                " | ".join(f"{value:.2f}" for value in (np.mean(aucs), *shares)),
                "|",
                flush=True,
            )


if __name__ == "__main__":
    from benchmarks import artefacts

    artefacts.main()
