"""How often a saved model calls new recordings of its own site novel: `python -m benchmarks.novelty DATASET...`."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.models import app
from bids_psyclass.derivatives.storage import read_rows

N_PARTS = 3


def flags(dataset: Path, out: Path) -> list[bool]:
    """Each part of the participants is judged by a model of the others."""
    people = sorted(path.name for path in dataset.glob("sub-*") if path.is_dir())
    for number, part in enumerate(np.array_split(np.random.default_rng(0).permutation(people), N_PARTS)):
        others, name = sorted(set(people) - set(part)), f"part{number}"
        app(dataset, out, "group", "--participant-label", *others, "--model", "riemann", "--analysis", name)
        model = out / "models" / name / "riemann"
        app(dataset, out, "participant", "--participant-label", *part, "--apply-model", model)
    return [row["novel"] == "true" for path in out.glob("sub-*/eeg/*_predictions.tsv") for row in read_rows(path)]


if __name__ == "__main__":
    for folder in map(Path, sys.argv[1:]):
        with tempfile.TemporaryDirectory() as scratch:
            found = flags(folder, Path(scratch))
        print(f"{folder.name}: {sum(found)} of {len(found)} recordings", flush=True)
