import numpy as np
import pytest

from bids_psyclass.dataset.events.marks import is_rest, meanings_of, stated_eye_state
from bids_psyclass.dataset.events.table import read_events
from bids_psyclass.errors import DataError
from bids_psyclass.settings.options import Eyes
from tests.datasets import STEM, write_table
from tests.raw_files import beside, brainvision, edf, eeglab, events, read, sidecar

MARKS = [(0, "Eyes Open"), (12, "Eyes Closed"), (24, "Eyes Open")]


def in_table_by_codes(root, data):
    edf(root, data)
    events(root, (0, 1), (12, 2), (24, 1), column="value")
    (root / "task-rest_events.json").write_text('{"value": {"Levels": {"1": "opens eyes", "2": "closes eyes"}}}')


def split_between_file_and_table(root, data):
    edf(root, data, marks=MARKS[:2])
    events(root, (1, "start"), MARKS[2])


def coded_in_file_and_worded_in_sidecar(root, data):
    brainvision(root, data, markers=[f"Stimulus,S  {code},{128 * at + 1},1,0" for at, code in ((12, 2), (24, 1))])
    sidecar(root, "events.json", value={"Levels": {"S  1": "eyes open", "S  2": "eyes closed"}})


def paused_and_copied_by_the_clock(root, data):
    edf(root, data, marks=MARKS, pause=(10, 40))
    events(root, (0, "Eyes Open"), (52, "Eyes Closed"), (64, "Eyes Open"))


SOURCES = {
    "annotations": lambda root, data: edf(root, data, marks=MARKS),
    "a pause": lambda root, data: edf(root, data, marks=MARKS, pause=(10, 40)),
    "markers": lambda root, data: brainvision(root, data, markers=[f"Mine,{t},{128 * at + 1},1,0" for at, t in MARKS]),
    "events": lambda root, data: eeglab(root, data, marks=MARKS),
    "epochs": lambda root, data: eeglab(
        root, data, marks=[(6 * i, ["EO", "EO", "EC", "EC", "EO"][i]) for i in range(5)], trials=5
    ),
    "levels": in_table_by_codes,
    "both": split_between_file_and_table,
    "worded codes": coded_in_file_and_worded_in_sidecar,
    "clock": paused_and_copied_by_the_clock,
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_of_marks_gives_the_same_span(tmp_path, data, source):
    SOURCES[source](tmp_path, data)
    found = read(tmp_path)
    assert (found.recording.eye_state, found.kept[0][0], found.kept[-1][1]) == ("closed", 12, 24)


@pytest.mark.parametrize(
    ("marks", "state", "kept"),
    [
        ([(2, "eyes closed"), (20, "eyes closed end")], "closed", [(2, 20)]),
        ([(2, "eyes closed", 12)], "closed", [(2, 14)]),
        ([(0, "EC"), (10, "HV start"), (15, "HV end"), (22, "EC")], "closed", [(0, 10), (22, 30)]),
        ([(0, "Augen zu"), (14, "Photic 8 Hz"), (20, "Photic 10 Hz")], "closed", [(0, 14)]),
        ([(15, "Hyperventilation")], "unmarked", [(0, 15)]),
        ([(0, "eyes closed"), (15, "no photic, patient refused")], "closed", [(0, 30)]),
        *(
            ([(0, "Eyes Closed"), (20, text)], "closed", [(0, 20)])
            for text in (
                *(
                    "Eyes open, no movement",
                    "eyes open (not drowsy)",
                    "eyes open lights off",
                    "Eyes open - alpha stops",
                ),
                *(
                    "Photic 10 Hz - no driving",
                    "HV 1 min no change",
                    "End of the eyes closed period",
                    "EC: end",
                    "eyes open/close",
                    "ОГ",
                ),
            )
        ),
        ([(0, "EO"), (20, "lights off, closes the eyes and does not move")], "closed", [(20, 30)]),
        ([(0, "EC"), (10, "HV"), (20, "HV end, eyes closed")], "closed", [(0, 10), (20, 30)]),
        ([(0, "EC"), (15, "Photic start"), (17, "EC")], "closed", [(0, 15)]),
        ([(0, "EC"), (10, "Photic 3 Hz"), (21, "EC"), (28, "Photic 6 Hz")], "closed", [(0, 10)]),
        ([(0, "EC", 1), (20, "hyperventilation", 1)], "closed", [(0, 20)]),
        ([(10, "HV start", 1), (20, "HV end", 1)], "unmarked", [(0, 10), (20, 30)]),
        ([(0, "EO", 5), (12, "EC", 5), (24, "EO", 5)], "closed", [(12, 24)]),
        ([(0, "eyes open", 1)], "open", [(0, 30)]),
        (
            [(0, "Calibration"), (8, "Calibration end"), (20, "BAD start"), (22, "BAD end")],
            "unmarked",
            [(8, 20), (22, 30)],
        ),
        (
            [(0, "rest without artifacts", 30), (0, "ECG artifact", 30), (0, "bad_channel Fp1", 30)],
            "unmarked",
            [(0, 30)],
        ),
        ([(5, "movement artefact", 3), (20, "artefact")], "unmarked", [(0, 5), (8, 30)]),
        ([(29, "eyes opened")], "unmarked", [(0, 29)]),
        ([(1, "eyes open")], "open", [(0, 30)]),
        ([(0, "eyes open"), (10, "eyes closed"), (11, "eyes open")], "open", [(0, 10), (11, 30)]),
        ([(10, "Discontinuity"), (20, "BAD_move", 2)], "unmarked", [(0, 10), (10, 20), (22, 30)]),
        ([(-5, "eyes closed"), (500, "BAD_late", 3), (9, "blink")], "closed", [(0, 30)]),
    ],
)
def test_how_long_a_state_lasts(tmp_path, data, marks, state, kept):
    edf(tmp_path, data)
    events(tmp_path, *marks)
    found = read(tmp_path)
    assert (found.recording.eye_state, found.kept) == (state, kept)


@pytest.mark.parametrize("onsets", [("1,200.5", "1,300"), ("1.200,5", "1.300"), ("1 200,5", "1 300")])
def test_thousands_separators_in_onsets(tmp_path, onsets):
    events(tmp_path, *((onset, "EC") for onset in onsets))
    assert [event.onset_s for event in read_events(beside(tmp_path, "events.tsv"), {})[0]] == [1200.5, 1300]


def test_other_columns(tmp_path, data):
    edf(tmp_path, data)
    rows = [(0, 0, "off", "n/a", "n/a"), (10, 1, "off", "n/a", "n/a"), (0, "n/a", "on", "BAD", "F3 F4")]
    header = ("onset", "eyes_closed", "light_condition", "trial_type", "ch_names", "duration")
    write_table(beside(tmp_path, "events.tsv"), header, *((*row, 30 * (row[3] == "BAD")) for row in rows))
    found = read(tmp_path)
    assert (found.kept, list(found.cleaned.bad_channels)) == ([(10, 30)], ["F3", "F4"])


@pytest.mark.parametrize(("text", "codec"), [("Глаза закрыты", "cp1251"), ("闭眼", "gbk")])
def test_annotations_in_a_legacy_encoding(tmp_path, data, text, codec):
    path = edf(tmp_path, data, marks=[(10, "x" * 13)])
    path.write_bytes(path.read_bytes().replace(b"x" * 13, text.encode(codec).ljust(13)))
    assert read(tmp_path).kept == [(10, 30)]


@pytest.mark.parametrize("time", [b"00", b"99"])
def test_one_wrong_clock_time_moves_no_mark(tmp_path, data, time):
    path = edf(tmp_path, data, marks=MARKS, pause=(10, 40))
    path.write_bytes(path.read_bytes().replace(b"+67\x14\x14", b"+" + time + b"\x14\x14"))
    assert read(tmp_path).kept == [(12, 24)]


def test_rest_is_no_other_task_with_closed_eyes():
    assert all(map(is_rest, ["eyesClosed", "eyesclosed", "EO1", "closedEyes", "resteyesc", "AugenGeschlossen"]))
    assert not any(map(is_rest, ["photicEyesClosed", "hyperventilationEC", "oddballEyesClosed", "restHV"]))


def test_a_pause_is_a_break(tmp_path, data):
    edf(tmp_path, data, marks=[(0, "start")], pause=(15, 9))
    assert read(tmp_path).kept == [(0, 15), (15, 30)]


def test_a_provocation_is_left_out_of_any_eye_state_and_can_be_all_there_is(tmp_path, data):
    edf(tmp_path, data, marks=[(20, "photic")])
    found = read(tmp_path, Eyes(eyes="any"))
    assert found.kept == [(0, 20)] and "photic stimulation; 10 s" in found.notes
    edf(tmp_path, data, marks=[(0, "photic")])
    with pytest.raises(DataError, match="holds no rest"):
        read(tmp_path)


def test_marks_stand_over_the_name(tmp_path, data):
    edf(tmp_path, data, marks=[(20, "eyes open")], stem=STEM.replace("rest", "RestingStateEC"))
    assert read(tmp_path).kept == [(0, 20)]


@pytest.mark.parametrize("source", ["marker", "table", "annotation"])
def test_a_mark_for_one_channel_concerns_that_channel(tmp_path, data, plain, source):
    data[3, 10 * 128 : 13 * 128] += 900 * np.hanning(3 * 128)
    if source == "marker":
        brainvision(tmp_path, data, markers=["Bad Interval,,1281,384,4"])
    else:
        edf(tmp_path, data, marks=[(10, "BAD_pop@@F3", 3)] if source == "annotation" else None)
    if source == "table":
        write_table(
            beside(tmp_path, "events.tsv"), ("onset", "duration", "trial_type", "channel"), (10, 3, "BAD", "F3")
        )
    found = read(tmp_path)
    assert (found.kept, found.cleaned.bad_channels) == ([(0, 30)], {}) and "for that while (F3)" in found.notes
    assert found.error(plain, 18, 28) < 0.01 and found.error(plain, 10, 13) < 0.6


def test_a_channel_that_is_marked_for_long_is_interpolated_throughout(tmp_path, data):
    brainvision(tmp_path, data, markers=["Bad Interval,,1,2000,4"])
    found = read(tmp_path)
    assert (found.kept, found.cleaned.bad_channels) == ([(0, 30)], {"F3": "marked bad"})


@pytest.mark.parametrize(
    ("text", "state"),
    [
        *((text, "closed") for text in ("resteyesc", "restingstateclosed", "EC2", "Yeux fermés", "闭眼", "eyes shut")),
        *((text, "open") for text in ("RestingStateEO", "instructed_toOpenEyes", "ojos abiertos")),
        *((text, None) for text in ("ECG", "rec", "video", "door closed", "eyes open and closed", "closed loop")),
    ],
)
def test_wordings_of_an_eye_state(text, state):
    assert stated_eye_state(text) == state


@pytest.mark.parametrize("text", ["badge", "S 12", "movement", "unable to close eyes", "HVAC"])
def test_most_marks_mean_nothing(text):
    assert not meanings_of(text)
