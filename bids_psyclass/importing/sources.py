"""Opening a file of any format, with what the table says in place of what the file says."""

import logging
from dataclasses import replace
from pathlib import Path

from bids_psyclass.errors import DataError, MissingInputError, PsyclassError
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.readers.formats import MATLAB, NUMPY, TEXT, format_of, header_of
from bids_psyclass.importing.readers.opened import Opened
from bids_psyclass.textfiles import require_content

log = logging.getLogger(__name__)


def why_unread(error: Exception) -> str:
    if isinstance(error, PsyclassError):
        return str(error)
    if isinstance(error, PermissionError):
        return f"{Path(error.filename).name} may not be opened. Fix its permissions."
    if isinstance(error, MemoryError):
        return "it does not fit in the memory. Lower --nprocs, or cut the recording."
    log.debug("A file failed.", exc_info=error)
    return f"it cannot be read ({type(error).__name__}: {error}). Export it as EDF, or report this."


def open_source(source: Source) -> Opened:
    if not source.path.exists():
        raise MissingInputError("it does not exist. Give its path from the table's folder.")
    path = header_of(source.path) or source.path
    if path.is_file():
        require_content(path)
    kind = format_of(path) or (TEXT if source.sfreq and path.is_file() else None)
    if kind is None:
        raise DataError("its format is not known. Export it as EDF; for a table of numbers, give sfreq and channels.")
    opened = kind.open(replace(source, path=path))
    signals, channels = opened.signals, list(opened.signals.channels)
    if source.sfreq and all(abs(source.sfreq / channel.sfreq - 1) > 0.01 for channel in channels):
        raise DataError(f"its header gives {channels[0].sfreq:g} Hz and the table {source.sfreq:g}. Empty that cell.")
    # A table of numbers has had its channels picked and named already.
    is_named = kind in (TEXT, NUMPY) or (kind is MATLAB and {item.label for item in channels} < set(source.channels))
    labels = () if is_named else source.channels
    if labels and len(labels) != len(channels):
        raise DataError(f"it has {len(channels)} channels, and the table lists {len(labels)}. List them all.")
    for place, channel in enumerate(channels):
        label = labels[place] if labels else channel.label
        channels[place] = replace(channel, label=label, unit=source.unit or channel.unit)
    names = {old.label: new.label for old, new in zip(signals.channels, channels, strict=True)}
    events = [
        replace(event, channels=tuple(names.get(name, name) for name in event.channels)) for event in signals.events
    ]
    return Opened(
        replace(signals, channels=tuple(channels), events=tuple(events), day=source.day or signals.day),
        opened.patient,
        {names[name]: position for name, position in opened.positions.items()},
        tuple(names[name] for name in opened.bad),
        source.mains_hz or opened.mains_hz,
    )
