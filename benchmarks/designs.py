"""Error rates for paired designs and for scores: `python -m benchmarks.designs [COHORTS]`.

Gaussian features go through the app's own folds, calibration, permutations and verdict. Where people have two
sessions, four fifths of each feature's variance is the person's own fingerprint.
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.error_rates import N_FEATURES, SETUP
from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.cross_validation import score_fold
from bids_psyclass.analysis.examples import ExampleStore
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.order import Order
from bids_psyclass.analysis.permutations import exchangeable_groups, permuted_hits
from bids_psyclass.analysis.splits import dependence_of, make_folds
from bids_psyclass.analysis.target import ClassTarget, ScoreTarget
from bids_psyclass.analysis.verdict import weigh_evidence
from bids_psyclass.cohort.covariates import Covariate
from bids_psyclass.execution.workers import Workers
from bids_psyclass.models.base import Setup
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.statistics.significance import permutation_p, shuffled


@dataclass(frozen=True)
class Design:
    n_people: int
    n_sessions: int
    score: bool
    effect: float = 0.0
    age_effect: float = 0.0  #: on the features; age always goes with a score


DESIGNS = {
    "30 people in 2 states, nothing": Design(30, 2, False),
    "30 people in 2 states, an effect": Design(30, 2, False, 1.5),
    "60 scores, nothing": Design(60, 1, True),
    "60 scores, only age": Design(60, 1, True, 0, 2),
    "60 scores, an effect": Design(60, 1, True, 1.5),
    "40 people with 2 scores, nothing": Design(40, 2, True),
    "40 people with 2 scores, an effect": Design(40, 2, True, 1.5),
}


def analysed(task: tuple[Design, int]) -> dict[str, object]:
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
    sites, settings = np.full(len(labels), ""), Evaluation(random_seed=seed)
    if design.score:
        target = ScoreTarget(("low", "high"), None, labels, "score", 0.0, (None,) * len(labels), given_persons=persons)
    else:
        target = ClassTarget(("a", "b"), "b", labels, given_persons=persons)
    setup = Setup(SETUP.montage, SETUP.sfreq, SETUP.band, target.n_outputs)
    folds = make_folds(labels, sites, settings, persons=persons)[0]
    with tempfile.TemporaryDirectory() as folder:
        store = ExampleStore.write(Path(folder) / "examples", features)
        candidate = Candidate("", "bandpower", setup, store, sites, np.empty((len(labels), 0)), persons=persons)
        by_fold = [score_fold(candidate, fold, labels[fold.train], 0.9, None) for fold in folds]
        groups = exchangeable_groups(folds, sites, persons)
        labellings = np.array([shuffled(labels, groups, seed, number, persons) for number in range(20)])
        hits = sum(permuted_hits(candidate, fold, labellings) for fold in folds)
    results = ModelResults(candidate, target, folds, by_fold, dependence_of(settings))
    evidence = weigh_evidence(results, [Covariate("age", "age", age)], [], [], True, Order())
    found = {metric.name: metric for metric in results.metrics() if metric.scope == "all"}
    return found | {"p": permutation_p(hits, np.ones(hits.shape[1], int)), "verdict": evidence.verdict}


def rates(design: Design, n_cohorts: int, workers: Workers) -> dict[str, float]:
    """The truth that an interval should cover is the mean over all cohorts."""
    cohorts, found = list(workers.results(analysed, [(design, seed) for seed in range(n_cohorts)])), {}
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
