"""MATLAB and NumPy files: a structure of FieldTrip's or EEGLAB's under any name, or else a bare array."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bids_psyclass.dataset.formats.eeglab import eeglab_signals, require_plausible_eeglab
from bids_psyclass.dataset.formats.matlab import Outline, read_matlab
from bids_psyclass.dataset.formats.npy import declared_shape
from bids_psyclass.dataset.formats.numbers import is_compressed
from bids_psyclass.dataset.limits import MAX_SFREQ_HZ, require_plausible_array
from bids_psyclass.errors import DataError, listing
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.readers.fieldtrip import fieldtrip_signals
from bids_psyclass.importing.readers.native import with_positions
from bids_psyclass.importing.readers.opened import Opened, beside
from bids_psyclass.importing.readers.table import recording_of, untitled

_DAMAGED = "it is cut off, or is not a MATLAB or NumPy file. Restore it from its source."
_RATES = ("fs", "srate", "sfreq", "fsample", "samplingrate", "sampling_rate")


def open_numpy(source: Source) -> Opened:
    try:
        with source.path.open("rb") as file:
            shape = declared_shape(file, source.path.stat().st_size)
            require_plausible_array(shape, len(source.channels), source.sfreq or MAX_SFREQ_HZ)
            array = np.lib.format.read_array(file, allow_pickle=False)
    except ValueError:
        raise DataError("it is compressed. Unpack it." if is_compressed(source.path) else _DAMAGED) from None
    return _bare({"array": array}, source)


def open_matlab(source: Source) -> Opened:
    def check(outline: Outline) -> None:
        require_plausible_eeglab(outline)
        shape = outline.shapes.get(source.variable, max(outline.shapes.values(), key=math.prod, default=()))
        require_plausible_array(shape, len(source.channels), source.sfreq or MAX_SFREQ_HZ)

    variables = dict(_variables(read_matlab(source.path, check, DataError(_DAMAGED))))
    structures = {
        name: value
        for name, value in variables.items()
        if isinstance(value, dict) and ({"trial", "label"} <= set(value) or {"srate", "data", "nbchan"} <= set(value))
    }
    chosen = [name for name in structures if name == source.variable] if source.variable else list(structures)
    if len(chosen) > 1:
        raise DataError(f"it holds several recordings ({listing(chosen)}). Name one in the column variable.")
    if not chosen:
        return _bare(variables, source)
    if "trial" in (structure := structures[chosen[0]]):
        return with_positions(fieldtrip_signals(structure, source.sfreq))
    samples = beside(source.path, ".fdt")
    return with_positions(eeglab_signals(source.path, {".fdt": samples} if samples else {}, structure))


def _variables(content: dict[str, Any], name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a structure and all that it holds, by names such as rec.eeg. FieldTrip's history is left out."""
    yield name, content
    for key, value in content.items():
        if key != "cfg":
            path = f"{name}.{key}".lstrip(".")
            yield from _variables(value, path) if isinstance(value, dict) else [(path, value)]


def _bare(variables: dict[str, Any], source: Source) -> Opened:
    arrays = {
        name: value.squeeze()
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 1
    }
    least = 100 * max(len(source.channels), 1)
    fitting = [name for name, array in arrays.items() if array.ndim == 2 and array.size > least]
    chosen = [source.variable] if source.variable else fitting or list(arrays)
    if len(chosen) != 1 or chosen[0] not in arrays:
        raise DataError(f"its arrays are {listing(arrays) or 'none'}. Name the signal's in the column variable.")
    if (array := arrays[chosen[0]]).ndim > 2:
        raise DataError(f"its array has the shape {array.shape}. Save channels by samples, without epochs.")
    rates = {
        float(value)
        for name, value in variables.items()
        if name.rpartition(".")[2].lower() in _RATES and isinstance(value, int | float) and value >= 1
    }
    series = untitled(array.astype(float, copy=False), len(source.channels))
    # Of several arrays, the one that is named may have another rate.
    sfreq = rates.pop() if len(rates) == 1 and not (source.variable and source.sfreq) else None
    return Opened(recording_of(replace(series, sfreq=sfreq), source))
