"""Error rates of effects and norms: `python -m benchmarks.effects [COHORTS] [OUTPUT_DIR...]`.

Simulated markers are skewed and move together. For each output folder that is named, the real markers of its
controls are also split at random, and set against their own norm.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.analyses import simulated_data
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.questions import main_question
from bids_psyclass.analysis.results.effects import effects_of
from bids_psyclass.derivatives.markers import UNIT_COLUMNS
from bids_psyclass.derivatives.storage import read_rows
from bids_psyclass.derivatives.tables import ALL_SITES
from bids_psyclass.execution.workers import Workers
from bids_psyclass.statistics.findings import CONTROL
from bids_psyclass.statistics.intervals import Z
from bids_psyclass.statistics.norms import Traits, deviations_out_of_fold

N_MARKERS = 60


@dataclass(frozen=True)
class Design:
    sizes: tuple[int, ...]
    n_sites: int = 1
    age_gap: float = 0.0  #: in standard deviations, between the classes
    spread: float = 1.0  #: of the last class, against the others
    kind: str = "classes"
    effect: float = 0.0  #: on the first marker


DESIGNS = {
    "20 + 20": Design((20, 20)),
    "40 + 40, patients older": Design((40, 40), age_gap=1.2),
    "60 + 15, patients twice as varied": Design((60, 15), spread=2),
    "3 classes of 40, 3 sites": Design((40, 40, 40), 3, 0.6),
    "25 participants in two states": Design((25, 25), kind="paired"),
    "60 scores that go with age": Design((60,), kind="score"),
    "40 + 40, patients older, g = 1": Design((40, 40), age_gap=1.2, effect=1),
}


def simulated(design: Design, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, Traits]:
    """Markers, classes and traits. Age and site act on every marker; half of the markers are log-normal."""
    labels = np.repeat(np.arange(len(design.sizes)), design.sizes)
    n, sites = len(labels), rng.integers(design.n_sites, size=len(labels))
    ages = rng.standard_normal(n) + design.age_gap * (labels > 0)
    own = (rng.standard_normal((n, 6)).repeat(N_MARKERS // 6, axis=1) + rng.standard_normal((n, N_MARKERS))) / 2**0.5
    own[labels == labels.max()] *= design.spread
    values = own + 0.5 * ages[:, None] + rng.standard_normal((design.n_sites, N_MARKERS))[sites]
    if design.spread == 1:
        values[:, 1::2] = np.exp(0.4 * values[:, 1::2])
    values[:, 0] += design.effect * labels
    return values, labels, Traits(40 + 10 * ages, rng.integers(2, size=n).astype(float), sites)


def summaries(values: np.ndarray, labels: np.ndarray, traits: Traits, seed: int, participants=None) -> list:
    data = simulated_data(labels, participants, traits.sites.astype(str), [Covariate("age", "age", traits.ages)])
    question = main_question(data, values, np.ones(len(values), bool))
    found = effects_of([question], list(map(str, range(values.shape[1]))), (), seed)
    return [row for row in found.effects if row.site == ALL_SITES]


def beyond(values: np.ndarray, traits: Traits) -> float:
    found = deviations_out_of_fold(values, traits, np.ones(len(values), bool), np.arange(len(values)))[1]
    return float((np.abs(found) > Z).sum() / np.isfinite(found).sum())


def one(task: tuple[Design, int]) -> tuple[float, ...]:
    """Whether any effect survives, whether the first marker's interval covers, and the controls' deviations."""
    design, rng = task[0], np.random.default_rng(task[1])
    values, labels, traits = simulated(design, rng)
    outcome, participants = labels, None
    if design.kind == "paired":
        participants = np.tile(np.arange(design.sizes[0]), 2)
        values = values + 2 * rng.standard_normal(values.shape)[participants]
    elif design.kind == "score":
        outcome = traits.ages / 10 + rng.exponential(size=len(labels))
    rows = summaries(values, outcome, traits, task[1], participants)
    found = min(row.p_corrected for row in rows) < 0.05, rows[0].ci_low <= design.effect <= rows[0].ci_high
    return *found, beyond(values[labels == 0], traits.among(labels == 0))


def rates(design: Design, n_cohorts: int, workers: Workers) -> np.ndarray:
    return np.mean(list(workers.results(one, [(design, seed) for seed in range(n_cohorts)])), axis=0)


def real_rates(output: Path, n_splits: int) -> tuple[float, float]:
    rows = [row for row in read_rows(output / "group/desc-main_markers.tsv") if row["diagnosis"] == CONTROL]
    values = np.array(
        [[cell.replace("n/a", "nan") for cell in list(row.values())[len(UNIT_COLUMNS) :]] for row in rows], float
    )
    traits, found = Traits(*np.full((2, len(rows)), np.nan), np.zeros(len(rows), int)), []
    for seed in range(n_splits):
        labels = np.random.default_rng(seed).permutation(len(rows)) % 2
        found.append(min(row.p_corrected for row in summaries(values, labels, traits, seed)) < 0.05)
    return float(np.mean(found)), beyond(values, traits)


if __name__ == "__main__":
    from benchmarks import effects

    n = int(sys.argv[1]) if sys.argv[1:] else 400
    print("| Cohort | Any corrected effect | An interval covers | Controls' deviations beyond ±1.96 |")
    for name, design in effects.DESIGNS.items():
        print("| {} | {:.3f} | {:.3f} | {:.3f} |".format(name, *effects.rates(design, n, Workers.of(None))), flush=True)
    for folder in map(Path, sys.argv[2:]):
        print("| {} | {:.3f} | – | {:.3f} |".format(folder.name, *real_rates(folder, n)), flush=True)
