"""Which signals a dataset holds already. It knows them by their samples, and keeps no file name and no offset."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from bids_psyclass.dataset.formats.contents import SignalFile
from bids_psyclass.derivatives.storage import read_record, record_bytes, write_if_changed
from bids_psyclass.errors import DataError, UsageError
from bids_psyclass.importing.layout import Place, numbered

_PATH = "code/imported.json"


@dataclass(frozen=True)
class Imported:
    place: Place
    signal: str  #: from `signal_key`
    version: str  #: it changes with anything else that is written
    columns: tuple[str, ...] = field(default=(), compare=False)  #: in which the table gave it a value


def signal_key(signals: SignalFile) -> str:
    key = hashlib.sha256()
    for place, channel in enumerate(signals.channels):
        for start in np.linspace(0, max(channel.n_times - 64, 0), 5).astype(int).tolist():
            key.update(signals.read([place], start, min(start + 64, channel.n_times)).tobytes())
    return key.hexdigest()[:24]


def read_ledger(root: Path) -> list[Imported]:
    """Those whose files are still there."""
    record = read_record(root / _PATH)
    if record is None and (root / _PATH).exists():
        raise DataError(f"{root / _PATH} is damaged. Restore it, or import into an empty folder.")
    if record is None and root.exists() and (not root.is_dir() or any(root.glob("[!.]*"))):
        raise UsageError(f"{root} holds files that --import did not write. Choose an empty folder.")
    found = [Imported(**own | {"place": Place(**own["place"])}) for own in (record or {}).get("Recordings", [])]
    return [own for own in found if (root / f"{own.place.stem}_eeg.vhdr").exists()]


def write_ledger(root: Path, entries: Sequence[Imported]) -> None:
    ordered = sorted(entries, key=lambda entry: entry.place.stem)
    write_if_changed(root / _PATH, record_bytes({"Recordings": list(map(asdict, ordered))}))


def reconciled(wanted: Sequence[Imported], held: Sequence[Imported]) -> tuple[list[Imported], list[Imported]]:
    """The wanted ones with their runs, and the held ones whose signal the table now puts elsewhere."""
    homes = {(own.signal, place): own.place for own in held for place in (own.place.unnumbered, own.place)}
    settled = [homes.get((own.signal, own.place)) for own in wanted]
    signals, staying = {own.signal for own in wanted}, set(settled)
    moved = [own for own in held if own.signal in signals and own.place not in staying]
    taken = {own.place for own in held} - {own.place for own in moved}
    new = iter(numbered([own.place for own, home in zip(wanted, settled, strict=True) if not home], taken))
    return [replace(own, place=home or next(new)) for own, home in zip(wanted, settled, strict=True)], moved
