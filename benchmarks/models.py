"""Score every model by participant on some datasets, with default settings, and print the table of docs/benchmarks.md.

python -m benchmarks.models DATASET[:CLASS,CLASS]... [--model NAME...] [--repeats N] [--timed DATASET] [--out DIR]

The networks are scored without calibration, which halves the time and changes no class where the classes' sizes are
within 1.5 times each other. The timed run has it.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import fmean

from bids_psyclass.derivatives.analysis import AnalysisFiles, as_label
from bids_psyclass.derivatives.tables import MetricRow
from bids_psyclass.models.registry import MODELS


def app(*arguments: object) -> float:
    """Run the command line, and return its seconds."""
    start = time.monotonic()
    done = subprocess.run([sys.executable, "-m", "bids_psyclass", *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.monotonic() - start


def scores(dataset: str, out: Path, model: str, repeats: int, shared: list[object]) -> dict[str, MetricRow]:
    path, _, classes = dataset.partition(":")
    is_network, name = MODELS[model].startswith("networks"), as_label(model)
    config = out / f"{name}.toml"
    config.write_text(f"[models.{model}]\ncalibration_folds = 0\n" * is_network)
    options = ["--model", model, "--analysis", name, "--repeats", repeats if is_network else 10, "--config", config]
    options += ["--classes", *classes.split(",")] if classes else []
    app(path, out / Path(path).name, "group", *options, "--markers", "none", *shared)
    return {
        row.metric: row for row in AnalysisFiles(out / Path(path).name, name).tables().metrics if row.scope == "all"
    }


def cells(found: list[dict[str, MetricRow]]) -> list[str]:
    each = [own["balanced_accuracy"] for own in found]
    means = [
        f"{fmean(own[name].value for own in found):.3f}" if name in found[0] else "–"
        for name in ("balanced_accuracy", "auc", "window_accuracy")
    ]
    return [*(f"{row.value:.3f} ({row.ci_low:.2f}–{row.ci_high:.2f})" for row in each), *means]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="+")
    parser.add_argument("--model", nargs="+", default=list(MODELS))
    parser.add_argument("--repeats", type=int, default=3, help="of a network")
    parser.add_argument("--timed", type=Path)
    parser.add_argument("--nprocs", type=int)
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    shared = ["--skip-bids-validator", *(["--nprocs", arguments.nprocs] if arguments.nprocs else [])]
    heads = [*(f"`{Path(dataset).name}`" for dataset in arguments.datasets), "Mean", "AUC", "Windows", "Time"]
    print(f"| Model | {' | '.join(heads)} |\n{'|---' * (1 + len(heads))}|")
    with tempfile.TemporaryDirectory() as scratch:
        out = arguments.out or Path(scratch)
        out.mkdir(parents=True, exist_ok=True)
        if timed := arguments.timed:
            app(timed, Path(scratch) / "timed", "participant", *shared)
        for model in arguments.model:
            row = cells([scores(dataset, out, model, arguments.repeats, shared) for dataset in arguments.datasets])
            options = ["--model", model, "--analysis", as_label(model), *shared]
            row.append(f"{app(timed, Path(scratch) / 'timed', 'group', *options):.0f} s" if timed else "–")
            print(f"| `{model}` | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
