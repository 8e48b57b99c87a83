"""Reading a file once: what it is, and its conversion, which waits in a hidden folder until the dataset may change."""

import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from bids_psyclass.dataset.formats import open_signal_file
from bids_psyclass.derivatives.storage import digest
from bids_psyclass.errors import DataError, PsyclassError
from bids_psyclass.importing.annotations import plain_marks
from bids_psyclass.importing.changes import Seen
from bids_psyclass.importing.conversion import Conversion, Converted
from bids_psyclass.importing.layout import Place
from bids_psyclass.importing.ledger import Imported, probes_of, signal_digest, sparse_digest
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.privacy import age_on, birthday_in, checked_names
from bids_psyclass.importing.readers.opened import Opened
from bids_psyclass.importing.sources import open_source

_PREFIX = ".import-"
_COMPARED_SAMPLES = 2000


@contextmanager
def staging(root: Path) -> Iterator[None]:
    """Clear the hidden folders before and after an import, since one that was killed leaves them."""

    def clear() -> None:
        for scratch in root.glob(f"{_PREFIX}*"):
            shutil.rmtree(scratch, ignore_errors=True)

    clear()
    try:
        yield
    finally:
        clear()


def look(root: Path, current: Collection[tuple[str, str]], task: tuple[Source, Place]) -> Seen:
    """Open a file, and convert it for the place that it will probably get, unless its digests are `current`."""
    source, place = task
    opened = open_source(source)
    signals, patient = opened.signals, opened.patient
    names = checked_names(source.place, source.facts, patient.name, patient.code, patient.born)
    events, withheld = plain_marks(signals.events, source.kept_marks)
    version = digest(repr((signals.channels, events, source.reference, opened.mains_hz, opened.bad)))
    age = age_on(signals.day, birthday_in(source.facts) or patient.born)
    entry = Imported(source.place, signal_digest(signals), version, probes_of(signals))
    seen = Seen(source, entry, sparse_digest(signals), signals.day, age, names, withheld)
    if (entry.signal, version) not in current:
        # A fault is reported when the file's turn comes.
        with suppress(DataError):
            return replace(seen, staged=_converted(root, seen, opened, place))
    return seen


def converted(root: Path, seen: Seen, place: Place) -> Converted:
    """Give a file's conversion. It is read again only if it has got another run than was foreseen."""
    if seen.staged and seen.staged.place == place:
        return seen.staged
    return _converted(root, seen, open_source(seen.source), place)


def holds_same_samples(root: Path, place: Place, new: Converted) -> bool:
    """Tell whether most channels of a conversion start as some channel of a recording in the dataset does."""
    headers = root / f"{place.stem}_eeg.vhdr", new.files[f"{new.place.stem}_eeg.vhdr"]
    try:
        files = [open_signal_file(path, [path.with_suffix(".eeg"), path.with_suffix(".vmrk")]) for path in headers]
    except (PsyclassError, OSError):
        return False
    n_times = min(_COMPARED_SAMPLES, *(file.channels[0].n_times for file in files))
    old, now = (np.diff(np.nan_to_num(file.read(range(len(file.channels)), 0, n_times))) for file in files)
    with np.errstate(all="ignore"):
        likeness = np.nan_to_num(np.corrcoef(now, old)[: len(now), len(now) :])
    return bool(np.mean(likeness.max(axis=1) > 0.999) > 0.5)


def _converted(root: Path, seen: Seen, opened: Opened, place: Place) -> Converted:
    events = plain_marks(opened.signals.events, seen.source.kept_marks)[0]
    conversion = Conversion(opened, events, seen.source.reference, seen.names)
    return conversion.write(Path(mkdtemp(prefix=_PREFIX, dir=root)), place)
