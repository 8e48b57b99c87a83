"""Find a table's column of ids by its values, and with it the header and the rows that are participants."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import comb, log

from bids_psyclass.dataset.labels.grids import Grid
from bids_psyclass.dataset.labels.ids import Folders
from bids_psyclass.dataset.labels.redcap import REDCAP_COLUMNS
from bids_psyclass.dataset.participants import ID, ID_COLUMNS, SESSION_COLUMNS
from bids_psyclass.dataset.tables import HEADER_WITHIN_LINES, column_key, to_number
from bids_psyclass.errors import DataError, listing

_USUAL = [column_key(name) for name in ID_COLUMNS]
_REDCAP = set(map(column_key, REDCAP_COLUMNS))
_ID_HEADER = re.compile(
    r"(?i)(subj(ect)?|participant|patient|proband|record|study|eeg)[\W_]*(id|code|number|no|nr|#)\.?"
    r"|subj|patient|proband|pid"
)
_OF_RECORDING = re.compile(r"(?i)bids|folder|file|eeg[\W_]*(id|code|n[uor]|#|$)")
_OF_ID = re.compile(r"(?i:(\b|_)(id|code|no|nr)(\b|_)|subj|participant)|[a-z]I[Dd]\b")
#: Headers of columns that count the rows, or that point to another participant.
_NOT_OWN_ID = re.compile(
    r"(?i)^(no|nr|n|#|unnamed.*)?\.?$|(\b|_)(row|index|order|rank|match|pair|twin|sibling|partner|family)"
)
_SUMMARY = re.compile(
    r"(?i)(mean|average|avg|median|total|sum|count|min(imum)?|max(imum)?|std|stdev|sd|sem)([ :=(±].*)?|n\s*([=:].*)?"
)
#: Columns that fit at least this share of the best one's folders are its rivals.
_RIVAL = 0.8
#: Plain numbers are ids if numbers of their range would fit the folders as well with at most this probability.
_CHANCE = 1e-3
#: Scores can fit fewer folders than this one to one by chance.
_FEW = 5
FIX = f"Give the column of ids the header {ID}."


@dataclass(frozen=True)
class IdColumn:
    """A column that may hold the ids."""

    place: int
    header_row: int
    header: str
    cells: dict[int, str]  #: by row, without summary rows
    fits: dict[int, str]  #: by row, the key of the folder

    @property
    def n_folders(self) -> int:
        return len(set(self.fits.values()))

    @property
    def is_usual(self) -> bool:
        return column_key(self.header) in _USUAL

    @property
    def is_numeric(self) -> bool:
        return all(to_number(self.cells[row]) is not None for row in self.fits)

    @property
    def counts_rows(self) -> bool:
        """Whether it holds 1, 2, 3 and so on."""
        return len(self.cells) > 2 and all(to_number(cell) == n for n, cell in enumerate(self.cells.values(), 1))

    @property
    def is_padded(self) -> bool:
        """Whether it has numbers such as 05, which counts and scores do not."""
        return any(re.fullmatch(r"0\d+", cell) for cell in self.cells.values())

    @property
    def shown(self) -> str:
        return f"{self.header or f'column {self.place + 1}'} ({listing(dict.fromkeys(self.cells.values()), 3)})"

    def contradicts(self, other: "IdColumn") -> bool:
        """Tell whether the columns give a row different folders, or a folder different rows."""
        both, folders = self.fits.keys() & other.fits.keys(), set(other.fits.values())
        moved = any(key in folders for row, key in self.fits.items() if row in other.cells and row not in both)
        return moved or any(self.fits[row] != other.fits[row] for row in both)


def fitting_columns(grid: Grid, folders: Folders) -> list[IdColumn]:
    """List the columns under a header in which some value fits a folder, and those with a usual header of ids."""
    fit, found = cache(folders.fit), []
    stated = [place for place, name in enumerate(grid.rows[0]) if grid.has_header and name == ID]
    for place in stated or range(grid.width):
        cells = grid.column(place)
        header_row = 0 if grid.has_header else _header_row(grid, cells, [bool(fit(cell)) for cell in cells])
        if header_row is None:
            continue
        summaries = _summary_rows(grid, cells, folders)
        kept = {
            row: cell
            for row, cell in enumerate(cells)
            if row > header_row and cell and cell != cells[header_row] and row not in summaries
        }
        fits = {row: key for row, cell in kept.items() if (key := fit(cell))}
        column = IdColumn(place, header_row, cells[header_row], kept, fits)
        found += [column] if fits or column.is_usual else []
    return found


def _header_row(grid: Grid, cells: Sequence[str], fits: Sequence[bool]) -> int | None:
    """Find the header above a column's first id. It is the row with the most words, unless it has a usual name."""
    first = fits.index(True) if any(fits) else len(cells)
    numbered = any(fits) and any(map(str.isdigit, cells[first]))

    def rank(row: int) -> tuple[bool, int, int]:
        n_words = sum(bool(cell) and to_number(cell) is None for cell in grid.rows[row])
        return column_key(cells[row]) in _USUAL, n_words, row if numbered else -row

    above = range(min(first, HEADER_WITHIN_LINES))
    rows = [row for row in above if any(grid.rows[row]) and not (numbered and cells[row][-1:].isdigit())]
    return max(rows, key=rank, default=None)


def _summary_rows(grid: Grid, cells: Sequence[str], folders: Folders) -> set[int]:
    """Find the rows such as Mean. In the column of ids they may have that word, or at the foot a count."""
    found = {
        row
        for row, cell in enumerate(cells)
        if _SUMMARY.fullmatch(cell) and (not folders.fit(cell) or folders.number_of(cell))
    }
    for row in reversed(range(len(cells))):
        if cells[row] and row not in found:
            place, word = next((place, cell) for place, cell in enumerate(grid.rows[row]) if cell)
            # A word that also stands in other rows, such as the diagnosis SD, is a value.
            if not _SUMMARY.fullmatch(word) or to_number(cells[row]) is None or grid.column(place).count(word) > 1:
                break
            found.add(row)
    return found


def id_column(
    grid: Grid, columns: Sequence[IdColumn], folders: Folders, known: Collection[str] = ()
) -> IdColumn | None:
    """Choose the column of ids, or refuse to choose between several. `known` has the other sheets' headers of ids."""
    usual = sorted((item for item in columns if item.is_usual), key=lambda item: _USUAL.index(column_key(item.header)))
    if usual and column_key(usual[0].header) == column_key(ID):
        return usual[0]
    likely = [item for item in columns if item.fits and _holds_ids(grid, item, folders, known)]
    if best := next((item for item in usual if item.fits), None):
        rivals = [item for item in likely if best.is_numeric and item.n_folders >= best.n_folders]
    elif best := max(likely, key=lambda item: (item.n_folders, not item.is_numeric), default=None):
        rivals = [item for item in likely if item.n_folders >= _RIVAL * best.n_folders]
    else:
        return usual[0] if usual else None
    rivals += _doubts(grid, best, columns, folders)
    if disagreeing := {item.place: item for item in rivals if item.contradicts(best)}:
        shown = listing(item.shown for item in (best, *disagreeing.values()))
        raise DataError(f"{grid.name} has several columns that could be the ids, and they disagree: {shown}. {FIX}")
    return best


def _doubts(grid: Grid, best: IdColumn, columns: Sequence[IdColumn], folders: Folders) -> Iterator[IdColumn]:
    """Yield the columns that would not be chosen as the ids, but may show that the chosen column is another numbering.

    Ids under a usual header are beyond doubt if they are spelled as the folders are, and are no plain numbers.
    """
    is_plain = best.is_usual and not any(folders.number_of(best.cells[row]) for row in best.fits)
    if is_plain and not best.is_numeric:
        return
    is_sure = best.is_numeric and _are_id_numbers({best.cells[row] for row in best.fits}, folders)
    headers, fit_file, named_in = grid.rows[best.header_row], cache(folders.fit_file), cache(folders.named_in)
    others = [item for item in columns if item.place != best.place]
    naming, confirmed = [], set[int]()
    for place in (place for place in range(grid.width) if place != best.place):
        cells = {row: cell for row, cell in enumerate(grid.column(place)) if cell and row in best.cells}
        column = IdColumn(place, best.header_row, "".join(headers[place : place + 1]), cells, {})
        if files := {row: key for row, cell in cells.items() if (key := fit_file(cell))}:
            others.append(replace(column, fits=files))
        if names := {row: keys for row, cell in cells.items() if (keys := named_in(cell))}:
            confirmed |= {row for row, keys in names.items() if best.fits.get(row) in keys}
            naming.append((column, names))
    # A remark about somebody else does not outweigh ids that are more than a count.
    allowed = len(best.cells) / 2 if is_plain and (is_sure or best.is_padded) else 0
    for column, names in naming:
        fits = {row: min(keys) for row, keys in names.items() if row not in confirmed}
        if len(fits) > allowed and not (column.header and _NOT_OWN_ID.search(column.header)):
            yield replace(column, cells={row: column.cells[row] for row in fits}, fits=fits)
    if not is_sure and 2 * len(confirmed) <= len(best.fits):
        yield from (item for item in others if _is_second_numbering(grid, item, best, folders))


def _is_second_numbering(grid: Grid, column: IdColumn, best: IdColumn, folders: Folders) -> bool:
    """Tell whether a column gives the rows a folder each, as ages and scores would not. It may have gaps."""
    if column.n_folders < max(2, _RIVAL * len(set(column.cells.values()))) or not could_be_ids(grid, column, folders):
        return False
    if _NOT_OWN_ID.search(column.header):
        return False
    if column.is_padded or _OF_RECORDING.search(column.header):
        return True
    if column.counts_rows and column.cells.keys() >= best.cells.keys():
        return False
    return bool(_OF_ID.search(column.header)) or column.n_folders >= max(_FEW, _RIVAL * len(folders.ids))


def could_be_ids(grid: Grid, column: IdColumn, folders: Folders) -> bool:
    """Tell whether a column tells the rows apart, and fits the folders in half of its rows or half of the folders."""
    header = list(map(column_key, grid.rows[column.header_row]))
    if _REDCAP.intersection(header):
        units = {(*grid.rows[row][:1], cell) for row, cell in column.cells.items()}
        n_distinct, n_rows = len(set(column.cells.values())), len(units)
    else:
        within = [place for place, key in enumerate(header) if key in map(column_key, SESSION_COLUMNS)]
        sessions = grid.column(within[0]) if within else [""] * len(grid.rows)
        n_distinct, n_rows = len({(cell, sessions[row]) for row, cell in column.cells.items()}), len(column.cells)
    n_values = len(set(column.cells.values()))
    return n_distinct >= 0.9 * n_rows and 2 * column.n_folders >= min(n_values, len(folders.ids))


def _holds_ids(grid: Grid, column: IdColumn, folders: Folders, known: Collection[str]) -> bool:
    """Tell whether a column surely has the ids. Row numbers, ages and scores also fit numbered folders."""
    is_redcap = bool(_REDCAP.intersection(map(column_key, grid.rows[column.header_row])))
    if column_key(column.header) in known or (is_redcap and not column.place):
        return True
    # "Patient no." may also head the numbers of the rows.
    if _ID_HEADER.fullmatch(column.header) and (not column.counts_rows or column.header.lower().endswith("id")):
        return True
    written = [column.cells[row] for row in column.fits]
    if any(text.lower().startswith("sub-") for text in written) and 2 * len(written) > len(column.cells):
        return could_be_ids(grid, column, folders) or len(set(written)) >= len(folders.ids) / 2
    if column.n_folders < 2 or not could_be_ids(grid, column, folders):
        return False
    return not column.is_numeric or _are_id_numbers(set(column.cells.values()), folders)


def _are_id_numbers(cells: Collection[str], folders: Folders) -> bool:
    """Tell whether plain numbers fit the folders in a way that row numbers, ages and scores would not."""
    numbers = [number for cell in cells if (number := to_number(cell)) is not None]
    if any(number < 0 or not number.is_integer() for number in numbers):
        return False
    low, high = int(min(numbers)), int(max(numbers))
    if low <= 1 and high - low < len(numbers) / _RIVAL:
        return False
    recorded = {int(key) for key in folders.by_key if key.isdecimal() and len(key) < 20}
    n_fitting = len(recorded.intersection(numbers))
    if n_fitting < _RIVAL * len(numbers):
        return False
    density = sum(low <= number <= high for number in recorded) / (high - low + 1)
    ways = comb(len(numbers), n_fitting)
    return n_fitting == len(numbers) == len(folders.ids) or log(ways) + n_fitting * log(density) < log(_CHANCE)
