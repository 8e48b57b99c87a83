"""Opening a file of any format. EDF, BrainVision and EEGLAB go through the readers that the analysis uses."""

import glob
import gzip
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.formats import open_signal_file
from bids_psyclass.dataset.formats.contents import RESTORE, Event, SignalFile, StoredChannel
from bids_psyclass.dataset.formats.edf import open_edf
from bids_psyclass.dataset.formats.matlab import outline_of
from bids_psyclass.dataset.index import EXTENSIONS
from bids_psyclass.dataset.limits import require_few_events, require_plausible_samples
from bids_psyclass.errors import DataError, MissingInputError
from bids_psyclass.importing.arrays import ARRAYS, open_array
from bids_psyclass.importing.budget import within_budget
from bids_psyclass.importing.listing import Source
from bids_psyclass.limits import BLOCK_BYTES, LimitError, require_unpacked_within

BY_MNE = (
    *(".ahdr", ".cdt", ".cnt", ".con", ".data", ".ds", ".eeg", ".fif", ".fif.gz", ".gdf", ".lay", ".mefd", ".mff"),
    *(".nedf", ".ns3", ".nxe", ".raw", ".sqd"),
)
FORMATS = (*EXTENSIONS, ".rec", *BY_MNE, *ARRAYS)
#: A file with one of these beside it holds that header's samples.
_HEADERS = {".eeg": (".vhdr", ".ahdr"), ".dat": (".vhdr", ".lay", ".set"), ".raw": (".vhdr",)}
_KEPT_TYPES = ("eeg", "eog", "ecg", "emg", "misc")
_EXPORT = "Save it without compression, or export it as EDF."


@dataclass(frozen=True)
class Patient:
    """What a header says of the participant. None of it is written to the dataset."""

    name: str = ""
    sex: str = ""
    born: date | None = None
    code: str = ""  #: the hospital's or the study's


@dataclass(frozen=True, eq=False)
class Opened:
    signals: SignalFile
    patient: Patient = Patient()
    positions: dict[str, FloatArray] = field(default_factory=dict)  #: in metres, in MNE's head frame
    bad: tuple[str, ...] = ()
    mains_hz: float | None = None


def format_of(path: Path) -> str | None:
    return next((ending for ending in FORMATS if path.name.lower().endswith(ending)), None)


def header_of(path: Path) -> Path | None:
    """Find the header beside a file that holds only samples."""
    endings = _HEADERS.get(path.suffix.lower(), ())
    spelled = [path.with_suffix(suffix) for ending in endings for suffix in (ending, ending.upper())]
    return next(filter(Path.exists, spelled), None)


def open_source(source: Source) -> Opened:
    """Open a file, with what the table says in place of what the header says."""
    if not source.path.exists():
        raise MissingInputError("it does not exist. Give its path from the table's folder.")
    opened = _open(replace(source, path=header_of(source.path) or source.path))
    signals, channels = opened.signals, list(opened.signals.channels)
    if source.sfreq and all(abs(source.sfreq / channel.sfreq - 1) > 0.01 for channel in channels):
        raise DataError(f"its header gives {channels[0].sfreq:g} Hz and the table {source.sfreq:g}. Empty that cell.")
    if source.channels and len(source.channels) != len(channels):
        raise DataError(f"it has {len(channels)} channels, and the table lists {len(source.channels)}. List them all.")
    for place, channel in enumerate(channels):
        label = source.channels[place] if source.channels else channel.label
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


def _open(source: Source) -> Opened:
    path, ending = source.path, format_of(source.path)
    if ending in (*EXTENSIONS, ".rec"):
        parts = [part for end in (".eeg", ".dat", ".vmrk", ".fdt") if (part := path.with_suffix(end)).exists()]
        signals = open_edf(path, {}) if ending == ".rec" else open_signal_file(path, parts)
        return Opened(signals, patient_in(path))
    if ending in BY_MNE or (ending in (".dat", ".mat") and not source.sfreq):
        return _with_mne(path, str(ending))
    if ending is None and not source.sfreq:
        raise DataError("its format is not known. Export it as EDF; for a table of numbers, give sfreq and channels.")
    return Opened(open_array(source))


def patient_in(path: Path) -> Patient:
    """Read an EDF's patient field: a code, the sex, the birthday and the name in EDF+, or else free text."""
    if path.suffix.lower() not in (".edf", ".bdf", ".rec"):
        return Patient()
    with path.open("rb") as file:
        text = file.read(88)[8:].decode("latin-1")
    match = re.match(r"\S+ ([MFX]) (\d\d-\w{3}-\d{4}|X) (\S+)", text)
    if not match:
        return Patient(text.strip())
    try:
        born = datetime.strptime(match[2], "%d-%b-%Y").date()
    except ValueError:
        born = None
    return Patient(match[3], match[1].replace("X", ""), born, text.split()[0])


def _with_mne(path: Path, ending: str) -> Opened:
    try:
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            _require_plausible_file(path, ending)
            with within_budget(path.name, _stored_bytes([path])):
                raw = _read_raw(path, ending)
            _require_plausible_raw(path, raw)
            events = [*_annotations(raw), *_triggers(raw)]
    except (MemoryError, PermissionError, LimitError):
        raise
    except Exception as error:
        # Each of MNE's readers fails in ways of its own.
        if ending in (".dat", ".mat"):
            raise DataError("it needs its sampling rate and channels. Fill in sfreq and channels.") from None
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        fix = "Install that, as with bids_psyclass[formats]" if "install" in cause else "Export it as EDF"
        raise DataError(f"MNE cannot read it ({cause}). {fix}.") from None
    return _as_opened(raw, events)


def _stored_bytes(paths: Iterable[Path]) -> int:
    """Add up the sizes of some files, of those beside them with the same name, and of all in such folders."""
    named = {file for path in paths for file in (path, *path.parent.glob(f"{glob.escape(path.stem)}.*"))}
    return sum(file.stat().st_size for path in named for file in (path, *path.glob("**/*")) if file.is_file())


def _require_plausible_file(path: Path, ending: str) -> None:
    """Check what a compressed file unpacks to, before MNE unpacks it."""
    if ending == ".mat":
        outline_of(path)
    elif ending == ".fif.gz":
        with gzip.open(path) as file:
            while file.read(BLOCK_BYTES):
                require_unpacked_within(path.name, file.tell(), path.stat().st_size, _EXPORT)


def _require_plausible_raw(path: Path, raw: Any) -> None:
    """Check what the header declares, before any sample is read."""
    n_channels = max(sum(kind in _KEPT_TYPES for kind in raw.get_channel_types()), 1)
    require_plausible_samples(n_channels, int(raw.n_times), raw.info["sfreq"])
    require_few_events(len(raw.annotations))
    stored = _stored_bytes([path, *map(Path, filter(None, raw.filenames))])
    require_unpacked_within(path.name, 4 * n_channels * int(raw.n_times), stored, RESTORE)


def _read_raw(path: Path, ending: str) -> Any:
    if ending == ".raw":
        return mne.io.read_raw_egi(path)
    if ending == ".mat":
        return mne.io.read_raw_fieldtrip(path, info=None)
    return mne.io.read_raw_nicolet(path, ch_type="eeg") if ending == ".data" else mne.io.read_raw(path)


def _as_opened(raw: Any, events: Sequence[Event]) -> Opened:
    info, kinds = raw.info, raw.get_channel_types()
    picks = [place for place, kind in enumerate(kinds) if kind in _KEPT_TYPES]
    if not picks:
        raise DataError("it holds no EEG channel. Remove its row.")
    # Without a recorder's header, FieldTrip's numbers have no unit.
    unit = "V" if raw.filenames[0] else ""
    typed = {place: kinds[place].upper() if "eeg" in kinds else "" for place in picks}
    channels = tuple(StoredChannel(raw.ch_names[i], info["sfreq"], raw.n_times, unit, type=typed[i]) for i in picks)

    def read(places: Sequence[int], start: int, stop: int) -> FloatArray:
        return raw.get_data([picks[place] for place in places], start, stop, verbose="error")

    day, about = info["meas_date"] and info["meas_date"].date(), info["subject_info"] or {}
    name = " ".join(about.get(part, "") for part in ("first_name", "middle_name", "last_name"))
    code = str(about.get("his_id") or "")
    points = {raw.ch_names[i]: info["chs"][i]["loc"][:3] for i in picks if kinds[i] == "eeg"}
    return Opened(
        # MNE gives this day to a recording without a date.
        SignalFile(channels, read, tuple(events), None if day == date(1970, 1, 1) else day),
        Patient(name.strip(), {1: "M", 2: "F"}.get(about.get("sex", 0), ""), about.get("birthday"), code),
        {name: point for name, point in points.items() if np.isfinite(point).all() and point.any()},
        tuple(raw.ch_names[place] for place in picks if raw.ch_names[place] in info["bads"]),
        info["line_freq"],
    )


def _annotations(raw: Any) -> Iterator[Event]:
    for note in raw.annotations:
        onset_s, channels = float(note["onset"]) - raw.first_time, tuple(note.get("ch_names", ()))
        yield Event(onset_s, float(note["duration"]), (str(note["description"]),), channels)


def _triggers(raw: Any) -> Iterator[Event]:
    if "stim" in raw and not len(raw.annotations):
        triggers = mne.find_events(raw, shortest_event=1, initial_event=True, consecutive=True)
        require_few_events(len(triggers))
        for sample, _, code in triggers:
            yield Event((sample - raw.first_samp) / raw.info["sfreq"], 0, (str(code),))
