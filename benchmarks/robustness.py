"""The cost of `--robustness`, and the error rates of its joint tests.

python -m benchmarks.robustness DATASET [--only cost growth null]
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.analyses import analysed, simulated_data
from benchmarks.cohorts import MONTAGE, Scenario, simulate
from benchmarks.scale import CLASSES, EIGHT, seconds_and_gigabytes
from bids_psyclass.analysis.results import robustness
from bids_psyclass.analysis.variants import Multiverse
from bids_psyclass.bands import Band
from bids_psyclass.derivatives.storage import read_rows
from bids_psyclass.models.base import Setup
from bids_psyclass.models.registry import model_class
from bids_psyclass.settings.options import CHOICES, OPTIONS, Evaluation
from bids_psyclass.signal.measures.spectra import CrossSpectrum
from bids_psyclass.simulate.cohort import Site, simulate_cohort, write_dataset
from bids_psyclass.statistics.added_value import log_scores

_N_ONE_BY_ONE, _N_VARIANTS, _N_MARKERS = 3, 4, 10


def flags_of(row: dict[str, str]) -> list[str]:
    """Give the flags of the plain run that a row of robustness.tsv stands for."""
    unset = {name for name in CHOICES if row[name] == "all" or (name, row[name]) == ("confounds", "none")}
    return [part for name in CHOICES if name not in unset for part in (OPTIONS[name].flag, *row[name].split())]


def cost(dataset: Path, scratch: Path) -> Iterator[str]:
    plain, _ = seconds_and_gigabytes(dataset, scratch / "plain", "group")
    seconds, gigabytes = seconds_and_gigabytes(dataset, scratch / "grid", "group", "--robustness")
    rows = [row for row in read_rows(scratch / "grid/group/desc-main_robustness.tsv") if row["model"] != "n/a"]
    yield f"{len(rows)} variants: {seconds:.0f} s and {gigabytes:.1f} GB, against {plain:.1f} s without them"
    times = []
    for row in np.random.default_rng(0).choice(rows, _N_ONE_BY_ONE, replace=False):
        out = scratch / f"variant{row['variant']}"
        times.append(seconds_and_gigabytes(dataset, out, "group", "--skip-bids-validator", *flags_of(row))[0])
        alone = next(own for own in read_rows(out / "group/desc-main_metrics.tsv") if own["metric"] == row["metric"])
        yield f"{' '.join(flags_of(row))}: {row['value']} in the grid, {alone['value']} alone"
    yield f"One by one, scaled up from {len(times)}: {np.mean(times) * len(rows) / seconds:.1f} times as long"


def growth(scratch: Path) -> Iterator[str]:
    for n in (30, 300):
        people = simulate_cohort(n // 2, CLASSES, [Site("one", 128)], duration_s=12, channels=EIGHT)
        bids, flags = write_dataset(scratch / f"bids{n}", people), ("--robustness", "--skip-bids-validator")
        seconds, gigabytes = seconds_and_gigabytes(bids, scratch / f"out{n}", "group", "--model", "portable", *flags)
        yield f"{n} participants: {seconds:.0f} s, {gigabytes:.1f} GB"


def joint_p_values(seed: int, effect: float = 0) -> tuple[float, float]:
    """Give the joint p of a model, and the least of ten markers. Each variant mixes other noise into the spectra."""
    lasting, setup = simulate(Scenario((25, 25), effect), seed), Setup(MONTAGE, 128, Band("all", 1, 45), 2)
    data, prepare, variants = simulated_data(lasting.labels), model_class("bandpower")(setup).prepare, []
    for number in range(1, _N_VARIANTS + 1):
        noise = simulate(Scenario((25, 25)), 10_000 * number + seed).spectra
        mixed = (
            CrossSpectrum(own.freqs, own.matrices + 0.5 * other.matrices, own.montage, own.n_windows)
            for own, other in zip(lasting.spectra, noise, strict=True)
        )
        variants.append([prepare([csd]) for csd in mixed])
    analysis = analysed(data, setup, [("bandpower", examples) for examples in variants], Evaluation(coverage=0))
    outputs = np.mean([log_scores(model.predictions.adjusted) for model in analysis.models], axis=0)
    multiverse = Multiverse([], np.mean(variants, axis=0)[:, 0, :_N_MARKERS], outputs)
    markers = robustness.joint_p_of_markers(data, analysis.folds, list(map(str, range(_N_MARKERS))), multiverse, seed)
    return robustness.joint_p_of_model(data, analysis.models[0], multiverse), min(markers.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("--only", nargs="+", default=["cost", "growth", "null"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for part, lines in (("cost", cost(arguments.dataset, Path(folder))), ("growth", growth(Path(folder)))):
            for line in lines if part in arguments.only else ():
                print(line, flush=True)
    for effect, n in ((0, 200), (1.5, 40)) if "null" in arguments.only else ():
        rates = (np.array([joint_p_values(seed, effect) for seed in range(n)]) < 0.05).mean(axis=0)
        print(
            "d = {}: the joint test rejects in {:.3f} for the model, and {:.3f} for any marker".format(effect, *rates)
        )


if __name__ == "__main__":
    main()
