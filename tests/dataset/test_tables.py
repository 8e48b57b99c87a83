import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_psyclass.cohort.labels import read_labels
from bids_psyclass.dataset import tables
from bids_psyclass.dataset.participants import read_participants
from bids_psyclass.dataset.sidecars import read_json
from bids_psyclass.dataset.tables import read_table, to_measure
from bids_psyclass.derivatives.storage import read_rows, table_bytes
from bids_psyclass.errors import DataError
from bids_psyclass.settings.options import Labelling
from tests.datasets import write_table

WORDS = st.text("abcµé 123", min_size=1, max_size=8).map(str.strip).filter(bool)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    rows=st.lists(st.tuples(WORDS, st.none() | WORDS), min_size=1, max_size=5),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "latin-1"]),
    delimiter=st.sampled_from("\t;,"),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    padding=st.sampled_from(["", " ", "  "]),
    title=st.sampled_from([[], ["Our study"], ["", "Exported today", ""]]),
)
def test_a_table_reads_the_same_however_it_was_saved(
    tmp_path_factory, rows, encoding, delimiter, newline, padding, title
):
    lines = [delimiter.join(f"{padding}{cell or 'n/a'}{padding}" for cell in row) for row in [("Name", "units"), *rows]]
    path = tmp_path_factory.getbasetemp() / "table.tsv"
    path.write_bytes(newline.join(title + lines).encode(encoding))
    table = read_table(path, ["name"])
    assert list(zip(table.column("name"), table.column("units"), strict=True)) == rows


@pytest.mark.parametrize(
    ("text", "value"),
    [("23,5", 23.5), ("89+", 89), ("18-25", 21.5), (">89", 89), ("-3", -3), ("old", None), ("inf", None)],
)
def test_numbers_as_people_write_them(text, value):
    assert to_measure(text) == value


def ids(tmp_path, folders, *rows):
    write_table(tmp_path / "participants.tsv", *rows)
    return read_participants(tmp_path, folders).values(rows[0][1])


def test_ids_are_matched_to_their_folders(tmp_path):
    rows = ("Participant_ID", "GROUP"), ("1", "a"), ("sub-2", "b"), ("sub-2", "b"), ("sub-9", "c")
    assert ids(tmp_path, ["sub-001", "sub-002", "sub-003"], *rows) == {
        "sub-001": "a",
        "sub-002": "b",
        "sub-003": None,
        "sub-9": "c",
    }


def test_a_column_may_stand_twice_if_both_agree(tmp_path):
    assert ids(tmp_path, ["sub-1"], ("participant_id", "dx", "DX"), ("sub-1", "a", "a")) == {"sub-1": "a"}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("participant_id", "dx"), ("1", "a")], "fits the folders sub-01, sub-001"),
        ([("participant_id", "dx"), ("sub-01", "a"), ("sub-01", "b")], "two rows for sub-01 that differ in dx"),
        ([("participant_id", "dx", "dx"), ("sub-01", "a", "b")], "column dx twice"),
        ([("who", "dx"), ("sub-01", "a")], "no participant_id column"),
        ([("participant_id", "dx"), ("sub-01", "a", "b")], "line 2"),
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, rows, message):
    with pytest.raises(DataError, match=message):
        ids(tmp_path, ["sub-01", "sub-001"], *rows)


def test_a_table_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MAX_TABLE_ROWS", 3)
    with pytest.raises(DataError, match="past the limit of 3"):
        read_table(write_table(tmp_path / "t.tsv", ["name"], *"abcde"), ["name"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_sidecars_in_any_encoding(tmp_path, encoding):
    (tmp_path / "a.json").write_text('{"Units": "µV",\r\n}', encoding)
    assert read_json(tmp_path / "a.json") == {"Units": "µV"}


def test_written_text_is_no_formula_and_reads_back(tmp_path):
    cells = ["=1+1", "@x", "-a", 'say "no"', "-1.5"]
    (tmp_path / "t.tsv").write_bytes(table_bytes(["x"], [[cell] for cell in cells]))
    assert (tmp_path / "t.tsv").read_text().splitlines()[1:4] == ["'=1+1", "'@x", "'-a"]
    assert [row["x"] for row in read_rows(tmp_path / "t.tsv")] == cells


def test_stray_bytes_and_full_width_digits(tmp_path):
    (tmp_path / "t.tsv").write_bytes("name\nZürich\n２３．５\n".encode() + "µV Größe".encode("latin-1"))
    assert read_table(tmp_path / "t.tsv", ["name"]).column("name") == ["Zürich", "23.5", "µV Größe"]


@pytest.mark.parametrize(
    ("codec", "name", "labels"),
    [
        ("gbk", "GBK", ("抑郁症", "对照")),
        ("gbk", "GBK", ("男", "女")),
        ("cp932", "Shift-JIS", ("うつ病", "コントロール")),
        ("cp949", "CP949", ("우울증", "대조군")),
        ("cp1251", "CP1251", ("Депрессия", "Норма")),
    ],
)
def test_another_script_is_never_garbled(tmp_path, codec, name, labels):
    text = f"participant_id\tgroup\tdx\nsub-1\t{labels[0]}\tMDD\nsub-2\t{labels[1]}\tHC\n"
    (tmp_path / "participants.tsv").write_bytes(text.encode(codec))
    people = read_participants(tmp_path, ["sub-1", "sub-2"])
    assert len(set(people.values("group").values())) == 2
    assert list(read_labels([people], Labelling())[0].diagnosis.values()) == ["MDD", "control"]
    for flag in ("label_column", "site_column", "person_column"):
        with pytest.raises(DataError, match=f"{name}.*Save it as UTF-8"):
            read_labels([people], Labelling(**{flag: "group"}))


def test_a_workbook_is_named_as_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "labels.xlsx", "w") as workbook:
        workbook.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(DataError, match="is a workbook"):
        read_table(tmp_path / "labels.xlsx", ["participant_id"])
