"""Which signals a dataset holds already. It knows them by their samples, and keeps no file name and no offset."""

import hashlib
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bids_psyclass.dataset.formats.contents import SignalFile
from bids_psyclass.derivatives.ownership import holds_files
from bids_psyclass.derivatives.storage import read_record, record_bytes, remove_drafts, write_if_changed
from bids_psyclass.errors import DataError, UsageError
from bids_psyclass.grouping import grouped
from bids_psyclass.importing.layout import Place, numbered
from bids_psyclass.records import CamelCase, from_json, to_json

_PATH = "code/imported.json"
_N_PROBES, _PROBE_LENGTH, _VALUES_AT_ONCE = 32, 64, 4_000_000


@dataclass(frozen=True)
class Imported:
    place: Place
    signal: str  #: a digest of all samples; release 0.2 took `sparse_digest`
    version: str  #: it changes with anything else that is written, and is empty until the files are up to date
    #: From `probes_of`. None until the files that release 0.2 wrote have been adopted.
    probes: str | None = field(default=None, compare=False)
    #: These stand until the dataset's tables have been written, in case the import is killed before.
    came_from: Place | None = field(default=None, compare=False)
    acq_time: str | None = field(default=None, compare=False)
    passed: tuple[Place, ...] = field(default=(), compare=False)  #: the names that killed imports gave it since

    @property
    def earlier_places(self) -> tuple[Place, ...]:
        """The names under which the tables may still have the recording's rows, the first one first."""
        return (self.came_from, *self.passed) if self.came_from else ()


@dataclass(frozen=True)
class _Ledger(CamelCase):
    recordings: tuple[Imported, ...]


def signal_digest(signals: SignalFile) -> str:
    key = hashlib.sha256()
    by_length = grouped(range(len(signals.channels)), lambda place: signals.channels[place].n_times)
    for length, places in by_length.items():
        step = max(_VALUES_AT_ONCE // len(places), 1)
        for start in range(0, length, step):
            key.update(signals.read(places, start, min(start + step, length)).tobytes())
    return key.hexdigest()[:24]


def sparse_digest(signals: SignalFile) -> str:
    """Digest five short stretches of each channel, by which release 0.2 knew a recording."""
    key = hashlib.sha256()
    for place, channel in enumerate(signals.channels):
        for start in np.linspace(0, max(channel.n_times - 64, 0), 5).astype(int).tolist():
            key.update(signals.read([place], start, min(start + 64, channel.n_times)).tobytes())
    return key.hexdigest()[:24]


def probes_of(signals: SignalFile) -> str:
    """Hash the rises and falls of short stretches. Most of these hashes outlast an edit, a new gain or a cut end."""
    probes = []
    for number in range(_N_PROBES):
        place, start = number % len(signals.channels), number * (number + 1) * _PROBE_LENGTH // 2
        if start + _PROBE_LENGTH <= signals.channels[place].n_times:
            rises = np.diff(signals.read([place], start, start + _PROBE_LENGTH)[0]) > 0
            # A flat or square stretch looks the same in many recordings.
            if np.count_nonzero(np.diff(rises)) > 3:
                probes.append(f"{zlib.crc32(rises.tobytes(), number):08x}")
    return " ".join(probes)


def require_importable(root: Path) -> None:
    if not (root / _PATH).exists() and holds_files(root):
        raise UsageError(f"{root} holds files that --import did not write. Choose an empty folder.")


def read_ledger(root: Path) -> list[Imported]:
    record = read_record(root / _PATH, _Ledger)
    if record is None and (root / _PATH).exists():
        raise DataError(f"{root / _PATH} is damaged. Restore it, or import into an empty folder.")
    return list(from_json(_Ledger, record).recordings) if record else []


def write_ledger(root: Path, entries: Sequence[Imported]) -> None:
    ordered = sorted(entries, key=lambda entry: entry.place.stem)
    remove_drafts((root / _PATH).parent)
    write_if_changed(root / _PATH, record_bytes(to_json(_Ledger(tuple(ordered)))))


def recognised(held: Sequence[Imported], wanted: Sequence[Imported]) -> list[Imported]:
    """Give each held recording whose source file has been edited the digest of that file's new samples."""
    held_signals, wanted_signals = {entry.signal for entry in held}, {entry.signal for entry in wanted}
    by_probe = defaultdict(list)
    for entry in (entry for entry in wanted if entry.signal not in held_signals):
        for probe in (entry.probes or "").split():
            by_probe[probe].append(entry)
    found = []
    for entry in held:
        probes = [] if entry.signal in wanted_signals else (entry.probes or "").split()
        shared = Counter(new for probe in probes for new in by_probe.get(probe, ()))
        alike = [new for new, n in shared.most_common() if 2 * n > len(probes)]
        best = next((new for new in alike if new.place.unnumbered == entry.place.unnumbered), next(iter(alike), None))
        found.append(replace(entry, signal=best.signal, probes=best.probes, version="") if best else entry)
    return found


def reconciled(wanted: Sequence[Imported], held: Sequence[Imported]) -> tuple[list[Imported], list[Imported]]:
    """Return the wanted recordings with their runs, and the held ones whose signal the table now puts elsewhere."""
    homes = {(old.signal, place): old for old in held for place in (old.place.unnumbered, old.place)}
    settled = [homes.get((entry.signal, entry.place)) for entry in wanted]
    signals, staying = {entry.signal for entry in wanted}, {home.place for home in settled if home}
    moved = [old for old in held if old.signal in signals and old.place not in staying]
    origins = {old.signal: (*old.earlier_places, old.place) for old in moved}
    taken = {old.place for old in held} - {old.place for old in moved}
    new = iter(numbered([entry.place for entry, home in zip(wanted, settled, strict=True) if not home], taken))
    return [
        _placed(row, home.place, home.earlier_places) if home else _placed(row, next(new), origins.get(row.signal, ()))
        for row, home in zip(wanted, settled, strict=True)
    ], moved


def _placed(entry: Imported, place: Place, earlier: tuple[Place, ...]) -> Imported:
    return replace(entry, place=place, came_from=earlier[0] if earlier else None, passed=earlier[1:])
