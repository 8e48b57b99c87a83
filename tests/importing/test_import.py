import json
from datetime import UTC, date, datetime

import mne
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from bids_psyclass.dataset.events.timeline import worded
from bids_psyclass.dataset.formats.contents import Event
from bids_psyclass.importing.annotations import is_plain, plain_marks
from bids_psyclass.importing.privacy import private_columns
from bids_psyclass.signal.montage import TEN_TWENTY
from tests import raw_files
from tests.datasets import EIGHT, app, clinic_edf, contents, eeg, found_in, validator_errors, write_table

DATA = eeg(duration_s=30).data
SMALL = eeg(EIGHT, duration_s=8).data


def imported(tmp_path, *rows, code=0):
    assert app("--import", write_table(tmp_path / "table.tsv", *rows), tmp_path / "bids") == code
    return tmp_path / "bids"


def samples(root):
    (path,) = root.rglob("*.vhdr")
    raw = mne.io.read_raw(path, verbose="error")
    return raw.ch_names, raw.info["sfreq"], raw.get_data() * 1e6


def tsv(path):
    return pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)


MARKS = [(2, "Mrs Okafor: eyes closed"), (14, "artefact (Okafor coughs)", 2), (22, "Augen auf"), (25, "call Okafor")]
ORIGINALS = {
    "marks": lambda root: raw_files.edf(root, DATA, marks=MARKS),
    "pause": lambda root: raw_files.edf(root, DATA, marks=[(3, "eyes closed")], pause=(15, 20)),
    "units and rates": lambda root: raw_files.edf(
        root,
        [*DATA[:-1], DATA[-1] / 1000, np.arange(30.0), np.repeat(DATA[0], 4), DATA[5]],
        [*(f"EEG {name}-REF" for name in TEN_TWENTY), "SpO2", "ECG", "EEG Fp1-REF"],
        [128] * 19 + [1, 512, 128],
        ["uV"] * 18 + ["mV", "%", "uV", "uV"],
    ),
    "references": lambda root: raw_files.brainvision(
        root, DATA[:-1], TEN_TWENTY[:-1], references="FCz", markers=["Bad Interval,Okafor,1281,256,3"]
    ),
    "gaps": lambda root: raw_files.eeglab(
        root, np.where(np.arange(3840) // 128 == 9, np.nan, DATA), marks=[(20, "boundary")], ref="FCz"
    ),
}


@pytest.mark.parametrize("kind", ORIGINALS)
def test_an_imported_recording_is_cleaned_as_its_original_is(tmp_path, kind):
    path = ORIGINALS[kind](tmp_path / "direct")
    root = imported(tmp_path, ("file", "participant_id"), (path, "01"))
    own, direct = raw_files.read(root), raw_files.read(tmp_path / "direct")
    assert own.kept == direct.kept and own.recording.eye_state == direct.recording.eye_state
    assert own.error(direct) < 1e-5 and own.cleaned.bad_channels == direct.cleaned.bad_channels
    assert not found_in(root, "Okafor")


def lines(rows, delimiter, head=""):
    return head + "\n".join(delimiter.join(f"{value:.8f}" for value in row) for row in rows)


TIMED = np.vstack([np.arange(1024) / 128, SMALL])
TEXTS = {
    "columns": lines(SMALL.T, ","),
    "rows": lines(SMALL, "  "),
    "decimal commas": lines(SMALL.T, ";").replace(".", ","),
    "spaced decimal commas": lines(SMALL.T, " ").replace(".", ","),
    "header in another order": lines(TIMED[::-1].T, "\t", "# Okafor\n" + "\t".join([*EIGHT[::-1], "Time (s)"]) + "\n"),
    "named rows": "\n".join(f"{name},{lines([row], ',')}" for name, row in zip(EIGHT[::-1], SMALL[::-1], strict=True)),
    "units below the names": lines(SMALL[::-1].T, ",", ",".join(EIGHT[::-1]) + "\n" + ",".join(["uV"] * 8) + "\n"),
    "numbers for names": lines(SMALL.T, ",", "0,1,2,3,4,5,6,7\n"),
    "units in the names": lines(SMALL.T / 1000, ",", " (mV),".join(EIGHT) + " (mV)\n"),
    "time first": lines(TIMED.T, ", "),
    "trailing delimiter": lines(SMALL.T, ",").replace("\n", ",\n") + ",",
    "one after another": lines(SMALL.reshape(-1, 1), ""),
    "sample by sample": lines(SMALL.T.reshape(-1, 1), ""),
}


@pytest.mark.parametrize("kind", [*TEXTS, "mat", "npy"])
def test_bare_numbers(tmp_path, kind):
    path = tmp_path / f"x.{'txt' if kind in TEXTS else kind}"
    if kind == "mat":
        savemat(path, {"rec": {"eeg": SMALL.T, "fs": 128, "times": np.arange(1024)}})
    else:
        np.save(path, SMALL) if kind == "npy" else path.write_text(TEXTS[kind])
    root = imported(tmp_path, ("file", "participant_id", "sfreq", "channels"), (path.name, 1, 128, " ".join(EIGHT)))
    names, sfreq, values = samples(root)
    assert (tuple(names), sfreq) == (EIGHT, 128) and np.abs(values - SMALL).max() < 1e-3


def test_a_channel_with_a_word_among_its_numbers_is_not_dropped(tmp_path, capsys):
    (tmp_path / "x.csv").write_text(lines(SMALL.T, ",", ",".join(EIGHT) + "\n") + "\n#DIV/0!" + ",1.5" * 7)
    imported(tmp_path, ("file", "participant_id", "sfreq"), ("x.csv", 1, 128), code=65)
    assert "#DIV/0!" in capsys.readouterr().err


def test_a_format_of_mnes_keeps_positions_bad_channels_and_marks(tmp_path):
    info = mne.create_info([*EIGHT, "STI"], 128, ["eeg"] * 8 + ["stim"])
    raw = mne.io.RawArray(np.vstack([SMALL * 1e-6, 0 * SMALL[0]]), info, first_samp=640).set_montage("easycap-M1")
    raw.set_meas_date(datetime(2021, 3, 4, tzinfo=UTC)).set_annotations(mne.Annotations([2], [1], ["eyes closed"]))
    raw.rename_channels({"F3": "own1"})
    raw.info["bads"], raw.info["subject_info"] = ["O2"], {"last_name": "Okafor", "birthday": date(1980, 5, 6)}
    raw.save(tmp_path / "okafor_raw.fif")
    root = imported(tmp_path, ("file", "participant_id", "session", "acq"), ("okafor_raw.fif", 1, "pre", "cap"))
    assert validator_errors(root) == [] and not found_in(root, "okafor", "2021-", "1980-")
    assert np.abs(samples(root)[2] - SMALL).max() < 1e-3 and tsv(root / "participants.tsv").age[0] == "40"
    assert float(tsv(next(root.rglob("*events.tsv"))).onset[0]) == 2
    source = raw_files.read(root, eyes=raw_files.Eyes("any")).recording.source
    assert "OWN1" in map(str.upper, source.montage.names) and list(source.known_bad) == ["O2"]


@pytest.mark.parametrize("name", ["x.mat", "x.lay"])
def test_fieldtrip_and_persyst(tmp_path, name):
    content = {"label": np.array(EIGHT, object), "fsample": 128.0, "trial": SMALL, "time": np.arange(1024) / 128}
    savemat(tmp_path / "x.mat", {"data": content})
    np.round(SMALL.T * 100).astype("<i2").tofile(tmp_path / "x.dat")
    layout = "[FileInfo]\nFile=x.dat\nFileType=Interleaved\nSamplingRate=128\nHeaderLength=0\nCalibration=0.01\n"
    layout += "WaveformCount=8\nDataType=0\n[Patient]\nLast=Okafor\nTestDate=03/04/2021\nTestTime=10:15:00\n"
    layout += "Sex=F\nHand=R\nBirthDate=05/06/80\n[ChannelMap]\n" + "".join(
        f"{own}={n}\n" for n, own in enumerate(EIGHT, 1)
    )
    (tmp_path / "x.lay").write_text(layout + "[Comments]\n1.0,0.0,0,100,Okafor moves\n")
    root = imported(tmp_path, ("file", "participant_id"), (name, 1))
    assert np.abs(samples(root)[2] - SMALL).max() < 0.01 and not found_in(root, "okafor", "2021-")
    assert set(raw_files.read(root).cleaned.signal.montage.names) == set(EIGHT)


def days(root):
    scans = pd.concat(map(tsv, root.rglob("*_scans.tsv")))
    return {
        name[4:-9]: date.fromisoformat(time[:10]) for name, time in zip(scans.filename, scans.acq_time, strict=True)
    }


def test_a_rerun_adds_what_is_new_with_the_same_offset_and_keeps_edits(tmp_path, capsys):
    for day in (1, 11, 21):
        clinic_edf(tmp_path / f"{day}.edf", eeg(EIGHT, duration_s=4, seed=day).data, date(2021, 3, day))
    (tmp_path / "bad.edf").write_bytes(b"0" * 300)
    head = ("file", "participant_id", "diagnosis", "discharged")
    root = imported(tmp_path, head, ("bad.edf", 3, "x", ""), ("1.edf", 1, "mdd", "2021-03-06"), code=65)
    assert "Not imported: bad.edf" in capsys.readouterr().err
    before, first = contents(root / "sub-1/eeg"), days(root)["sub-1_task-rest"]
    assert first.year <= 1925 and (date.fromisoformat(tsv(root / "participants.tsv").discharged[0]) - first).days == 5
    tsv(root / "participants.tsv").assign(bdi="31").to_csv(root / "participants.tsv", sep="\t", index=False)

    imported(tmp_path, head, ("11.edf", 1, "", ""), ("1.edf", 1, "mdd", ""), ("21.edf", 2, "control", ""))
    assert before.items() <= contents(root / "sub-1/eeg").items()
    found = {name: (day - first).days for name, day in days(root).items()}
    assert found == {"sub-1_task-rest": 0, "sub-1_task-rest_run-2": 10, "sub-2_task-rest": 20}
    people = tsv(root / "participants.tsv")
    assert (list(people.diagnosis), list(people.bdi)) == (["mdd", "control"], ["31", "n/a"])

    imported(tmp_path, head, ("21.edf", 7, "control", ""))
    assert list(tsv(root / "participants.tsv").participant_id) == ["sub-1", "sub-7"] and not (root / "sub-2").exists()
    assert (days(root)["sub-7_task-rest"] - first).days == 20

    imported(tmp_path, ("file", "participant_id", "session"), ("11.edf", 1, "b"), ("1.edf", 1, "a"))
    people = tsv(root / "participants.tsv")
    assert list(people.diagnosis) == ["n/a", "control"] and people.bdi[0] == "31" and "discharged" not in people
    imported(tmp_path, ("file", "participant_id", "session"), ("1.edf", 1, "a"))
    assert "does not give (sub-1_ses-b_task-rest)" in capsys.readouterr().err


def test_dates_are_left_out_where_the_offset_cannot_be_found_again(tmp_path, capsys):
    for day in (1, 2):
        clinic_edf(tmp_path / f"{day}.edf", eeg(EIGHT, duration_s=4, seed=day).data, date(2021, 3, day))
        root = imported(tmp_path, ("file", "participant_id"), (f"{day}.edf", day))
    assert "get no dates" in capsys.readouterr().err and list(tsv(root / "sub-2/sub-2_scans.tsv").acq_time) == ["n/a"]


@pytest.mark.parametrize(
    ("rows", "code", "words"),
    [
        ([("a.edf", "P_1", "", "x"), ("b.edf", "P1", "", "x")], 64, "would both become sub-P1"),
        ([("a.edf", "1", "04Mar2021", "x")], 64, "holds a date"),
        ([("a.edf", "1", "", "x"), ("b.edf", "1", "", "y")], 65, "differ in diagnosis"),
        ([("a.edf", "1", "", "x"), ("b.edf", "1", "2", "x")], 65, "have a session"),
        ([("a.edf", "", "", "x")], 65, "Fill it in"),
        ([("a.edf", "okafor1", "", "x")], 65, "holds the participant's name"),
    ],
)
def test_a_wrong_table_writes_nothing(tmp_path, capsys, rows, code, words):
    clinic_edf(tmp_path / "a.edf", SMALL), clinic_edf(tmp_path / "b.edf", SMALL[::-1])
    root = imported(tmp_path, ("file", "participant_id", "session", "diagnosis"), *rows, code=code)
    assert words in capsys.readouterr().err and not root.exists()


def test_a_folder_with_other_files_is_refused(tmp_path):
    write_table(tmp_path / "bids" / "participants.tsv", ["mine"])
    root = imported(tmp_path, ("file", "participant_id"), (clinic_edf(tmp_path / "a.edf", SMALL), 1), code=64)
    assert list(contents(root)) == ["participants.tsv"]


def test_values_that_change_go_to_the_sessions(tmp_path):
    clinic_edf(tmp_path / "a.edf", SMALL), clinic_edf(tmp_path / "b.edf", SMALL[::-1])
    head = ("file", "participant_id", "session", "Sex", "bdi", "dose")
    root = imported(tmp_path, head, ("a.edf", 1, 1, "F", "20,5", 3), ("b.edf", 1, 2, "", "9", ""))
    assert tsv(root / "participants.tsv").sex[0] == "F"
    assert tsv(root / "sub-1/sub-1_sessions.tsv").values.tolist() == [["ses-1", "20.5", "3"], ["ses-2", "9", "n/a"]]
    assert json.loads((root / "participants.json").read_text())["sex"]


@pytest.mark.parametrize("name", ["table.csv", "table.xlsx"])
def test_a_draft_grows_and_keeps_what_was_filled_in(tmp_path, name):
    folder, path = tmp_path / "clinic", tmp_path / name
    clinic_edf(folder / "2021" / "Okafor, Adä EC.edf", SMALL)
    raw_files.brainvision(folder, DATA)
    (folder / "readme.txt").write_text("hello")
    assert app("--import", folder, path) == 0
    if name.endswith("xlsx"):
        book = openpyxl.load_workbook(path)
        book.active["B2"] = 7
        book.save(path)
    else:
        path.write_text(path.read_text().replace('",,', '",7,'))
    clinic_edf(folder / "new.edf", SMALL[::-1])
    assert app("--import", folder, path) == 0
    rows = (pd.read_excel if name.endswith("xlsx") else pd.read_csv)(path, dtype=str).fillna("").values.tolist()
    assert len(rows) == 3 and rows[0] == ["clinic/2021/Okafor, Adä EC.edf", "7", "", "eyesClosed", "", "40", "F"]
    assert app("--import", path, tmp_path / "bids") == 0
    assert [path.name for path in tmp_path.rglob("sub-7*.vhdr")] == ["sub-7_task-eyesClosed_eeg.vhdr"]


@pytest.mark.parametrize(
    "text",
    ["Okafor closes eyes", "yeux fermés fin", "Okafor: start of HV", "photic ends, Okafor", "bad Okafor", "Ende Ruhe"],
)
def test_a_reworded_mark_means_the_same(text):
    event = Event(1, 2, (text,))
    marks, withheld = plain_marks([event], ())
    assert withheld == [text] and [own for mark in marks for own in worded(mark)] == worded(event)
    assert plain_marks([event], [text]) == ([event], [])


def test_a_formula_without_its_value_is_refused(tmp_path, capsys):
    book = openpyxl.Workbook()
    for row in (("file", "participant_id", "bdi"), ("a.edf", 1, "=10+5")):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert app("--import", tmp_path / "t.xlsx", tmp_path / "bids") == 65 and "(C2)" in capsys.readouterr().err


def test_what_counts_as_plain():
    assert all(map(is_plain, ["S  1", "Stimulus/S 12", "T0", "eyesClosed", "EC", "255", "photic 10 Hz", "BAD_Fp1"]))
    assert not any(map(is_plain, ["Ada", "A. O.", "04.03.21", "start 2021", "20210304", "Иванов", "eyes closed Li"]))


def test_which_columns_stay_behind():
    private = {"Last name": "x", "DOB": "1", "MRN": "7", "notes": "a", "seen": "04/03/2021", "who": "Ada Okafor"}
    private |= dict.fromkeys(
        ["Pt name", "Patient initials", "Medical record #", "Tel. no", "D.O.B.", "Patient DOB"], "7"
    )
    private |= {"Recorded": "20210304", "first seen": "March 2021", "scan": "04Mar2021"}
    public = {"site_name": "north", "drug name": "x", "age": "4", "update": "1200", "visit": "2021-03-04", "v": "1.5"}
    assert set(private_columns([private | public], ["1"], [{"okafor"}])) == set(private)
