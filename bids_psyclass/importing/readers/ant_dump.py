"""A program that writes an ANT file's contents into a folder: `python ant_dump.py FILE FOLDER`.

It runs apart, since ANT's library crashes on some files. The birthday comes last, as a file without one is among them.
"""

import json
import sys
from pathlib import Path

import numpy as np


def dump(path: Path, folder: Path) -> None:
    from antio import parser, read_cnt

    file = read_cnt(path)
    names, units, references, *_ = parser.read_info(file)
    onsets, durations, texts, _, disconnected = parser.read_triggers(file)
    start = parser.read_meas_date(file)
    np.save(folder / "samples.npy", file.get_samples_as_nparray(0, file.get_sample_count()))
    header = {
        "channels": list(zip(names, units, references, strict=True)),
        "sfreq": file.get_sample_frequency(),
        "events": list(zip(onsets, durations, texts, strict=True)),
        "disconnected": disconnected,
        "day": str(start.date()) if start else "",
    }
    (folder / "header.json").write_text(json.dumps(header))
    (folder / "patient.json").write_text(json.dumps(file.get_patient_info(encoding="latin-1"), default=str))


if __name__ == "__main__":
    dump(*map(Path, sys.argv[1:]))
