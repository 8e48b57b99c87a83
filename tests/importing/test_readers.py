"""Amplifiers' formats and headsets' exports, each against the samples that went into it."""

import gzip
import logging
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from bids_psyclass.importing import staging
from bids_psyclass.importing.privacy import new_offset
from bids_psyclass.importing.readers.timing import timing_of
from bids_psyclass.signal.montage import TEN_TWENTY
from tests import amplifiers, headsets, raw_files
from tests.datasets import EIGHT, app, clinic_edf, eeg, found_in, real, write_table
from tests.folders import tsv

pytestmark = pytest.mark.usefixtures("here")
DATA = eeg(EIGHT, duration_s=12).data


def imported(path, code=0, **cells):
    table = write_table(Path("table.tsv"), ("file", "participant_id", *cells), (path, "01", *cells.values()))
    assert app("--import", table, "bids", "--nprocs", 1) == code
    return next((mne.io.read_raw(found, verbose="error") for found in Path("bids").rglob("*.vhdr")), None)


def holds(raw, data=DATA, names=EIGHT, within=0.1):
    return (tuple(raw.ch_names), raw.info["sfreq"]) == (names, 128) and np.abs(
        raw.get_data() * 1e6 - data
    ).max() < within


def events():
    paths = Path("bids").rglob("*_events.tsv")
    return [(round(float(onset), 1), text) for path in paths for onset, text in tsv(path).trial_type.items()]


@pytest.mark.parametrize("kind", headsets.EXPORTS)
def test_a_headsets_export_needs_only_an_id(kind):
    write, channels = headsets.EXPORTS[kind]
    Path("x.csv").write_text(write(DATA))
    names = headsets.MUSE if kind[0] == "m" else EIGHT
    assert holds(imported("x.csv", channels=channels), DATA[: len(names)], names)
    assert [second for second, _ in events()] == [2.0] * (kind in ("mind monitor", "openvibe"))
    assert not found_in(Path("bids"), "2022", str(headsets.START)[:7])


def test_compressed_text_is_read():
    Path("x.csv.gz").write_bytes(gzip.compress(headsets.emotiv(DATA).encode()))
    assert holds(imported("x.csv.gz"))


def test_late_bursts_are_no_gap_and_lost_samples_are():
    places = np.arange(DATA.shape[1])
    arrivals = (places // 12 + 1) * 12 / 128 + np.repeat(np.random.default_rng(0).uniform(0, 0.04, 128), 12)
    Path("x.csv").write_text(headsets.muse_lsl(DATA, headsets.START + arrivals + 3 * (places >= 768)))
    assert imported("x.csv").info["sfreq"] == 128 and events() == [(6.0, "boundary")]


@pytest.mark.parametrize("burst", [1, 12, 30, 120, 250])
@pytest.mark.parametrize(("seconds", "n_lost"), [(20, 0), (20, 60), (180, 0), (180, 60), (60, 2000)])
def test_the_rate_and_one_gap_are_found_whatever_the_bursts(burst, seconds, n_lost):
    places = np.arange(250 * seconds)
    late = np.random.default_rng(burst).exponential(0.005 * (burst > 1), len(places))[places // burst]
    arrivals = np.maximum.accumulate(((places // burst + 1) * burst / 250 + late).round(3))
    timing = timing_of(np.delete(arrivals, range(2600, 2600 + n_lost)), None, "")
    assert timing.sfreq == 250 and len(timing.breaks) == bool(n_lost)
    assert all(abs(250 * event.onset_s - 2600) <= burst for event in timing.breaks)


def test_frequent_losses_and_epochs_leave_the_rate_alone():
    places = np.arange(256 * 30)
    lossy = timing_of((places[places // 12 % 12 != 5] / 256).round(3), None, "")
    epochs = timing_of(places % 256 / 256, None, "")
    assert (lossy.sfreq, len(lossy.breaks), epochs.sfreq, len(epochs.breaks)) == (256, 53, 256, 29)
    assert timing_of(places / 508.63, None, "").sfreq == 508.63


def test_a_counter_places_a_gap_and_labels_are_no_channels():
    rows = ([n % 256, *row / 1000, 1234567] for n, row in enumerate(DATA.T) if not 640 <= n < 645)
    head = "# Original sampling rate: 1,000 Hz\n# Sampling rate: 128 Hz"
    Path("x.csv").write_text(headsets.text(head, ["Counter", *EIGHT, "subject"], ["", *["mV"] * 8, ""], *rows))
    assert holds(imported("x.csv"), np.delete(DATA, range(640, 645), axis=1)) and events() == [(5.0, "boundary")]


@pytest.mark.parametrize("form", ["%M:%S.%f", "%I:%M:%S.%f %p", "serial"])
def test_a_spreadsheets_clock_shows_the_rate_and_a_gap(form):
    stamps = 1_655_038_794 + np.arange(DATA.shape[1]) / 128 + 3 * (np.arange(DATA.shape[1]) >= 1024)
    cells = [
        f"{at / 86400 + 25569:.10f}" if form == "serial" else f"{datetime.fromtimestamp(at, UTC):{form}}"
        for at in stamps
    ]
    Path("x.csv").write_text(
        headsets.text(["Time", *EIGHT], *([at, *row] for at, row in zip(cells, DATA.T, strict=True)))
    )
    assert holds(imported("x.csv")) and events() == [(8.0, "boundary")]


def test_no_clock_of_a_structure_becomes_a_channel():
    trial = np.vstack([DATA, headsets.times(DATA), np.arange(DATA.shape[1]) == 384])
    labels = np.array([*EIGHT, "Timestamp", "STATUS"], object)
    savemat("a.mat", {"data": {"trial": trial, "label": labels, "fsample": 128}})
    assert holds(imported("a.mat")) and events() == [(3.0, "1")]


@pytest.mark.parametrize(("step_s", "sfreq", "words"), [(1 / 128, 256, "the table gives 256"), (1, "", "no raw EEG")])
def test_times_that_contradict_the_rate_are_refused(capsys, step_s, sfreq, words):
    Path("x.csv").write_text(headsets.muse_lsl(DATA, headsets.START + step_s * np.arange(DATA.shape[1])))
    assert imported("x.csv", 65, sfreq=sfreq) is None and words in capsys.readouterr().err


@pytest.mark.parametrize(("words", "codec"), [("Augen geöffnet", "cp1252"), ("開眼", "cp932")])
def test_nihon_kohden_keeps_its_midline_and_its_annotations(words, codec):
    labels = (*EIGHT[:5], "FZ", "CZ", "PZ")
    raw = imported(amplifiers.nihon(Path("a.EEG"), DATA, labels, [(3, words.encode(codec))]))
    assert holds(raw, names=labels) and set(tsv(next(Path("bids").rglob("*_channels.tsv"))).type) == {"EEG"}
    assert events() == [(3.0, "eyes open")]


def test_a_reader_that_misses_most_of_a_file_is_not_believed(capsys):
    assert imported(amplifiers.nihon(Path("a.EEG"), np.tile(DATA, 20), claimed_s=1), 65) is None
    assert "misses most of the recording" in capsys.readouterr().err


def test_a_readers_warning_becomes_a_note(capsys):
    amplifiers.nihon(Path("a.EEG"), DATA).with_suffix(".21e").unlink()
    assert imported("a.EEG") and "Its reader warns: Could not find" in capsys.readouterr().err


@pytest.mark.parametrize("dtype", ["<i2", "<i4"])
def test_neuroscan_has_either_width_and_no_positions(dtype):
    assert holds(imported(amplifiers.neuroscan(Path("a.cnt"), DATA, dtype)))
    assert not list(Path("bids").rglob("*_electrodes.tsv"))


def test_gdf_is_read_under_any_name():
    assert holds(imported(amplifiers.gdf(Path("a.bin"), DATA)), names=tuple(f"EEG {name}" for name in EIGHT))


def test_a_nets_vertex_reference_is_cz_and_its_reader_leaves_the_log_alone(capsys):
    data, handlers = np.vstack([eeg(EIGHT, duration_s=12, seed=n).data for n in range(4)]), list(logging.root.handlers)
    raw = imported(amplifiers.mff(Path("a.mff"), data))
    assert np.abs(raw.get_data()[:32] * 1e6 - data).max() < 0.1 and logging.root.handlers == handlers
    assert (
        "categories" not in capsys.readouterr().out
        and "Cz" in raw_files.read(Path("bids")).cleaned.signal.montage.names
    )


def test_micromed_keeps_its_note_and_its_pause():
    assert holds(imported(amplifiers.micromed(Path("a.TRC"), DATA, b"eyes closed", 640)))
    assert events() == [(2.0, "eyes closed"), (5.0, "boundary")] and tsv("bids/participants.tsv").age["sub-01"] == "40"
    assert not found_in(Path("bids"), "Okafor")


def test_xdf_places_a_marker_after_a_gap():
    stamps = 900 + np.arange(DATA.shape[1]) / 128 + 10 * (np.arange(DATA.shape[1]) >= 512)
    assert holds(imported(amplifiers.xdf(Path("a.xdf"), DATA, stamps, (918, "eyes closed"))))
    assert events() == [(4.0, "boundary"), (8.0, "eyes closed")]


def test_ant_is_told_from_neuroscan_and_its_missing_package_is_named(capsys, monkeypatch):
    path = amplifiers.ant(Path("a.cnt"), DATA)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "antio", None)
        assert imported(path, 65) is None and "antio comes with" in capsys.readouterr().err
    Path("cut.cnt").write_bytes(path.read_bytes()[:300])
    assert imported("cut.cnt", 65) is None and "ANT's library cannot read it" in capsys.readouterr().err
    assert holds(imported(path)) and set(tsv(next(Path("bids").rglob("*_channels.tsv"))).reference) == {"CPz"}


def test_the_content_decides_the_reader_and_the_draft_names_what_it_cannot_take():
    Path("clinic").mkdir()
    clinic_edf(Path("clinic/a.dat"), DATA)
    Path("clinic/b.e").write_bytes(bytes(20_000))
    assert app("--import", "clinic", "draft.tsv") == 0
    notes = tsv("draft.tsv").draft_note
    assert notes["clinic/a.dat"] == "" and "Nicolet's clinical format" in notes["clinic/b.e"]
    assert holds(imported("clinic/a.dat", sfreq=128), within=0.5)


def test_biosemis_triggers_and_pauses_are_events():
    status = np.zeros(DATA.shape[1])
    status[:20], status[256:270], status[1024:1040] = 2**16, 7, 2**16
    signals = [
        edfio.BdfSignal(row, 128, label=name, physical_dimension="uV") for name, row in zip(EIGHT, DATA, strict=True)
    ]
    edfio.Bdf([*signals, edfio.BdfSignal(status, 128, label="Status", physical_range=(-(2**23), 2**23 - 1))]).write(
        "a.bdf"
    )
    assert imported("a.bdf") and events() == [(2.0, "7"), (8.0, "boundary")]


def test_fieldtrips_trials_are_joined_with_breaks():
    trials = np.empty(3, object)
    trials[:] = np.split(DATA, 3, axis=1)
    spans = [[1, 512], [513, 1024], [2001, 2512]]
    savemat("a.mat", {"rest": {"trial": trials, "label": np.array(EIGHT, object), "fsample": 128, "sampleinfo": spans}})
    assert holds(imported("a.mat")) and events() == [(8.0, "boundary")]


@pytest.mark.parametrize("form", ["set", "vhdr"])
def test_numbered_channels_are_placed_by_the_files_positions(form):
    places = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    points, data = [places[name] for name in TEN_TWENTY], eeg().data
    labels = [f"X{n}" for n in range(19)]
    if form == "set":
        rows = [(label, y, -x, z) for label, (x, y, z) in zip(labels, points, strict=True)]
        chanlocs = np.array(rows, [(name, object) for name in ("labels", "X", "Y", "Z")])
        path = raw_files.eeglab(Path("raw"), data, labels, chanlocs=chanlocs)
    else:
        angles = [np.degrees([np.arccos(z / np.hypot(np.hypot(x, y), z)), np.arctan2(y, x)]) for x, y, z in points]
        lines = "".join(f"Ch{n}=1,{theta:.1f},{phi:.1f}\n" for n, (theta, phi) in enumerate(angles, 1))
        path = raw_files.brainvision(Path("raw"), data, labels, more=f"[Coordinates]\n{lines}")
    imported(path)
    for root in ("raw", "bids"):
        found = raw_files.read(Path(root)).cleaned.signal.montage.positions
        assert len(found) == 19 and np.vecdot(found, points / np.linalg.norm(points, axis=1)[:, None]).min() > 0.97


@pytest.mark.parametrize("name", ["scan41_short.cnt", "testdata.nedf", "fieldtrip_epoched.mat"])
def test_real_files_match_their_own_readers(name):
    raw = imported(path := real("amplifiers") / name)
    if name.endswith(".mat"):
        data = loadmat(path, simplify_cells=True)["data"]
        names, expected = list(data["label"]), np.hstack(data["trial"])
        found = raw.get_data(names)
        assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.999999
        return
    options = {"data_format": "int16", "recompute_n_samples": True} if name.endswith(".cnt") else {}
    reader = mne.io.read_raw_cnt if options else mne.io.read_raw_nedf
    theirs = reader(path, preload=True, verbose="error", **options).pick("eeg")
    assert raw.info["sfreq"] == theirs.info["sfreq"]
    np.testing.assert_allclose(raw.get_data(theirs.ch_names), theirs.get_data(), rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(("version", "n_lines"), [(4, 6), (5, 5), (6, 5)])
def test_real_exports_of_openbci(version, n_lines):
    raw = imported(path := real("amplifiers") / f"openbci_gui{version}.txt", channels=" ".join(EIGHT))
    expected = np.loadtxt(path, delimiter=",", skiprows=n_lines, usecols=range(1, 9)).T
    assert raw.info["sfreq"] == 250 and tuple(raw.ch_names) == EIGHT and not events()
    np.testing.assert_allclose(raw.get_data() * 1e6, expected, rtol=1e-5)


def visits(columns, *rows):
    for n, row in enumerate(rows):
        if row[0]:
            clinic_edf(Path(row[0]), eeg(EIGHT, duration_s=8, seed=n).data)
    table = write_table(Path("table.tsv"), ("file", "participant_id", "session", *columns), *rows)
    assert app("--import", table, "bids", "--nprocs", 1) == 0
    return tsv("bids/participants.tsv")


def test_what_lasts_holds_for_a_participants_other_rows():
    rows = [("", "01", "screening", "MDD", "1990-01-02", 30), ("", "02", "1", "", "", 7)]
    people = visits(
        ("diagnosis", "dob", "bdi"), *rows, ("a.edf", "01", "1", "", "", ""), ("b.edf", "02", "1", "HC", "", "")
    )
    assert people.loc["sub-01"].to_dict() == {"diagnosis": "MDD", "bdi": "n/a", "age": "31"}
    assert people.bdi["sub-02"] == "7"


def test_rows_that_contradict_each_other_are_named(capsys):
    rows = [("", "01", "a", "MDD", ""), ("", "01", "b", "BD", ""), ("", "002", "a", "HC", "")]
    people = visits(
        ("diagnosis", "age", "dob"),
        *((*row, "") for row in rows),
        ("a.edf", "01", "c", "", "", "1990-01-02"),
        ("b.edf", "2", "c", "HC", "", ""),
    )
    log = capsys.readouterr().err
    assert "sub-01 differ in diagnosis (MDD, BD)" in log and "The ids 002 and 2 count as different" in log
    assert people.loc["sub-01"].to_dict() == {"diagnosis": "n/a", "age": "31"}


def test_ids_that_differ_in_their_zeros_are_named(capsys):
    visits((), ("a.edf", "007", "1"), ("b.edf", "070", "1"))
    assert "different participants" not in capsys.readouterr().err
    visits((), ("a.edf", "007", "1"), ("b.edf", "070", "1"), ("c.edf", "7", "2"))
    assert "The ids 007 and 7 count as different participants" in capsys.readouterr().err


@pytest.mark.parametrize("years", [(1994, 1996), (2005, 2022), (2024, 2026)])
def test_shifted_dates_can_be_saved_and_cannot_be_guessed(years):
    days = [date(year, 6, 1) for year in years]
    offsets = [new_offset(days) for _ in range(200)]
    assert all(1902 <= (day - offset).year <= 1925 for day in days for offset in offsets)
    assert (max(offsets) - min(offsets)).days > 1000


def test_each_file_is_opened_once(monkeypatch):
    opened, original = [], staging.open_source
    monkeypatch.setattr(staging, "open_source", lambda source: opened.append(source.path.name) or original(source))
    visits((), ("a.edf", "01", "1"), ("b.edf", "01", "1"))
    assert opened == ["a.edf", "b.edf"] and not list(Path("bids").glob(".import-*"))
