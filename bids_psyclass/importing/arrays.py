"""Signals that are bare numbers, in text, MATLAB or NumPy files. The table gives their rate and channels."""

import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.channels.leads import on_scalp, parse_leads
from bids_psyclass.dataset.formats.contents import SignalFile, StoredChannel, array_reader
from bids_psyclass.dataset.formats.matlab import Outline, read_matlab
from bids_psyclass.dataset.formats.npy import declared_shape
from bids_psyclass.dataset.formats.numbers import delimiter_of, read_numbers_text
from bids_psyclass.dataset.limits import MAX_TEXT_SERIES, require_plausible_array, require_plausible_samples
from bids_psyclass.dataset.tables import means_missing, to_number
from bids_psyclass.errors import DataError, listing
from bids_psyclass.importing.listing import Source

TEXT = (".txt", ".csv", ".tsv", ".asc", ".eea", ".dat")
ARRAYS = (*TEXT, ".mat", ".npy")
_DAMAGED = "it is cut off, or is not a MATLAB or NumPy file. Restore it from its source."
_UNIT = re.compile(r"(?<! ) *+[(\[]([uµμmn]?V)[)\]]$")
_COUNTER = re.compile(r"(?i)|unnamed.*|(time(stamps?)?|t|samples?|index|sec(onds)?|ms)\b.*|time_.*")


def open_array(source: Source) -> SignalFile:
    if not source.sfreq:
        raise DataError("it holds bare numbers. Give its sampling rate in the column sfreq.")
    if source.path.suffix.lower() in (".mat", ".npy"):
        values, header = _binary(source, source.sfreq), list[str]()
    else:
        values, header = _text(read_numbers_text(source.path, len(source.channels), source.sfreq))
    for name, times in zip(header, values, strict=False):
        if re.match("(?i)time|sec", name):
            _require_rate(times, source.sfreq)
    units = {_UNIT.sub("", name).casefold(): found[1] for name in header if (found := _UNIT.search(name))}
    values, names, notes = _by_channel(np.atleast_2d(values), [_UNIT.sub("", name) for name in header], source.channels)
    require_plausible_samples(max(len(names), 1), values.shape[1], source.sfreq)
    channels = tuple(
        StoredChannel(name, source.sfreq, values.shape[1], units.get(name.casefold(), "")) for name in names
    )
    return SignalFile(channels, array_reader(values), notes=notes)


def _require_rate(times: FloatArray, sfreq: float) -> None:
    """Refuse times that do not fit the rate. They may count seconds, fractions of them or samples."""
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    if _rises(times) and not any(
        abs(step / expected - 1) < 0.05 for expected in (1, 1 / sfreq, 1e3 / sfreq, 1e6 / sfreq, 1e9 / sfreq)
    ):
        raise DataError(f"its times step by {step:.4g}, which does not fit {sfreq:g} Hz. Correct sfreq.")


def _by_channel(
    values: FloatArray, header: Sequence[str], given: Sequence[str]
) -> tuple[FloatArray, Sequence[str], tuple[str, ...]]:
    """Put a channel in each row. `header` has the names that the file gives to the rows of `values`."""
    if header:
        rows = {name.casefold(): place for place, name in enumerate(header)}
        if given and all(name.casefold() in rows for name in given):
            return values[[rows[name.casefold()] for name in given]], given, ()
        signals = [place for place, name in enumerate(header) if not _COUNTER.fullmatch(name)]
        values, header = values[signals], [header[place] for place in signals]
        if not given:
            return values, header, ()
        if sum(on_scalp(lead.electrode) for lead in parse_leads(header)) > len(header) / 2:
            raise DataError(f"it names its channels ({listing(header, 4)}) otherwise than the table. Empty that cell.")
    if not given:
        raise DataError("it holds bare numbers. List its channels, in their order, in the column channels.")
    n = len(given)
    if 1 in values.shape and n > 1 and values.size % n == 0:
        return _unfolded(values.ravel(), given)
    values = values if values.shape[0] <= values.shape[1] else values.T
    if len(values) == n + 1 and _rises(values[0]):
        return values[1:], given, ("The first series only rises, and is left out as the time.",)
    if len(values) != n:
        raise DataError(f"it holds {len(values)} by {values.shape[1]} numbers, and the table lists {n} channels.")
    return values, given, ()


def _unfolded(values: FloatArray, names: Sequence[str]) -> tuple[FloatArray, Sequence[str], tuple[str, ...]]:
    """Split one series into channels, which stand in turn or sample by sample. Time is what runs smoothly."""
    ways = {"one after another": values.reshape(len(names), -1), "sample by sample": values.reshape(-1, len(names)).T}
    steps = {way: np.nanmedian(np.abs(np.diff(rows))) for way, rows in ways.items()}
    smooth, rough = sorted(steps, key=lambda way: steps[way])
    if not steps[rough] > 1.3 * steps[smooth]:
        raise DataError("it holds one series, whose channels cannot be told apart. Save it with a column a channel.")
    return ways[smooth], names, (f"It holds one series, and its channels are taken to stand {smooth}.",)


def _text(text: str) -> tuple[FloatArray, list[str]]:
    """Parse a table of numbers, and any names in it. With names, the first axis is theirs."""
    import pandas as pd

    lines = [line for line in text.replace("−", "-").split("\n") if line.strip(" \t,;")]
    delimiter = delimiter_of(lines[-50:])
    top = [_first_cells(line, delimiter) for line in lines[:200]]
    start = next((i for i, row in enumerate(top) if not _is_comment(lines[i]) and _are_numbers(row[1:] or row)), 0)
    # A table that is saved without names has its columns' numbers in their place.
    numbers = list(filter(None, top[start])) if top else []
    start += len(numbers) > 2 and any(numbers == [str(n + first) for n in range(len(numbers))] for first in (0, 1))
    body = (line if delimiter == "," else line.replace(",", ".") for line in lines[start:])
    try:
        if len(lines) - start <= MAX_TEXT_SERIES < max(map(len, top[start:]), default=0):
            return _long_rows(body, delimiter)
        source = io.BytesIO("\n".join(body).encode())
        frame = pd.read_csv(source, sep=delimiter, header=None, skipinitialspace=True, low_memory=False)
        # A line of units or rates may stand between the names and the numbers.
        heads = [row for row in reversed(top[:start]) if 0 <= frame.shape[1] - len(row) <= 1 and not _are_numbers(row)]
        names: list[str] = max(
            heads, key=lambda row: sum(on_scalp(lead.electrode) for lead in parse_leads(row)), default=[]
        )
        # A delimiter at the end of each line makes a column of nothing.
        if frame.iloc[:, -1].isna().all() and not any(names[frame.shape[1] - 1 :]):
            frame, names = frame.iloc[:, :-1], names[: frame.shape[1] - 1]
        if len(frame) < frame.shape[1] and not _are_numbers([str(frame.iloc[-1, 0])]):
            named = frame[frame[0].notna()]
            return named.iloc[:, 1:].to_numpy(float), [str(name).strip() for name in named[0]]
        names = ["", *names] if len(names) == frame.shape[1] - 1 and _rises(frame[0].to_numpy()) else names
        if len(names) != frame.shape[1]:
            return frame.to_numpy(float), []
        # Only a column that is no electrode's may hold text, such as a clock time or a state.
        sites = [on_scalp(lead.electrode) for lead in parse_leads(names)]
        kept = [
            i for i in frame if sites[i] or frame[i].dtype.kind in "fiu" or _are_numbers(list(map(str, frame[i][:99])))
        ]
        return frame[kept].to_numpy(float).T, [names[place] for place in kept]
    except (ValueError, IndexError) as error:
        cause = " ".join(str(error).split())[-100:]
        raise DataError(
            f"it is no known format, nor a table of plain numbers with rows of one length ({cause})."
        ) from None


def _first_cells(line: str, delimiter: str) -> list[str]:
    cells = re.split(delimiter, line.strip("#% "), maxsplit=MAX_TEXT_SERIES + 1)
    return [cell.strip(" \"'") for cell in cells[: MAX_TEXT_SERIES + 1]]


def _long_rows(lines: Iterable[str], delimiter: str) -> tuple[FloatArray, list[str]]:
    """Read a channel from each line, as a column: pandas takes a kilobyte for every column of a table."""
    import pandas as pd

    firsts, rows = [], []
    for line in lines:
        first, _, rest = re.sub(delimiter, "\n", line.strip(" ") if len(delimiter) == 1 else line.strip()).partition(
            "\n"
        )
        source = io.BytesIO(f"samples\n{rest}\n".encode())
        firsts.append(first.strip(" \"'"))
        rows.append(pd.read_csv(source, dtype=float, skipinitialspace=True, skip_blank_lines=False).to_numpy()[:, 0])
    # A shorter line ends in missing samples.
    values = np.full((len(rows), 1 + max(map(len, rows))), np.nan)
    for row, samples in zip(values, rows, strict=True):
        row[1 : 1 + len(samples)] = samples
    values = values[:, :-1] if np.isnan(values[:, -1]).all() else values
    if not means_missing(firsts[-1]) and not _are_numbers(firsts[-1:]):
        return values[[bool(name) for name in firsts], 1:], list(filter(None, firsts))
    values[:, 0] = [np.nan if means_missing(first) else float(first) for first in firsts]
    return values, []


def _is_comment(line: str) -> bool:
    return line[0] in "#%" and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)


def _rises(values: FloatArray) -> bool:
    return values.dtype.kind in "fiu" and bool((np.diff(values) > 0).all())


def _are_numbers(cells: Sequence[str]) -> bool:
    numbers = [to_number(cell) is not None for cell in cells if not means_missing(cell)]
    return sum(numbers) > len(numbers) / 2


def _binary(source: Source, sfreq: float) -> FloatArray:
    def check(outline: Outline) -> None:
        largest = max(outline.shapes.values(), key=math.prod, default=())
        require_plausible_array(outline.shapes.get(source.variable, largest), len(source.channels), sfreq)

    is_numpy = source.path.suffix.lower() == ".npy"
    content = {"array": _npy(source, sfreq)} if is_numpy else read_matlab(source.path, check, DataError(_DAMAGED))
    arrays = dict(_arrays(content))
    least = 100 * max(len(source.channels), 1)
    fitting = [name for name, array in arrays.items() if array.ndim == 2 and array.size > least]
    chosen = [source.variable] if source.variable else fitting or list(arrays)
    if len(chosen) != 1 or chosen[0] not in arrays:
        raise DataError(f"its arrays are {listing(arrays) or 'none'}. Name the signal's in the column variable.")
    if arrays[chosen[0]].ndim > 2:
        raise DataError(f"its array has the shape {arrays[chosen[0]].shape}. Save channels by samples, without epochs.")
    return arrays[chosen[0]].astype(float, copy=False)


def _npy(source: Source, sfreq: float) -> FloatArray:
    try:
        with source.path.open("rb") as file:
            require_plausible_array(declared_shape(file, source.path.stat().st_size), len(source.channels), sfreq)
            return np.lib.format.read_array(file, allow_pickle=False)
    except ValueError:
        raise DataError(_DAMAGED) from None


def _arrays(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, FloatArray]]:
    for name, value in content.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 1:
            yield prefix + name, value.squeeze()
