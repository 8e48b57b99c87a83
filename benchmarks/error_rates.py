"""Do the intervals, tests, prediction sets and the audit keep their stated error rates? In simulation.

python -m benchmarks.error_rates [COHORTS]

Each cohort is Gaussian features that go through the app's own folds, fitting, calibration and statistics.
"""

import sys

import numpy as np

from benchmarks.analyses import analysed, overall_metrics, simulated_data
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.results import comparison
from bids_psyclass.bands import Band
from bids_psyclass.execution.workers import Workers
from bids_psyclass.models.base import Setup
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.signal.montage import standard_montage

SETUP = Setup(standard_montage(["F3", "F4", "Pz"]), 128, Band("all", 1, 45), 2)
N_FEATURES = 21


def gaussian_features(seed: int, labels: np.ndarray, effect: float) -> np.ndarray:
    noise = np.random.default_rng(seed).standard_normal((len(labels), 1, N_FEATURES))
    return noise + effect / np.sqrt(N_FEATURES) * labels[:, None, None]


def one_cohort(task: tuple[int, tuple[int, int], float, int]) -> dict[str, float]:
    """Analyse two models on independent features with the same effect, so that neither is truly better."""
    seed, sizes, effect, repeats = task
    labels, settings = np.repeat([0, 1], sizes), Evaluation(repeats=repeats, random_seed=seed)
    models = [("bandpower", gaussian_features(2 * seed + number, labels, effect)) for number in (0, 1)]
    analysis = analysed(simulated_data(labels), SETUP, models, settings)
    metrics = overall_metrics(analysis)
    found = {f"{name} {end}": getattr(metrics[name], end) for name in metrics for end in ("value", "low", "high")}
    (difference,) = comparison.compute(analysis.data, analysis.models).comparison
    return found | {"set coverage": metrics["coverage"].value, "paired p": difference.p}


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
    labels, settings = np.repeat([0, 1], 15), Evaluation(folds=3, random_seed=seed, permutations=n_permutations)
    analysis = analysed(simulated_data(labels), SETUP, [("bandpower", gaussian_features(seed, labels, 0))], settings)
    return overall_metrics(analysis)["permutation_p"].value


def audit_warns(seed: int) -> bool:
    """Twelve covariates, none of which goes with the diagnosis."""
    rng, labels = np.random.default_rng(seed), np.repeat([0, 1], 30)
    covariates = [Covariate(f"number {i}", "", rng.standard_normal(len(labels))) for i in range(8)]
    covariates += [
        Covariate.of_categories(f"kind {n}", "", rng.integers(n, size=len(labels)).astype(str)) for n in (2, 3, 4, 5)
    ]
    data, features = simulated_data(labels, covariates=covariates), gaussian_features(seed + 10_000, labels, 1)
    analysis = analysed(data, SETUP, [("bandpower", features)], Evaluation())
    return any(finding.alike for finding in analysis.assessment.findings)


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
            f"participants {sizes}, repeats {repeats}: "
            + ", ".join(f"{name} {value:.3f}" for name, value in found.items()),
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
