"""False alarms and power of each family of effects: `python -m benchmarks.families [COHORTS] [OUTPUT_DIR]`.

A cohort has two diagnoses, two states and three clinical scores. Its markers are simulated, or are those of the real
controls in an output folder whose analysis `main` compares two states, who are then split at random.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import bids_psyclass
from benchmarks.analyses import simulated_data
from benchmarks.effects import Design, simulated
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Observation
from bids_psyclass.analysis.primary import DEFAULT_PRIMARY
from bids_psyclass.analysis.questions import further_questions, main_question
from bids_psyclass.analysis.results.effects import effects_of
from bids_psyclass.derivatives.tables import GROUP, INTERACTION, SCORE
from bids_psyclass.statistics.findings import CONTROL

KINDS = (GROUP, INTERACTION, SCORE)


def found(states: np.ndarray, ages: np.ndarray, effect: float, seed: int) -> list[bool]:
    """Tell which kinds have a significant primary effect. `states` has the shape (2, n_participants, n_markers)."""
    rng, (_, n, n_markers) = np.random.default_rng(seed), states.shape
    ill, names, states = rng.permutation(n) % 2, list(map(str, range(n_markers))), states.copy()
    spread, change_sd = (np.nanstd(values[:, 0]) for values in (states[0], states[1] - states[0]))
    scores = ages / ages.std() + rng.exponential(size=(3, n)) + rng.standard_normal(n)
    scores[0] += 1.5 * effect * states[0, :, 0] / spread
    states[:, :, 0] += effect * spread * ill
    states[1, :, 0] += effect * change_sd * ill
    diagnoses = [(CONTROL, "patient")[label] for label in ill]

    between = simulated_data(ill, covariates=[Covariate("age", "age", ages)])
    clinical = [Covariate(f"score {i}", f"score {i}", values) for i, values in enumerate(scores)]
    between = replace(
        between,
        observations=[Observation("", "", "", None, name) for name in diagnoses],
        covariates=replace(between.covariates, scores=clinical),
    )
    within = simulated_data(
        np.repeat([0, 1], n), np.tile(np.arange(n), 2), None, [Covariate("age", "age", np.tile(ages, 2))]
    )
    within = replace(within, observations=[Observation("", "", "", None, "", group=name) for name in 2 * diagnoses])
    main, paired = (
        main_question(data, values, np.ones(len(values), bool))
        for data, values in ((between, states[0]), (within, np.concatenate(states)))
    )
    questions = [main, *further_questions(between, main), further_questions(within, paired)[-1]]
    rows = effects_of(questions, names, names, seed).effects
    return [any(row.p_family < 0.05 for row in rows if row.kind == kind) for kind in KINDS]


def simulated_rates(n_cohorts: int, effect: float = 0) -> np.ndarray:
    outcomes = []
    for seed in range(n_cohorts):
        rng = np.random.default_rng(seed)
        (lasting, _, traits), (change, _, _) = (simulated(Design((60,)), rng) for _ in range(2))
        outcomes.append(found(np.array([lasting, lasting + change / 2])[..., :30:3], traits.ages, effect, seed))
    return np.mean(outcomes, axis=0)


def real_rates(output: Path, n_cohorts: int, effect: float = 0) -> np.ndarray:
    data = bids_psyclass.load(output).data()
    markers = data.X[["relpower_theta_all", *(name for name in DEFAULT_PRIMARY if name != "relpower_theta_all")]]
    both = data.groups.duplicated(keep=False)
    states = np.array([markers[both & (data.y == state)].to_numpy() for state in data.y.unique()])
    ages = data.covariates.age[both & (data.y == data.y[0])].to_numpy(float)
    return np.mean([found(states, ages, effect, seed) for seed in range(n_cohorts)], axis=0)


if __name__ == "__main__":
    n = int(sys.argv[1]) if sys.argv[1:] else 400
    print("| Cohort | Planted | Any primary effect | Any interaction | Any correlation |")
    for effect in (0, 1):
        rates = {"Simulated": simulated_rates(n, effect)}
        rates |= {Path(folder).name: real_rates(Path(folder), n, effect) for folder in sys.argv[2:]}
        for name, shares in rates.items():
            print("| {} | {} | {:.3f} | {:.3f} | {:.3f} |".format(name, effect, *shares), flush=True)
