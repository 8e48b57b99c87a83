"""EDF, BrainVision and EEGLAB go through the readers that the analysis uses, whatever the file is called."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np

from bids_psyclass.dataset.channels.electrodes import stored_directions
from bids_psyclass.dataset.formats import open_signal_file
from bids_psyclass.dataset.formats.contents import SignalFile
from bids_psyclass.dataset.formats.numbers import is_compressed
from bids_psyclass.errors import DataError
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.readers.opened import Opened, Patient, beside
from bids_psyclass.signal.mne_raw import HEAD_RADIUS_M


def open_european(source: Source) -> Opened:
    return Opened(_signals(source.path, ".edf"), _patient_in(source.path))


def open_vhdr(source: Source) -> Opened:
    return with_positions(_signals(source.path, ".vhdr", ".eeg", ".dat", ".vmrk"))


def open_set(source: Source) -> Opened:
    return with_positions(_signals(source.path, ".set", ".fdt"))


def _signals(path: Path, kind: str, *endings: str) -> SignalFile:
    if is_compressed(path):
        raise DataError("it is compressed. Unpack it.")
    return open_signal_file(path, [part for ending in endings if (part := beside(path, ending))], kind)


def with_positions(signals: SignalFile) -> Opened:
    directions = stored_directions([channel.label for channel in signals.channels], signals.channels)
    return Opened(signals, positions={name: HEAD_RADIUS_M * np.array(xyz) for name, xyz in directions.items()})


def _patient_in(path: Path) -> Patient:
    """Read an EDF's patient field: a code, the sex, the birthday and the name in EDF+, or else free text."""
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
