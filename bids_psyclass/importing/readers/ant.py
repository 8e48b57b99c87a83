"""ANT Neuro's CNT files, through antio."""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bids_psyclass.dataset.dates import written_day
from bids_psyclass.dataset.formats.contents import RESTORE, Event, SignalFile, StoredChannel, array_reader
from bids_psyclass.dataset.limits import require_few_events, require_plausible_samples
from bids_psyclass.errors import DataError
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.readers import ant_dump
from bids_psyclass.importing.readers.opened import Opened, Patient, guarded

_SECONDS, _BYTES_A_SECOND = 60, 1e6


def open_ant(source: Source) -> Opened:
    with guarded(source.path, "antio"), TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (link := folder / "recording.cnt").symlink_to(source.path.absolute())
        timeout = _SECONDS + source.path.stat().st_size / _BYTES_A_SECOND
        subprocess.run([sys.executable, "-P", ant_dump.__file__, link, folder], capture_output=True, timeout=timeout)
        if not (folder / "header.json").exists():
            raise DataError(f"ANT's library cannot read it. {RESTORE}")
        header, values = json.loads((folder / "header.json").read_text()), np.load(folder / "samples.npy")
        about = folder / "patient.json"
        name, code, sex, born = json.loads(about.read_text()) if about.exists() else ("", "", "", "")
    sfreq, n_times = header["sfreq"], values.shape[1]
    require_plausible_samples(len(values), n_times, sfreq)
    require_few_events(len(header["events"]))
    events = [Event(onset / sfreq, duration / sfreq, (text,)) for onset, duration, text in header["events"]]
    for start in header["disconnected"]["start"]:
        stop = min((stop for stop in header["disconnected"]["stop"] if stop >= start), default=n_times)
        events += [Event(start / sfreq, (stop - start) / sfreq, ("BAD_disconnection",))]
        events += [Event(stop / sfreq, 0, ("boundary",))]
    channels = tuple(StoredChannel(label, sfreq, n_times, unit, against) for label, unit, against in header["channels"])
    signals = SignalFile(channels, array_reader(values), tuple(events), written_day(header["day"]))
    return Opened(signals, Patient(name, sex, written_day(born), code))
