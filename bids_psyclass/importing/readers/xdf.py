"""Lab Streaming Layer's XDF files, through pyxdf: one stream of EEG, and the markers of all others."""

import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.dates import written_day
from bids_psyclass.dataset.formats.contents import Event, SignalFile, StoredChannel, array_reader
from bids_psyclass.dataset.formats.numbers import unpacked_bytes
from bids_psyclass.dataset.limits import require_few_events, require_plausible_samples
from bids_psyclass.errors import DataError, listing
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.readers.columns import Role, role_of_title
from bids_psyclass.importing.readers.opened import Opened, guarded
from bids_psyclass.importing.readers.table import without_other_series
from bids_psyclass.importing.readers.timing import LEAST_SFREQ_HZ, rough_rate, timing_of


def open_xdf(source: Source) -> Opened:
    from pyxdf import load_xdf

    with guarded(source.path, "pyxdf") as notes:
        # Smoothed times would hide short gaps.
        streams, header = load_xdf(io.BytesIO(unpacked_bytes(source.path)), dejitter_timestamps=False)
    stream = _eeg_stream(streams, source.variable)
    values, times = np.asarray(stream["time_series"]).T, stream["time_stamps"]
    timing = timing_of(times, float(_text(stream["info"], "nominal_srate") or 0) or None, "its header")
    require_plausible_samples(len(values), len(times), timing.sfreq)
    described = _items(stream["info"], "desc", "channels", "channel")
    channels = tuple(
        StoredChannel(
            _text(row, "label") or str(number), timing.sfreq, len(times), _text(row, "unit"), type=_text(row, "type")
        )
        for number, row in enumerate(described if len(described) == len(values) else [{}] * len(values), 1)
    )
    markers = [other for other in streams if not _is_sampled(other)]
    require_few_events(sum(len(other["time_stamps"]) for other in markers))
    events = [*timing.breaks, *(event for other in markers for event in _markers(other, times, timing.sfreq))]
    if others := [_text(other["info"], "name") for other in streams if other is not stream and _is_sampled(other)]:
        notes.append(f"Its other streams of samples are not imported ({listing(others, 6)}).")
    day = written_day(_text((header or {}).get("info") or {}, "datetime")[:10])
    reference = " ".join(_items(stream["info"], "desc", "reference", "label"))
    signals = SignalFile(channels, array_reader(values), tuple(events), day, reference, notes=(*notes, *timing.notes))
    return Opened(without_other_series(signals))


def _items(table: Any, *keys: str) -> list[Any]:
    """Follow a path through parsed XML, in which every element is a list."""
    found = [table]
    for key in keys:
        found = [item for parent in found if isinstance(parent, dict) for item in parent.get(key, ()) if item]
    return found


def _text(table: Any, key: str) -> str:
    return next((item.strip() for item in _items(table, key) if isinstance(item, str)), "")


def _is_sampled(stream: Any) -> bool:
    info, times = stream["info"], stream["time_stamps"]
    is_markers = _text(info, "channel_format") == "string" or "marker" in _text(info, "type").lower()
    return not is_markers and (
        float(_text(info, "nominal_srate") or 0) > 0 or (len(times) > 100 and rough_rate(times) >= LEAST_SFREQ_HZ / 2)
    )


def _eeg_stream(streams: Sequence[Any], wanted: str) -> Any:
    sampled = [stream for stream in streams if _is_sampled(stream) and len(stream["time_stamps"]) > 1]
    if not sampled:
        raise DataError("it holds no stream of samples. Restore it from its source.")
    typed = [stream for stream in sampled if _text(stream["info"], "type").upper() in ("EEG", "EXG")]
    typed = typed or [
        stream for stream in sampled if role_of_title(_text(stream["info"], "type") or "EEG") is Role.SIGNAL
    ]
    chosen = [stream for stream in sampled if _text(stream["info"], "name") == wanted] if wanted else typed
    if len(chosen) != 1:
        names = listing(_text(stream["info"], "name") for stream in sampled)
        raise DataError(f"its streams are {names}. Name that of the EEG in the column variable.")
    return chosen[0]


def _markers(stream: Any, times: FloatArray, sfreq: float) -> Iterator[Event]:
    """Place each marker at the first sample that is not before it."""
    places = np.searchsorted(np.maximum.accumulate(times), stream["time_stamps"] - 0.5 / sfreq)
    for place, row in zip(places.tolist(), stream["time_series"], strict=True):
        texts = [cell if isinstance(cell, str) else f"{cell:.12g}" for cell in row]
        yield from (Event(place / sfreq, 0, (text,)) for text in texts if text and (text != "0" or len(texts) == 1))
