"""Do the intervals, tests, prediction sets and the audit keep their stated error rates? In simulation.

python -m benchmarks.error_rates [COHORTS]

Each cohort is Gaussian features that go through the app's own folds, fitting, calibration and statistics.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.confounds import audit_confounds
from bids_psyclass.analysis.cross_validation import score_fold
from bids_psyclass.analysis.examples import ExampleStore
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.permutations import exchangeable_groups, permuted_hits
from bids_psyclass.analysis.splits import dependence_of, make_folds
from bids_psyclass.analysis.target import ClassTarget
from bids_psyclass.bands import Band
from bids_psyclass.cohort.covariates import Covariate
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.cohort.units import Cohort, Unit
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.execution.workers import Workers
from bids_psyclass.models.base import Setup
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.signal.montage import standard_montage
from bids_psyclass.statistics.metrics import balanced_accuracy
from bids_psyclass.statistics.significance import paired_difference, permutation_p, shuffled

SETUP = Setup(standard_montage(["F3", "F4", "Pz"]), 128, Band("all", 1, 45), 2)
N_FEATURES = 21


def cross_validated(
    folder: Path, seed: int, labels, effect: float, settings: Evaluation, coverage=None
) -> ModelResults:
    rng = np.random.default_rng(seed)
    features = rng.standard_normal((len(labels), 1, N_FEATURES)) + effect / np.sqrt(N_FEATURES) * labels[:, None, None]
    sites = np.full(len(labels), "")
    store = ExampleStore.write(folder / f"{seed}.f32", features)
    candidate = Candidate("bandpower", "bandpower", SETUP, store, sites, np.empty((len(labels), 0)))
    folds = make_folds(labels, sites, settings)[0]
    results = [score_fold(candidate, fold, labels[fold.train], coverage, None) for fold in folds]
    return ModelResults(candidate, ClassTarget(("a", "b"), "b", labels), folds, results, dependence_of(settings))


def one_cohort(task: tuple[int, tuple[int, int], float, int]) -> dict[str, float]:
    """Two models on independent features with the same effect, so that neither is truly better."""
    seed, sizes, effect, repeats = task
    labels, settings = np.repeat([0, 1], sizes), Evaluation(repeats=repeats, random_seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        first = cross_validated(Path(folder), 2 * seed, labels, effect, settings, coverage=0.9)
        second = cross_validated(Path(folder), 2 * seed + 1, labels, effect, settings)
    found = {
        f"{item.name} {end}": getattr(item, end) for item in first.scorer.overall(1) for end in ("value", "low", "high")
    }
    return found | {
        "set coverage": first.scorer.of_sets(first.predictions.sets)[0].value,
        "paired p": paired_difference(first.scorer, second.scorer).p,
    }


def rates(n_cohorts: int, sizes: tuple[int, int], effect: float, repeats: int, workers: Workers) -> dict[str, float]:
    """The truth that an interval should cover is the mean over all cohorts."""
    cohorts = list(workers.results(one_cohort, [(seed, sizes, effect, repeats) for seed in range(n_cohorts)]))
    column = {name: np.array([cohort[name] for cohort in cohorts]) for name in cohorts[0]}
    found = {"true accuracy": column["balanced_accuracy value"].mean()}
    for name in ("balanced_accuracy", "auc"):
        truth = column[f"{name} value"].mean()
        found[f"{name} covered"] = np.mean((column[f"{name} low"] <= truth) & (truth <= column[f"{name} high"]))
    return found | {
        "sets hold the class": column["set coverage"].mean(),
        "paired p < 0.05": np.mean(column["paired p"] < 0.05),
    }


def null_permutation_p(seed: int, n_permutations: int = 19) -> float:
    labels = np.repeat([0, 1], 15)
    with tempfile.TemporaryDirectory() as folder:
        outcome = cross_validated(Path(folder), seed, labels, 0, Evaluation(folds=3, random_seed=seed))
        groups = exchangeable_groups(outcome.folds, outcome.candidate.sites)
        labellings = np.array([shuffled(labels, groups, seed, number) for number in range(n_permutations + 1)])
        hits = sum(permuted_hits(outcome.candidate, fold, labellings) for fold in outcome.folds)
    assert np.isclose(hits[0].sum() / len(labels), balanced_accuracy(labels, outcome.predictions.raw))
    return permutation_p(hits, np.bincount(labels))


def audit_warns(seed: int) -> bool:
    """Twelve covariates, none of which goes with the diagnosis."""
    rng, labels = np.random.default_rng(seed), np.repeat([0, 1], 30)
    entry = Entry(None, Quality("", "", "used"), "", None, None)
    cohort = Cohort(
        tuple(Unit(str(i), (replace(entry, diagnosis="ab"[label]),)) for i, label in enumerate(labels)), (), ()
    )
    covariates = [Covariate(f"number {i}", "", rng.standard_normal(len(labels))) for i in range(8)]
    covariates += [
        Covariate.of_categories(f"kind {n}", "", rng.integers(n, size=len(labels)).astype(str)) for n in (2, 3, 4, 5)
    ]
    with tempfile.TemporaryDirectory() as folder:
        outcome = cross_validated(Path(folder), seed + 10_000, labels, 1, Evaluation())
    return any(check.warns for check in audit_confounds(covariates, cohort, outcome.folds, outcome).checks)


def main(n_cohorts: int) -> None:
    workers = Workers.of(None)
    for sizes, effect, repeats in [
        ((27, 27), 0, 1),
        ((27, 27), 0, 5),
        ((27, 27), 1.5, 1),
        ((27, 27), 3, 1),
        ((80, 25), 1.5, 1),
    ]:
        found = rates(n_cohorts, sizes, effect, repeats, workers)
        print(
            f"people {sizes}, repeats {repeats}: " + ", ".join(f"{name} {value:.3f}" for name, value in found.items()),
            flush=True,
        )
    print(
        "permutation p <= 0.05 under the null: "
        f"{np.mean(np.array(list(workers.results(null_permutation_p, range(n_cohorts)))) <= 0.05):.3f}"
    )
    print(f"audits that warn without a confound: {np.mean(list(workers.results(audit_warns, range(n_cohorts)))):.3f}")


if __name__ == "__main__":
    from benchmarks import error_rates

    error_rates.main(int(sys.argv[1]) if sys.argv[1:] else 400)
