"""Text files of samples, which may be compressed. They are measured a block at a time before they are loaded."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.limits import (
    MAX_DURATION_S,
    MAX_SAMPLE_TEXT_BYTES,
    MAX_TEXT_SERIES,
    SPLIT,
    require_plausible_samples,
)
from bids_psyclass.errors import DataError
from bids_psyclass.limits import BLOCK_BYTES, LimitError, require_file_within, require_unpacked_within, require_within
from bids_psyclass.textfiles import decode, plain_lines, read_text, text_blocks

#: On average, with its delimiter and padding.
MAX_NUMBER_CHARACTERS = 100
#: Each character as 0 if it is part of a cell, and as a space if it lies between cells.
_KINDS = bytes(
    code if code == ord("\n") else ord(" " if code <= 32 or code == ord(";") else "0") for code in range(256)
)


_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}
_UNPACKING_FAULTS = (EOFError, OSError, lzma.LZMAError, zlib.error)


def _opener(path: Path) -> Any:
    with path.open("rb") as file:
        return _UNPACKERS.get(file.read(3), open)


def is_compressed(path: Path) -> bool:
    return _opener(path) is not open


def first_bytes(path: Path, n: int) -> bytes:
    """Read the start of a file's content, which is empty if it cannot be unpacked."""
    opener = _opener(path)
    with suppress(*_UNPACKING_FAULTS), opener(path, "rb") as file:
        return file.read(n)
    return b""


def unpacked_bytes(path: Path) -> bytes:
    blocks, opener, size = [], _opener(path), path.stat().st_size
    try:
        with opener(path, "rb") as file:
            while block := file.read(BLOCK_BYTES):
                blocks.append(block)
                require_unpacked_within(path.name, file.tell(), size, "Unpack it, or export it as EDF.")
    except _UNPACKING_FAULTS:
        raise DataError(f"{path.name} cannot be unpacked. Restore it from its source.") from None
    return b"".join(blocks)


def read_numbers_text(path: Path, n_channels: int, sfreq: float) -> str:
    """Read the text of a file of samples that is within the limits. `n_channels` is 0 if it is not known."""
    require_file_within(path, MAX_SAMPLE_TEXT_BYTES, "Export the recording as EDF.")
    if not is_compressed(path):
        _require_plausible(path, text_blocks(path), n_channels, sfreq)
        return read_text(path, MAX_SAMPLE_TEXT_BYTES)
    text = plain_lines(decode(unpacked_bytes(path), path.name))
    _require_plausible(
        path, (text[at : at + BLOCK_BYTES] for at in range(0, len(text), BLOCK_BYTES)), n_channels, sfreq
    )
    return text


def _require_plausible(path: Path, blocks: Iterable[str], n_channels: int, sfreq: float) -> None:
    n_lines = n_cells = n_characters = 0
    for block in blocks:
        by_commas = delimiter_of(block[-20_000:].split("\n")[-50:-1] or [block[-2000:]]) == ","
        kinds = (block.replace(",", " ") if by_commas else block).encode("ascii", "replace").translate(_KINDS)
        n_lines += kinds.translate(None, b" ").count(b"0\n")
        n_cells += kinds.count(b"0 ") + kinds.count(b"0\n")
        n_characters += len(block)
        if n_characters > MAX_NUMBER_CHARACTERS * n_cells + 16 * BLOCK_BYTES:
            raise LimitError(
                f"{path.name} is past the limit of {MAX_NUMBER_CHARACTERS} characters a number. "
                "Save it as a table of plain numbers."
            )
    n_series = min(n_lines, -(-n_cells // max(n_lines, 1)))
    require_within(f"The lesser of the numbers of rows and columns of {path.name}", n_series, MAX_TEXT_SERIES, SPLIT)
    n_times = n_cells / max(n_series, n_channels, 1)
    # Titles and names count as cells here, so a file at the limit is left to the exact check once it is read.
    at_the_limit = n_times < 1.001 * MAX_DURATION_S * sfreq
    require_plausible_samples(max(n_channels, 1), 0.999 * n_times if at_the_limit else n_times, sfreq)


def delimiter_of(lines: Sequence[str]) -> str:
    """Find the delimiter of a file's last lines, as a regular expression. A comma may also be the decimal sign."""
    last = "".join(lines[-1:]).strip()
    spaced = "," not in last or bool(re.search(r"\d,\d+ +-?\d", last))
    spaced = spaced or all(re.fullmatch(r" *-?\d+(,\d+)? *", line) for line in lines)
    return next((sign for sign in "\t;" if sign in last), r"\s+" if spaced else ",")
