"""Adds rows and columns to a table of text. Its bytes stay as they are, and what is added is written like them."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bids_psyclass.dataset.tables import Header, column_key, split_table
from bids_psyclass.errors import DataError, listing
from bids_psyclass.textfiles import encode_like, read_text, unicode_encoding


def new_text(path: Path, columns: Sequence[str], rows: Sequence[Mapping[str, str]]) -> bytes:
    """Give a new table's header. Excel takes text for UTF-8 only if it starts with a byte-order mark."""
    plain = all(cell.isascii() for row in rows for cell in row.values())
    return (_usual_delimiter(path).join(columns) + "\n").encode("ascii" if plain else "utf-8-sig")


def extended_text(path: Path, keys: Sequence[str], added: Sequence[str], rows: Sequence[Mapping[str, str]]) -> bytes:
    """Give the table's content with more names in its header, and more rows at its end. Earlier rows stay short."""
    header, content = _header(path, keys), path.read_bytes()
    # Latin-1 gives each byte a character of its own, and no legacy encoding has a line end within a letter.
    codec = unicode_encoding(content).replace("utf-8", "latin-1")
    try:
        text = content.decode(codec, "surrogatepass")
    except UnicodeDecodeError:
        raise DataError(f"{path.name} is cut off within a character. Save it again as UTF-8.") from None
    body = text.rstrip("\x1a\0")
    # Lines stand at the even places, and their ends at the odd ones.
    pieces = re.split(r"(\r\n|\r|\n)", body)
    last = 2 * (header.first_line + header.n_lines - 1)
    newline, heading = (pieces[last + 1 :] or pieces[1:] or ["\n"])[0], pieces[last]
    quoted = heading.endswith('"') and f'"{header.delimiter}"' in heading
    if added:
        longer = heading + header.delimiter + _line(added, header, quoted)
        pieces[last:] = [longer if piece == heading else piece for piece in pieces[last:]]
    columns = [*header.cells, *added]
    places = {column_key(name): place for place, name in reversed(list(enumerate(columns)))}
    lines = [""] if pieces[-1] else []
    for row in rows:
        cells = {places[column_key(name)]: cell for name, cell in row.items()}
        lines.append(_line([cells.get(place, "") for place in range(len(columns))], header, quoted))
    if (new := encode_like(newline.join([*lines, ""]), content, path.name)) is None:
        raise _unwritable(path, rows)
    return "".join(pieces).encode(codec, "surrogatepass") + new + text[len(body) :].encode(codec)


def _header(path: Path, keys: Sequence[str]) -> Header:
    """Find the header. One that has a single column shows no delimiter, so it gets the usual one."""
    header, rows = split_table(path.name, read_text(path), keys)
    usual = _usual_delimiter(path)
    if len(header.cells) == 1 and not any(usual in cell for row in rows for cell in row):
        return replace(header, delimiter=usual)
    return header


def _usual_delimiter(path: Path) -> str:
    return "," if path.suffix.lower() == ".csv" else "\t"


def _line(cells: Sequence[str], header: Header, quoted: bool) -> str:
    if header.delimiter == " ":
        cells = [cell or "n/a" for cell in cells]
    if header.quoting == csv.QUOTE_NONE:
        return header.delimiter.join(cells)
    text = io.StringIO()
    csv.writer(
        text, delimiter=header.delimiter, lineterminator="", quoting=csv.QUOTE_ALL if quoted else csv.QUOTE_MINIMAL
    ).writerow(cells)
    return text.getvalue()


def _unwritable(path: Path, rows: Sequence[Mapping[str, str]]) -> DataError:
    names = [cell for row in rows for cell in row.values() if not cell.isascii()]
    return DataError(
        f"{path.name} is not in Unicode, and not all of these names can be written safely in its encoding: "
        f"{listing(names, 4)}. Nothing was changed. Save the table as UTF-8 (in Excel: CSV UTF-8), or rename the files."
    )
