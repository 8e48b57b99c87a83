"""The file of --labels as it arrives. Each participant gets their own values, or the error shows the candidates."""

from datetime import date
from types import SimpleNamespace

import openpyxl
import pytest

from bids_psyclass.cohort.labels import LABEL_COLUMNS
from bids_psyclass.dataset.labels.groups import GROUP_COLUMNS
from bids_psyclass.dataset.labels.reading import with_labels_file
from bids_psyclass.dataset.participants import read_participants
from bids_psyclass.dataset.sessions import by_recording
from bids_psyclass.errors import DataError
from bids_psyclass.pipeline.tables import participants_for
from bids_psyclass.settings.options import Evaluation, Labelling, Selection

SPARSE = ("002", "005", "009", "101", "104", "117")
DENSE = tuple(f"{number:02}" for number in range(1, 7))
GROUPS = ["SZ"] * 3 + ["HC"] * 3


def workbook(path, merged=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(path)
    return path


@pytest.fixture
def read(tmp_path):
    """Read some lines of text, or the sheets of a workbook, for a dataset with these labels and sessions."""

    def read(labels, *lines, sessions=(), **sheets):
        folders = [f"sub-{label}" for label in labels]
        for place in (f"{folder}/ses-{session}/eeg" for folder in folders for session in sessions):
            (tmp_path / place).mkdir(parents=True, exist_ok=True)
        path = workbook(tmp_path / "t.xlsx", **sheets) if sheets else tmp_path / "t.csv"
        if not sheets:
            path.write_text("\n".join(lines))
        found = with_labels_file(read_participants(tmp_path, folders), path, tmp_path, folders)
        stems = [f"{folder}/ses-{name}/eeg/{folder}_ses-{name}" for folder in folders for name in sessions]
        return by_recording(found, stems) if sessions else found

    return read


def said(participants):
    return " ".join(participants.notes)


def sheet(header, *ids):
    return [header, *([text, *range(40 + n, 39 + n + len(header))] for n, text in enumerate(ids))]


def test_a_workbook_with_groups_scores_titles_notes_and_summaries(read):
    header = ["No.", "Code", "Age", "Seen"]
    found = read(
        SPARSE,
        Notes=[["Collected in two wards"], ["Version", 2]],
        SZ=[
            *(["Patients"], ["Study", "Rest EEG"], [], [*header, "Dose"], [1, "sch_001", 50, None, 100]),
            *(
                [2, "sch_002", 34, date(2020, 3, 1), 0.1 + 0.2],
                [3, "sch_005", 41.0, None, "#DIV/0!"],
                [4, "SCH-9", 29, None, 300],
            ),
            *([], [None, "Mean", "=AVERAGE(C5:C8)"], ["SD", None, 4.2]),
        ],
        HC=[header, [1, "HC-101", 30], [2, "HC-104", 31], [3, "HC-117", 32], [None, "Mean", 31]],
        PANSS=[["Code", "Total"], [9, 80], [2, 61], ["Mean", 70.5]],
    )
    assert found.table.column("group") == GROUPS
    assert found.table.column("age") == ["34", "41", "29", "30", "31", "32"]
    assert found.table.column("total") == ["61", None, "80", None, None, None]
    assert (found.table.column("seen")[0], found.table.column("dose")[0]) == ("2020-03-01", "0.3")
    assert found.table.column("dose")[1] is None
    for words in ("sch_002 is sub-002", "the column Code", "ignored: Notes", "sheets of t.xlsx: SZ, HC", "1 id that"):
        assert words in said(found)
    assert not found.conflicts


@pytest.mark.parametrize("sign", ["\t", ",", ";"])
@pytest.mark.parametrize("header", ["Kód", "Subject code", "", "ID"])
def test_ids_are_found_under_any_header(read, header, sign):
    rows = [(n, f"x_{label}", group) for n, (label, group) in enumerate(zip(SPARSE, GROUPS, strict=True), 1)]
    lines = (sign.join(map(str, row)) for row in [("Row", header, "Group"), *reversed(rows)])
    assert read(SPARSE, "Our subject list", "", *lines).table.column("group") == GROUPS


def test_plain_numbers_are_ids_where_chance_cannot_explain_them(read):
    lines = (f"{n},{int(label)},{group}" for n, (label, group) in enumerate(zip(SPARSE, GROUPS, strict=True), 1))
    found = read(SPARSE, "Row,Azonosito,Group", *lines)
    assert found.table.column("group") == GROUPS and "the column Azonosito" in said(found)


@pytest.mark.parametrize(
    ("header", "numbers"),
    [("No.", range(1, 41)), ("Patient no.", range(1, 41)), ("Rank", range(40, 0, -1)), ("Age", (23, 31, 19, 38, 27))],
)
def test_row_numbers_and_ages_are_not_taken_for_ids(read, header, numbers):
    rows = [[header, "Group"], *([number, "ab"[number % 2]] for number in numbers)]
    for lines, sheets in (([f"{a},{b}" for a, b in rows], {}), ([], {"All": rows})):
        with pytest.raises(DataError, match=rf"row numbers, ages or scores: {header} \(.*header participant_id"):
            read([f"{n:02}" for n in range(1, 41)], *lines, **sheets)


def test_row_numbers_named_id_do_not_beat_the_real_ids(read):
    lines = [f"{n},p{7 - n},{group}" for n, group in enumerate(GROUPS, 1)]
    with pytest.raises(DataError, match=r"disagree: ID \(1, 2, 3 and 3 more\), Code \(p6, p5"):
        read(DENSE, "ID,Code,Group", *lines)
    assert read(DENSE, "ID,participant_id,Group", *lines).table.column("group") == GROUPS[::-1]
    assert "not only the numbers of its rows" in said(read("123", "ID,Group", "1,a", "2,b", "3,a"))


def test_a_diagnosis_code_is_not_taken_for_ids(read):
    with pytest.raises(DataError, match="no row for anyone"):
        read(("20", "32", "33"), "Initials,ICD", "AB,F20", "CD,F32", "EF,F20", "GH,F32")


@pytest.mark.parametrize("apart", [False, True])
def test_two_prefixes_for_one_folder_are_ambiguous(read, apart):
    first, second = sheet(["Code", "Age"], "sch_002", "sch_005"), sheet(["Code", "Age"], "hc_002", "hc_101")
    with pytest.raises(DataError, match=r"sch_002 and hc_002 fit sub-002\. Add a column participant_id"):
        read(SPARSE, **({"SZ": first, "HC": second} if apart else {"All": first + second[1:]}))


def test_a_prefix_that_means_something_is_kept(read):
    assert read(("1", "2", "P1"), "id,group", "1,HC", "P1,SZ", "P2,SZ").table.column("group") == ["HC", None, "SZ"]
    assert read(("1", "2"), "id,group", "1,HC", "P1,SZ", "P2,SZ").table.column("group") == ["HC", None]
    assert read(("1", "2"), "id,group", "1,HC", "sub-P2,SZ").table.column("group") == ["HC", None]
    with pytest.raises(DataError, match="p2 fits the folders sub-02, sub-002"):
        read(("02", "002"), "id,group", "p2,SZ")


def test_a_count_at_the_foot_is_no_participant(read):
    rows = [["Group", "ID", "Age"], ["SD", 2, 60], ["SD", 5, 70], ["Count", 9, 2]]
    assert read(SPARSE[:3], All=rows).table.column("age") == ["60", "70", None]
    assert read(SPARSE[:3], All=rows[:3]).table.column("age") == ["60", "70", None]


def test_sheets_that_are_no_groups(read):
    first, second = sheet(["ID", "Age"], *SPARSE[:3]), sheet(["ID", "Age"], *SPARSE[3:])
    assert not read(SPARSE, Sheet1=first, Sheet2=second).has("group")
    assert not read(SPARSE, Ages=first + second[1:], Scores=sheet(["ID", "BDI"], *SPARSE[:2])).has("group")
    north, south = ([["ID", "dx"], *([label, "SZ"] for label in half)] for half in (SPARSE[:3], SPARSE[3:]))
    found = read(SPARSE, North=north, South=south)
    assert found.table.column("dx") == ["SZ"] * 6 and not found.has("group")
    assert read(SPARSE, Patients=north, HC=sheet(["ID"], *SPARSE[3:])).table.column("dx") == GROUPS


def test_sheets_that_conflict_leave_the_column_empty(read):
    ages, scores = ["ID", "Age"], ["ID", "BDI"]
    found = read(SPARSE, SZ=sheet(ages, *SPARSE[:4]), HC=sheet(ages, *SPARSE[3:]))
    assert "sub-101 has two values of group: SZ in the name of t.xlsx (sheet SZ), and HC" in found.conflicts["group"]
    assert not any(found.table.column("group", "age"))
    halves = {"SZ": sheet(ages, *SPARSE[:3]), "HC": sheet(ages, *SPARSE[3:])}
    found = read(SPARSE, **halves, Men=sheet(scores, *SPARSE[::2]), Women=sheet(scores, *SPARSE[1::2]))
    assert "SZ and HC, or Men and Women" in found.conflicts["group"]


def test_a_participants_formula_needs_its_value(read):
    with pytest.raises(DataError, match=r"formula without its value \(B2\)"):
        read(SPARSE, All=[["ID", "Age"], [2, "=20+1"]])


RAW = "record_id,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,dx,bdi,drug,complete"
LABELLED = "Record ID,Event Name,Repeat Instrument,Repeat Instance,Dx,BDI,Drug,Complete?,Complete?"


def export(first, second):
    return [
        *(f"1,{first},,,MDD,30,,2", f"1,{first},drugs,1,,,a", f"1,{first},drugs,2,,,b", f"1,{second},,,,12,,0"),
        *(f"2,{first},,,HC,3,,2", f"3,{second},,,MDD,25,,2"),
    ]


@pytest.mark.parametrize(
    ("header", "events", "sessions"),
    [
        (RAW, ("baseline_arm_1", "week_8_arm_1"), ("baseline", "week8")),
        (RAW, ("visit_1_arm_1", "visit_2_arm_1"), ("01", "02")),
        (LABELLED, ("Baseline (Arm 1: All)", "Week 8 (Arm 1: All)"), ("baseline", "week8")),
    ],
)
def test_redcap_events_are_tied_to_sessions(read, header, events, sessions):
    found = read(DENSE[:3], header, *export(*events), sessions=sessions)
    assert found.table.column("dx") == ["MDD", "MDD", "HC", "HC", "MDD", "MDD"] and not found.by_session("dx")
    assert found.table.column("bdi") == ["30", "12", "3", None, None, "25"]
    assert "a in " in found.conflicts["drug"] and "drugs 2" in found.conflicts["drug"]
    assert f"{events[0]} is session" in said(found)


@pytest.mark.parametrize("sessions", [(), ("1", "2"), ("pre", "post")])
def test_redcap_events_that_cannot_be_tied(read, sessions):
    found = read(DENSE[:3], RAW, *export("baseline_arm_1", "visit_1_arm_1"), sessions=sessions)
    assert found.table.column("dx")[-1] == "MDD" and not any(found.table.column("bdi"))
    assert "(30 in baseline_arm_1, 12 in visit_1_arm_1)" in found.conflicts["bdi"]


def test_redcap_with_a_field_for_the_id_and_one_for_the_session(read):
    lines = [
        line
        for n, (label, group) in enumerate(zip(SPARSE, GROUPS, strict=True), 1)
        for line in (f"{n},intake,s{label},{group},,", f"{n},early,,,a,{n}", f"{n},late,,,b,{n + 10}")
    ]
    found = read(SPARSE, "record_id,redcap_event_name,code,group,session_id,bdi", *lines, sessions="ab")
    assert found.table.column("group")[::2] == GROUPS and found.table.column("bdi")[:4] == ["1", "11", "2", "12"]
    assert "only their lasting values are used: intake." in said(found)


SHUFFLED = (5, 1, 6, 2, 4, 3)


@pytest.mark.parametrize("name", ["bids_number", "Azonosito"])
@pytest.mark.parametrize("numbers", [(5, "", 1, 6, "", 2, 4, 3), (1, "", 2, 3, "", 4, 5, 6)])
def test_a_second_numbering_with_gaps_rivals_the_records(read, name, numbers):
    lines = [
        line for k, n in enumerate(numbers, 1) for line in (f"{k},baseline,{n},{GROUPS[(n or 1) - 1]}", f"{k},later,,")
    ]
    with pytest.raises(DataError, match=rf"several columns .* record_id \(1, 2.*{name} \({numbers[0]}, "):
        read(DENSE, f"record_id,redcap_event_name,{name},dx", *lines)
    found = read(DENSE, "record_id,redcap_event_name,participant_id,dx", *lines)
    assert found.table.column("dx") == GROUPS


@pytest.mark.parametrize("cell", ["sub-{:02}_task-rest_eeg.edf", "see data/sub-{:02}/eeg", "raw/P_{}_rest.edf", "{}"])
def test_a_row_that_names_another_folder_contradicts_its_id(read, cell):
    rows = [[k, cell.format(n), GROUPS[n - 1]] for k, n in enumerate(SHUFFLED, 1)]
    with pytest.raises(DataError, match=r"disagree: ID \(1, 2, 3 and 3 more\), Source \(.*header participant_id"):
        read(DENSE, All=[["ID", "Source", "Group"], *rows])
    rows = [[n, cell.format(n), GROUPS[n - 1]] for n in SHUFFLED]
    assert read(DENSE, All=[["ID", "Source", "Group"], *rows]).table.column("group") == GROUPS


def test_one_row_that_names_another_folder_is_enough(read):
    with pytest.raises(DataError, match=r"Source \(sub-03.edf\)"):
        read(DENSE, "ID,Source", "1,sub-01.edf", "2,sub-03.edf", "3,")


@pytest.mark.parametrize(
    ("header", "spelling", "cells"),
    [
        ("No.", "{}", range(1, 7)),
        ("", "{}", range(6)),
        ("recording_order", "{}", range(6, 0, -1)),
        ("score", "{}", (2, 2, 3, 1, 6, 3)),
        ("matched_control", "{}", ("sub-02", "sub-04", "", "", "", "")),
        ("remark", "{:02}", ("sister of sub-02", "", "", "", "", "")),
        ("tested with", "sub-{:02}", [f"sub-{label}" for label in DENSE]),
    ],
)
def test_other_columns_that_fit_leave_the_usual_ids_alone(read, header, spelling, cells):
    lines = (f"{cell},{spelling.format(n)},{GROUPS[n - 1]}" for cell, n in zip(cells, SHUFFLED, strict=True))
    assert read(DENSE, f"{header},id,group", *lines).table.column("group") == GROUPS


@pytest.mark.parametrize("second", ["ID,BDI,Age", "Age,ID,BDI", "id,age,HAMD", "Code,BDI,Age", "ID,Age,BDI"])
@pytest.mark.parametrize("as_text", [False, True])
def test_a_second_header_must_be_like_the_first(read, second, as_text):
    lines = ["ID,Age,BDI", "2,30,40", "5,31,41", "Controls", second, "32,9,42" if second[0] == "A" else "9,32,42"]
    lines, sheets = (lines, {}) if as_text else ([], {"All": [line.split(",") for line in lines]})
    if second == "ID,Age,BDI":
        assert read(SPARSE[:3], *lines, **sheets).table.column("age") == ["30", "31", "32"]
    else:
        with pytest.raises(DataError, match=rf"second header \({second.replace(',', ', ')}\).*\(ID, Age, BDI\)"):
            read(SPARSE[:3], *lines, **sheets)


def test_a_legend_and_a_value_that_is_also_a_header_are_no_second_header(read):
    lines = ["subject,group", "2,subject", "5,control", "pilot,subject", "9,control", "group,the diagnosis"]
    assert read(SPARSE[:3], *lines).table.column("group") == ["subject", "control", "control"]


def test_a_merged_cell_holds_for_all_its_rows(read):
    rows = [[group, label, 30 + n] for n, (label, group) in enumerate(zip(SPARSE, GROUPS, strict=True))]
    top = [["Our study"], ["Group", "ID", "Years"], [None, None, "Age"]]
    found = read(SPARSE, merged=["A1:C1", "A2:A3", "B2:B3", "A4:A6", "A7:A40"], All=top + rows)
    assert found.table.column("group") == GROUPS and found.table.column("age")[-1] == "35"
    rows = [["ID", "session", "BDI"], [2, "a", 30], [2, "b", 12]]
    assert read(SPARSE[:1], merged=["A2:A3"], sessions="ab", All=rows).table.column("bdi") == ["30", "12"]


def halves(column, cells):
    rows = [list(row) for row in zip(SPARSE, cells, strict=True)]
    return {"SZ": [["ID", column], *rows[:3]], "HC": [["ID", column], *rows[3:]]}


@pytest.mark.parametrize("column", ["Group", "Condition", "Type", "Primary diagnosis"])
@pytest.mark.parametrize("has_own", [False, True])
def test_sheets_and_a_column_that_disagree_need_label_column(tmp_path, column, has_own):
    folders, path = [f"sub-{label}" for label in SPARSE], workbook(tmp_path / "t.xlsx", **halves(column, "ABABAB"))
    dataset = SimpleNamespace(root=tmp_path, participant_ids=folders, people=lambda _: folders)
    if has_own:
        (tmp_path / "participants.tsv").write_text("participant_id\tdiagnosis\nsub-002\tMDD\n")

    def labels(name):
        labelling = Labelling(labels=str(path), label_column=name)
        settings = SimpleNamespace(labelling=labelling, selection=Selection(), evaluation=Evaluation())
        return participants_for(dataset, settings, "group").table.column(name)

    with pytest.raises(DataError, match=rf"sheets \(SZ, HC\), or the column {column} \(A, B\).*--label-column sheet"):
        labels(None)
    assert labels("sheet") == GROUPS and labels(column) == list("ABABAB")
    assert not has_own or labels("diagnosis")[0] == "MDD"


@pytest.mark.parametrize(("column", "cells"), [("Diagnosis", "ABABAB"), ("Condition", "AAABBB")])
def test_a_diagnosis_or_a_column_that_agrees_stands_beside_the_sheets(read, column, cells):
    found = read(SPARSE, **halves(column, cells))
    assert found.table.column(*LABEL_COLUMNS) == list(cells) and found.table.column("sheet") == GROUPS
    assert not found.conflicts and GROUP_COLUMNS == LABEL_COLUMNS


@pytest.mark.parametrize("order", [1, -1])
def test_only_the_first_event_and_lasting_values_spread(read, order):
    lines = [line for n in (1, 2) for line in (f"{n},pre_arm_1,12,,", f"{n},post_arm_1,,on,F")[::order]]
    found = read(DENSE[:2], "record_id,redcap_event_name,school,med,sex", *lines, sessions=("pre", "post"))
    assert found.table.column("med") == [None, "on"] * 2 and found.table.column("sex") == ["F"] * 4
    assert found.table.column("school")[::2] == ["12"] * 2 and not found.conflicts


def test_a_later_event_without_a_session_does_not_spread(read):
    lines = ["record_id,redcap_event_name,school,med", "1,week_8,,on", "2,intake,12,", "2,week_8,,off"]
    assert read(DENSE[:2], *lines).table.column("med") == ["on", "off"]
    found = read(DENSE[:2], *lines, sessions="ab")
    assert "(on in week_8)" in found.conflicts["med"] and found.table.column("school")[2:] == ["12", "12"]
