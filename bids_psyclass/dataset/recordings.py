"""A raw recording joined with its sidecars, ready to be cleaned."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import mode
from typing import Any, NamedTuple

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.channels.electrodes import read_electrodes, stored_directions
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
    kept_reference: str | None  #: what it was measured against, if that is stated and the cleaning keeps it
    lowpass_hz: float | None  #: as it is stated for most scalp channels


class Source(NamedTuple):
    """A signal that is ready to be cleaned, the eye state of its used part, and a note for each guess."""

    signal: RawSignal
    eye_state: str
    notes: tuple[str, ...]


def open_recording(file: RecordingFile, eyes: Eyes, cleaning: Cleaning, signals: SignalFile | None = None) -> Recording:
    """Read the headers and sidecars. `signals` may stand in for the signal file."""
    signals = signals or open_signal_file(file.path, file.parts)
    eyes = replace(eyes, eyes=file.only_eyes or eyes.eyes)
    sidecar, notes = read_sidecars(file.sidecars)
    listed, channels = _channels(file, signals, sidecar, cleaning, notes)
    timeline = _timeline(file, signals, eyes, notes)
    mains_hz = _stated_number(sidecar, "PowerLineFrequency")
    source = open_source(signals, listed, channels, timeline, mains_hz, eyes, cleaning)
    day, time, day_notes = recording_day(file, signals.day)
    disagreements = _disagreements(sidecar, source.signal.sfreq, signals)
    every_note = (*file.notes, *signals.notes, *notes, *source.notes, *disagreements, *day_notes)
    task_name = file.task or "rest"
    kept = (channels.measured_against or None) if cleaning.reference[0].lower() == "none" else None
    lowpass = mode(listed[place].lowpass_hz for place in channels.places if place is not None)
    return Recording(
        source.signal, task_name, day, time, len(listed), source.eye_state, channels.left_out, every_note, kept, lowpass
    )


def scalp_channels(
    signals: SignalFile, listed: Sequence[Listed], electrodes: dict[str, FloatArray], stated: Stated, cleaning: Cleaning
) -> FileChannels:
    """Resolve the scalp channels. Of two for one site, one that is fast enough and not flat is preferred."""

    def is_sound(place: int) -> bool:
        return signals.channels[place].sfreq > 2 * cleaning.h_freq and typical_range(signals, place) > 0

    return resolve_channels(listed, electrodes, stated, cleaning, is_sound)


def open_source(
    signals: SignalFile,
    listed: Sequence[Listed],
    channels: FileChannels,
    timeline: Timeline,
    mains_hz: float | None,
    eyes: Eyes,
    cleaning: Cleaning,
) -> Source:
    """Join the samples with their channels and timeline, whether those come from files or from an MNE Raw."""
    samples, sample_notes = open_samples(signals, listed, channels, cleaning)
    require_within(
        "its number of samples after resampling",
        len(channels.montage) * signals.duration_s * cleaning.sfreq,
        MAX_CLEANED_VALUES,
        "Lower --sfreq, or split the recording.",
    )
    choice = choose_eye_state(timeline, eyes.eyes)
    channel_spans, unplaced = _spans_by_channel(timeline.channel_spans, signals, listed, channels)
    slow = [name for name, at in zip(channels.montage.names, channels.places, strict=True) if at in samples.too_slow]
    signal = RawSignal(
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
        mains_hz=mains_hz if mains_hz in (50, 60) else None,
    )
    ignored = (
        [f"Annotations for channels that the file does not have are ignored ({listing(unplaced, 4)})."]
        if unplaced
        else []
    )
    return Source(signal, choice.state, (*ignored, *sample_notes, *choice.notes))


def described_signals(file: RecordingFile) -> SignalFile | None:
    """Describe a signal file that is not fetched, if its sidecars give its channels and rate."""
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
    """Read the rows of the recording's events.tsv. Any fault is added to the notes."""
    if file.events:
        with forgiven(file.events, notes):
            events, event_notes = read_events(file.events, read_sidecars(file.event_sidecars)[0])
            notes += event_notes
            return events
    return []


def event_values(file: RecordingFile, signals: SignalFile | None) -> set[str]:
    """Collect the labels in the recording's events.tsv, and in its signal file if that is given."""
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
    electrodes = electrodes or stored_directions([channel.name.upper() for channel in listed], signals.channels)
    stated = Stated(signals.reference, str(lookup(sidecar, "EEGReference") or ""))
    channels = scalp_channels(signals, listed, electrodes, stated, cleaning)
    notes += [*table_notes, *channels.notes]
    return listed, channels


def _timeline(file: RecordingFile, signals: SignalFile, eyes: Eyes, notes: list[str]) -> Timeline:
    sidecar, sidecar_notes = read_sidecars(file.event_sidecars)
    listed, embedded, join_notes = join_events(listed_events(file, notes), sidecar, signals)
    notes += [*sidecar_notes, *join_notes]
    timeline = build_timeline(listed, embedded, signals.duration_s, file.eye_state, eyes)
    # Whoever chooses a task that is named for a provocation wants it.
    return replace(timeline, provocations=()) if is_provoked(file.task) else timeline


def _spans_by_channel(
    spans: Sequence[Span], signals: SignalFile, listed: Sequence[Listed], channels: FileChannels
) -> tuple[tuple[Span, ...], list[str]]:
    """Label the spans of single channels with their standard names, and list the channels that are unknown."""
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


def _disagreements(sidecar: dict[str, Any], sfreq: float, signals: SignalFile) -> Iterator[str]:
    stated = _stated_number(sidecar, "SamplingFrequency")
    if stated and all(abs(stated / channel.sfreq - 1) > 0.01 for channel in signals.channels):
        yield f"The sidecar gives {stated:g} Hz and the file {sfreq:g} Hz. The file's rate is used."
    stated = _stated_number(sidecar, "RecordingDuration")
    if stated and signals.duration_s < 0.9 * stated - 1 and not signals.clock:
        yield f"The sidecar gives {stated:g} s and the file holds {signals.duration_s:g} s. It may be cut off."
