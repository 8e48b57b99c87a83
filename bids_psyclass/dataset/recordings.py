"""A raw recording joined with its sidecars, ready to be cleaned."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_psyclass.dataset.channels.electrodes import read_electrodes
from bids_psyclass.dataset.channels.leads import parse_leads
from bids_psyclass.dataset.channels.resolver import FileChannels, Stated, resolve_channels
from bids_psyclass.dataset.channels.samples import open_samples, typical_range
from bids_psyclass.dataset.channels.table import Listed, join_table
from bids_psyclass.dataset.dates import recording_day
from bids_psyclass.dataset.events.eyes import choose_eye_state
from bids_psyclass.dataset.events.marks import is_provoked
from bids_psyclass.dataset.events.table import join_events, read_events
from bids_psyclass.dataset.events.timeline import Timeline, build_timeline
from bids_psyclass.dataset.formats import open_signal_file
from bids_psyclass.dataset.formats.contents import Event, SignalFile, StoredChannel
from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.limits import MAX_CHANNELS, MAX_CLEANED_VALUES, MAX_DURATION_S, require_within
from bids_psyclass.dataset.sidecars import forgiven, lookup, read_sidecars
from bids_psyclass.dataset.tables import Table, read_table, to_number
from bids_psyclass.errors import listing
from bids_psyclass.settings.options import Cleaning, Eyes
from bids_psyclass.signal.raw import MARKED_BAD, RawSignal
from bids_psyclass.signal.recording import Span


@dataclass(frozen=True, eq=False)
class Recording:
    """The signal's source, and the facts about the raw file that the group level will not see otherwise."""

    source: RawSignal
    task_name: str
    date: str | None
    time: str
    n_channels: int
    eye_state: str
    left_out: dict[str, str]
    notes: tuple[str, ...]


def open_recording(file: RecordingFile, eyes: Eyes, cleaning: Cleaning, signals: SignalFile | None = None) -> Recording:
    """Read the headers and sidecars. `signals` may stand in for the signal file."""
    signals = signals or open_signal_file(file.path, file.parts)
    sidecar, notes = read_sidecars(file.sidecars)
    listed, channels = _channels(file, signals, sidecar, cleaning, notes)
    samples, sample_notes = open_samples(signals, listed, channels, cleaning)
    require_within(
        "its number of samples after resampling",
        len(channels.montage) * signals.duration_s * cleaning.sfreq,
        MAX_CLEANED_VALUES,
        "Lower --sfreq, or split the recording.",
    )
    timeline = _timeline(file, signals, eyes, notes)
    choice = choose_eye_state(timeline, eyes.eyes)
    channel_spans, unplaced = _on_the_cap(timeline.channel_spans, signals, listed, channels)
    slow = [name for name, at in zip(channels.montage.names, channels.places, strict=True) if at in samples.too_slow]
    source = RawSignal(
        read=samples.read,
        n_times=samples.n_times,
        sfreq=samples.sfreq,
        montage=channels.montage,
        n_eog=len(samples.places) - len(channels.places),
        breaks=timeline.breaks,
        unwanted=choice.unwanted,
        known_bad=dict.fromkeys(slow, "too slow for the band") | dict.fromkeys(channels.marked_bad, MARKED_BAD),
        channel_spans=channel_spans,
        reference=channels.reference,
        mains_hz=_mains(sidecar),
    )
    if unplaced:
        notes.append(f"Marks for channels that the file does not have are ignored ({listing(unplaced, 4)}).")
    day, time, day_notes = recording_day(file, signals.day)
    disagreements = _disagreements(sidecar, samples.sfreq, signals)
    every_note = (*file.notes, *signals.notes, *notes, *sample_notes, *choice.notes, *disagreements, *day_notes)
    return Recording(source, file.task or "rest", day, time, len(listed), choice.state, channels.left_out, every_note)


def described_signals(file: RecordingFile) -> SignalFile | None:
    """What the sidecars say of a signal file that is not fetched, if they give its channels and rate."""
    sidecar, table = read_sidecars(file.sidecars)[0], _channel_table(file, [])
    sfreq, duration_s = (_stated_number(sidecar, key) or 0 for key in ("SamplingFrequency", "RecordingDuration"))
    names = [name or "" for name in table.column("name")] if table else []
    if not 0 < len(names) <= MAX_CHANNELS or not 1 <= sfreq < 1e9:
        return None
    if not 1 <= duration_s <= MAX_DURATION_S:
        duration_s = min(max([event.onset_s for event in listed_events(file, [])] + [0]) + 60, MAX_DURATION_S)
    channels = tuple(StoredChannel(name, sfreq, round(sfreq * duration_s), "µV") for name in names)
    return SignalFile(channels, lambda places, start, stop: np.tile(np.arange(start, stop, 1.0), (len(places), 1)))


def listed_events(file: RecordingFile, notes: list[str]) -> list[Event]:
    """The rows of the recording's events.tsv. Any fault is added to the notes."""
    if file.events:
        with forgiven(file.events, notes):
            events, own_notes = read_events(file.events, read_sidecars(file.event_sidecars)[0])
            notes += own_notes
            return events
    return []


def event_values(file: RecordingFile, signals: SignalFile | None) -> set[str]:
    """The labels in the recording's events.tsv, and in its signal file if that is given."""
    return {
        label for event in (*listed_events(file, []), *(signals.events if signals else ())) for label in event.labels
    }


def _channel_table(file: RecordingFile, notes: list[str]) -> Table | None:
    if file.channels:
        with forgiven(file.channels, notes):
            return read_table(file.channels, ["name"], forgiving=True)
    return None


def _channels(
    file: RecordingFile, signals: SignalFile, sidecar: dict[str, Any], cleaning: Cleaning, notes: list[str]
) -> tuple[list[Listed], FileChannels]:
    listed, table_notes = join_table(signals.channels, _channel_table(file, notes))
    electrodes = {}
    if file.electrodes:
        system, system_notes = read_sidecars(filter(None, [file.coordsystem]))
        notes += system_notes
        with forgiven(file.electrodes, notes):
            electrodes = read_electrodes(file.electrodes, system)
    stated = Stated(signals.reference, str(lookup(sidecar, "EEGReference") or ""))

    def is_sound(place: int) -> bool:
        return signals.channels[place].sfreq > 2 * cleaning.h_freq and typical_range(signals, place) > 0

    channels = resolve_channels(listed, electrodes, stated, cleaning, is_sound)
    notes += [*table_notes, *channels.notes]
    return listed, channels


def _timeline(file: RecordingFile, signals: SignalFile, eyes: Eyes, notes: list[str]) -> Timeline:
    sidecar, sidecar_notes = read_sidecars(file.event_sidecars)
    listed, embedded, join_notes = join_events(listed_events(file, notes), sidecar, signals)
    notes += [*sidecar_notes, *join_notes]
    timeline = build_timeline(listed, embedded, signals.duration_s, file.eye_state, eyes)
    # Whoever chooses a task that is named for a provocation wants it.
    return replace(timeline, provocations=()) if is_provoked(file.task) else timeline


def _on_the_cap(
    spans: Sequence[Span], signals: SignalFile, listed: Sequence[Listed], channels: FileChannels
) -> tuple[tuple[Span, ...], list[str]]:
    """The spans of single scalp channels, by their proper names; and the channels that are unknown."""
    if not spans:
        return (), []
    names = dict(zip(channels.places, channels.montage.names, strict=True))
    labels = [channel.name for channel in listed]
    places = {lead.electrode: i for i, lead in reversed(list(enumerate(parse_leads(labels))))}
    places |= {name.upper(): place for place, name in names.items() if place is not None}
    for place, channel in enumerate(signals.channels):
        for spelling in (f"#{place + 1}", str(place + 1), channel.label.upper(), labels[place].upper()):
            places[spelling] = places[spelling] if places.get(spelling, -1) in names else place
    placed, unknown = [], set()
    for span in spans:
        words = re.split(r"[\s+]+", span.label.upper())
        if span.label.upper() in places or not set(words) <= set(places):
            words = [span.label.upper()]
        for label in words:
            at = places.get(label, places.get(parse_leads([label])[0].electrode))
            if at is None:
                unknown.add(span.label)
            elif at in names:
                placed.append(replace(span, label=names[at]))
    return tuple(placed), sorted(unknown)


def _stated_number(sidecar: dict[str, Any], key: str) -> float | None:
    return to_number(re.sub(r"(?i)(hz|s)$", "", str(lookup(sidecar, key))))


def _mains(sidecar: dict[str, Any]) -> float | None:
    stated = _stated_number(sidecar, "PowerLineFrequency")
    return stated if stated in (50, 60) else None


def _disagreements(sidecar: dict[str, Any], sfreq: float, signals: SignalFile) -> Iterator[str]:
    stated = _stated_number(sidecar, "SamplingFrequency")
    if stated and all(abs(stated / channel.sfreq - 1) > 0.01 for channel in signals.channels):
        yield f"The sidecar gives {stated:g} Hz and the file {sfreq:g} Hz. The file's rate is used."
    stated = _stated_number(sidecar, "RecordingDuration")
    if stated and signals.duration_s < 0.9 * stated - 1 and not signals.clock:
        yield f"The sidecar gives {stated:g} s and the file holds {signals.duration_s:g} s. It may be cut off."
