import json

import pytest

from bids_psyclass.derivatives.locks import BusyError, locked
from bids_psyclass.derivatives.merging import SharedTable, merge_json
from bids_psyclass.derivatives.ownership import EditedError, OnEdit, Owned, Written
from bids_psyclass.derivatives.storage import checksum
from tests.datasets import contents
from tests.folders import killed


def test_only_our_unchanged_files_are_replaced_and_removed(tmp_path):
    owned = Owned(tmp_path, "set", OnEdit.STOP)
    owned.update({"a/one": b"1", "b/two": b"2", "c/three": b"3"})
    (tmp_path / "b/mine").write_text("mine")
    owned.update({"a/one": b"new"})
    assert set(contents(tmp_path)) == {"a/one", "b/mine", "code/written/set.json"} and not (tmp_path / "c").exists()
    assert (tmp_path / "a/one").read_text() == "new"


@pytest.mark.parametrize(
    ("rule", "new", "in_place", "kept"),
    [
        (OnEdit.KEEP, b"new", "mine", False),
        (OnEdit.KEEP, None, "mine", False),
        (OnEdit.STOP, b"old", "mine", False),
        (OnEdit.SET_ASIDE, b"old", "mine", False),
        (OnEdit.SET_ASIDE, b"new", "new", True),
        (OnEdit.REMAKE, b"old", "old", True),
        (OnEdit.REMAKE, None, None, True),
    ],
)
def test_an_edit_is_never_lost(tmp_path, caplog, rule, new, in_place, kept):
    owned, path = Owned(tmp_path, "set", rule), tmp_path / "file"
    owned.update({"file": b"old"})
    path.write_text("mine")
    owned.update({"file": new})
    assert (path.read_text() if path.exists() else None) == in_place and "(file)" in caplog.text
    assert [own.read_text() for own in tmp_path.glob("code/kept/*")] == ["mine"] * kept


@pytest.mark.parametrize("files", [{"edited": b"new"}, {}, {"edited": b"old", "foreign": b"new"}])
def test_a_conflict_stops_before_any_write(tmp_path, files):
    owned = Owned(tmp_path, "set", OnEdit.STOP)
    owned.update({"edited": b"old", "other": b"old"})
    (tmp_path / "edited").write_text("mine"), (tmp_path / "foreign").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(EditedError, match="foreign" if "foreign" in files else "edited"):
        owned.update({"other": b"new"} | files)
    assert contents(tmp_path) == before


def test_a_second_edit_does_not_replace_the_first(tmp_path):
    for text in ("first", "second"):
        (tmp_path / "file").write_text(text)
        Owned(tmp_path, "set").update({"file": b"ours"})
    assert {path.read_text() for path in tmp_path.glob("code/kept/*")} == {"first", "second"}


def test_a_record_cannot_reach_outside_its_folder(tmp_path):
    (tmp_path / "outside").write_text("x")
    Owned(tmp_path / "folder", "set", known=Written({"../outside": checksum(b"x")})).update({"file": b"1"})
    assert (tmp_path / "outside").exists()


@pytest.mark.parametrize("after", range(5))
def test_a_killed_update_is_finished_by_another_one(tmp_path, after):
    owned = Owned(tmp_path, "set", OnEdit.STOP)
    owned.update({"a": b"1", "b": b"1"})
    assert killed(lambda: owned.update({"a": b"2", "c": b"2"}), after)
    owned.update({"d": b"3"})
    assert set(contents(tmp_path)) == {"d", "code/written/set.json"}


def test_a_lock_is_exclusive_and_leaves_nothing(tmp_path):
    path = tmp_path / "new" / ".lock"
    with locked(path, "it"), pytest.raises(BusyError, match="working on it"), locked(path, "it"):
        pass
    assert not list(tmp_path.iterdir())


def merged(path, wanted, base=None):
    result = SharedTable(path, "id", base or {}).merge(wanted, list(next(iter(wanted.values()))))
    path.write_bytes(result.content)
    return result


def test_a_table_keeps_the_users_rows_columns_comments_and_spellings(tmp_path):
    path = tmp_path / "table.tsv"
    first = merged(path, {"a": {"x": "20.50", "y": "1"}, "b": {"x": "2", "y": "1"}, "c": {"x": "3", "y": "1"}})
    text = "Study 44\nid\tx\ty\tmine\na\t20.5\t1\t?\n# checked\nb\t2\t1\tkeep\nc\t3\t1\tn/a\nz\t9\tn/a\tДа\n"
    path.write_bytes(text.replace("\n", "\r\n").encode("cp1251"))
    result = merged(path, {"a": {"x": "21"}, "d": {"x": "4"}}, first.cells)
    expected = "Study 44\nid\tx\tmine\na\t21\t?\n# checked\nb\tn/a\tkeep\nz\t9\tДа\nd\t4\tn/a\n"
    assert path.read_bytes().decode("cp1251") == expected and result.leftover_rows == ["b"] and not result.conflicts


@pytest.mark.parametrize(
    ("theirs", "ours", "value", "conflict"),
    [
        ("A", "B", "B", False),
        ("C", "A", "C", False),
        ("C", "B", "C", True),
        ("B", "B", "B", False),
        ("C", None, "C", True),
    ],
)
def test_cells_and_keys_merge_three_ways(tmp_path, theirs, ours, value, conflict):
    table, sidecar = tmp_path / "table.tsv", tmp_path / "sidecar.json"
    base = merged(table, {"a": {"x": "A"}}).cells
    table.write_text(f"id\tx\na\t{theirs}\n")
    assert bool(merged(table, {"a": {"x": ours}}, base).conflicts) == conflict
    assert table.read_text() == f"id\tx\na\t{value}\n"
    base = merge_json(sidecar, {"x": "A"}, {}).cells
    sidecar.write_text(json.dumps({"x": theirs, "mine": [1]}))
    result = merge_json(sidecar, {"x": ours} if ours else {}, base)
    assert json.loads(result.content) == {"x": value, "mine": [1]} and bool(result.conflicts) == conflict
