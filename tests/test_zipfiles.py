"""The limit on the number of parts of a zip file."""

import zipfile

import pytest

from bids_psyclass.errors import DataError
from bids_psyclass.zipfiles import MAX_MEMBERS, open_zip


@pytest.mark.parametrize("n_parts", [MAX_MEMBERS + 1, 70_000], ids=["plain", "zip64"])
def test_too_many_parts_are_refused(tmp_path, n_parts):
    with zipfile.ZipFile(tmp_path / "many.zip", "w") as archive:
        for part in range(n_parts):
            archive.writestr(str(part), b"")
        archive.comment = b"a comment"
    with pytest.raises(DataError, match="number of parts"):
        open_zip(tmp_path / "many.zip", "")


def test_the_contents_of_a_part_are_not_counted_as_parts(tmp_path):
    with zipfile.ZipFile(tmp_path / "one.zip", "w") as archive:
        archive.writestr("part", b"PK\x01\x02" * 1_000_000)
    with open_zip(tmp_path / "one.zip", "") as archive:
        assert archive.namelist() == ["part"]
