"""Drafting again into a table that a user has filled in and formatted."""

import csv
import io
import os
import re
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest
from openpyxl.styles import PatternFill
from PIL import Image

from bids_psyclass.importing.listing import read_listing
from bids_psyclass.importing.sheets import read_sheet
from tests.datasets import EIGHT, app, clinic_edf, eeg

SMALL = eeg(EIGHT, duration_s=2).data
COLUMNS = ["file", "participant_id", "session", "task", "diagnosis", "age", "sex"]
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def clinic(tmp_path):
    return clinic_edf(tmp_path / "clinic" / "old.edf", SMALL).parent


def draft(clinic, table, *names):
    for name in names:
        clinic_edf(clinic / name, SMALL)
    return app("--import", clinic, table)


@pytest.mark.parametrize("complete", [True, False], ids=["all columns", "columns are added"])
@pytest.mark.parametrize(
    ("codec", "mark", "delimiter", "newline", "word"),
    [
        ("cp1251", "", ";", "\r\n", "Депрессия"),
        ("cp1252", "", ";", "\r\n", "Dépression"),
        ("cp932", "", ",", "\r\n", "うつ病ソ表"),
        ("utf-16-le", "\ufeff", "\t", "\r\n", "Депрессия"),
        ("utf-16-be", "", "\t", "\n", "抑郁症"),
        ("utf-8", "\ufeff", ",", "\r", "Depresión"),
        ("utf-8", "", "|", "\n", "抑郁症"),
    ],
)
def test_a_table_of_text_keeps_its_bytes(clinic, codec, mark, delimiter, newline, word, complete):
    columns = COLUMNS if complete else COLUMNS[:5]
    top = mark + newline.join([f"{word}, approval 44/21", "", delimiter.join(columns)])
    row = delimiter.join(['"clinic/old.edf"', "007", "", "", word, *[""] * (len(columns) - 5)])
    body = newline.join(["", "# checked", row, delimiter * 2, "", "# end"])
    table = clinic.with_name("table.csv")
    table.write_bytes((top + body).encode(codec))
    assert draft(clinic, table, f"{word}.edf") == 0
    added = "" if complete else f"{delimiter}age{delimiter}sex"
    new = delimiter.join([f"clinic/{word}.edf", "", "", "rest", "", "40", "F"])
    expected = (top + added + body + newline + new + newline).encode(codec)
    assert table.read_bytes() == expected
    assert draft(clinic, table) == 0 and table.read_bytes() == expected
    table.write_bytes(expected.replace(f".edf{delimiter}".encode(codec), f".edf{delimiter}8".encode(codec)))
    assert [source.path.name for source in read_listing(table)] == ["old.edf", f"{word}.edf"]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ('"path","subject"\n"clinic/old.edf","1"\n', '"clinic/a, b.edf","","","rest","","40","F"\n'),
        ("file\nclinic/old.edf\n", '"clinic/a, b.edf",,,rest,,40,F\n'),
        ("file participant_id\nclinic/old.edf 1\n", '"clinic/a, b.edf" n/a n/a rest n/a 40 F\n'),
        ('file;"my\nnote";subject\nclinic/old.edf;;1\n\x1a', "clinic/a, b.edf;;;;rest;;40;F\n\x1a"),
    ],
)
def test_new_rows_are_written_like_the_others(clinic, before, after):
    table = clinic.with_name("table.csv")
    table.write_text(before)
    assert draft(clinic, table, "a, b.edf") == 0 and table.read_text().endswith(after)
    assert ("participant_id" in table.read_text()) == ("subject" not in before)


@pytest.mark.parametrize(("codec", "word"), [("cp1251", "Депрессия"), ("cp1252", "Dépression")])
def test_a_name_that_the_encoding_lacks_stops_the_draft(clinic, capsys, codec, word):
    table, content = clinic.with_name("table.csv"), f"file;diagnosis\nclinic/old.edf;{word}\n".encode(codec)
    table.write_bytes(content)
    assert draft(clinic, table, "患者.edf") == 65 and re.search("患者.*UTF-8", capsys.readouterr().err)
    assert table.read_bytes() == content and sorted(table.parent.iterdir()) == [clinic, table]


def test_a_linked_table_stays_linked_and_private(clinic):
    table, link = clinic.parent / "private" / "deep" / "table.csv", clinic.with_name("link.csv")
    assert draft(clinic, table) == 0
    table.chmod(0o600)
    link.symlink_to(table)
    assert draft(clinic, link, "new.edf") == 0 and draft(clinic, link) == 0
    assert link.is_symlink() and table.stat().st_mode & 0o777 == 0o600
    table.write_text(table.read_text().replace(".edf,", ".edf,1"))
    for path in (table, link):
        assert [own.path.resolve() for own in read_listing(path)] == [clinic / "old.edf", clinic / "new.edf"]


@pytest.mark.parametrize("name", ["table.xlsx", "table.tsv"])
def test_names_that_a_table_cannot_hold_are_named(clinic, capsys, name):
    unfit, fit = ["a\x07.edf", "b\n.edf", os.fsdecode(b"c\xff.edf")], ["<d> & _x000A_.edf", 'e".edf']
    assert draft(clinic, clinic.with_name(name), *unfit, *fit) == 0
    log = capsys.readouterr().err
    assert all(repr(f"clinic/{own}") in log for own in unfit)
    assert read_sheet(clinic.with_name(name), ["file"]).column("file") == [f"clinic/{own}" for own in (*fit, "old.edf")]


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, change):
    content = parts(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, own in (content | {SHEET: change(content[SHEET]), "customXml/item1.xml": b"<mine/>"}).items():
            archive.writestr(name, own)


def formatted_workbook(path):
    book, picture = openpyxl.Workbook(), io.BytesIO()
    sheet = book.active
    for row in (["Study log"], [], ["file", "participant_id", "bdi"], ["clinic/old.edf", 7, "=10+5"]):
        sheet.append(row)
    sheet.merge_cells("A1:H1")
    for cell in ("E3", "XFD3", "A5", "C5", "G1048576"):
        sheet[cell].fill = PatternFill("solid", fgColor="FFFF00")
    sheet.row_dimensions[7].height = 30
    Image.new("RGB", (4, 4)).save(picture, "png")
    sheet.add_image(openpyxl.drawing.image.Image(picture), "K1")
    book.save(path)
    rewrite(path, lambda xml: re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>15</v>", xml))
    return path


@pytest.mark.parametrize(
    "spelling",
    [
        lambda xml: xml,
        lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
        lambda xml: re.sub(rb"(<(row|c) [^>]*)></\2>", rb"\1/>", re.sub(rb' r="[ABC]?4"', b"", xml)),
    ],
    ids=["plain", "prefixed", "terse"],
)
def test_a_workbook_keeps_all_that_it_holds(clinic, spelling):
    table = formatted_workbook(clinic.with_name("table.xlsx"))
    rewrite(table, spelling)
    before = parts(table)
    assert draft(clinic, table, "a.edf", "b.edf", "c.edf", "d.edf") == 0
    after = parts(table)
    assert after | {SHEET: b""} == before | {SHEET: b""} and "xl/media/image1.png" in after
    sheet = openpyxl.load_workbook(table, data_only=True).active
    assert [[cell.value for cell in row] for row in sheet["A3:H8"]] == [
        ["file", "participant_id", "bdi", *COLUMNS[2:]],
        ["clinic/old.edf", 7, 15, *[None] * 5],
        *([f"clinic/{name}.edf", None, None, None, "rest", None, 40, "F"] for name in "abcd"),
    ]
    assert {sheet[cell].fill.fgColor.rgb for cell in ("E3", "A5", "C5", "G1048576")} == {"00FFFF00"}
    assert sheet["A1"].value == "Study log" and sheet.row_dimensions[7].height == 30 and b"10+5" in after[SHEET]
    rows = [int(row) for row in re.findall(rb'row r="(\d+)"', after[SHEET])]
    assert rows == sorted(set(rows)) and re.findall(rb'r="([A-Z]+)5"', after[SHEET]) == [b"A", b"C", b"E", b"G", b"H"]


def test_merged_cells_in_the_way_stop_the_draft(clinic, capsys):
    table = formatted_workbook(clinic.with_name("table.xlsx"))
    rewrite(table, lambda xml: xml.replace(b"A1:H1", b"A5:XFD1048576"))
    before = table.read_bytes()
    assert draft(clinic, table, "a.edf") == 65 and "Unmerge" in capsys.readouterr().err
    assert table.read_bytes() == before and read_sheet(table, ["file"]).column("bdi") == ["15"]


@pytest.mark.parametrize("epoch", [datetime(1899, 12, 30), datetime(1904, 1, 1)])
def test_a_workbooks_values_are_read_as_they_are_shown(tmp_path, epoch):
    values = ["007", 12, 0.1 + 0.2, -3, True, date(2021, 3, 4), datetime(2021, 3, 4, 9), time(9, 30), 'a\n"b"', None]
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    sheet.append(["File", *"abcdefghi"])
    sheet.append(values)
    book.save(tmp_path / "t.xlsx")
    (row,) = read_sheet(tmp_path / "t.xlsx", ["file"]).rows
    assert list(row.values()) == ["007", "12", "0.3", "-3", "True", *["2021-03-04"] * 2, "09:30:00", 'a "b"', None]


def test_a_new_table_opens_in_excel(clinic):
    assert draft(clinic, clinic.with_name("table.csv"), "ä.edf") == 0
    text = clinic.with_name("table.csv").read_text(encoding="utf-8")
    assert [row[0] for row in csv.reader(io.StringIO(text))] == ["\ufefffile", "clinic/old.edf", "clinic/ä.edf"]
