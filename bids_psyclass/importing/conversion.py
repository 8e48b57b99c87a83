"""One opened file, written as BrainVision with sidecars. Only samples, channels and plain annotations are carried."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.channels.leads import on_scalp, parse_leads
from bids_psyclass.dataset.channels.resolver import other_kinds
from bids_psyclass.dataset.channels.samples import in_microvolts, microvolts_of
from bids_psyclass.dataset.channels.table import Listed, join_table
from bids_psyclass.dataset.formats.contents import Event, SignalFile
from bids_psyclass.derivatives.storage import json_bytes, read_rows, table_bytes
from bids_psyclass.errors import DataError, listing
from bids_psyclass.importing.annotations import is_plain
from bids_psyclass.importing.layout import Place
from bids_psyclass.importing.names import name_words
from bids_psyclass.importing.readers.opened import Opened
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.signal.filtering import read_at_rate

_EVENT_COLUMNS = {
    "trial_type": {"Description": "The annotation's text. Free text is reworded as what it means, or withheld."},
    "value": {"Description": "The annotation's code or kind"},
    "channel": {"Description": "The channels that the annotation concerns, if not all"},
}


@dataclass(frozen=True)
class Converted:
    place: Place
    files: dict[str, Path]  #: by their paths in the dataset
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Conversion:
    opened: Opened
    events: Sequence[Event]
    reference: str  #: the table's
    names: set[str]  #: the words that no label may hold

    def write(self, scratch: Path, place: Place) -> Converted:
        """Write into a scratch folder."""
        raw, notes = self._raw()
        folder = _write_with_mne_bids(raw, scratch, place)
        self._complete(folder / place.name, raw.ch_names)
        # Positions belong to this recording, and not to all of its session's.
        names = {re.sub(r"^.*?(?=_space-)", place.name, path.name): path for path in sorted(folder.iterdir())}
        files = {f"{place.visit}/eeg/{name}": path for name, path in names.items()}
        return Converted(place, files, [*self.opened.signals.notes, *notes])

    def _raw(self) -> tuple[Any, list[str]]:
        signals, listed = self.opened.signals, join_table(self.opened.signals.channels, None)[0]
        leads = parse_leads([channel.name for channel in listed])
        others = other_kinds(listed, leads)
        eeg = [place for place in range(len(listed)) if place not in others]
        scalp = [place for place in eeg if on_scalp(leads[place].electrode)] or eeg
        if not scalp:
            raise DataError(f"it holds no EEG channel ({listing(channel.name for channel in listed)}). Remove its row.")
        data, sfreq, notes = _samples(signals, listed, scalp)
        names = self._labels(listed)
        kinds = [_kind(channel, others.get(place)) for place, channel in enumerate(listed)]
        raw = mne.io.RawArray(data, mne.create_info(names, sfreq, kinds), verbose="error")
        slow = [place for place in scalp if signals.channels[place].sfreq <= 2 * Cleaning().h_freq < sfreq]
        raw.info["bads"] = [name for i, name in enumerate(names) if i in slow or listed[i].name in self.opened.bad]
        raw.info["line_freq"] = self.opened.mains_hz
        points = {
            names[i]: self.opened.positions[listed[i].name] for i in eeg if listed[i].name in self.opened.positions
        }
        if points:
            montage = mne.channels.make_dig_montage(points, coord_frame="head")
            raw.set_montage(montage, on_missing="ignore", verbose="error")
        return raw, notes

    def _labels(self, listed: Sequence[Listed]) -> list[str]:
        """Make the channels' labels free of names, and distinct, as MNE needs."""
        labels, seen = [], Counter[str]()
        for place, channel in enumerate(listed):
            label = " ".join(channel.name.replace(",", " ").split())
            if private := name_words([label]) & self.names:
                label = " ".join(word for word in re.split(r"[\s_]+", label) if not name_words([word]) & private)
            label = label or f"channel {place + 1}"
            seen[label] += 1
            labels.append(label if seen[label] == 1 else f"{label} copy{seen[label]}")
        return labels

    def _complete(self, stem: Path, names: Sequence[str]) -> None:
        """Add what MNE does not carry: references, and annotations of single channels at their exact times."""
        signals, sidecar, table = self.opened.signals, Path(f"{stem}_eeg.json"), Path(f"{stem}_channels.tsv")
        stated = self.reference or (signals.reference if is_plain(signals.reference) else "")
        # MNE-BIDS describes the copy, whose maker and filters are not the recording's.
        about = json.loads(sidecar.read_bytes()) | {"EEGReference": stated or "n/a"}
        sidecar.write_bytes(json_bytes({key: value for key, value in about.items() if key != "Manufacturer"}))
        rows = [row | {"low_cutoff": "", "high_cutoff": ""} for row in read_rows(table)]
        for row, channel in zip(rows, signals.channels, strict=True):
            if channel.lowpass_hz and channel.lowpass_hz < Cleaning().h_freq:
                row["high_cutoff"] = f"{channel.lowpass_hz:g}"
        if any(channel.reference for channel in signals.channels):
            for row, channel in zip(rows, signals.channels, strict=True):
                row["reference"] = channel.reference if is_plain(channel.reference) else ""
        table.write_bytes(table_bytes(list(rows[0]), (row.values() for row in rows)))
        if self.events:
            renamed = {old.label: name for old, name in reversed(list(zip(signals.channels, names, strict=True)))}
            events = [_event_row(event, renamed) for event in sorted(self.events, key=lambda event: event.onset_s)]
            Path(f"{stem}_events.tsv").write_bytes(table_bytes(["onset", "duration", *_EVENT_COLUMNS], events))
            Path(f"{stem}_events.json").write_bytes(json_bytes(_EVENT_COLUMNS))


def _event_row(event: Event, renamed: dict[str, str]) -> tuple[str, ...]:
    channels = [renamed.get(name) or (name if is_plain(name) else "unknown") for name in event.channels]
    text, code = (*event.labels, "", "")[:2]
    return f"{event.onset_s:.6f}", f"{event.duration_s:.6f}", text, code, ",".join(channels)


def _kind(channel: Listed, reason: str | None) -> str:
    if reason != "not EEG":
        return "eog" if reason else "eeg"
    text = f"{channel.type} {channel.name}".upper()
    if re.search("E[CK]G", text):
        return "ecg"
    return "emg" if "EMG" in text else "misc"


def _samples(signals: SignalFile, listed: Sequence[Listed], scalp: list[int]) -> tuple[FloatArray, float, list[str]]:
    """Read the samples in volts, all at the rate that most scalp channels have."""
    lengths = Counter(signals.channels[place].n_times for place in scalp)
    usual = next(signals.channels[i] for i in scalp if signals.channels[i].n_times == lengths.most_common(1)[0][0])
    factors, notes = microvolts_of(signals, listed, scalp)
    data = np.empty((len(listed), usual.n_times))
    for length in {channel.n_times for channel in signals.channels}:
        places = [place for place, channel in enumerate(signals.channels) if channel.n_times == length]
        ratio = Fraction(usual.n_times, length)
        hz = float(usual.sfreq / ratio)
        read = partial(signals.read, places)
        data[places] = read_at_rate(read, 0, usual.n_times, hz, ratio, 0.4 * min(hz, usual.sfreq))
    for place, channel in enumerate(signals.channels):
        data[place] *= 1e-6 * (factors.get(place) or in_microvolts(channel.unit) or 1.0)
    data[~(np.abs(data) < 1e20)] = np.nan
    if len(lengths) > 1:
        notes.append(f"Its EEG channels have different sampling rates, and are brought to {usual.sfreq:g} Hz.")
    return data, usual.sfreq, notes


def _write_with_mne_bids(raw: Any, root: Path, place: Place) -> Path:
    from mne_bids import BIDSPath, write_raw_bids

    labels = {"session": place.session, "acquisition": place.acq, "run": place.run}
    given = {entity: label for entity, label in labels.items() if label}
    path = BIDSPath(place.subject, task=place.task, datatype="eeg", root=root, **given)
    with warnings.catch_warnings(action="ignore"):
        write_raw_bids(raw, path, format="BrainVision", allow_preload=True, verbose="error")
    return (root / place.stem).parent
