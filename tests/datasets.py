"""Small datasets and signals for the tests, and a way to run the app on them."""

import hashlib
import html
import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest

from bids_psyclass.cli.main import main
from bids_psyclass.dataset.channels.resolver import Stated, resolve_channels
from bids_psyclass.dataset.channels.table import join_table
from bids_psyclass.dataset.formats.contents import StoredChannel
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.signal.montage import TEN_TWENTY, standard_montage
from bids_psyclass.signal.recording import Signal
from bids_psyclass.simulate.cohort import Site, simulate_cohort, write_dataset
from bids_psyclass.simulate.signals import Rhythm, brain, coloured_noise

ROOT = Path(__file__).parents[1]
EIGHT = ("F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2")
ONE_SITE = [Site("one", 128)]
TWO = ("control", "depression")
STEM = "sub-01/eeg/sub-01_task-rest"


def real(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.is_dir():
        pytest.skip(f"The real dataset {name} is not at ../shared/data.")
    return path


def app(*arguments):
    """The exit code of a run in this process."""
    return main(["--nprocs", "1", "--skip-bids-validator", *map(str, arguments)])


def group(bids, out, *options):
    assert app(bids, out, "group", *options) == 0
    return out


def table(out, name, analysis="main"):
    return pd.read_csv(out / "group" / f"desc-{analysis}_{name}.tsv", sep="\t", keep_default_na=False, na_values="n/a")


def metric(out, name="balanced_accuracy", analysis="main", scope="all"):
    """The first model's row."""
    rows = table(out, "metrics", analysis)
    return rows[(rows.metric == name) & (rows.scope == scope)].iloc[0]


def warnings_of(out, analysis="main"):
    return set(table(out, "audit", analysis).query("status == 'warn'").check)


def report(out, analysis="main"):
    return (out / "group" / f"desc-{analysis}_report.html").read_text()


def record(out, analysis="main"):
    return json.loads((out / "group" / f"desc-{analysis}_analysis.json").read_text())


def said(out, analysis="main"):
    return record(out, analysis)["Verdict"], " ".join(record(out, analysis)["Headline"])


def text_of(out, analysis="main"):
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", report(out, analysis))).split())


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def advice(out, analysis="main"):
    return text_of(out, analysis).split("What to do next")[1].split("Open all sections")[0].split(" Notes ")[0]


def status(out, check, analysis="main"):
    return table(out, "audit", analysis).set_index("check").status[check]


def people(n_each=6, diagnoses=TWO, sites=ONE_SITE, duration_s=20, effect=2.0, channels=EIGHT, seed=0):
    return list(simulate_cohort(n_each, diagnoses, sites, duration_s, effect, channels, seed))


def with_columns(person, **columns):
    return replace(person, columns=person.columns | columns)


def dataset(root, **design):
    return write_dataset(root, people(**design))


def without(person, *names):
    return replace(person, columns={key: value for key, value in person.columns.items() if key not in names})


def with_sessions(root, visits):
    """A dataset from (participant, session, signal, the session's columns). A participant's own columns are theirs."""
    write_dataset(root, {person.participant_id: person for person, *_ in visits}.values())
    for path in root.glob("sub-*/eeg"):
        shutil.rmtree(path)
    rows = {}
    for person, session, data, columns in visits:
        name = person.participant_id
        write_signal(root / name / f"ses-{session}/eeg/{name}_ses-{session}_task-rest", data, 128, person.channels)
        rows.setdefault(name, [("session_id", *columns)]).append((f"ses-{session}", *columns.values()))
    for name, own in rows.items():
        write_table(root / name / f"{name}_sessions.tsv", *own)
    return root


def eeg(channels=TEN_TWENTY, sfreq=128, duration_s=20, seed=0):
    """Clean EEG with occipital alpha, in µV."""
    rng, montage = np.random.default_rng(seed), standard_montage(channels)
    data = brain(rng, montage, sfreq, round(duration_s * sfreq), [Rhythm((0, -0.55, 0.15), 10, 0.5, 12)])
    return Signal(data + 0.5 * rng.standard_normal(data.shape), sfreq, montage)


def planted(seed, places, hz=10.0, uv=12.0, **kind):
    """EEG with one more rhythm at some channels."""
    signal = eeg(seed=seed, **kind)
    freqs = np.fft.rfftfreq(signal.data.shape[1], 1 / signal.sfreq)
    peak = np.exp(-0.5 * (freqs - hz) ** 2)[None]
    signal.data[places] += uv * coloured_noise(np.random.default_rng(seed + 999), peak, signal.data.shape[1])
    return signal


def write_signal(stem, data, sfreq, names, form="edf", boundaries=()):
    """A signal file in any of the formats. Returns its path."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    path = Path(f"{stem}_eeg.{form.replace('fdt', 'set')}")
    if form in ("edf", "bdf"):
        kind, channel = (edfio.Edf, edfio.EdfSignal) if form == "edf" else (edfio.Bdf, edfio.BdfSignal)
        kind(
            [channel(row, sfreq, label=name, physical_dimension="uV") for name, row in zip(names, data, strict=True)]
        ).write(path)
    elif form == "vhdr":
        import pybv

        pybv.write_brainvision(
            data=data * 1e-6,
            sfreq=sfreq,
            ch_names=list(names),
            fname_base=path.stem,
            folder_out=path.parent,
            overwrite=True,
        )
    else:
        write_eeglab(path, data, sfreq, names, form == "fdt", boundaries)
    return path


def resolved(labels, table=None, electrodes=None, reference="", **cleaning):
    """The channels of a header with these labels, all of them live."""
    listed, notes = join_table([StoredChannel(label, 128, 1280) for label in labels], table)
    found = resolve_channels(listed, electrodes or {}, Stated("", reference), Cleaning(**cleaning), lambda _: True)
    return replace(found, notes=(*notes, *found.notes))


def write_eeglab(path, data, sfreq, names, apart, boundaries):
    from scipy.io import savemat

    if apart:
        data.T.astype("<f4").tofile(path.with_suffix(".fdt"))
    events = np.array(
        [("boundary", time * sfreq + 1, 0.0) for time in boundaries],
        [("type", "O"), ("latency", "O"), ("duration", "O")],
    )
    content = {
        "nbchan": len(names),
        "pnts": data.shape[1],
        "trials": 1,
        "srate": float(sfreq),
        "xmin": 0.0,
        "event": events,
    }
    content |= {
        "data": path.with_suffix(".fdt").name if apart else data,
        "chanlocs": np.array([(name,) for name in names], [("labels", "O")]),
    }
    savemat(path, {"EEG": content}, appendmat=False)


def single(root, data, sfreq=128, names=TEN_TWENTY, form="edf", stem=STEM, **more):
    """A dataset of one recording without sidecars. Returns the signal's path."""
    path = write_signal(root / stem, data, sfreq, names, form, **more)
    (root / "dataset_description.json").write_text(json.dumps({"Name": "test", "BIDSVersion": "1.11.0"}))
    return path


def write_table(path, *rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return path


def copied(source, target):
    return Path(shutil.copytree(source, target))


def contents(root):
    """The files' checksums, without an output folder's random id and the stamps of the pages that hold it."""
    marker = root / "code/.folder-id"
    folder_id = marker.read_bytes() if marker.is_file() else None

    def read(path):
        content = path.read_bytes()
        if folder_id and path.suffix == ".html" and folder_id in content:
            return content.replace(folder_id, b"").rpartition(b"\n")[0]
        return b"" if path == marker else content

    files = [path for path in root.rglob("*") if path.is_file()]
    return {str(path.relative_to(root)): hashlib.sha256(read(path)).hexdigest() for path in files}


def clinic_edf(path, data, day=date(2021, 3, 4), names=EIGHT, marks=()):
    """An EDF+ file as a clinic writes it, with the patient in its header."""
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(
        [edfio.EdfSignal(row, 128, label=name, physical_dimension="uV") for name, row in zip(names, data, strict=True)],
        patient=edfio.Patient(code="H4711", sex="F", birthdate=date(1980, 5, 6), name="Ada_Okafor"),
        recording=edfio.Recording(startdate=day),
        annotations=[edfio.EdfAnnotation(onset, None, text) for onset, text in marks],
    ).write(path)
    return path


def found_in(root, *texts):
    """The files whose name or bytes hold any of the texts, in any letter case."""
    wanted = [str(text).lower().encode(codec) for text in texts for codec in ("utf-8", "utf-16-le", "utf-32-le")]
    files = {
        path: str(path.relative_to(root)).encode() + path.read_bytes() for path in root.rglob("*") if path.is_file()
    }
    return [path for path, content in files.items() if any(text in content.lower() for text in wanted)]


def validator_errors(root):
    command = [Path(sys.executable).with_name("bids-validator-deno"), root, "--format", "json"]
    issues = json.loads(subprocess.run(command, capture_output=True).stdout)["issues"]["issues"]
    return [issue for issue in issues if issue["severity"] == "error"]
