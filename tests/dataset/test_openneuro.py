"""Six real datasets' own tables and sidecars, with simulated signals filled in."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from bids_psyclass.cohort.labels import read_labels
from bids_psyclass.dataset.index import Dataset
from bids_psyclass.dataset.participants import read_participants, with_phenotype
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.settings.options import Labelling
from bids_psyclass.simulate.signals import brain
from tests.datasets import app, copied, real, resolved, write_signal

#: Enough of each recording to hold a span of closed eyes and one of open eyes.
SECONDS = {"ds003478": 185, "ds005505": 120}


def filled(name, tmp_path):
    """The dataset with its first participant's signals, in its own format, channels and rate."""
    root = copied(real("openneuro") / name, tmp_path / name)
    for path in (root, *root.rglob("*")):
        path.chmod(0o755)
    person, listed = min(root.glob("sub-*")).name, (root / "files.txt").read_text().split()
    for file in (file for file in listed if file.startswith(f"{person}/") and file.endswith((".set", ".vhdr"))):
        stem, form = file.rsplit("_eeg.", 1)
        sidecar = json.loads((root / f"{stem}_eeg.json").read_text())
        names = pd.read_csv(root / f"{stem}_channels.tsv", sep="\t").name.tolist()
        sfreq, rng = round(sidecar["SamplingFrequency"]), np.random.default_rng(0)
        is_rest = "rest" in stem.lower()
        data = rng.standard_normal((len(names), sfreq * (SECONDS.get(name, 12) if is_rest else 12)))
        reference = sidecar["EEGReference"]
        channels = resolved(names, reference=reference)
        potentials = brain(rng, channels.montage, sfreq, data.shape[1], [])
        if channels.reference:
            potentials -= potentials[channels.montage.names.index(channels.reference)].copy()
        for place, row in zip(channels.places, potentials, strict=True):
            if place is not None:
                data[place] = row + data[place] * row.any()
        header = [f"EEG{n:03d}" for n in range(1, len(names) + 1)] if form == "vhdr" else names
        write_signal(root / stem, data, sfreq, header, "fdt" if f"{stem}_eeg.fdt" in listed else form)
        (root / f"{stem}_eeg.vmrk").unlink(missing_ok=True)
    return root


@pytest.mark.parametrize(
    ("name", "n_channels", "left_out", "eye_state", "spans"),
    [
        ("ds003478", 60, {"M1", "M2", "CB1", "CB2", "HEOG", "VEOG"}, "closed", (108, 175)),
        ("ds003523", 64, {"VEOG", "EKG"}, "unmarked", (0, 12)),
        ("ds003944", 60, {"VEOG", "Misc", "ECG", "M2"}, "unmarked", (0, 12)),
        ("ds004504", 19, set(), "closed", (0, 12)),
        ("ds004584", 64, set(), "unmarked", (0, 12)),
        ("ds005505", 129, set(), "closed", (67.84, 107.84)),
    ],
)
def test_the_participant_level_finds_the_channels_and_spans(tmp_path, name, n_channels, left_out, eye_state, spans):
    assert app(filled(name, tmp_path), tmp_path / "out", "participant") == 0
    found = find_derivatives(tmp_path / "out")
    assert len(found) == (2 if name == "ds003478" else 1)
    quality, stretches = found[0].quality(), found[0].signal().stretches()
    assert (len(quality.channels), set(quality.left_out), quality.eye_state, quality.interpolated) == (
        n_channels,
        left_out,
        eye_state,
        {},
    )
    assert (stretches[0][0] / 128, stretches[-1][1] / 128) == pytest.approx(spans, abs=1)
    assert quality.usable_s > 0.9 * (spans[1] - spans[0])


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("ds003478", {"label_rule": ("MDD:BDI>=13", "control:BDI<=7")}, {"MDD": 46, "control": 75}),
        ("ds003523", {}, {"0": 57, "1": 34}),
        ("ds003523", {"label_map": ("0=mTBI", "1=control")}, {"mTBI": 57, "control": 34}),
        ("ds003944", {}, {"Psychosis": 50, "control": 32}),
        ("ds004504", {}, {"A": 36, "F": 23, "control": 29}),
        ("ds004584", {}, {"PD": 100, "control": 49}),
    ],
)
def test_the_labels_of_the_whole_table(name, options, expected):
    dataset = Dataset(real("openneuro") / name)
    (labels,) = read_labels([read_participants(dataset.root, dataset.participant_ids)], Labelling(**options))
    assert Counter(labels.diagnosis.values()) == expected


@pytest.mark.parametrize(
    ("name", "table", "column", "limit"),
    [("ds005505", "participants", "p_factor", 0), ("ds003944", "phenotype/gafgas", "GAS", 50)],
)
def test_rules_reach_the_scores(name, table, column, limit):
    dataset = Dataset(real("openneuro") / name)
    people = with_phenotype(
        read_participants(dataset.root, dataset.participant_ids), dataset.root, dataset.participant_ids, [column]
    )
    (labels,) = read_labels([people], Labelling(label_rule=(f"high:{column}>{limit}",)))
    scores = pd.read_csv(dataset.root / f"{table}.tsv", sep="\t")
    assert len(labels.diagnosis) == (scores[column] > limit).sum() > 0
