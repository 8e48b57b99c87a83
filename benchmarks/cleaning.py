"""The participant level's ratios: ICA against MNE by hand, and a dense cap against release 0.1 and against reading."""

import subprocess
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from operator import call
from pathlib import Path

import mne
import numpy as np

from benchmarks.kernels import timed
from benchmarks.models import app
from benchmarks.releases import released
from bids_psyclass.derivatives.recording import Derivative, find_derivatives
from bids_psyclass.execution.resources import usable_cores
from bids_psyclass.execution.workers import on_one_thread
from bids_psyclass.signal.cleaning.ica import ICLABEL_CERTAINTY
from bids_psyclass.signal.cleaning.iclabel import CLASSES
from bids_psyclass.signal.montage import standard_name, standard_positions
from bids_psyclass.simulate.cohort import Site, simulate_cohort, write_dataset

MEASURES = ("coh", "imcoh", "plv", "wpli", "aec", "te")
#: Each worker of the peer imports MNE and reads its share of the files.
READING = """
import sys, joblib
def read(path):
    import mne
    mne.io.read_raw(path, preload=True, verbose="error")
joblib.Parallel(int(sys.argv[1]))(map(joblib.delayed(read), sys.argv[2:]))
"""


def dense_cap(root: Path, n_people: int) -> Path:
    """64 channels at 500 Hz for 5 minutes."""
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    return write_dataset(root, simulate_cohort(n_people, ["control"], [Site("one", 500)], 300, channels=names))


def dense_rows(scratch: Path, n_people: int = 24) -> Iterator[str]:
    bids_dir, plain = dense_cap(scratch / "dense", n_people), ["participant", "--skip-bids-validator"]
    reading = [sys.executable, "-c", READING, str(usable_cores()), *bids_dir.rglob("*.edf")]
    theirs = timed(partial(subprocess.run, reading, check=True), 3)[0]
    ours = np.median([app(bids_dir, scratch / f"dense{run}", "participant") for run in range(3)])
    yield f"the dense cap: {ours / theirs:.1f} times the time of reading ({ours:.1f} s against {theirs:.1f} s)"

    options = [*plain, "--connectivity", *MEASURES]
    theirs = released("0.1", scratch, bids_dir, scratch / "six-released", *options)
    ours = app(bids_dir, scratch / "six", *options)
    yield f"six measures on the dense cap: {theirs / ours:.1f}x release 0.1 ({ours:.0f} s against {theirs:.0f} s)"


@dataclass(frozen=True)
class Removed:
    labels: list[str]
    patterns: np.ndarray  #: shape (n_removed, n_channels)
    channels: list[str]


def by_hand(path: Path) -> tuple[mne.io.BaseRaw, mne.preprocessing.ICA, Removed]:
    """MNE-ICALabel's own recipe. Every setting of the ICA that ICLabel does not ask for is at its default."""
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    raw = mne.io.read_raw(path, preload=True)
    raw.rename_channels(lambda name: standard_name(name.removeprefix("EEG ").removesuffix("-LE")) or name)
    raw.pick(list(filter(standard_name, raw.ch_names))).set_montage("standard_1005")
    raw.filter(1, min(100, raw.info["sfreq"] / 2 - 2)).set_eeg_reference("average")
    ica = mne.preprocessing.ICA(method="picard", fit_params={"ortho": False, "extended": True}, random_state=0)
    return raw, ica, _removed(raw.copy(), ica.fit(raw))


def on_our_positions(raw: mne.io.BaseRaw, ica: mne.preprocessing.ICA) -> Removed:
    """The same components, labelled from maps that are drawn on our sphere."""
    positions = {name: 0.095 * standard_positions()[name] for name in raw.ch_names}
    return _removed(raw.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head")), ica)


def _removed(raw: mne.io.BaseRaw, ica: mne.preprocessing.ICA) -> Removed:
    from mne_icalabel.iclabel import iclabel_label_components

    found = iclabel_label_components(raw, ica, inplace=False)
    chosen = [i for i, row in enumerate(found) if row.max() >= ICLABEL_CERTAINTY and 0 < row.argmax() < 6]
    ica.apply(raw, exclude=chosen)
    return Removed([CLASSES[found[i].argmax()] for i in chosen], ica.get_components().T[chosen], raw.ch_names)


def removed_by_us(names: Derivative) -> Removed:
    with np.load(names.path("views.npz")) as views:
        return Removed(names.quality().components_removed, views["patterns"], list(names.montage().names))


def n_matched(some: Removed, others: Removed) -> int:
    """How many components have one of the same class among the others, with a scalp map that correlates above 0.9."""
    shared = [name for name in some.channels if name in others.channels]
    own, theirs = (side.patterns[:, [side.channels.index(name) for name in shared]] for side in (some, others))
    return sum(
        any(
            kind == label and abs(np.corrcoef(one, other)[0, 1]) > 0.9
            for kind, other in zip(others.labels, theirs, strict=True)
        )
        for label, one in zip(some.labels, own, strict=True)
    )


def ica_rows(bids_dir: Path, out: Path, n_people: int) -> Iterator[str]:
    """Our side is the whole participant level, with pages. The peer stops at the cleaned signal."""
    people = sorted(path.name for path in bids_dir.glob("sub-*"))
    people = people[:: max(len(people) // n_people, 1)][:n_people]
    ours = app(bids_dir, out, "participant", "--ica", "iclabel", "--participant-label", *people)
    recordings = find_derivatives(out)
    paths = [bids_dir / names.quality().file for names in recordings]
    with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        theirs, fits = timed(lambda: list(pool.map(partial(on_one_thread, by_hand), paths)))
        raws, icas, plain = zip(*fits, strict=True)
        relabellings = [partial(on_our_positions, *fit) for fit in zip(raws, icas, strict=True)]
        moved = list(pool.map(partial(on_one_thread, call), relabellings))
    found = list(map(removed_by_us, recordings))
    yield (
        f"ICLabel on {len(paths)} of {bids_dir.name}: {theirs / ours:.1f}x ({ours:.0f} s against {theirs:.0f} s); "
        f"we remove {sum(len(own.labels) for own in found)} components"
    )
    for positions, wanted in (("its own", plain), ("our", moved)):
        n, n_ours = sum(len(own.labels) for own in wanted), sum(map(n_matched, wanted, found))
        yield f"on {positions} positions MNE removes {n}, of which {n_ours} are ours too"


def dense_ica_rows(scratch: Path) -> Iterator[str]:
    yield from ica_rows(dense_cap(scratch / "dense cap", usable_cores()), scratch / "dense-ica", usable_cores())
