"""Split a dataset into three made-up sites, and score each left-out site with and without harmonisation.

python -m benchmarks.sites DATASET [DRAWS]

Each site has its own channel gains, spectral tilt, rate and electrode names.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.fft import irfft, rfft, rfftfreq

from benchmarks.models import app
from bids_psyclass.cohort.labels import read_labels
from bids_psyclass.dataset.index import Dataset
from bids_psyclass.dataset.participants import read_participants
from bids_psyclass.dataset.recordings import open_recording
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.evaluation.splits import deal
from bids_psyclass.settings.resolve import build
from bids_psyclass.simulate.cohort import SimulatedPerson, write_dataset

#: The rate, the exponent of the tilt on amplitudes, and how electrodes are named.
SITES = {"a": (128, 0.0, "{}"), "b": (250, 0.3, "EEG {}-REF"), "c": (200, -0.3, "{}.")}
GAIN_SPREAD = 0.2


def at_three_sites(root: Path, seed: int) -> Iterator[SimulatedPerson]:
    settings, dataset, rng = build({}), Dataset(root), np.random.default_rng(seed)
    diagnosis = read_labels([read_participants(root, dataset.participant_ids)], settings.labelling)[0].diagnosis
    files = dataset.select(settings.selection, {}, "auto")
    labels = np.unique([diagnosis[file.participant_id] for file in files], return_inverse=True)[1]
    for (site, (sfreq, tilt, naming)), members in zip(SITES.items(), deal(labels, labels * 0, 3, rng), strict=True):
        gains = rng.lognormal(0, GAIN_SPREAD, (256, 1))
        for file in (files[i] for i in members):
            source = open_recording(file, settings.eyes, settings.cleaning).source
            seconds = int(source.n_times / source.sfreq)
            data = source.read(0, round(seconds * source.sfreq))[: len(source.montage)]
            spectrum = rfft(data) * (np.maximum(rfftfreq(data.shape[1], 1 / source.sfreq), 1) / 10) ** tilt
            data = irfft(spectrum * gains[: len(data)], seconds * sfreq) * sfreq / source.sfreq
            columns = {"diagnosis": diagnosis[file.participant_id], "site": site}
            yield SimulatedPerson(
                file.participant_id, columns, data, list(map(naming.format, source.montage.names)), sfreq
            )


def left_out_accuracies(root: Path, scratch: Path, seed: int) -> dict[str, float]:
    bids_dir, found = write_dataset(scratch / "bids", at_three_sites(root, seed)), {}
    for method in ("auto", "none"):
        app(
            bids_dir,
            scratch / "out",
            "group",
            "--cv",
            "site",
            "--harmonize",
            method,
            "--analysis",
            method,
            "--skip-bids-validator",
        )
        rows = AnalysisFiles(scratch / "out", method).tables().metrics
        found[method] = next(row.value for row in rows if row.metric == "balanced_accuracy")
    return found


if __name__ == "__main__":
    for draw in range(int(sys.argv[2]) if sys.argv[2:] else 3):
        with tempfile.TemporaryDirectory() as folder:
            print(f"draw {draw}:", left_out_accuracies(Path(sys.argv[1]), Path(folder), draw), flush=True)
