import cProfile
from datetime import date

import pytest

from bids_psyclass.dataset.events.timeline import worded
from bids_psyclass.dataset.formats.contents import Event
from bids_psyclass.errors import UsageError
from bids_psyclass.importing.annotations import is_plain, plain_marks
from bids_psyclass.importing.layout import Place
from bids_psyclass.importing.privacy import checked_names, columns_to_remove, ids_made_from_names, private_columns
from bids_psyclass.importing.written_dates import has_date
from tests.datasets import EIGHT, app, clinic_edf, eeg, found_in, write_table

DATES, TIMES = "its dates are not all YYYY-MM-DD, so they cannot be shifted", "it holds clock times"
NUMBERS = "it may hold record numbers"
BORN = date(1980, 5, 6)


def reason(column, cells):
    """Each cell is another participant's."""
    rows = [{column: cell} for cell in cells.split("|")]
    return private_columns(rows, [f"{n:02}" for n in range(len(rows))], [set()] * len(rows)).get(column)


@pytest.mark.parametrize(
    "cells",
    [
        *("2021-03", "03/2021", "3/2021", "3.2021|11.2020", "202103|202111", "2021.03", "03/21|11/20", "2021年3月"),
        *("Mar-21", "21-Mar", "März 2021", "février 2021", "март 2021", "March|June", "none|seen 2021-03|never"),
        *("44269", "44269.6", "44269,6", "44270|-99|pending", "29347|21016", "210314|201130", "14032021"),
        *("1615732320", "14.03.2021 14:32"),
    ],
)
def test_a_column_of_dates_or_months_is_removed_whatever_its_title(cells):
    assert reason("x", cells) == DATES


@pytest.mark.parametrize(
    ("column", "cells", "expected"),
    [
        ("first dose", "44269|44301", DATES),
        *(("x", cells, TIMES) for cells in ("14:32", "14h32", "2:32 pm", "2 PM", "14.32 Uhr", "14:32:05|09:10:00")),
        ("start time", "1432|0910", TIMES),
        ("eeg time", "09:00|09:30|10:00|10:30|11:00", TIMES),
        *(("ref", cells, NUMBERS) for cells in ("77012|80455", "8812345|912377", "H77012|H80455", "no 4711|none")),
        ("ref", "123-45-6789", NUMBERS),
        ("account", "8812345|9123771", NUMBERS),
    ],
)
def test_clock_times_and_record_numbers_in_a_column(column, cells, expected):
    assert reason(column, cells) == expected


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        *(("income", "44269|38112"), ("x", "42000|38500"), ("x", "9800|44269|104233|61750")),
        *(("x", "3.2021|2.5|4.1187"), ("x", "2021.03|1876.55"), ("rt_ms", "1432|2021"), ("reaction time", "1432|932")),
        *(("x", "20-29|10-19|5-12"), ("x", "20000-30000|30000-40000"), ("x", "12/30|28/30"), ("x", "120/80")),
        *(("dose", "10-2000 mg|25000"), ("drug", "haloperidol dec 50 mg"), ("x", "marker 2000|decision 12")),
        *(("eTIV", "1456231|1603377"), ("sleep duration", "7:32|6:05"), ("x", "09:00|07:30|11:00|06:45|08:00")),
        *(("month", "3|6|12"), ("year", "2021|2019"), ("original", "3044|3051"), ("amplifier", "8812345|8812345")),
        *(("income last year", "44269|38112"), ("bedtime", "23:10|22:40")),
        *(("icd", "F32.1|F20.0"), ("x", "1:2|1:100"), ("visit", "2021-03-14 14:32"), ("x", "0|-99")),
    ],
)
def test_measurements_are_kept(column, cells):
    assert reason(column, cells) is None


def test_the_cost_of_finding_columns_is_linear():
    def calls(n_rows, n_columns):
        rows = [{f"c{j}": str(i * j % 9973) for j in range(n_columns)} for i in range(n_rows)]
        with cProfile.Profile() as profile:
            private_columns(rows, list(map(str, range(n_rows))), [{"smith"}] * n_rows)
        return sum(entry.callcount for entry in profile.getstats())

    assert max(calls(1600, 10), calls(100, 160)) < 16 * 3 * calls(100, 10)


@pytest.mark.parametrize(
    "text",
    [
        *("start 14:32", "14h32", "2:32 pm", "start 1432", "at 14 32", "14-32", "event 14:32:05", "1615732320"),
        *("patient 77012", "no 4711", "H4711", "patient #471", "patient 77 012", "patient code 77012", "start 44269"),
        *("2021-03", "03/2021", "3.2021", "202103", "Mar-21", "März 2021", "stim 2021-03", "44269,6"),
    ],
)
def test_an_annotation_with_an_identifying_number_is_not_plain(text):
    assert not is_plain(text)


@pytest.mark.parametrize(
    "text",
    [
        *("65280", "65791", "2001", "S 12", "S1001", "Stimulus/S 12", "Trigger 65281", "trial 1200", "DIN8", "T0"),
        *("photic 14 Hz", "photic 1-20 Hz", "stimulation 1000 Hz", "HV 180 sec", "block 2 trial 14", "A1 A2"),
    ],
)
def test_codes_and_quantities_are_plain(text):
    assert is_plain(text)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (("eyes closed 14:32", "12"), ("eyes closed", "12")),
        (("eyes open 1432", "65281"), ("eyes open", "65281")),
        (("S 12 (14:32:05)",), ("S 12",)),
        (("2:32 pm photic 14 Hz",), ("photic 14 Hz",)),
        (("HV end 03/2021",), ("hyperventilation end",)),
        (("bad H4711",), ("BAD",)),
        (("patient 77012", "7"), ("withheld", "7")),
        (("14:32",), ("withheld",)),
    ],
)
def test_a_reworded_annotation_keeps_its_meaning_and_code(labels, expected):
    event = Event(1, 2, labels)
    assert plain_marks([event], ()) == ([Event(1, 2, expected)], [labels[0]])
    assert worded(Event(1, 2, expected)) == worded(event)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("Smith_John", "jsmith smithj JohnS johns johnsmith jsmith01 JSMITH mddsmith johsmi JS1980 js80 JS060580"),
        ("Jörg Müller", "jmuller jmueller MuellerJ joergm"),
        ("MUELLER_JOERG", "jmuller"),
        ("MÃ¼ller_Eva", "emueller"),
        ("José García-López", "jgarcia garcialopez joseg"),
        ("Sean O'Brien", "obrien sobrien"),
        ("Søren Weiß", "soren Sren sweiss"),
        ("John Sharp", "jsharp"),
        ("Wei Li", "wli liwei li01"),
        ("Иванов Пётр", "ivanov pivanov"),
    ],
)
def test_a_label_made_from_the_name_is_refused(name, labels):
    for label in labels.split():
        for place in (Place(label), Place("1", session=label), Place("1", task=label)):
            with pytest.raises(UsageError, match="name"):
                checked_names(place, {}, name, "", BORN)
        assert ids_made_from_names([{"name": name, "DOB": "1980-05-06"}] * 2, [f"sub-{label}"] * 2) == [f"sub-{label}"]


@pytest.mark.parametrize(
    "name", ["Helen Clark", "Ann Li", "Eline Con", "Frank Rest", "HC 12 female", "HC012", "X", "control"]
)
def test_unrelated_ids_pass(name):
    for label in ("HC012", "2021003", "202103", "control05", "MDD03", "NDARAB123XYZ", "clinic1", "Cannes2", "MAR21"):
        checked_names(Place(label, "baseline", "eyesClosed", "Frankfurt"), {}, name, "H4711", BORN)
        assert ids_made_from_names([{"name": name}], [label]) == [] and not has_date(label)


@pytest.mark.parametrize(("label", "code"), [("H4711", "H4711"), ("P4711", "H4711"), ("77012345", "0077-012345")])
def test_the_patient_code_is_no_id_unless_the_header_is_de_identified(label, code):
    with pytest.raises(UsageError, match="patient code"):
        checked_names(Place(label), {}, "Roe_Jane", code, None)
    assert checked_names(Place(label), {}, "X", code, None) == set()


def test_a_study_code_in_the_header_may_be_the_id():
    assert "roe" in checked_names(Place("HC012"), {}, "Roe_Jane", "HC012", BORN)


@pytest.mark.parametrize("label", ["202103", "032021", "32021", "Mar21", "Marz2021", "visitMar21", "44269", "210314"])
def test_a_session_label_with_a_month_is_refused(label):
    assert has_date(f"ses-{label}")
    with pytest.raises(UsageError, match="a date or a month"):
        checked_names(Place("1", label), {}, "", "", None)


def test_other_labels_hold_no_date():
    labels = ("ses-01", "ses-2021", "ses-month12", "ses-V0102", "task-decision2", "acq-20000Hz", "sub-202103")
    assert list(filter(has_date, labels)) == []


def test_an_archive_loses_private_columns_and_all_dates():
    first = {"name": "John Smith", "login": "jsmith", "seen": "1921-03-04", "ref": "8812345", "copy": "2021003"}
    rows = [first | {"bdi": "20"}, first | {"seen": "n/a"}, {"bdi": "9", "admitted": "44269"}]
    assert columns_to_remove(rows, ["sub-2021003", "sub-2021003", "sub-2"]) == {
        "name": "by its name",
        "login": "it holds a name or a patient code",
        "seen": "it holds dates",
        "ref": NUMBERS,
        "admitted": "it holds dates",
    }
    assert columns_to_remove([], []) == {}


def test_no_identifier_reaches_the_dataset(tmp_path):
    marks = [(1, "eyes closed 14:32"), (2, "patient 77012"), (3, "65281")]
    clinic_edf(tmp_path / "a.edf", eeg(EIGHT, duration_s=4).data, names=[*EIGHT[:-1], "O2 aokafor"], marks=marks)
    row = {"file": "a.edf", "participant_id": "HC012", "admitted": 44269, "ref": "H4711", "login": "AO1980", "bdi": 7}
    root = tmp_path / "bids"
    assert app("--import", write_table(tmp_path / "table.tsv", list(row), list(row.values())), root) == 0
    assert not found_in(root, "14:32", "77012", "44269", "H4711", "AO1980", "okafor")
    assert all(found_in(root, text) for text in ("eyes closed", "65281", "bdi"))
