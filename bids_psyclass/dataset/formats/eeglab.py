"""EEGLAB: a MATLAB structure, with the samples in it or in a .fdt file. Epochs are joined, with a break between."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_psyclass.dataset.formats.contents import (
    RESTORE,
    Event,
    PlaceReader,
    SignalFile,
    StoredChannel,
    array_reader,
    interleaved_reader,
    require_size,
    unreadable,
)
from bids_psyclass.dataset.formats.matlab import Outline, read_matlab
from bids_psyclass.dataset.limits import require_few_events, require_plausible_header, require_plausible_samples
from bids_psyclass.dataset.tables import to_number
from bids_psyclass.errors import DataError, counted
from bids_psyclass.textfiles import require_content

_NOT_EEGLAB = "it is cut off or is not an EEGLAB dataset"


def open_eeglab(path: Path, parts: dict[str, Path]) -> SignalFile:
    return eeglab_signals(path, parts, _dataset(path))


def eeglab_signals(path: Path, parts: dict[str, Path], eeg: dict[str, Any]) -> SignalFile:
    n_channels, points, trials = (int(_number(eeg.get(key)) or 0) for key in ("nbchan", "pnts", "trials"))
    sfreq, trials = _number(eeg.get("srate")) or 0, max(trials, 1)
    require_plausible_header(n_channels, sfreq)
    require_plausible_header(n_channels, duration_s=points * trials / sfreq)
    require_few_events(trials)
    read, n_times = _samples(path, parts, eeg["data"], n_channels, points, trials)
    described = _rows(eeg.get("chanlocs"))
    described = described if len(described) == n_channels else [{}] * n_channels
    channels = tuple(
        StoredChannel(
            _text(row.get("labels")) or f"EEG {place + 1:03d}",
            sfreq,
            n_times,
            "µV",
            _text(row.get("ref")),
            _text(row.get("type")),
            _position(row, eeg.get("chaninfo")),
        )
        for place, row in enumerate(described)
    )
    rows = _rows(eeg.get("event"))
    events = list(_events(rows, sfreq))
    unread = counted(len(rows) - len(events), "event")
    notes = (
        [f"The file has annotations that cannot be read ({unread}). They are ignored."]
        if len(rows) > len(events)
        else []
    )
    if trials > 1:
        events = _in_epochs(events or list(_epoch_events(eeg, points / sfreq)), eeg, trials, points / sfreq, sfreq)
    return SignalFile(channels, read, tuple(events), reference=_text(eeg.get("ref")), notes=tuple(notes))


def _dataset(path: Path) -> dict[str, Any]:
    """Load the EEG structure, whose fields may stand at the top of the file, or in one variable of any name."""
    content = read_matlab(path, require_plausible_eeglab, unreadable(path, _NOT_EEGLAB))
    variables = [content.get("EEG"), content, *content.values()]
    nested = [item.get("EEG") for item in variables if isinstance(item, dict)]
    eeg = next((item for item in variables + nested if isinstance(item, dict) and {"srate", "data"} <= set(item)), None)
    if eeg is None:
        raise unreadable(path, _NOT_EEGLAB)
    if isinstance(eeg["srate"], list) and len(eeg["srate"]) > 1:
        raise DataError(f"{path.name} holds {len(eeg['srate'])} datasets. Save each as a recording of its own.")
    return _rows(eeg)[0] if isinstance(eeg["srate"], list) and eeg["srate"] else eeg


def require_plausible_eeglab(outline: Outline) -> None:
    """Check the samples that the file holds itself, before they are loaded."""
    for name, sfreq in outline.scalars.items():
        if name.rpartition(".")[2] == "srate" and sfreq > 0:
            prefix = name.removesuffix("srate")
            n_channels, shape = outline.scalars.get(f"{prefix}nbchan", 0), outline.shapes.get(f"{prefix}data")
            if shape and 1 <= n_channels < math.inf:
                require_plausible_samples(int(n_channels), math.prod(shape) / n_channels, sfreq)


def _samples(
    path: Path, parts: dict[str, Path], data: Any, n_channels: int, points: int, trials: int
) -> tuple[PlaceReader, int]:
    if isinstance(data, str):
        if data.lower().endswith(".dat"):
            raise DataError("its samples are in EEGLAB's old .dat format. Save it again with a current EEGLAB.")
        named = path.with_name(Path(data.replace("\\", "/").replace("\0", "")).name[:200] or "?")
        samples = parts.get(".fdt") or named
        # A file that has a .set of its own is another recording's.
        if not (samples.exists() or samples.is_symlink()) or (
            samples.stem != path.stem and samples.with_suffix(path.suffix).exists()
        ):
            raise DataError(f"its signal file {path.stem}.fdt is missing. {RESTORE}")
        require_content(samples)
        require_size(samples, 4 * n_channels * max(points, 1) * trials)
        if samples.stat().st_size % (4 * n_channels):
            raise unreadable(samples, f"its size does not fit the {n_channels} channels that the .set gives")
        return interleaved_reader(samples, "<f4", n_channels), max(points, 1) * trials
    if not isinstance(data, np.ndarray) or data.dtype.kind not in "fiu" or not data.size or not data.ndim:
        raise unreadable(path, "it holds no samples")
    if data.shape == (points, n_channels) != (n_channels, points):
        data = data.T
    if (len(data) != n_channels and n_channels > 1) or (trials > 1 and data.size != n_channels * points * trials):
        raise unreadable(path, f"its samples have the shape {data.shape}, and its header gives {n_channels} channels")
    joined = data.reshape(n_channels, -1, order="F")
    return array_reader(joined), joined.shape[1]


def _position(row: dict[str, Any], about: Any) -> tuple[float, float, float] | None:
    """Read a position from its Cartesian coordinates, or else from the polar ones of EEGLAB's flat map."""
    x, y, z, theta, radius = (_number(row.get(key)) for key in ("X", "Y", "Z", "theta", "radius"))
    if x is None or y is None or z is None:
        if theta is None or radius is None:
            return None
        angle, down = -math.radians(theta), math.pi * min(abs(radius), 1)
        x, y, z = math.sin(down) * math.cos(angle), math.sin(down) * math.sin(angle), math.cos(down)
    nose = _text(about.get("nosedir")).upper() if isinstance(about, dict) else ""
    return {"+Y": (x, y, z), "-X": (y, -x, z), "-Y": (-x, -y, z)}.get(nose, (-y, x, z))


def _rows(struct: Any) -> list[dict[str, Any]]:
    """Split a MATLAB structure array into rows.

    It arrives as a list for each field, or as bare values if it has one.
    """
    if isinstance(struct, list):
        return [row for row in struct if isinstance(row, dict)]
    if not isinstance(struct, dict) or not struct:
        return []
    lengths = {len(value) if isinstance(value, list) else None for value in struct.values()}
    if len(lengths) > 1 or None in lengths:
        return [struct]
    return [dict(zip(struct, values, strict=True)) for values in zip(*struct.values(), strict=True)]


def _text(value: Any) -> str:
    if isinstance(value, list | np.ndarray):
        items = value if isinstance(value, list) else value.ravel().tolist()
        return _text(items[0]) if len(items) == 1 else ""
    if isinstance(value, int | float | np.number):
        return f"{value:.15g}" if np.isfinite(value) else ""
    return value.strip() if isinstance(value, str) else ""


def _number(value: Any) -> float | None:
    return to_number(_text(value))


def _events(rows: list[dict[str, Any]], sfreq: float) -> Iterator[Event]:
    for row in rows:
        if (latency := _number(row.get("latency"))) is not None:
            kind = _text(row.get("type"))
            # Where the types are numbers, EEGLAB writes a boundary as -99.
            words = (_text(row.get(field)) for field in ("code", "label", "value", "description", "condition"))
            labels = ("boundary" if kind == "-99" else kind, *(word for word in words if to_number(word) is None))
            duration_s = max(_number(row.get("duration")) or 0, 0) / sfreq
            channel = _number(row.get("channel")) or 0
            affected = (f"#{channel:.0f}",) if channel >= 1 else ()
            yield Event((latency - 1) / sfreq, duration_s, tuple(filter(None, labels)), affected)


def _epoch_events(eeg: dict[str, Any], epoch_s: float) -> Iterator[Event]:
    """Read the events of the table of epochs, which has them in milliseconds from each epoch's time zero."""
    zero_s = -(_number(eeg.get("xmin")) or 0)
    for place, row in enumerate(_rows(eeg.get("epoch"))):
        kinds, latencies = (
            list(value) if isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim) else [value]
            for value in (row.get("eventtype"), row.get("eventlatency"))
        )
        for kind, latency in zip(kinds, latencies, strict=False):
            yield Event(place * epoch_s + zero_s + (_number(latency) or 0) / 1000, 0, (_text(kind),))


def _in_epochs(events: list[Event], eeg: dict[str, Any], trials: int, epoch_s: float, sfreq: float) -> list[Event]:
    """Add a boundary between epochs. If each was cut around one event, stretch that event over it."""
    zero_s = min(max(-(_number(eeg.get("xmin")) or 0), 0), epoch_s)
    epochs = {}
    for place, event in enumerate(events):
        epoch = round(min(max((event.onset_s - zero_s) / epoch_s, -1), trials))
        if abs(event.onset_s - zero_s - epoch * epoch_s) < 1.5 / sfreq and "boundary" not in event.labels:
            epochs[place] = epoch
    whole_s = epoch_s if sorted(epochs.values()) == list(range(trials)) else 0
    named = [
        replace(event, onset_s=epochs[place] * epoch_s, duration_s=whole_s or event.duration_s)
        if place in epochs
        else event
        for place, event in enumerate(events)
    ]
    return named + [Event(epoch * epoch_s, 0, ("boundary",)) for epoch in range(1, trials)]
