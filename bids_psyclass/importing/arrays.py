"""Signals that are bare numbers, in text, MATLAB or NumPy files. The table gives their rate and channels."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.channels.leads import on_scalp, parse_leads
from bids_psyclass.dataset.formats.contents import SignalFile, StoredChannel, array_reader
from bids_psyclass.dataset.tables import means_missing, to_number
from bids_psyclass.errors import DataError, listing
from bids_psyclass.importing.listing import Source
from bids_psyclass.textfiles import read_text

TEXT = (".txt", ".csv", ".tsv", ".asc", ".eea", ".dat")
ARRAYS = (*TEXT, ".mat", ".npy")
_COUNTER = re.compile(r"(?i)|unnamed.*|(time(stamps?)?|t|samples?|index|sec(onds)?|ms)\b.*|time_.*")


def open_array(source: Source) -> SignalFile:
    if not source.sfreq:
        raise DataError("it holds bare numbers. Give its sampling rate in the column sfreq.")
    suffix = source.path.suffix.lower()
    values, own = (_binary(source), ()) if suffix in (".mat", ".npy") else _text(read_text(source.path))
    values, names, notes = _by_channel(np.atleast_2d(values), own, source.channels)
    channels = tuple(StoredChannel(name, source.sfreq, values.shape[1]) for name in names)
    return SignalFile(channels, array_reader(values), notes=notes)


def _by_channel(
    values: FloatArray, own: Sequence[str], given: Sequence[str]
) -> tuple[FloatArray, Sequence[str], tuple[str, ...]]:
    """`own` are the names that the file gives to the rows of `values`."""
    if own:
        rows = {name.casefold(): place for place, name in enumerate(own)}
        if given and all(name.casefold() in rows for name in given):
            return values[[rows[name.casefold()] for name in given]], given, ()
        signals = [place for place, name in enumerate(own) if not _COUNTER.fullmatch(name)]
        values, own = values[signals], [own[place] for place in signals]
        if not given:
            return values, own, ()
        if sum(on_scalp(lead.electrode) for lead in parse_leads(own)) > len(own) / 2:
            raise DataError(f"it names its channels ({listing(own, 4)}) otherwise than the table. Empty that cell.")
    if not given:
        raise DataError("it holds bare numbers. List its channels, in their order, in the column channels.")
    n = len(given)
    if 1 in values.shape and n > 1 and values.size % n == 0:
        return _unfolded(values.ravel(), given)
    values = values if values.shape[0] <= values.shape[1] else values.T
    if len(values) == n + 1 and (np.diff(values[0]) > 0).all():
        return values[1:], given, ("The first series only rises, and is left out as the time.",)
    if len(values) != n:
        raise DataError(f"it holds {len(values)} by {values.shape[1]} numbers, and the table lists {n} channels.")
    return values, given, ()


def _unfolded(values: FloatArray, names: Sequence[str]) -> tuple[FloatArray, Sequence[str], tuple[str, ...]]:
    """One series holds all channels, one after another or sample by sample. Time is what runs smoothly."""
    ways = {"one after another": values.reshape(len(names), -1), "sample by sample": values.reshape(-1, len(names)).T}
    steps = {way: np.nanmedian(np.abs(np.diff(own))) for way, own in ways.items()}
    smooth, rough = sorted(steps, key=lambda way: steps[way])
    if not steps[rough] > 1.3 * steps[smooth]:
        raise DataError("it holds one series, whose channels cannot be told apart. Save it with a column a channel.")
    return ways[smooth], names, (f"It holds one series, and its channels are taken to stand {smooth}.",)


def _text(text: str) -> tuple[FloatArray, Sequence[str]]:
    """With names, the first axis is theirs."""
    import pandas as pd

    lines = [line for line in text.split("\n") if line.strip()]
    sample = lines[-1] if lines else ""
    spaced = re.search(r"\d,\d+ +-?\d", sample) or "," not in sample
    spaced = spaced or all(re.fullmatch(r" *-?\d+(,\d+)? *", line) for line in lines[-50:])
    delimiter = next((sign for sign in "\t;" if sign in sample.strip()), r"\s+" if spaced else ",")
    rows = (re.split(delimiter, line.strip("#% \r")) for line in lines[:200])
    heads = [[cell.strip(" \"'") for cell in row] for row in rows]
    start = next((i for i, row in enumerate(heads) if lines[i][0] not in "#%" and _are_numbers(row[1:] or row)), None)
    try:
        body = "\n".join(lines[start:]).replace("−", "-")
        body = body if delimiter == "," else body.replace(",", ".")
        frame = pd.read_csv(io.StringIO(body), sep=delimiter, header=None, skipinitialspace=True, low_memory=False)
        above = heads[start - 1] if start else []
        # A delimiter at the end of each line makes a column of nothing.
        if frame.iloc[:, -1].isna().all() and not any(above[frame.shape[1] - 1 :]):
            frame, above = frame.iloc[:, :-1], above[: frame.shape[1] - 1]
        if len(frame) < frame.shape[1] and not _are_numbers([str(frame.iloc[-1, 0])]):
            named = frame[frame[0].notna()]
            return named.iloc[:, 1:].to_numpy(float), [str(name).strip() for name in named[0]]
        if len(above) == frame.shape[1]:
            numeric = frame.select_dtypes("number")
            return numeric.to_numpy(float).T, [above[place] for place in numeric.columns]
        return frame.to_numpy(float), ()
    except ValueError:
        raise DataError("it is no EEG format that is known, nor a table of numbers with rows of one length.") from None


def _are_numbers(cells: Sequence[str]) -> bool:
    numbers = [to_number(cell) is not None for cell in cells if not means_missing(cell)]
    return sum(numbers) > len(numbers) / 2


def _binary(source: Source) -> FloatArray:
    from pymatreader import read_mat

    try:
        with warnings.catch_warnings(action="ignore"):
            is_numpy = source.path.suffix.lower() == ".npy"
            content = {"array": np.load(source.path, allow_pickle=False)} if is_numpy else read_mat(source.path)
    except (MemoryError, PermissionError):
        raise
    except Exception:
        # SciPy, h5py and NumPy raise many kinds of error on a damaged file.
        raise DataError("it is cut off, or is not a MATLAB or NumPy file. Restore it from its source.") from None
    arrays = dict(_arrays(content))
    fitting = [name for name, own in arrays.items() if own.ndim == 2 and own.size > 100 * max(len(source.channels), 1)]
    chosen = [source.variable] if source.variable else fitting or list(arrays)
    if len(chosen) != 1 or chosen[0] not in arrays:
        raise DataError(f"its arrays are {listing(arrays) or 'none'}. Name the signal's in the column variable.")
    if arrays[chosen[0]].ndim > 2:
        raise DataError(f"its array has the shape {arrays[chosen[0]].shape}. Save channels by samples, without epochs.")
    return arrays[chosen[0]].astype(float)


def _arrays(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, FloatArray]]:
    for name, value in content.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 1:
            yield prefix + name, value.squeeze()
