"""NumPy files. A header is checked before the array that it declares is allocated."""

import io
import math
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from bids_psyclass.errors import DataError
from bids_psyclass.limits import MAX_DERIVATIVE_BYTES, require_file_within, require_unpacked_within, require_within
from bids_psyclass.zipfiles import ZIP_ERRORS, open_zip

_HEADER_WITHIN_BYTES = 12_000


def declared_shape(file: IO[bytes], size: int) -> tuple[int, ...]:
    """Read the shape in a .npy header. Raises ValueError unless a file of `size` bytes can hold that array."""
    start = io.BytesIO(file.read(_HEADER_WITHIN_BYTES))
    file.seek(0)
    first = np.lib.format.read_magic(start) == (1, 0)
    try:
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(start)
    except (TokenError, SyntaxError, TypeError, MemoryError, RecursionError) as error:
        # The header is a Python literal, and the parser gives up on a deep one in any of these ways.
        raise ValueError("the header cannot be parsed") from error
    if min(shape, default=0) < 0 or math.prod(shape) * max(dtype.itemsize, 1) > size:
        raise ValueError("the header declares more than the file holds")
    return shape


def read_npz(path: Path, *names: str) -> dict[str, Any]:
    """Read some arrays of a stored .npz file, or all if none is named."""
    fix = "Fetch it from its source again, or run the participant level again."
    require_file_within(path, MAX_DERIVATIVE_BYTES, fix)
    try:
        with open_zip(path, fix) as archive:
            members = [archive.getinfo(f"{name}.npy") for name in names] or archive.infolist()
            unpacked = sum(member.file_size for member in members)
            require_within(f"The unpacked size of {path} in bytes", unpacked, MAX_DERIVATIVE_BYTES, fix)
            require_unpacked_within(str(path), unpacked, path.stat().st_size, fix)
            arrays = {}
            for member in members:
                with archive.open(member) as file:
                    declared_shape(file, member.file_size)
                    arrays[member.filename.removesuffix(".npy")] = np.lib.format.read_array(file, allow_pickle=False)
            return arrays
    except ZIP_ERRORS:
        raise DataError(f"{path} is damaged. {fix}") from None
