"""The readers against MNE's, and on files that MNE refuses or misreads."""

import mne
import numpy as np
import pytest
from scipy.signal import resample

from bids_psyclass.dataset.formats import open_signal_file
from bids_psyclass.dataset.index import Dataset
from bids_psyclass.errors import DataError
from bids_psyclass.signal import filtering
from bids_psyclass.signal.montage import TEN_TWENTY
from tests.datasets import STEM, real, write_signal, write_table
from tests.raw_files import beside, brainvision, edf, eeglab, events, read, sidecar


def assert_as_mne_reads(root):
    file = next(Dataset(root, require_description=False).everything())
    ours, theirs = open_signal_file(file.path, file.parts), mne.io.read_raw(file.path, verbose="error")
    assert [channel.label for channel in ours.channels] == theirs.ch_names
    assert ours.channels[0].sfreq == pytest.approx(theirs.info["sfreq"]) and ours.channels[0].n_times == theirs.n_times
    values = ours.read(range(len(ours.channels)), 77, 1501)
    np.testing.assert_allclose(values, theirs.get_data(start=77, stop=1501) * 1e6, atol=1e-4)


@pytest.mark.parametrize("form", ["edf", "bdf", "vhdr", "set", "fdt"])
def test_other_libraries_files_give_mnes_values(tmp_path, data, form):
    write_signal(tmp_path / STEM, data, 128, TEN_TWENTY, form)
    assert_as_mne_reads(tmp_path)


@pytest.mark.parametrize("name", ["mumtaz", "moscow", "ahepa", "kyiv"])
def test_real_files_give_mnes_values(name):
    assert_as_mne_reads(real(name))


@pytest.mark.parametrize(
    ("layout", "more"),
    [
        (("INT_16", "<i2", "MULTIPLEXED"), ""),
        (("INT_16", ">i2", "MULTIPLEXED"), "UseBigEndianOrder=YES"),
        (("INT_32", "<i4", "VECTORIZED"), "[Comment]\nChannels\n#  Name  Phys. Chn.\n1  Fp1  1"),
    ],
)
def test_brainvision_layouts(tmp_path, data, plain, layout, more):
    brainvision(tmp_path, data, layout=layout, more=more)
    assert read(tmp_path).error(plain) < 0.01


@pytest.mark.parametrize("variable", ["ALLEEG", "mine", None])
def test_an_eeglab_dataset_under_any_name(tmp_path, data, plain, variable):
    eeglab(tmp_path, data, variable=variable)
    assert read(tmp_path).error(plain) < 0.01


@pytest.mark.parametrize("other_hz", [1, 64, 512, 60_000])
def test_an_unused_channels_rate_does_not_count(tmp_path, data, plain, monkeypatch, other_hz):
    monkeypatch.setattr(filtering, "_PIECE_VALUES", 9_000)
    ecg = np.random.default_rng(0).normal(size=30 * other_hz)
    edf(tmp_path, [ecg, *data], ["ECG", *TEN_TWENTY], [other_hz] + [128] * 19)
    found = read(tmp_path)
    assert found.recording.source.sfreq == 128 and found.error(plain) < 1e-6 and not found.notes


def test_scalp_channels_at_several_rates(tmp_path, data, plain, monkeypatch):
    monkeypatch.setattr(filtering, "_PIECE_VALUES", 20_000)
    rates = [200, 512, 128] * 6 + [128]
    edf(tmp_path, [resample(row, 30 * hz) for row, hz in zip(data, rates, strict=True)], rates=rates)
    found = read(tmp_path)
    assert found.error(plain) < 0.01 and "different sampling rates (128, 200, 512 Hz)" in found.notes


def test_the_band_is_judged_by_the_scalp_channels_rate(tmp_path, data):
    edf(tmp_path, [data[0, ::2], *data[1:]], rates=[64] + [128] * 18)
    assert read(tmp_path).cleaned.bad_channels == {"Fp1": "too slow for the band"}
    edf(tmp_path, [*data[:, ::2], np.tile(data[0], 4)], [*TEN_TWENTY, "ECG"], [64] * 19 + [512])
    with pytest.raises(DataError, match="64 Hz is too low"):
        read(tmp_path)


def test_a_slower_eog_serves_ica(tmp_path, data):
    edf(tmp_path, [*data, data[0, ::4]], [*TEN_TWENTY, "VEOG"], [128] * 19 + [32])
    assert read(tmp_path).recording.source.n_eog == 0
    assert read(tmp_path, ica="eog").recording.source.read(5, 100).shape == (20, 95)


@pytest.mark.parametrize(
    ("units", "gains", "note"),
    [
        (["mV"] * 9 + ["uV"] * 10, [1e-3] * 9 + [1] * 10, ""),
        ([""] * 3 + ["mV"] * 16, [1e-3] * 19, "have no unit"),
        ([""] * 12 + ["mV"] * 7, [1] * 12 + [1e-3] * 7, "does not fit"),
        (["V"] * 2 + ["uV"] * 17, [1] * 19, "does not fit their samples, so they are scaled to the others (Fp1, Fp2)"),
        ([""] * 19, [1] * 19, "taken to be in µV"),
    ],
)
def test_units_belong_to_channels(tmp_path, data, plain, units, gains, note):
    edf(tmp_path, data * np.array(gains)[:, None], units=units)
    found = read(tmp_path)
    assert found.error(plain) < 0.01 and not found.cleaned.bad_channels
    assert note in found.notes and bool(note) == bool(found.notes)


@pytest.mark.parametrize(
    ("start", "content"), [(168, b"99.99.xx"), (176, b"25:61:00"), (88, b"\xff\xfe junk"), (236, b"-1      ")]
)
def test_a_bad_edf_field_costs_nothing(tmp_path, data, plain, start, content):
    path = edf(tmp_path, data)
    path.write_bytes(path.read_bytes()[:start] + content + path.read_bytes()[start + len(content) :])
    assert read(tmp_path).error(plain) < 1e-6


@pytest.mark.parametrize("content", [b"", b"\n", b"{[", b"\x00\x01\x02", b"onset\tname\nx\ty\tz\tw\n"])
@pytest.mark.parametrize("ending", ["channels.tsv", "events.tsv", "electrodes.tsv", "eeg.json", "events.json"])
def test_bad_metadata_cost_nothing(tmp_path, data, plain, ending, content):
    edf(tmp_path, data)
    beside(tmp_path, ending).write_bytes(content)
    assert read(tmp_path).error(plain) < 1e-6


def test_what_cannot_be_read_is_noted_and_the_rest_counts(tmp_path, data):
    brainvision(tmp_path, data, markers=["Comment,a, b, c,5,1,0", "Stimulus,S1,soon", "New Segment,,1281,1,0,bad"])
    events(tmp_path, ("soon", "eyes open"), (20, "eyes closed"))
    sidecar(tmp_path, SamplingFrequency="fast")
    write_table(tmp_path / "sub-01" / "sub-01_scans.tsv", ("filename", "acq_time"), (f"{STEM}_eeg.vhdr", "Monday"))
    found = read(tmp_path, eyes=None)
    assert found.kept == [(20, 30)] and found.recording.date is None
    assert all(text in found.notes for text in ("(1 marker)", "(1 row)", "acq_time"))


def test_a_moved_date_is_used_with_a_note(tmp_path, data):
    edf(tmp_path, data)
    write_table(tmp_path / "sub-01" / "sub-01_scans.tsv", ("filename", "acq_time"), (f"{STEM}_eeg.edf", "1900-02-03"))
    found = read(tmp_path)
    assert found.recording.date == "1900-02-03" and "shifted for anonymity" in found.notes
