"""Micromed's TRC files, through Neo. The parts of a file that was paused or cut are joined, with a break between."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from bids_psyclass.dataset.events.marks import decoded_mark
from bids_psyclass.dataset.formats.contents import Event, SignalFile, StoredChannel, array_reader, day_or_none
from bids_psyclass.dataset.limits import require_plausible_samples
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.readers.opened import Opened, Patient, guarded

_BIRTHDAY = 106


def open_micromed(source: Source) -> Opened:
    from neo.rawio import MicromedRawIO

    with guarded(source.path, "neo") as notes:
        reader = MicromedRawIO(str(source.path))
        reader.parse_header()
        sizes = [int(reader.get_signal_size(0, part, 0)) for part in range(reader.segment_count(0))]
        described, sfreq = reader.header["signal_channels"], float(reader.get_signal_sampling_rate(0))
        require_plausible_samples(len(described), sum(sizes), sfreq)
        stored = np.concatenate([reader.get_analogsignal_chunk(0, part, stream_index=0) for part in range(len(sizes))])
        values = reader.rescale_signal_raw_to_float(stored, "float64", stream_index=0).T
        events = [Event(start / sfreq, 0, ("boundary",)) for start in np.cumsum(sizes)[:-1].tolist()]
        events += _events(reader, sfreq)
        about = reader.raw_annotations["blocks"][0]
        grounds = about["segments"][0]["signals"][0]["__array_annotations__"]["ground"]
    # G2 is the amplifier's common reference, and Neo gives volts as 1.
    channels = tuple(
        StoredChannel(
            str(name).strip(), sfreq, sum(sizes), re.sub("^1$", "V", unit), re.sub("^G2$", "", ground.strip())
        )
        for name, unit, ground in zip(described["name"], described["units"], grounds, strict=True)
    )
    with source.path.open("rb") as file:
        month, day, year = file.read(_BIRTHDAY + 3)[_BIRTHDAY:]
    name = b" ".join((about["firstname"], about["surname"])).replace(b"\0", b"").decode("latin-1")
    signals = SignalFile(
        channels, array_reader(values), tuple(events), about["rec_datetime"].date(), notes=tuple(notes)
    )
    return Opened(signals, Patient(name.strip(), born=day_or_none(1900 + year, month, day)))


def _events(reader: Any, sfreq: float) -> Iterator[Event]:
    """Read triggers and notes from Neo's own table, since its public one fails on text that is not Western."""
    for row in (row for kind in reader._raw_events for part in kind for row in part):
        label = decoded_mark(row["label"]) if isinstance(row["label"], bytes) else str(row["label"])
        stop = row["stop" if "stop" in row.dtype.names else "start"]
        yield Event(int(row["start"]) / sfreq, max(int(stop) - int(row["start"]), 0) / sfreq, (label,))
