"""Reads the cells of a stored table, within limits."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from bids_psyclass.dataset.limits import MAX_LINE_CHARACTERS, MAX_STORED_ROWS
from bids_psyclass.errors import DataError
from bids_psyclass.limits import MAX_DERIVATIVE_BYTES, blocks, require_file_within, require_within

_FIX = "Restore it from its source, or run the command that wrote it again."


def stored_cells(path: Path) -> Iterator[list[str]]:
    """Yield the header, then each row. All have the same number of cells."""
    require_file_within(path, MAX_DERIVATIVE_BYTES, _FIX)
    if path.stat().st_size > MAX_STORED_ROWS:
        n_rows = sum(block.count(b"\n") for block in blocks(path))
        require_within(f"The number of rows of {path}", n_rows, MAX_STORED_ROWS, _FIX)
    with path.open(encoding="utf-8") as file:
        try:
            reader = csv.reader(_lines(path, file), delimiter="\t")
            if not (header := next(reader, None)):
                raise ValueError("it has no header")
            yield header
            for row in reader:
                if len(row) != len(header):
                    raise ValueError(f"line {reader.line_num} has {len(row)} cells, and the header {len(header)}")
                yield row
        except (ValueError, csv.Error) as error:
            raise DataError(f"{path} is damaged: {error}. {_FIX}") from None


def _lines(path: Path, file: IO[str]) -> Iterator[str]:
    what = f"The length of a line of {path}"
    while line := file.readline(MAX_LINE_CHARACTERS + 1):
        require_within(what, len(line), MAX_LINE_CHARACTERS, _FIX)
        yield line
