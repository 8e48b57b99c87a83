"""The ratios that are measured inside one process: connectivity, permutations and networks."""

import multiprocessing
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.analyses import simulated_data
from bids_psyclass.allocator import keep_freed_memory
from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.cross_validation import cross_validate
from bids_psyclass.analysis.examples import examples_of
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.permutations import permutation_test
from bids_psyclass.analysis.splits import make_folds
from bids_psyclass.bands import NAMED_BANDS, Band
from bids_psyclass.cohort.labels import read_labels
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.execution.runner import Runner
from bids_psyclass.execution.store import ExampleStore
from bids_psyclass.execution.workers import Workers
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.models.base import Setup
from bids_psyclass.models.registry import model_class
from bids_psyclass.settings.options import Evaluation, Labelling
from bids_psyclass.signal.measures.connectivity import connectivity
from bids_psyclass.signal.montage import standard_montage, standard_positions
from bids_psyclass.signal.recording import Signal
from bids_psyclass.statistics.metrics import balanced_accuracy


def timed(work: Callable[[], object], runs: int = 1) -> tuple[float, object]:
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(runs):
        start = time.monotonic()
        result = work()
        seconds.append(time.monotonic() - start)
    return float(np.median(seconds)), result


def connectivity_rows() -> Iterator[str]:
    from mne_connectivity import spectral_connectivity_epochs

    keep_freed_memory()
    measures, bands = ["coh", "imcoh", "plv", "wpli"], [Band(name, *edges) for name, edges in NAMED_BANDS.items()]
    edges = {"fmin": [band.low for band in bands], "fmax": [band.high - 0.1 for band in bands]}
    for n in (19, 64):
        data = np.random.default_rng(0).standard_normal((n, 180 * 128))
        signal = Signal(data, 128, standard_montage(list(standard_positions())[:n]))
        peer = partial(
            spectral_connectivity_epochs,
            signal.windows(2, 1),
            method=measures,
            sfreq=128,
            mode="fourier",
            faverage=True,
        )
        with threadpool_limits(1):
            ours, found = timed(lambda signal=signal: connectivity(signal, 45, measures, bands)[1], 7)
            theirs, wanted = timed(partial(peer, **edges, verbose="error"), 7)
        lower = np.tril_indices(n, -1)
        error = max(
            np.abs(found[name][:, *lower].T - other.get_data("dense")[lower]).max()
            for name, other in zip(measures, wanted, strict=True)
        )
        yield (
            f"connectivity, {n} channels: "
            f"{theirs / ours:.1f}x ({ours * 1e3:.0f} ms against {theirs * 1e3:.0f} ms), equal to {error:.0e}"
        )


def candidate_of(out: Path, name: str, max_epochs: int | None = None) -> tuple[Candidate, np.ndarray]:
    recordings, diagnosis = find_derivatives(out), read_labels([Output(out).participants()], Labelling())[0].diagnosis
    labels = np.unique([diagnosis[names.stem.split("/")[0]] for names in recordings], return_inverse=True)[1]
    setup = Setup(recordings[0].montage(), 128, Band("all", 1, 45), 2, max_epochs=max_epochs)
    people = [
        examples_of(model_class(name)(setup), ModelChannels(setup.montage, True), [names]) for names in recordings
    ]
    store = ExampleStore.write(out.parent / f"{name}.f32", people)
    kept = np.flatnonzero(store.counts)
    return Candidate.on(simulated_data(labels[kept]), name, model_class(name), setup, store.subset(kept)), labels[kept]


def cross_validated(candidate: Candidate, labels: np.ndarray, settings: Evaluation, workers: Workers) -> ModelResults:
    """Run the folds alone, without calibration or explanations."""
    folds = make_folds(labels, candidate.sites, settings)
    return cross_validate(
        simulated_data(labels), candidate, folds, replace(settings, coverage=0), Runner(workers), False
    )


def permutation_rows(out: Path, n_ours: int = 1000, n_theirs: int = 39) -> Iterator[str]:
    """The peer refits everything in each permutation, so its time for a few is scaled to 1,000."""
    from pyriemann.tangentspace import TangentSpace
    from sklearn.compose import ColumnTransformer
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import StratifiedKFold, permutation_test_score
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer, StandardScaler

    (candidate, labels), workers = candidate_of(out, "riemann"), Workers.of(None)
    results = cross_validated(candidate, labels, Evaluation(), workers)
    permutation_test(results, workers.count, 0, Runner(workers))
    ours = timed(partial(permutation_test, results, n_ours, 0, Runner(workers)))[0]

    matrices = (
        candidate.new_model("none")
        .members[0]
        .view.matrices(np.concatenate(candidate.store.examples(range(len(labels)))))
    )
    size, square = matrices[0, 0].size, partial(np.reshape, shape=(-1, *matrices.shape[2:]))
    by_band = [
        (str(i), make_pipeline(FunctionTransformer(square), TangentSpace()), slice(i * size, (i + 1) * size))
        for i in range(matrices.shape[1])
    ]
    pipeline = make_pipeline(
        ColumnTransformer(by_band), StandardScaler(), LogisticRegression(C=0.1, class_weight="balanced")
    )
    peer = partial(
        permutation_test_score,
        pipeline,
        matrices.reshape(len(labels), -1),
        labels,
        cv=StratifiedKFold(5),
        n_jobs=workers.count,
    )
    peer(n_permutations=workers.count)
    theirs = timed(partial(peer, n_permutations=n_theirs))[0] * (n_ours + 1) / (n_theirs + 2)
    yield (
        "1,000 permutations of riemann: "
        f"{theirs / ours:.0f}x ({ours:.0f} s against {theirs:.0f} s, scaled from {n_theirs})"
    )


def network_rows(out: Path, names: Sequence[str], max_epochs: int | None) -> Iterator[str]:
    """Six folds, since a run's five folds and final fit are six tasks. Neither side calibrates or explains."""
    from benchmarks import plain_networks

    workers, settings = Workers.of(None), Evaluation(folds=6)
    for name in names:
        candidate, labels = candidate_of(out, name, max_epochs)
        if name == names[0]:
            cross_validated(replace(candidate, setup=replace(candidate.setup, max_epochs=1)), labels, settings, workers)
        seconds, results = timed(partial(cross_validated, candidate, labels, settings, workers))
        accuracy = balanced_accuracy(labels, results.predictions.raw)
        # A process of its own, which the app's allocator settings do not reach.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            theirs, their_accuracy = pool.submit(
                plain_networks.cross_validate, candidate, results.folds, labels, workers.count
            ).result()
        yield (
            f"{name}: {theirs / seconds:.1f}x ({seconds:.0f} s against {theirs:.0f} s), accuracy "
            f"{accuracy:.2f} against {their_accuracy:.2f}"
        )
