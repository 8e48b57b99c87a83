"""Score every model by person on some datasets, with default settings, and print the table of docs/benchmarks.md.

python -m benchmarks.models DATASET... [--model NAME...] [--out DIR]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bids_psyclass.derivatives.analysis import AnalysisFiles, as_label
from bids_psyclass.models.registry import MODELS


def app(*arguments: object) -> float:
    """Run the command line, and return its seconds."""
    start = time.monotonic()
    done = subprocess.run([sys.executable, "-m", "bids_psyclass", *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.monotonic() - start


def cells(dataset: Path, out: Path, model: str) -> list[str]:
    repeats = 10 if MODELS[model].startswith("classical") else 1
    options = ["--model", model, "--analysis", as_label(model), "--repeats", repeats, "--embedding", "pca"]
    seconds = app(dataset, out, "group", *options)
    own = {row.metric: row for row in AnalysisFiles(out, as_label(model)).tables().metrics if row.scope == "all"}
    best, windows = own["balanced_accuracy"], f"{own['window_accuracy'].value:.2f}" if "window_accuracy" in own else "–"
    return [
        f"{best.value:.3f} ({best.ci_low:.2f}–{best.ci_high:.2f})",
        f"{own['auc'].value:.2f}",
        windows,
        f"{seconds:.0f} s",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="+", type=Path)
    parser.add_argument("--model", nargs="+", default=list(MODELS))
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        outs = {dataset: (arguments.out or Path(scratch)) / dataset.name for dataset in arguments.datasets}
        for dataset, out in outs.items():
            app(dataset, out, "participant")
        print("| Model |" + "".join(f" `{dataset.name}` | AUC | Windows | Time |" for dataset in outs))
        print("|---" * (1 + 4 * len(outs)) + "|")
        for model in arguments.model:
            row = [cell for dataset, out in outs.items() for cell in cells(dataset, out, model)]
            print(f"| `{model}` | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
