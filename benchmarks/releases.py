"""The time of this release against that of earlier ones, which are taken from the git history."""

import io
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.kernels import timed
from benchmarks.models import app
from bids_psyclass.signal.montage import standard_positions
from bids_psyclass.simulate.cohort import Site, simulate_cohort, write_dataset

COMMITS = {"0.1": "eba1030", "0.2": "73be7e7"}


def released(version: str, scratch: Path, *arguments: object) -> float:
    """Run a release's command line, and return its seconds. Release 0.2 needs the package reportlab."""
    if not (folder := scratch / f"release-{version}").exists():
        archive = subprocess.run(["git", "archive", COMMITS[version], "bids_psyclass"], check=True, capture_output=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    command = [sys.executable, "-m", "bids_psyclass", *map(str, arguments)]
    return timed(partial(subprocess.run, command, cwd=folder, check=True, capture_output=True))[0]


def _row(work: str, ours: float, theirs: float) -> str:
    return f"{work}: {ours / theirs:.2f} times the time of release 0.2 ({ours:.1f} s against {theirs:.1f} s)"


def default_rows(dataset: Path, scratch: Path) -> Iterator[str]:
    def both(name: str, *options: object) -> tuple[float, float]:
        ours = app(dataset, scratch / f"now-{name}", "group", *options)
        return ours, released("0.2", scratch, dataset.absolute(), scratch / f"then-{name}", "group", *options)

    yield _row("the default run", *np.median([both(str(run)) for run in range(3)], axis=0))
    yield _row("ten repeats, at the group level alone", *both("0", "--repeats", 10, "--analysis", "ten"))


def many_channels_rows(scratch: Path) -> Iterator[str]:
    channels = list(standard_positions())[:256]
    cohort = simulate_cohort(6, ["control", "depression"], [Site("one", 128)], 30, channels=channels)
    bids_dir, seconds = write_dataset(scratch / "many", cohort), []
    for name, run in (("now", app), ("then", partial(released, "0.2", scratch))):
        run(bids_dir, scratch / f"many-{name}", "participant")
        seconds.append(run(bids_dir, scratch / f"many-{name}", "group", "--channels", "all"))
    yield _row("the group level on 256 channels", *seconds)
