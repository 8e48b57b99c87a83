"""Opens the zip files that workbooks and NumPy archives are, within limits."""

import re
import zipfile
import zlib
from pathlib import Path

from bids_psyclass.limits import blocks, require_within

MAX_MEMBERS = 50_000
#: What `zipfile` raises on a damaged or encrypted file.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError)
_LEAST_ENTRY_BYTES = 46
#: The end record lies within so many bytes of the end, with its comment and the locator of a ZIP64 record.
_TAIL_BYTES = 66_000


def open_zip(path: Path, fix: str) -> zipfile.ZipFile:
    """Open a zip file. A member that is read in blocks then takes no more memory than its stated size."""
    if _most_directory_bytes(path) > _LEAST_ENTRY_BYTES * MAX_MEMBERS:
        n_members = sum(block.count(b"PK\x01\x02") for block in blocks(path))
        require_within(f"The number of parts of {path}", n_members, MAX_MEMBERS, fix)
    archive = zipfile.ZipFile(path)
    # The other methods unpack a whole block at once, however large it becomes.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in archive.infolist()):
        archive.close()
        raise zipfile.BadZipFile("unusual compression")
    return archive


def _most_directory_bytes(path: Path) -> int:
    """Bound the size of the central directory, all of which `zipfile` parses whatever number of parts is stated."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(size - _TAIL_BYTES, 0))
        tail = file.read()
    if b"PK\x06\x07" in tail:
        return size
    stated = (tail[end.start() + 12 : end.start() + 16] for end in re.finditer(b"PK\x05\x06", tail))
    return min(size, max((int.from_bytes(field, "little") for field in stated), default=0))
