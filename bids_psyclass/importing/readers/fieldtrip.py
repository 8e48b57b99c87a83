"""FieldTrip's raw structure. Its trials are joined, with a break between those that did not follow on."""

from typing import Any

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.formats.contents import Event, SignalFile, StoredChannel, array_reader
from bids_psyclass.dataset.limits import require_few_events, require_plausible_samples
from bids_psyclass.errors import DataError, counted
from bids_psyclass.importing.readers.table import without_other_series

_NOSE_FIRST = ("ctf", "eeglab", "4d", "bti", "yokogawa", "als")


def fieldtrip_signals(data: dict[str, Any], stated_sfreq: float | None) -> SignalFile:
    labels = _texts(data["label"])
    trials = _trials(data["trial"], len(labels))
    require_few_events(len(trials))
    times = np.ravel(data["time"][0] if isinstance(data.get("time"), list) else data.get("time", []))
    by_times = round(1 / float(np.diff(times).mean()), 6) if len(times) > 1 and np.ptp(times) else stated_sfreq or 0
    sfreq, sizes = float(np.ravel(data.get("fsample", by_times))[0]), [trial.shape[1] for trial in trials]
    require_plausible_samples(len(labels), sum(sizes), sfreq)
    if by_times and abs(by_times / sfreq - 1) > 0.01:
        raise DataError(f"its times or the table give {by_times:g} Hz, and its fsample {sfreq:g}. Correct one of them.")
    starts_s = ((np.cumsum(sizes) - sizes) / sfreq).tolist()
    # The first and last samples that each trial had in the recording.
    spans = np.reshape(data["sampleinfo"], (-1, 2)) if np.size(data.get("sampleinfo", ())) == 2 * len(trials) else None
    skipped = np.ones(len(trials) - 1) if spans is None else spans[1:, 0].astype(float) - spans[:-1, 1] - 1
    events = [Event(start, 0, ("boundary",)) for start, n in zip(starts_s[1:], skipped, strict=True) if n]
    notes = [f"It is cut into {counted(len(trials), 'trial')}, and their joins are breaks."] * bool(events)
    notes += ["Its trials overlap, so some signal counts twice."] * bool((skipped < 0).any())
    codes = np.asarray(data.get("trialinfo", []))
    if codes.dtype.kind in "fiu" and codes.size and codes.size % len(trials) == 0:
        firsts = codes.reshape(len(trials), -1)[:, 0]
        events += [
            Event(start, n / sfreq, (f"{code:g}",)) for start, n, code in zip(starts_s, sizes, firsts, strict=True)
        ]
    positions = _positions(data.get("elec"))
    header = data["hdr"] if isinstance(data.get("hdr"), dict) else {}
    stated = zip(_texts(header.get("label", [])), _texts(header.get("chanunit", [])), strict=False)
    units = {label: unit for label, unit in stated if unit != "unknown"}
    channels = tuple(
        StoredChannel(label, sfreq, sum(sizes), units.get(label, ""), position=positions.get(label)) for label in labels
    )
    return without_other_series(
        SignalFile(channels, array_reader(np.hstack(trials)), tuple(events), notes=tuple(notes))
    )


def _texts(cells: Any) -> list[str]:
    return [str(cell) for cell in np.ravel(cells)]


def _trials(trial: Any, n_channels: int) -> list[FloatArray]:
    """A cell of one trial arrives as its array, and a time-locked structure has one array of all."""
    parts = trial if isinstance(trial, list) or np.ndim(trial) == 3 else [trial]
    trials = [np.atleast_2d(np.asarray(part, float)) for part in parts]
    if not trials or any(part.ndim != 2 or len(part) != n_channels for part in trials):
        raise DataError(f"its trials do not have the {n_channels} channels that it names. Save raw data in FieldTrip.")
    return trials


def _positions(elec: Any) -> dict[str, tuple[float, float, float]]:
    if not isinstance(elec, dict) or "label" not in elec:
        return {}
    labels, points = _texts(elec["label"]), np.asarray(elec.get("chanpos", elec.get("pnt", [])), float)
    if points.shape != (len(labels), 3):
        return {}
    if str(elec.get("coordsys")).lower() in _NOSE_FIRST:
        points = points[:, [1, 0, 2]] * [-1, 1, 1]
    return {label: (x, y, z) for label, (x, y, z) in zip(labels, points.tolist(), strict=True)}
