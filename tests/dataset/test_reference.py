import numpy as np
import pytest

from bids_psyclass.dataset.channels.reference import read_reference
from bids_psyclass.dataset.index import Dataset
from bids_psyclass.dataset.recordings import open_recording
from bids_psyclass.errors import DataError
from bids_psyclass.settings.options import Cleaning, Eyes
from bids_psyclass.signal.montage import TEN_TWENTY
from tests.datasets import eeg, real, write_table
from tests.raw_files import beside, brainvision, edf, eeglab, read, sidecar

CZ = TEN_TWENTY.index("Cz")
OTHERS = [name for name in TEN_TWENTY if name != "Cz"]
RIGHT = np.array([name[-1] in "2468" for name in TEN_TWENTY])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Common reference at Cz", "CZ"),
        ("vertex", "CZ"),
        ("FCz (ground: AFz)", "FCZ"),
        ("Ground at Fpz, reference at CPz.", "CPZ"),
        ("Reference Pz ground AFz", "PZ"),
        ("left mastoid", "A1"),
        ("average of A1 and A2", "linked ears"),
        ("common average", "the average"),
        ("Cz, later re-referenced to the average", "the average"),
        ("between Cz and CPz", "several electrodes"),
        ("ipsilateral earlobes", "the ear of each side"),
        ("A1 for left hemisphere and A2 for right hemisphere electrodes", "the ear of each side"),
        ("left electrodes to left earlobe, right electrodes to right earlobe", "the ear of each side"),
        ("left and right mastoids", "linked ears"),
        ("bipolar (double banana)", "bipolar"),
        ("Cz; EOG bipolar", "CZ"),
        *((text, "") for text in ("n/a", "CMS/DRL", "nose", "ground Fpz")),
    ],
)
def test_the_sidecars_sentence(text, expected):
    assert read_reference(text) == expected


def in_table(root, data):
    edf(root, data, OTHERS)
    write_table(beside(root, "channels.tsv"), ("name", "reference"), *((name, "Cz") for name in OTHERS))


EVIDENCE = {
    "labels": lambda root, data: edf(root, data, [f"{name}-Cz" for name in OTHERS]),
    "vhdr": lambda root, data: brainvision(root, data, OTHERS, references="Cz"),
    "set": lambda root, data: eeglab(root, data, OTHERS, ref="Cz"),
    "table": in_table,
    "sentence": lambda root, data: (edf(root, data, OTHERS), sidecar(root, EEGReference="The vertex; ground at Fz")),
}


@pytest.mark.parametrize("source", EVIDENCE)
def test_an_absent_reference_is_restored_from_any_evidence(tmp_path, data, plain, source):
    EVIDENCE[source](tmp_path, np.delete(data - data[CZ], CZ, 0))
    found = read(tmp_path)
    assert found.error(plain) < 0.01 and not found.cleaned.bad_channels and not found.notes
    assert "Cz" not in read(tmp_path, reference=("none",)).cleaned.signal.montage.names


@pytest.mark.parametrize("now", ["average", "O1 and O2"])
def test_a_stale_reference_is_never_made_from_zeros(tmp_path, data, now):
    rest = np.delete(data, CZ, 0)
    edf(tmp_path, rest - rest[slice(None) if now == "average" else slice(-2, None)].mean(axis=0), OTHERS)
    sidecar(tmp_path, EEGReference="Cz")
    found = read(tmp_path)
    assert list(found.cleaned.bad_channels) == ["Cz"] and "not measured against the stated reference" in found.notes


def test_the_signal_tells_an_unstated_reference_from_a_dead_channel(tmp_path, data, plain):
    edf(tmp_path, data - data[CZ])
    found = read(tmp_path)
    assert found.error(plain) < 0.01 and "taken to be the reference" in found.notes
    data[CZ] = 0
    edf(tmp_path, data)
    assert read(tmp_path).cleaned.bad_channels == {"Cz": "flat"}


@pytest.mark.parametrize("bridge", ["A2-A1", "A1-A2", "each ear", "Cz twice", "flat", None])
def test_leads_against_different_ears(tmp_path, data, plain, bridge):
    left, right = eeg(("T9", "T10"), duration_s=30, seed=1).data
    more = {
        "A2-A1": {"A2-A1": right - left},
        "A1-A2": {"EEG A1-A2": left - right},
        "each ear": {"A1-REF": left - data[0], "A2-REF": right - data[0]},
        "Cz twice": {"Cz-A2": data[CZ] - right},
        "flat": {"A2-A1": 0 * left},
        None: {},
    }[bridge]
    labels = [f"{name}-A{1 + side}" for name, side in zip(TEN_TWENTY, RIGHT, strict=True)]
    edf(tmp_path, [*(data - np.where(RIGHT[:, None], right, left)), *more.values()], [*labels, *more])
    found = read(tmp_path)
    if bridge in ("flat", None):
        assert "cannot be repaired" in found.notes
    else:
        assert found.error(plain) < 0.01 and "brought to one" in found.notes and "cannot" not in found.notes


def test_bipolar_leads_under_one_electrodes_name_are_skipped(tmp_path, data):
    edf(tmp_path, np.diff(data, axis=0), ["Fp1", *TEN_TWENTY[:17]])
    sidecar(tmp_path, EEGReference="bipolar")
    with pytest.raises(DataError, match="only bipolar"):
        read(tmp_path)


@pytest.mark.parametrize("site", ["Cz", "Pz", "Fz"])
@pytest.mark.parametrize("stale", [False, True])
def test_on_a_real_recording(tmp_path, site, stale):
    source = open_recording(next(Dataset(real("mumtaz")).everything()), Eyes(), Cleaning()).source
    data, place = source.read(0, 60 * 256), TEN_TWENTY.index(site)
    edf(tmp_path, np.delete(data if stale else data - data[place], place, 0), np.delete(TEN_TWENTY, place), 256)
    sidecar(tmp_path, EEGReference=site)
    assert (site in read(tmp_path).cleaned.bad_channels) == stale


def test_a_sidecar_that_says_ipsilateral_is_warned_of(tmp_path, data):
    edf(tmp_path, data)
    sidecar(tmp_path, EEGReference="ipsilateral ear")
    assert "cannot be repaired" in read(tmp_path).notes
