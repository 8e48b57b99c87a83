"""How derivative files are written and read back. A file appears whole or not at all."""

import csv
import hashlib
import io
import json
import math
import os
import re
import socket
import uuid
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from bids_psyclass.derivatives.shapes import has_shape
from bids_psyclass.derivatives.tsv import stored_cells
from bids_psyclass.errors import DataError, StorageError
from bids_psyclass.limits import load_json
from bids_psyclass.version import FORMAT_VERSION

_FORMULA = re.compile(r"'*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def write_atomically(path: Path, content: bytes) -> None:
    """Write under a hidden name, then rename. Jobs that write the same file at once do not mix."""
    draft = path.with_name(f".{_host()}-{os.getpid()}-{uuid.uuid4().hex[:12]}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise storage_error(error, path) from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def storage_error(error: OSError, path: object = None) -> StorageError:
    return StorageError(
        f"{path or error.filename or 'A file'} cannot be read or written: {error.strerror or error}. Free some space "
        "or fix the permissions, then run the same command again; finished work is kept."
    )


def remove_drafts(folder: Path) -> None:
    """Remove the half-written files that killed processes of this machine have left in a folder."""
    for draft in folder.glob(f".{_host()}-*.part"):
        try:
            os.kill(int(draft.name.split("-")[1]), 0)
        except ProcessLookupError:
            draft.unlink(missing_ok=True)
        except (PermissionError, ValueError):
            continue


def _host() -> str:
    return digest(socket.gethostname())[:8]


def write_if_changed(path: Path, content: bytes) -> None:
    if not path.is_file() or path.stat().st_size != len(content) or path.read_bytes() != content:
        write_atomically(path, content)


def checksums(files: Mapping[str, bytes]) -> dict[str, str]:
    """Return the checksums by which `intact` knows some files."""
    return {name: checksum(content) for name, content in files.items()}


def checksum(content: bytes) -> str:
    return f"{len(content)}:{zlib.crc32(content):08x}"


def file_checksum(path: Path) -> str:
    """Return the `checksum` of a file of any size."""
    size = crc = 0
    with path.open("rb") as file:
        while block := file.read(1 << 22):
            size, crc = size + len(block), zlib.crc32(block, crc)
    return f"{size}:{crc:08x}"


def intact(folder: Path, files: Mapping[str, str]) -> bool:
    try:
        return all(_has_checksum(folder / name, expected) for name, expected in files.items())
    except OSError:
        return False


def _has_checksum(path: Path, expected: str) -> bool:
    return expected.startswith(f"{path.stat().st_size}:") and file_checksum(path) == expected


def digest(*parts: object) -> str:
    """Make a short key that changes whenever any of some JSON values does."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def json_bytes(content: Mapping[str, Any]) -> bytes:
    return (json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n").encode(errors="replace")


def record_bytes(content: Mapping[str, Any]) -> bytes:
    """Encode a JSON record with its format version, sealed so that damage shows even where the JSON stays valid."""
    plain = json.loads(json_bytes({"FormatVersion": FORMAT_VERSION, **content}))
    return json_bytes(plain | {"Seal": digest(plain)})


def read_record(path: Path, shape: Any = Any) -> dict[str, Any] | None:
    """Read a record, or give None if it is absent, is damaged, or does not fit the dataclass `shape`.

    One from a newer release, or past a limit, is refused, not replaced.
    """
    try:
        content = load_json(path, "Restore it from its source, or delete it so that it is made again.")
        version = content["FormatVersion"]
        newer = version > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if newer:
        raise DataError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "A newer release wrote it, so upgrade bids_psyclass."
        )
    return content if content.pop("Seal", None) == digest(content) and has_shape(shape, content) else None


def table_bytes(columns: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    lines = ["\t".join(map(cell_text, row)) for row in (columns, *rows)]
    return ("\n".join(lines) + "\n").encode(errors="replace")


def cell_text(value: object) -> str:
    if isinstance(value, str):
        text = " ".join(value.split()) or "n/a"
        # The apostrophe keeps a spreadsheet from running a dataset's text as a formula.
        text = "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
        return '"' + text.replace('"', '""') + '"' if '"' in text else text
    if isinstance(value, Integral):
        return str(value)
    return f"{value:.7g}" if isinstance(value, Real) and math.isfinite(value) else "n/a"


def read_cells(source: Path | bytes) -> Iterator[list[str]]:
    """Read the header and the rows of a table that `table_bytes` made, as they are written."""
    return (
        stored_cells(source) if isinstance(source, Path) else csv.reader(io.StringIO(source.decode()), delimiter="\t")
    )


def read_rows(source: Path | bytes) -> list[dict[str, str]]:
    rows = read_cells(source)
    header = list(map(unguarded, next(rows)))
    return [dict(zip(header, map(unguarded, row), strict=True)) for row in rows]


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def arrays_bytes(arrays: Mapping[str, Any]) -> bytes:
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    return content.getvalue()


def number(text: str) -> float:
    """Parse a numeric cell, with NaN for `n/a`."""
    return math.nan if text == "n/a" else float(text)
