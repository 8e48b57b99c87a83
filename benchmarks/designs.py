"""Error rates for paired designs and for scores: `python -m benchmarks.designs [COHORTS]`.

Gaussian features go through the app's own folds, calibration, permutations and verdict. Where participants have two
sessions, four fifths of each feature's variance is the participant's own fingerprint.
"""

import sys
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.analyses import analysed, overall_metrics, simulated_data
from benchmarks.error_rates import N_FEATURES, SETUP
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.execution.workers import Workers
from bids_psyclass.settings.options import Evaluation


@dataclass(frozen=True)
class Design:
    n_people: int
    n_sessions: int
    score: bool
    effect: float = 0.0
    age_effect: float = 0.0  #: on the features; age always goes with a score


DESIGNS = {
    "30 participants in 2 states, nothing": Design(30, 2, False),
    "30 participants in 2 states, an effect": Design(30, 2, False, 1.5),
    "60 scores, nothing": Design(60, 1, True),
    "60 scores, only age": Design(60, 1, True, 0, 2),
    "60 scores, an effect": Design(60, 1, True, 1.5),
    "40 participants with 2 scores, nothing": Design(40, 2, True),
    "40 participants with 2 scores, an effect": Design(40, 2, True, 1.5),
}


def one_cohort(task: tuple[Design, int]) -> dict[str, object]:
    design, seed = task
    rng, persons = np.random.default_rng(seed), np.repeat(np.arange(design.n_people), design.n_sessions)

    def lasting(*shape: int) -> np.ndarray:
        own = rng.standard_normal((design.n_people, *shape))[persons]
        return 0.8**0.5 * own + 0.2**0.5 * rng.standard_normal(own.shape)

    age = rng.standard_normal(design.n_people)[persons]
    labels = 0.6 * age + 0.8 * lasting() if design.score else np.arange(len(persons)) % 2
    features = (
        lasting(1, N_FEATURES) + (design.effect * labels + design.age_effect * age)[:, None, None] / N_FEATURES**0.5
    )
    data = simulated_data(labels, persons, covariates=[Covariate("age", "age", age)])
    setup, settings = replace(SETUP, n_outputs=data.target.n_outputs), Evaluation(random_seed=seed, permutations=19)
    analysis = analysed(data, setup, [("bandpower", features)], settings)
    metrics = overall_metrics(analysis)
    return metrics | {"p": metrics["permutation_p"].value, "verdict": analysis.evidence.verdict}


def rates(design: Design, n_cohorts: int, workers: Workers) -> dict[str, float]:
    """The truth that an interval should cover is the mean over all cohorts."""
    cohorts, found = list(workers.results(one_cohort, [(design, seed) for seed in range(n_cohorts)])), {}
    for name in ("r2", "r", "mae", "balanced_accuracy", "ranked_rightly"):
        if name in cohorts[0]:
            values, lows, highs = np.transpose([(own[name].value, own[name].low, own[name].high) for own in cohorts])
            found |= {name: values.mean(), f"{name} width": (highs - lows).mean()}
            found[f"{name} covered"] = np.mean((lows <= values.mean()) & (values.mean() <= highs))
    return found | {
        "sets hold": np.mean([own["coverage"].value for own in cohorts]),
        "p <= 0.05": np.mean([own["p"] <= 0.05 for own in cohorts]),
        "supported": np.mean([own["verdict"] == "supported" for own in cohorts]),
    }


def main(n_cohorts: int) -> None:
    for name, design in DESIGNS.items():
        found = rates(design, n_cohorts, Workers.of(None))
        print(f"{name}:", ", ".join(f"{key} {value:.3f}" for key, value in found.items()), flush=True)


if __name__ == "__main__":
    from benchmarks import designs

    designs.main(int(sys.argv[1]) if sys.argv[1:] else 300)
