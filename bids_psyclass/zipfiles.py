"""Opens the zip files that workbooks and NumPy archives are, within limits."""

import zipfile
import zlib
from pathlib import Path

from bids_psyclass.limits import blocks, require_within

MAX_MEMBERS = 50_000
#: What `zipfile` raises on a damaged or encrypted file.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError)
_LEAST_ENTRY_BYTES = 46


def open_zip(path: Path, fix: str) -> zipfile.ZipFile:
    """Open a zip file. A member that is read in blocks then takes no more memory than its stated size."""
    if path.stat().st_size > _LEAST_ENTRY_BYTES * MAX_MEMBERS:
        n_members = sum(block.count(b"PK\x01\x02") for block in blocks(path))
        require_within(f"The number of parts of {path}", n_members, MAX_MEMBERS, fix)
    archive = zipfile.ZipFile(path)
    # The other methods unpack a whole block at once, however large it becomes.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in archive.infolist()):
        archive.close()
        raise zipfile.BadZipFile("unusual compression")
    return archive
