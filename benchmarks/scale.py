"""How time and memory grow with the number of participants."""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.models import app
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.pooled import values_record
from bids_psyclass.derivatives.quality import REVISION, Quality, write_quality
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.derivatives.recording_files import ParticipantFiles
from bids_psyclass.derivatives.storage import checksums, digest, table_bytes, write_atomically
from bids_psyclass.execution.workers import Workers
from bids_psyclass.signal.measures.fingerprint import fingerprint
from bids_psyclass.signal.measures.spectra import cross_spectrum
from bids_psyclass.signal.montage import standard_montage
from bids_psyclass.signal.recording import Signal
from bids_psyclass.simulate.cohort import SimulatedPerson, Site, simulate_cohort, write_dataset

CLASSES = ("control", "depression")
EIGHT = ("F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2")
N_SITES, PEOPLE_A_SITE = 10, 5000


def seconds_and_gigabytes(*arguments: object) -> tuple[float, float]:
    """The peak is that of all the run's processes together."""
    start, peak = time.monotonic(), 0
    process = psutil.Popen([sys.executable, "-m", "bids_psyclass", *map(str, arguments)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(part.memory_info().rss for part in (process, *process.children(recursive=True))))
        time.sleep(0.25)
    if process.returncode:
        sys.exit(process.returncode)
    return time.monotonic() - start, peak / 1e9


def scale_rows(scratch: Path, sizes: list[int]) -> Iterator[str]:
    one_job = {}
    for n in (10, *sizes):
        people = simulate_cohort(n // 2, CLASSES, [Site("one", 128)], duration_s=12)
        bids_dir, out = write_dataset(scratch / f"bids{n}", people), scratch / f"out{n}"
        label = min(bids_dir.glob("sub-*")).name
        one_job[n] = np.median(
            [app(bids_dir, scratch / f"job{n}-{run}", "participant", "--participant-label", label) for run in range(3)]
        )
        if n > 10:
            seconds, gigabytes = seconds_and_gigabytes(bids_dir, out, "group")
            report = (out / "group" / "desc-main_report.html").stat().st_size / 1e6
            yield f"{n} participants: {seconds:.0f} s, {gigabytes:.1f} GB, a report of {report:.1f} MB"
            shutil.rmtree(out)
        shutil.rmtree(bids_dir)
    yield (
        f"one job among {n}: {one_job[n] / one_job[10]:.2f} times that among 10 ({one_job[n]:.1f} s against "
        f"{one_job[10]:.1f} s)"
    )


def write_site(root: Path, number: int) -> None:
    """What a site sends for pooling. One real run gives the folder's settings; the rest skip the cleaning."""
    folder, site = root / f"site{number}", Site(f"site{number}", 128, gain_spread=0.1)
    people = partial(simulate_cohort, diagnoses=CLASSES, sites=[site], duration_s=12, channels=EIGHT, seed=number)
    app(write_dataset(root / "raw" / folder.name, people(1)), folder, "participant", "--skip-bids-validator")
    for path in folder.glob("sub-*"):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    key, rows = digest(values_record(Output(folder).recorded_settings("preproc"))), []
    for person in people(PEOPLE_A_SITE // 2):
        write_person(folder, person, key)
        rows.append({"participant_id": person.participant_id, **person.columns})
    (folder / "participants.tsv").write_bytes(table_bytes(list(rows[0]), (row.values() for row in rows)))


def write_person(folder: Path, person: SimulatedPerson, settings_key: str) -> None:
    names = Derivative(folder, f"{person.participant_id}/eeg/{person.participant_id}_task-rest", "preproc")
    signal = Signal(person.data - person.data.mean(axis=0), person.sfreq, standard_montage(EIGHT))
    csd, name = cross_spectrum(signal, 45), names.name("csd.npz")
    content = ParticipantFiles(names, "", {}).spectra(csd)[name]
    quality = Quality(
        person.participant_id,
        f"{names.stem}_eeg.edf",
        "used",
        duration_s=signal.duration_s,
        usable_s=signal.duration_s,
        amplitude_uv=float(signal.data.std()),
        channels=list(EIGHT),
        raw_spectrum=np.median(csd.power[2::2], axis=1).tolist(),
        fingerprint=fingerprint(signal),
        revision=REVISION,
        settings_key=settings_key,
        outputs=checksums({name: content}),
    )
    write_atomically(names.folder / name, content)
    write_quality(names.path("quality.json"), quality)


def simulated_sites(root: Path) -> list[Path]:
    if not root.exists():
        list(Workers.of(None).results(partial(write_site, root), range(N_SITES)))
    return sorted(root.glob("site*"))


def pooled_rows(root: Path) -> Iterator[str]:
    first, *others = simulated_sites(root)
    for pooled in (others[:1], others):
        seconds, gigabytes = seconds_and_gigabytes(
            first, root / "out", "group", "--cluster", "local", "--pool", *pooled
        )
        yield f"{PEOPLE_A_SITE * (1 + len(pooled))} participants pooled on Dask: {seconds:.0f} s, {gigabytes:.1f} GB"
        shutil.rmtree(root / "out")
