"""Measure each speed ratio side by side, on the same cores.

python -m benchmarks.speed DATASET [--peer PATH/TO/mne_bids_pipeline] [--only PART...]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import cleaning, kernels, markers, releases, scale
from benchmarks.models import app
from bids_psyclass.execution.resources import usable_cores
from bids_psyclass.settings.options import RECIPES
from bids_psyclass.simulate.cohort import Site, simulate_cohort

PEER_CONFIG = """
bids_root, deriv_root = {bids!r}, {out!r}
task, task_is_rest, ch_types, data_type = "quiet", True, ["eeg"], "eeg"
l_freq, h_freq, eeg_reference, baseline = 0.5, 45.0, "average", None
epochs_tmin, epochs_tmax, rest_epochs_duration, rest_epochs_overlap = 0.0, 2.0, 2.0, 1.0
eeg_template_montage, run_source_estimation, n_jobs = "standard_1020", False, {jobs}
"""
BY_MNE_BIDS = """
import sys, mne, mne_bids
for n, path in enumerate(sys.argv[2:]):
    target = mne_bids.BIDSPath(str(n), task="rest", datatype="eeg", root=sys.argv[1])
    mne_bids.write_raw_bids(mne.io.read_raw(path, preload=True), target, format="BrainVision", allow_preload=True)
"""


def megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def participant_rows(dataset: Path, scratch: Path, peer: str | None) -> Iterator[str]:
    if not peer:
        yield "participant level: not measured, as --peer is not given"
        return
    # The peer stops on a task named rest without runs.
    for path in (path for path in dataset.rglob("*") if path.is_file()):
        copy = scratch / "renamed" / str(path.relative_to(dataset)).replace("task-rest", "task-quiet")
        copy.parent.mkdir(parents=True, exist_ok=True)
        content = path.read_bytes()
        copy.write_bytes(content if path.suffix in (".eeg", ".edf") else content.replace(b"task-rest", b"task-quiet"))
    config = scratch / "config.py"
    config.write_text(PEER_CONFIG.format(bids=str(scratch / "renamed"), out=str(scratch / "peer"), jobs=usable_cores()))
    ours = np.median([app(dataset, scratch / f"ours{run}", "participant") for run in range(3)])
    theirs = kernels.timed(
        partial(subprocess.run, [peer, "--config", config, "--steps", "preprocessing"], check=True, capture_output=True)
    )[0]
    disk = megabytes(scratch / "ours0"), megabytes(scratch / "peer")
    yield (
        f"participant level: {theirs / ours:.0f}x ({ours:.1f} s against {theirs:.0f} s), {disk[0]:.0f} MB "
        f"against {disk[1]:.0f} MB"
    )


def rerun_rows(dataset: Path, scratch: Path) -> Iterator[str]:
    for level in ("participant", "group"):
        first, *again = (app(dataset, scratch / f"rerun-{level}", level) for _ in range(4))
        yield f"rerun of {level}: {first / np.median(again):.1f}x ({np.median(again):.1f} s against {first:.1f} s)"
    yield f"--help: {np.median([app('--help') for _ in range(5)]):.2f} s"


def import_rows(dataset: Path, scratch: Path) -> Iterator[str]:
    """Both sides run on one core, in a process of their own."""
    files = sorted(
        path for ending in ("edf", "vhdr", "set") for path in dataset.absolute().glob(f"sub-*/**/*_eeg.{ending}")
    )
    (table := scratch / "import.tsv").write_text(
        "file\tparticipant_id\n" + "".join(f"{path}\t{n + 1}\n" for n, path in enumerate(files))
    )
    ours = app("--import", table, scratch / "imported", "--nprocs", 1, "--skip-bids-validator")
    start = time.monotonic()
    subprocess.run([sys.executable, "-c", BY_MNE_BIDS, scratch / "by_hand", *files], check=True, capture_output=True)
    theirs = time.monotonic() - start
    yield f"import of {len(files)}: {ours / theirs:.1f} times MNE-BIDS's time ({ours:.1f} s against {theirs:.1f} s)"


def long_recording_rows(scratch: Path) -> Iterator[str]:
    """64 channels at 1 kHz for an hour, as BrainVision."""
    import pybv

    from bids_psyclass.signal.montage import standard_positions

    names = list(standard_positions())[:320:5]
    (person,) = simulate_cohort(1, ["control"], [Site("one", 1000)], duration_s=60, channels=names)
    folder = scratch / "long" / "sub-01" / "eeg"
    pybv.write_brainvision(
        data=person.data * 1e-6, sfreq=1000, ch_names=names, fname_base="sub-01_task-rest_eeg", folder_out=folder
    )
    signal = folder / "sub-01_task-rest_eeg.eeg"
    signal.write_bytes(signal.read_bytes() * 60)
    seconds, gigabytes = scale.seconds_and_gigabytes(
        scratch / "long", scratch / "long-out", "participant", "--skip-bids-validator"
    )
    yield f"64 channels at 1 kHz for an hour: {seconds:.0f} s, {gigabytes:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("--peer")
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--networks", nargs="+", default=RECIPES)
    parser.add_argument("--ica-people", type=int, default=56)
    parser.add_argument("--max-epochs", type=int)
    parser.add_argument("--people", nargs="+", type=int, default=[1000, 10_000])
    parser.add_argument("--sites", type=Path, help="a folder that keeps the simulated sites for later runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch, dataset = Path(folder), arguments.dataset
        parts = {
            "participant": participant_rows(dataset, scratch, arguments.peer),
            "default": releases.default_rows(dataset, scratch),
            "channels": releases.many_channels_rows(scratch),
            "ica": cleaning.ica_rows(dataset, scratch / "ica", arguments.ica_people),
            "dense-ica": cleaning.dense_ica_rows(scratch),
            "dense": cleaning.dense_rows(scratch),
            "markers": markers.marker_rows(scratch / "out"),
            "connectivity": kernels.connectivity_rows(),
            "permutations": kernels.permutation_rows(scratch / "out"),
            "networks": kernels.network_rows(scratch / "out", arguments.networks, arguments.max_epochs),
            "rerun": rerun_rows(dataset, scratch),
            "import": import_rows(dataset, scratch),
            "long": long_recording_rows(scratch),
            "scale": scale.scale_rows(scratch, arguments.people),
            "pooled": scale.pooled_rows(arguments.sites or scratch / "sites"),
        }
        for name in arguments.only or parts:
            if name in ("markers", "permutations", "networks"):
                app(dataset, scratch / "out", "participant")
            for row in parts[name]:
                print(row, flush=True)


if __name__ == "__main__":
    main()
