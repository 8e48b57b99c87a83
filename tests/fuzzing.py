"""Damaged copies of sound inputs, through our own parsers. `benchmarks/fuzz.py` runs this for longer."""

import json
import re
import warnings

import numpy as np

from bids_psyclass.cohort.labels import read_labels
from bids_psyclass.dataset.participants import read_participants
from bids_psyclass.errors import PsyclassError
from bids_psyclass.importing.layout import Place
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.sources import open_source
from bids_psyclass.settings.options import Labelling
from bids_psyclass.signal.measures.spectra import cross_spectrum
from bids_psyclass.signal.montage import standard_montage
from tests.datasets import EIGHT, STEM, eeg, write_table
from tests.headsets import EXPORTS
from tests.raw_files import beside, brainvision, edf, eeglab, read, sidecar

DATA = eeg(EIGHT, duration_s=14).data
MARKS = [(0, "eyes closed"), (11, "BAD_move", 1), (12, "Photic")]
PIECES = [
    *(b"", b"0", b"-1", b"1e308", b"1e-308", b"nan", b"inf", b"99999999", b"0.000001", b"1,5", b"n/a", b"9" * 5000),
    *(b"\t", b"\n", b'"', b",", b"=", b"\0", b"\x14", b"\xff\xfe", b"[", b"{}", b"null", b"<=", b"&", b":", b"-"),
    *("²٣Ａµ".encode(), b" " * 5000, b"A1", b"Cz", b"boundary", b"bad", b"eyes open"),
]
ODD_VALUES = [np.zeros((0, 0)), "text", np.nan, -1, 0, 1e300, 3, np.arange(3.0), {"a": 1}, np.array([1, "a"], object)]


def damaged(rng, content, keep_size=False):
    for _ in range(rng.integers(1, 4)):
        words = [word.span() for word in re.finditer(rb"[\w.+-]+", content[:4000])] or [(0, 0)]
        start, stop = words[rng.integers(len(words))]
        kind, piece = rng.integers(8), PIECES[rng.integers(len(PIECES))]
        if kind == 0:
            start = stop = rng.integers(len(content) + 1)
            piece = rng.bytes(rng.integers(1, 5))
        if kind == 1 and rng.random() < 0.3:
            content = content[:start]
        elif keep_size:
            piece = piece[:8].ljust(stop - start)
            content = content[:start] + piece + content[start + len(piece) :]
        else:
            content = content[:start] + piece + content[stop if kind < 6 else start :]
    return content


def damage(rng, path, keep_size=False):
    path.write_bytes(damaged(rng, path.read_bytes(), keep_size))


def clean_and_measure(root):
    assert cross_spectrum(read(root).cleaned.signal, 45).usable


def edf_header(rng, root):
    path = edf(root, DATA, EIGHT, marks=MARKS, pause=(10, 5) if rng.random() < 0.5 else None)
    if rng.random() < 0.7:
        damage(rng, path, keep_size=True)
    else:
        lists = re.compile(rb"\+\d+\x14\x14\0[^\0]*\0")
        harm = lambda own: damaged(rng, own[0], True)[: len(own[0])].ljust(len(own[0]), b"\0")  # noqa: E731
        path.write_bytes(lists.sub(lambda own: harm(own) if rng.random() < 0.3 else own[0], path.read_bytes()))
    clean_and_measure(root)


def brainvision_header(rng, root):
    markers = ["New Segment,,1,1,0,20200102030405000000", "Comment,eyes closed,5,1,0", "Bad Interval,,300,50,2"]
    path = brainvision(root, DATA, EIGHT, markers=markers, references="Cz", more="DataPoints=1792\nDataOffset=0")
    damage(rng, path if rng.random() < 0.6 else path.with_suffix(".vmrk"))
    clean_and_measure(root)


def eeglab_structure(rng, root):
    odd = lambda: ODD_VALUES[rng.integers(len(ODD_VALUES))]  # noqa: E731
    field = rng.choice(["nbchan", "pnts", "srate", "xmin", "chanlocs", "event", "epoch", "ref", "one event"])
    event = {"type": odd(), "latency": odd(), "duration": odd(), "channel": odd()}
    fields = {"event": event} if field == "one event" else {field: odd()}
    eeglab(root, DATA, EIGHT, marks=MARKS, trials=rng.choice([1, 2]), **fields)
    clean_and_measure(root)


def sidecars(rng, root):
    edf(root, DATA, EIGHT)
    sidecar(root, EEGReference="Cz, ground AFz", SamplingFrequency=128, PowerLineFrequency=50, RecordingDuration=14)
    sidecar(root, "events.json", value={"Levels": {"1": "eyes closed", "2": {"Description": "eyes open"}}})
    sidecar(root, "coordsystem.json", EEGCoordinateSystem="CTF")
    tables = {
        "events.tsv": [("onset", "duration", "value", "channel"), (0, 0, 1, "n/a"), (3, 1, "BAD", "C3"), (12, 1, 2, 0)],
        "channels.tsv": [
            ("name", "type", "units", "status", "reference"),
            *((n, "EEG", "uV", "good", "Cz") for n in EIGHT),
        ],
        "electrodes.tsv": [("name", *"xyz"), *zip(EIGHT, *standard_montage(EIGHT).positions.T.round(2), strict=True)],
    }
    for ending, rows in tables.items():
        write_table(beside(root, ending), *rows)
    write_table(root / "sub-01" / "sub-01_scans.tsv", ("filename", "acq_time"), (f"{STEM}_eeg.edf", "2020-01-02T03:04"))
    (root / ".bidsignore").write_text("extra/**\n*.log\n")
    files = sorted(path for path in root.rglob("*.*") if path.suffix != ".edf")
    damage(rng, files[rng.integers(len(files))])
    clean_and_measure(root)


def labels_and_rules(rng, root):
    rows = [("participant_id", "group", "BDI", "site"), ("sub-1", "MDD", 20, "a"), ("sub-2", "HC", "3,5", "b")]
    table, rule = write_table(root / "participants.tsv", *rows), b"MDD:BDI>=13 & group!=HC"
    (root / "participants.json").write_text(json.dumps({"group": {"Levels": {"HC": "healthy"}}}))
    target = rng.integers(3)
    if target:
        damage(rng, table if target == 1 else root / "participants.json")
    rules = (rule.decode() if target else damaged(rng, rule).decode(errors="replace"),)
    people = read_participants(root, ["sub-1", "sub-2"])
    read_labels([people], Labelling(label_rule=rules if not target or rng.random() < 0.5 else ()))


def text_export(rng, root):
    write, channels = list(EXPORTS.values())[rng.integers(len(EXPORTS))]
    root.mkdir(exist_ok=True)
    content = write(DATA[:, :300]).encode()
    cut = rng.integers(len(content)) * (rng.random() < 0.4)
    (root / "x.csv").write_bytes(content[:cut] + damaged(rng, content[cut:]))
    opened = open_source(Source(root / "x.csv", Place("01"), channels=tuple(channels.split())))
    assert len(opened.signals.read(range(len(opened.signals.channels)), 0, 2)) == len(opened.signals.channels)


TARGETS = (edf_header, brainvision_header, eeglab_structure, sidecars, labels_and_rules, text_export)


def attempt(target, seed, root):
    """Whether the input was taken. Any error but a message of ours is raised, and so is a numerical warning."""
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            target(np.random.default_rng(seed), root)
    except PsyclassError:
        return False
    return True
