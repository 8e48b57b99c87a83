"""Tables of samples as text: plain numbers, and the exports of OpenBCI, Muse, Emotiv and OpenViBE."""

import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bids_psyclass.dataset.formats.numbers import delimiter_of, read_numbers_text
from bids_psyclass.dataset.limits import MAX_SFREQ_HZ, MAX_TEXT_SERIES
from bids_psyclass.dataset.tables import means_missing, to_number
from bids_psyclass.errors import DataError
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.readers.columns import Role, names_a_site, role_of_title
from bids_psyclass.importing.readers.opened import Opened
from bids_psyclass.importing.readers.table import Column, Series, recording_of, untitled
from bids_psyclass.importing.readers.timing import LEAST_SFREQ_HZ

_TOP_LINES = 200
_STATED_RATE = re.compile(
    r"(?i)(?:sampling(?:[ _]?(?:rate|freq\w{0,6}))?|sample[ _]?rate|\bs(?:rate|freq)|\bfs)"
    r"(?: ?[(\[]Hz[)\]])?[ \t]{0,9}[:=][ \t]{0,9}(?:eeg_)?(\d\d?,000|\d{1,5}(?:\.\d+)?)(?!\d| ?[mkµ])"
    r"|\bTime:(\d{1,5})Hz"
)
_OTHER_RATE = re.compile(r"(?i)(origin|acc|gyro|mot|aux|ppg|imu)[^\n,;]{0,20}$")
#: A spreadsheet may show only minutes and seconds.
_TIME = re.compile(
    r"(\d{4}[-/.]\d\d[-/.]\d\d|\d\d?[-/.]\d\d?[-/.]\d{4})?[ T]?(?:(\d\d?):|(?=\d\d:\d\d[.,]\d))"
    r"(\d\d):(\d\d(?:[.,]\d+)?)( ?[AP]M)?\S{0,7}"
)
_UNIT = re.compile(r"[(\[]?([uµμmn]?V)[)\]]?")


def open_text(source: Source) -> Opened:
    text = read_numbers_text(source.path, len(source.channels), source.sfreq or MAX_SFREQ_HZ)
    try:
        series = _series(text, len(source.channels))
    except (ValueError, IndexError, OverflowError) as error:
        cause = " ".join(str(error).split())[-100:]
        raise DataError(
            f"it is no known format, nor a table of plain numbers with rows of one length ({cause})."
        ) from None
    # Neuroelectrics states its unit only in another file.
    series = replace(series, unit="nV") if source.path.suffix.lower() == ".easy" else series
    return Opened(recording_of(series, source))


def _series(text: str, n_channels: int) -> Series:
    lines = [line for line in text.replace("−", "-").split("\n") if line.strip(" \t,;")]
    if not lines:
        raise ValueError("it is empty")
    # The last line may be cut off, or hold only a marker.
    delimiter = delimiter_of(sorted(lines[-50:], key=len)[: len(lines[-50:]) // 2 + 1])
    top = [_first_cells(line, delimiter) for line in lines[:_TOP_LINES]]
    start = next((i for i, row in enumerate(top) if not _is_comment(lines[i]) and _are_numbers(row[1:] or row)), 0)
    # A table that is saved without names has its columns' numbers in their place, and OpenBCI may have zeros.
    first, about = list(filter(None, top[start])), "\n".join(lines[:start])
    start += len(first) > 2 and any(first == [str(n + lowest) for n in range(len(first))] for lowest in (0, 1))
    start += "OpenBCI" in about and set(first) == {"0.0"}
    body = (line if delimiter == "," else line.replace(",", ".") for line in lines[start:])
    width = max(map(len, top[start:]), default=0)
    if len(lines) - start <= MAX_TEXT_SERIES < width:
        series = _long_rows(body, delimiter, n_channels)
    else:
        series = _short_rows(body, delimiter, width, _titles(top[:start], about, width), about, n_channels)
    stated = (found for found in _STATED_RATE.finditer(about) if not _OTHER_RATE.search(about[: found.start()][-40:]))
    rates = [float((found[1] or found[2]).replace(",", "")) for found in stated]
    rates += [item.values[0] for item in series.columns if re.fullmatch(r"(?i)sampl\w+[ _]rate", item.title or "")]
    unit = "µV" if re.search("OpenBCI|headset type|units:emotiv|RAW_TP9", about) else ""
    plausible = {float(rate) for rate in rates if rate >= LEAST_SFREQ_HZ}
    return replace(series, sfreq=plausible.pop() if len(plausible) == 1 else None, unit=unit)


def _titles(top: Sequence[list[str]], about: str, width: int) -> list[str]:
    """Find the columns' titles. A line of units or rates may stand between them and the numbers."""
    if listed := re.search(r"\blabels:([^,\n]+)", about):
        return listed[1].split()
    # Rows may leave out their last cells, where these are markers.
    heads = [
        row
        for row in reversed(top)
        if len(row) >= width - 1 and not _are_numbers(row)
        if all(role_of_title(title) is not Role.SIGNAL for title in row[width:])
    ]
    titles = max(heads, key=lambda row: sum(map(names_a_site, row)), default=[])
    for row in (row for row in heads if row is not titles and len(row) == len(titles)):
        units = map(_UNIT.fullmatch, row)
        titles = [f"{title} ({unit[1]})" if unit else title for title, unit in zip(titles, units, strict=True)]
    return titles


def _short_rows(
    lines: Iterable[str], delimiter: str, width: int, titles: list[str], about: str, n_channels: int
) -> Series:
    import pandas as pd

    source, names = io.BytesIO("\n".join(lines).encode()), range(max(width, len(titles)))
    frame = pd.read_csv(source, sep=delimiter, header=None, names=names, skipinitialspace=True, low_memory=False)
    if not isinstance(frame.index, pd.RangeIndex):
        raise ValueError("a row is longer than the others")
    # A delimiter at the end of each line makes a column of nothing.
    if frame.iloc[:, -1].isna().all() and not any(titles[frame.shape[1] - 1 :]):
        frame, titles = frame.iloc[:, :-1], titles[: frame.shape[1] - 1]
    last = str(frame.iloc[-1, 0])
    if len(frame) < frame.shape[1] and not _are_numbers([last]) and not _TIME.fullmatch(last):
        named = frame[frame[0].notna()]
        rows = zip(named[0], named.iloc[:, 1:].to_numpy(float), strict=True)
        return Series([Column.of(str(name).strip(), row) for name, row in rows])
    if len(titles) == frame.shape[1] - 1 and frame[0].dtype.kind in "fiu" and frame[0].is_monotonic_increasing:
        titles = ["", *titles]
    if len(titles) == frame.shape[1]:
        return Series([_column(title, frame[place]) for place, title in enumerate(titles)])
    if stated := re.search(r"(?s)OpenBCI.*Number of channels = (\d+)", about):
        columns, n = [_column(None, frame[place]) for place in frame], int(stated[1])
        # Its index and its channels come first.
        return Series(
            [
                replace(item, role=Role.SIGNAL if 0 < place <= n else Role.OTHER if place else Role.COUNTER)
                if place <= n or item.role is not Role.CLOCK
                else item
                for place, item in enumerate(columns)
            ]
        )
    if any(kind.kind not in "fiu" for kind in frame.dtypes) and len(frame) > frame.shape[1]:
        return Series([_column(None, frame[place]) for place in frame])
    return untitled(frame.to_numpy(float), n_channels)


def _column(title: str | None, cells: Any) -> Column:
    """Parse a column. Only one that is no electrode's may hold text, such as a clock time or a state."""
    import pandas as pd

    if cells.dtype.kind in "fiu":
        return Column.of(title, cells.to_numpy(float))
    texts, role = cells.dropna().astype(str).str.strip(), Role.SIGNAL if title is None else role_of_title(title)
    sample = list(texts[:99])
    if sum(map(bool, map(_TIME.fullmatch, sample))) > len(sample) / 2:
        return Column(title, _seconds(cells), Role.CLOCK, is_text=True)
    numbers = pd.to_numeric(cells, errors="coerce")
    if role is Role.SIGNAL and (_are_numbers(sample) or names_a_site(title or "")):
        for row, cell in cells[numbers.isna()].dropna().items():
            if not means_missing(str(cell).strip()):
                raise ValueError(f"row {row + 1} of the samples has {str(cell)[:30]}")
        return Column.of(title, numbers.to_numpy(float))
    if role is not Role.MARKER:
        return Column(
            title,
            numbers.to_numpy(float),
            Role.OTHER if role is Role.SIGNAL else role,
            is_text=not _are_numbers(sample),
        )
    words = texts[numbers[texts.index].isna() & (texts != "")]
    return Column(title, numbers.to_numpy(float), role, dict(words.items()), is_text=True)


def _seconds(cells: Any) -> Any:
    """Parse clock times. They count from 1970 if the first has its year first, and else from its midnight."""
    import pandas as pd

    parts = cells.astype(str).str.strip().str.extract(_TIME)
    hours, minutes, seconds = (parts[place].str.replace(",", ".").astype(float).to_numpy() for place in (1, 2, 3))
    seconds = 3600 * np.nan_to_num(hours) + 60 * minutes + seconds
    known = np.flatnonzero(np.isfinite(seconds))
    period = 3600 if np.isnan(hours).all() else 43200 if parts[4].notna().any() else 86400
    seconds[known] += period * np.cumsum(np.diff(seconds[known], prepend=0) < -period / 2)
    day = pd.to_datetime(
        re.sub("[/.]", "-", str(parts[0].iloc[known[0]])), format="%Y-%m-%d", errors="coerce", utc=True
    )
    return seconds if pd.isna(day) else seconds + day.timestamp()


def _first_cells(line: str, delimiter: str) -> list[str]:
    cells = re.split(delimiter, line.strip("#% "), maxsplit=MAX_TEXT_SERIES + 1)
    return [cell.strip(" \"'") for cell in cells[: MAX_TEXT_SERIES + 1]]


def _long_rows(lines: Iterable[str], delimiter: str, n_channels: int) -> Series:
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
        return Series([Column.of(name, row[1:]) for name, row in zip(firsts, values, strict=True) if name])
    values[:, 0] = [np.nan if means_missing(first) else float(first) for first in firsts]
    return untitled(values, n_channels)


def _is_comment(line: str) -> bool:
    return line[0] in "#%" and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)


def _are_numbers(cells: Sequence[str]) -> bool:
    numbers = [to_number(cell) is not None for cell in cells if not means_missing(cell)]
    return sum(numbers) > len(numbers) / 2
