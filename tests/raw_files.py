"""Signal files with the traits of clinical ones, and a quick way to clean one."""

import json
import re
from dataclasses import dataclass

import edfio
import numpy as np
from scipy.io import savemat

from bids_psyclass.dataset.index import Dataset
from bids_psyclass.dataset.recordings import open_recording
from bids_psyclass.settings.options import Cleaning, Eyes, Selection
from bids_psyclass.signal.cleaning.steps import clean
from bids_psyclass.signal.montage import TEN_TWENTY
from tests.datasets import STEM, write_table


def beside(root, ending, stem=STEM):
    path = root / f"{stem}_{ending}"
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def sidecar(root, ending="eeg.json", **content):
    beside(root, ending).write_text(json.dumps(content))


def events(root, *marks, column="trial_type", stem=STEM):
    """Marks are (onset, text) or (onset, text, duration)."""
    rows = [(mark[0], (*mark, 0)[2], mark[1]) for mark in marks]
    write_table(beside(root, "events.tsv", stem), ("onset", "duration", column), *rows)


def each(value, n):
    return value if isinstance(value, list) else [value] * n


def edf(root, rows, labels=TEN_TWENTY, rates=128, units="uV", marks=None, pause=None, bdf=False, stem=STEM):
    """`pause` is (stored second, length). The marks' onsets are stored time."""
    kind, channel = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    signals = []
    for row, label, hz, unit in zip(rows, labels, each(rates, len(rows)), each(units, len(rows)), strict=True):
        top = float(f"{1.1 * np.abs(row).max():.2g}") or 1
        signals.append(channel(row, hz, label=label, physical_dimension=unit, physical_range=(-top, top)))
    annotations = marks and [edfio.EdfAnnotation(mark[0], (*mark, None)[2], mark[1]) for mark in marks]
    content = kind(signals, annotations=annotations, data_record_duration=1).to_bytes()
    if pause:
        # Both times must have two digits, so that no byte moves.
        later = lambda time: b"+%d\x14" % (int(time[1]) + pause[1] * (int(time[1]) >= pause[0]))  # noqa: E731
        content = re.sub(rb"\+(\d\d)\x14(?=\x14|[A-Za-z]{4})", later, content).replace(b"EDF+C", b"EDF+D", 1)
    path = beside(root, "eeg.bdf" if bdf else "eeg.edf", stem)
    path.write_bytes(content)
    return path


def brainvision(root, data, labels=TEN_TWENTY, rate=128, units="µV", markers=(), references="", layout=None, more=""):
    """`layout` is the binary format, its NumPy type and the orientation. `more` is added to [Binary Infos]."""
    form, dtype, orientation = layout or ("IEEE_FLOAT_32", "<f4", "MULTIPLEXED")
    step, name = 1 if "f" in dtype else 0.05, STEM.rpartition("/")[2]
    values = np.asarray(data) if step == 1 else np.round(data / step)
    (values if orientation == "VECTORIZED" else values.T).astype(dtype).tofile(beside(root, "eeg.eeg"))
    described = zip(labels, each(references, len(labels)), each(units, len(labels)), strict=True)
    common = ["[Common Infos]", "Codepage=UTF-8", f"DataFile={name}_eeg.eeg"]
    header = [
        *("Brain Vision Data Exchange Header File Version 1.0", *common, f"MarkerFile={name}_eeg.vmrk"),
        *("DataFormat=BINARY", f"DataOrientation={orientation}", f"NumberOfChannels={len(labels)}"),
        *(f"SamplingInterval={1e6 / rate}", "[Binary Infos]", f"BinaryFormat={form}", more, "[Channel Infos]"),
        *(f"Ch{n}={label},{against},{step},{unit}" for n, (label, against, unit) in enumerate(described, 1)),
    ]
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "[Marker Infos]"]
    beside(root, "eeg.vmrk").write_text("\n".join(lines + [f"Mk{n}={text}" for n, text in enumerate(markers, 1)]))
    beside(root, "eeg.vhdr").write_text("\n".join(header), encoding="utf-8")
    return beside(root, "eeg.vhdr")


def eeglab(root, data, labels=TEN_TWENTY, rate=128, marks=(), trials=1, variable="EEG", **fields):
    rows = [(mark[1], mark[0] * rate + 1.0, (*mark, 0)[2] * float(rate)) for mark in marks]
    shaped = np.stack(np.split(np.asarray(data, "f4"), trials, axis=1), axis=2).squeeze()
    content = {"nbchan": len(labels), "pnts": shaped.shape[1], "trials": trials, "srate": float(rate), "xmin": 0.0}
    content |= {"data": shaped, "chanlocs": np.array([(label,) for label in labels], [("labels", "O")])}
    content |= {"event": np.array(rows, [("type", "O"), ("latency", "O"), ("duration", "O")])} | fields
    savemat(beside(root, "eeg.set"), {variable: content} if variable else content, appendmat=False)
    return beside(root, "eeg.set")


@dataclass
class Read:
    recording: object
    cleaned: object

    @property
    def notes(self):
        return " ".join((*self.recording.notes, *self.cleaned.notes))

    @property
    def kept(self):
        """In seconds."""
        return [(round(start / 128, 2), round(stop / 128, 2)) for start, stop in self.cleaned.signal.stretches()]

    def error(self, other, start_s=4, stop_s=26):
        """The worst channel's difference from another's signal, as a share of that signal."""
        assert self.cleaned.signal.montage == other.cleaned.signal.montage
        own, truth = (item.cleaned.signal.data[:, start_s * 128 : stop_s * 128] for item in (self, other))
        return ((own - truth).std(axis=1) / truth.std(axis=1)).max()


def read(root, eyes=None, **cleaning):
    """The folder's one recording, cleaned."""
    (file,) = Dataset(root, require_description=False).select(Selection(), {}, "auto")
    recording = open_recording(file, eyes or Eyes(), Cleaning(**cleaning))
    return Read(recording, clean(recording.source, Cleaning(**cleaning)))
