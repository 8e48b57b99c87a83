"""An MNE Raw in place of a signal file and its sidecars."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import mne
import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.channels.electrodes import directions_of
from bids_psyclass.dataset.channels.resolver import FileChannels, Stated, resolve_channels
from bids_psyclass.dataset.channels.table import Listed
from bids_psyclass.dataset.events.marks import meanings_of
from bids_psyclass.dataset.events.timeline import build_timeline
from bids_psyclass.dataset.formats.contents import Event, SignalFile, StoredChannel
from bids_psyclass.dataset.recordings import Source, open_source, scalp_channels
from bids_psyclass.settings.options import Cleaning, Eyes
from bids_psyclass.signal.mne_raw import annotated_spans, is_bad


def open_raw(raw: mne.io.BaseRaw, eyes: Eyes, cleaning: Cleaning) -> Source:
    """Resolve a Raw's channels and annotations as those of a file. Its samples are read on demand."""
    signals, listed = _signal_file(raw), _listed(raw.info["chs"], raw.info["bads"])
    channels = scalp_channels(signals, listed, _electrodes(raw.info["chs"]), Stated(), cleaning)
    timeline = build_timeline([], signals.events, signals.duration_s, None, eyes)
    source = open_source(signals, listed, channels, timeline, raw.info["line_freq"], eyes, cleaning)
    return source._replace(notes=(*channels.notes, *source.notes))


def resolve_chs(chs: Sequence[Mapping[str, Any]], bads: Sequence[str] = ()) -> FileChannels:
    """Find the scalp channels among those of `info["chs"]`, with their standard names and positions."""
    as_recorded = Cleaning(reference=("none",))
    return resolve_channels(_listed(chs, bads), _electrodes(chs), Stated(), as_recorded, lambda _: True)


def _signal_file(raw: mne.io.BaseRaw) -> SignalFile:
    def read(places: Sequence[int], start: int, stop: int) -> FloatArray:
        return raw.get_data(list(places), start, stop, verbose="error")

    channels = tuple(StoredChannel(name, raw.info["sfreq"], int(raw.n_times), "V") for name in raw.ch_names)
    return SignalFile(channels, read, tuple(_events(raw)))


def _events(raw: mne.io.BaseRaw) -> Iterator[Event]:
    for span, channels in zip(annotated_spans(raw), raw.annotations.ch_names, strict=True):
        duration_s, label = span.stop_s - span.start_s, span.label
        # In MNE, `badblink` and `BAD_end` are bad spans too, although in an events file they would not be.
        if is_bad(label) and duration_s > 0 and all(meaning.ends for meaning in meanings_of(label, True)):
            label = "bad"
        yield Event(span.start_s, duration_s, (label,), tuple(channels))


def _listed(chs: Sequence[Mapping[str, Any]], bads: Sequence[str]) -> list[Listed]:
    return [Listed(channel["ch_name"], _type_of(channel), channel["ch_name"] in bads) for channel in chs]


def _type_of(channel: Mapping[str, Any]) -> str:
    """Name a channel's type as channels.tsv would. Braindecode's `chs_info` may give none."""
    if not {"kind", "unit", "coil_type"} <= channel.keys():
        return ""
    return mne.channel_type({"chs": [channel]}, 0).upper()


def _electrodes(chs: Sequence[Mapping[str, Any]]) -> dict[str, FloatArray]:
    eeg = [channel for channel in chs if _type_of(channel) in ("EEG", "") and channel.get("loc") is not None]
    points = {channel["ch_name"].upper(): np.array(channel["loc"][:3], float) for channel in eeg}
    return directions_of({name: xyz.tolist() for name, xyz in points.items() if np.isfinite(xyz).all() and xyz.any()})
