"""The formats that MNE reads. Each is loaded whole and once, since several readers fail on pieces."""

import gzip
import re
import struct
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from bids_psyclass.dataset.channels.leads import on_scalp, parse_leads
from bids_psyclass.dataset.events.marks import decoded_mark
from bids_psyclass.dataset.formats.contents import RESTORE, Event, SignalFile, StoredChannel, array_reader
from bids_psyclass.dataset.formats.numbers import is_compressed
from bids_psyclass.dataset.formats.triggers import trigger_events
from bids_psyclass.dataset.limits import require_few_events, require_plausible_samples
from bids_psyclass.errors import DataError, counted, listing
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.readers.opened import Opened, Patient, beside, guarded, stored_bytes
from bids_psyclass.limits import BLOCK_BYTES, require_unpacked_within

_KEPT_TYPES = ("eeg", "eog", "ecg", "emg", "misc")
#: No format takes more than so many bytes for a sample, beyond its header.
_MOST_BYTES_A_SAMPLE, _HEADER_BYTES = 40, 100_000
_NEUROSCAN_HEADER, _NEUROSCAN_CHANNEL = 900, 75


def open_with(reader: str, ending: str, options: Mapping[str, object], source: Source) -> Opened:
    """Open a file by one of MNE's readers. With an `ending`, the reader sees it under that, as it may demand."""
    path, read = source.path, getattr(mne.io, f"read_raw_{reader}".rstrip("_"))
    if reader == "fif" and not path.name.endswith((".fif", ".fif.gz")):
        ending = ".fif.gz" if is_compressed(path) else ".fif"
    links = {ending: path} if ending else {}
    return _loaded(path, lambda seen: read(seen, **options), links, stores_types=reader in ("fif", ""))


def open_nihon(source: Source) -> Opened:
    """MNE finds the other files only in upper case, and drops a mark that is not in the encoding that it is given."""
    others = {ending: found for ending in (".PNT", ".LOG", ".21E") if (found := beside(source.path, ending.lower()))}
    links = {".EEG": source.path, **others}
    opened = _loaded(source.path, lambda seen: mne.io.read_raw_nihon(seen, encoding="latin-1"), links)
    events = (
        replace(event, labels=tuple(decoded_mark(text.encode("latin-1").replace(b"\0", b"")) for text in event.labels))
        for event in opened.signals.events
    )
    return replace(opened, signals=replace(opened.signals, events=tuple(events)))


def open_neuroscan(source: Source) -> Opened:
    """The header's count of samples is unreliable, and its positions are places on a screen."""

    def read(seen: Path) -> Any:
        small = seen.stat().st_size < 2e9
        return mne.io.read_raw_cnt(seen, data_format=_neuroscan_width(seen), recompute_n_samples=small)

    return replace(_loaded(source.path, read, {".cnt": source.path}), positions={})


def _neuroscan_width(path: Path) -> str:
    """Tell 32-bit samples from 16-bit ones.

    Read as 16 bits, the first have each channel in every second frame, or high words that are nearly zero.
    """
    with path.open("rb") as file:
        (n_channels,) = struct.unpack_from("<H", header := file.read(_NEUROSCAN_HEADER), 370)
    (end,), start = struct.unpack_from("<i", header, 886), _NEUROSCAN_HEADER + _NEUROSCAN_CHANNEL * n_channels
    words = np.fromfile(path, "<i2", min((end - start) // 2, 2_000_000) if end > start else 2_000_000, offset=start)
    frames = words[: len(words) // n_channels * n_channels].reshape(-1, n_channels).astype(float)
    next_one, next_but_one = (np.abs(frames[lag:] - frames[:-lag]).mean() for lag in (1, 2))
    low, high = (np.abs(words[first::2].astype(float)).mean() for first in (0, 1))
    return "int32" if next_but_one < 0.8 * next_one or high < 0.05 * low else "int16"


def open_curry(source: Source) -> Opened:
    return _loaded(source.path, mne.io.read_raw_curry, {})


def _loaded(path: Path, read: Callable[[Path], Any], links: Mapping[str, Path], stores_types: bool = False) -> Opened:
    """Read a file, or the first of some links that give it and its companions other endings."""
    with guarded(path, "mne") as notes, mne.use_log_level("warning"), TemporaryDirectory() as folder:
        if path.is_file() and is_compressed(path):
            _require_plausible_unpacking(path)
        for ending, target in links.items():
            Path(folder, f"recording{ending}").symlink_to(target.absolute())
        raw = read(Path(folder, f"recording{next(iter(links))}") if links else path)
        _require_plausible(path, raw, stores_types)
        opened = _as_opened(raw, stores_types)
    return replace(opened, signals=replace(opened.signals, notes=(*opened.signals.notes, *notes)))


def _require_plausible_unpacking(path: Path) -> None:
    fix = "Save it without compression, or export it as EDF."
    with gzip.open(path) as file:
        while file.read(BLOCK_BYTES):
            require_unpacked_within(path.name, file.tell(), path.stat().st_size, fix)


def _require_plausible(path: Path, raw: Any, has_large_header: bool) -> None:
    """Check what the header declares against the files' sizes, before any sample is read."""
    n_channels, n_times = max(sum(kind in _KEPT_TYPES for kind in raw.get_channel_types()), 1), int(raw.n_times)
    require_plausible_samples(n_channels, n_times, raw.info["sfreq"])
    require_few_events(len(raw.annotations))
    files = [Path(name).resolve() for name in raw.filenames if name]
    require_unpacked_within(path.name, 4 * n_channels * n_times, stored_bytes([path, *files]), RESTORE)
    size = sum(file.stat().st_size for file in files if file.is_file())
    if not has_large_header and size > _HEADER_BYTES + _MOST_BYTES_A_SAMPLE * len(raw.ch_names) * n_times:
        raise DataError(
            f"its reader finds only {n_times / raw.info['sfreq']:.3g} s of {counted(len(raw.ch_names), 'channel')} in "
            f"{size:,} bytes, so it misses most of the recording. Export it as EDF."
        )


def _as_opened(raw: Any, stores_types: bool) -> Opened:
    """Load the samples. Where a reader guesses the types from the labels, a scalp site is EEG whatever it guessed."""
    info, names, sfreq = raw.info, raw.ch_names, raw.info["sfreq"]
    sites = [not stores_types and on_scalp(lead.electrode) for lead in parse_leads(names)]
    kinds = ["eeg" if site else kind for site, kind in zip(sites, raw.get_channel_types(), strict=True)]
    picks = [place for place, kind in enumerate(kinds) if kind in _KEPT_TYPES]
    if not picks:
        raise DataError("it holds no EEG channel. Remove its row.")
    stim = [place for place, kind in enumerate(kinds) if kind == "stim"]
    values = raw.get_data([*picks, *stim])
    typed = {place: kinds[place].upper() if "eeg" in kinds else "" for place in picks}
    channels = tuple(StoredChannel(names[i], sfreq, raw.n_times, "V", type=typed[i]) for i in picks)
    events, notes = list(_annotations(raw)), []
    # Where one channel sums up the others, it alone counts.
    sums = [row for row, place in enumerate(stim) if re.fullmatch(r"STI ?(014|101)", names[place])]
    for row in sums[:1] or range(len(stim)):
        marked = {round(event.onset_s * sfreq) + shift for event in events for shift in (-1, 0, 1)}
        triggers, unread = trigger_events(values[len(picks) + row], sfreq, names[stim[row]])
        events += [event for event in triggers if round(event.onset_s * sfreq) not in marked]
        notes += unread
    if others := [name for name, kind in zip(names, kinds, strict=True) if kind not in (*_KEPT_TYPES, "stim")]:
        notes.append(f"Channels of other kinds than EEG are not imported ({listing(others, 6)}).")
    # MNE gives this day to a recording without a date.
    day = None if not info["meas_date"] or info["meas_date"].date() == date(1970, 1, 1) else info["meas_date"].date()
    points = {names[i]: info["chs"][i]["loc"][:3] for i in picks if kinds[i] == "eeg"}
    return Opened(
        SignalFile(channels, array_reader(values), tuple(events), day, notes=tuple(notes)),
        _patient(info["subject_info"] or {}, day),
        {name: point for name, point in points.items() if np.isfinite(point).all() and point.any()},
        tuple(names[place] for place in picks if names[place] in info["bads"]),
        info["line_freq"],
    )


def _patient(about: Mapping[str, Any], day: date | None) -> Patient:
    name = " ".join(about.get(part, "") for part in ("first_name", "middle_name", "last_name"))
    # A year of two digits, such as 55, is read as 2055.
    if (born := about.get("birthday")) and born > (day or date.today()) and born.year > 2000:
        born = born.replace(year=born.year - 100)
    return Patient(name.strip(), {1: "M", 2: "F"}.get(about.get("sex", 0), ""), born, str(about.get("his_id") or ""))


def _annotations(raw: Any) -> Iterator[Event]:
    for note in raw.annotations:
        onset_s, channels = float(note["onset"]) - raw.first_time, tuple(note.get("ch_names", ()))
        yield Event(onset_s, float(note["duration"]), (str(note["description"]),), channels)
