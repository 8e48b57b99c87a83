"""How often each verdict is given where the truth is known: `python -m benchmarks.verdicts [SHARE_OF_COHORTS]`.

The default model goes through the app's own folds, calibration, audit and verdict.
"""

import sys
from dataclasses import dataclass

import numpy as np

from benchmarks.analyses import analysed, overall_metrics, simulated_data
from benchmarks.cohorts import MONTAGE, Scenario, simulate
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.bands import Band
from bids_psyclass.execution.workers import Workers
from bids_psyclass.models.base import Setup
from bids_psyclass.models.registry import model_class
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.statistics.findings import Evidence

#: Each with its protocol and its number of cohorts.
SCENARIOS = {
    "20 + 20, nothing": (Scenario((20, 20)), "kfold", 100),
    "20 + 20, 1 confound": (Scenario((20, 20), n_confounds=1), "kfold", 100),
    "50 + 50, 4 confounds": (Scenario((50, 50), n_confounds=4), "kfold", 60),
    "50 + 50, 1 curved confound": (Scenario((50, 50), n_confounds=1, curved=True), "kfold", 60),
    "100 + 25, 2 confounds": (Scenario((100, 25), n_confounds=2), "kfold", 60),
    "30 + 30 + 30, 3 confounds": (Scenario((30, 30, 30), n_confounds=3), "kfold", 60),
    "60 + 60, 1 confound, 3 uneven sites": (Scenario((60, 60), n_confounds=1, n_sites=3, site_mix=2), "kfold", 60),
    "200 + 200, age and sex": (Scenario((200, 200), n_confounds=2), "kfold", 40),
    "500 + 500, 4 confounds": (Scenario((500, 500), n_confounds=4), "kfold", 20),
    "50 + 50, d = 1": (Scenario((50, 50), effect=1), "kfold", 100),
    "100 + 25, d = 1": (Scenario((100, 25), effect=1), "kfold", 40),
    "60 + 60, d = 1.5 ± 1 by site, 4 sites left out": (
        Scenario((60, 60), 1.5, n_sites=4, site_effect_sd=1),
        "site",
        60,
    ),
}


@dataclass(frozen=True)
class Finished:
    evidence: Evidence
    values: dict[str, float]
    low: float  #: of the balanced accuracy
    high: float


def finished(
    scenario: Scenario,
    seed: int,
    model: str = "ensemble",
    cv: str = "kfold",
    confounds: tuple[str, ...] = (),
    calibrated: bool = True,
) -> Finished:
    cohort, settings = simulate(scenario, seed), Evaluation(cv=cv, random_seed=seed, coverage=0.9 if calibrated else 0)
    covariates = [Covariate(name, name, values) for name, values in cohort.covariates.items()]
    data = simulated_data(cohort.labels, sites=cohort.sites, covariates=covariates, confounds=confounds)
    setup = Setup(MONTAGE, 128, Band("all", 1, 45), len(scenario.sizes), harmonize="auto")
    prepare = model_class(model)(setup).prepare
    analysis = analysed(data, setup, [(model, (prepare([csd]) for csd in cohort.spectra))], settings)
    metrics = overall_metrics(analysis)
    accuracy = metrics["balanced_accuracy"]
    return Finished(
        analysis.evidence, {name: metric.value for name, metric in metrics.items()}, accuracy.low, accuracy.high
    )


def _one(task: tuple[Scenario, int, str]) -> Finished:
    return finished(task[0], task[1], cv=task[2])


def covered(cohorts: list[Finished]) -> float:
    """The truth that an interval should cover is the mean over all cohorts."""
    truth = np.mean([own.values["balanced_accuracy"] for own in cohorts])
    return float(np.mean([own.low <= truth <= own.high for own in cohorts]))


def main(share: float) -> None:
    print("| Cohort | Cohorts | Accuracy | Sensitivity | Its interval covers | Width | `confounded` | `supported` |")
    for name, (scenario, cv, n) in SCENARIOS.items():
        found = list(Workers.of(None).results(_one, [(scenario, seed, cv) for seed in range(round(n * share))]))
        means = [np.mean([own.values[metric] for own in found]) for metric in ("balanced_accuracy", "sensitivity")]
        shares = [
            np.mean([own.evidence.verdict == verdict for own in found]) for verdict in ("confounded", "supported")
        ]
        figures = (*means, covered(found), np.mean([own.high - own.low for own in found]), *shares)
        print(f"| {name} | {len(found)} |", " | ".join(f"{figure:.2f}" for figure in figures), "|", flush=True)


if __name__ == "__main__":
    from benchmarks import verdicts

    verdicts.main(float(sys.argv[1]) if sys.argv[1:] else 1.0)
