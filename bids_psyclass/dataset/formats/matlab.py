"""MATLAB files. Their readers allocate whatever a header declares, so the declarations are checked first."""

import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from bids_psyclass.dataset.limits import MAX_MATLAB_BYTES, MAX_MATLAB_ITEMS
from bids_psyclass.errors import DataError
from bids_psyclass.limits import BLOCK_BYTES, MAX_NESTING, LimitError, require_unpacked_within, require_within, too_deep

_FIX = "Save only the recording, in a file of its own, or export it as EDF."
# The codes of the MAT-file format, version 5: two types of element, the classes of array, and the types of number.
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMBERS = {1: "b", 2: "B", 3: "h", 4: "H", 5: "i", 6: "I", 7: "f", 9: "d", 12: "q", 13: "Q"}
_COMPLEX = 0x800
#: About what h5py takes for each object that a cell refers to.
_REFERENCE_BYTES = 4000


@dataclass
class Outline:
    """What a file declares. Variables outside cells and arrays of structures are listed by names like `EEG.data`."""

    path: Path
    stored: int
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    scalars: dict[str, float] = field(default_factory=dict)
    n_bytes: int = 0
    n_items: int = 0

    def add_bytes(self, n_bytes: int) -> None:
        self.n_bytes += n_bytes
        if self.n_bytes > min(self.stored, MAX_MATLAB_BYTES):
            require_unpacked_within(self.path.name, self.n_bytes, self.stored, _FIX)
            require_within(f"The unpacked size of {self.path.name} in bytes", self.n_bytes, MAX_MATLAB_BYTES, _FIX)

    def add_items(self, n_items: int, depth: int) -> None:
        self.n_items += n_items
        require_within(f"The number of cells and fields in {self.path.name}", self.n_items, MAX_MATLAB_ITEMS, _FIX)
        if depth >= MAX_NESTING:
            raise too_deep(self.path.name, _FIX)


def read_matlab(path: Path, check: Callable[[Outline], None], damaged: DataError) -> dict[str, Any]:
    """Load a file's variables, once they have passed the limits and the caller's `check`."""
    from pymatreader import read_mat  # It brings in SciPy, and most datasets have no such file.

    try:
        with warnings.catch_warnings(action="ignore"):
            check(outline_of(path))
            return read_mat(path)
    except (MemoryError, PermissionError, LimitError):
        raise
    except Exception:
        # SciPy and h5py raise many kinds of error on a damaged file.
        raise damaged from None


def outline_of(path: Path) -> Outline:
    """Walk through a file of any version without keeping its values, and refuse it as soon as it passes a limit."""
    from scipy.io.matlab import matfile_version, whosmat

    outline = Outline(path, path.stat().st_size)
    with path.open("rb") as file:
        version = matfile_version(file)[0]
        if version == 0:
            for name, shape, kind in whosmat(file):
                outline.add_items(1, 0)
                outline.add_bytes(0 if kind == "sparse" else math.prod(shape))
                outline.shapes[name] = shape
        elif version == 1:
            _walk_version_5(file, outline)
        else:
            import h5py  # type: ignore[import-untyped]

            with h5py.File(path, "r") as root:
                _walk_hdf5(root, outline, "", 0, {})
    return outline


def _walk_version_5(file: IO[bytes], outline: Outline) -> None:
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    while tag := file.read(8):
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        if kind != _COMPRESSED:
            file.seek(-8, 1)
        outline.add_items(1, 0)
        _Variable(file, order, kind == _COMPRESSED, outline).walk("", 0)
        file.seek(end)


class _Variable:
    """One variable of a version 5 file, whose elements are visited in the order in which SciPy reads them."""

    def __init__(self, file: IO[bytes], order: str, compressed: bool, outline: Outline) -> None:
        self.file, self.order, self.outline = file, order, outline
        self.unpacked = _inflated(file) if compressed else None
        self.block, self.at = b"", 0

    def walk(self, prefix: str | None, depth: int, name: str = "") -> None:
        """Visit one array and all within it. Without a `prefix` it is counted, but not listed."""
        kind, size = struct.unpack(f"{self.order}II", self._read(8))
        if kind != _MATRIX:
            raise ValueError("an array was expected")
        if not size:
            return
        (flags,) = struct.unpack_from(f"{self.order}I", self._read(16), 8)
        if (kind := flags & 0xFF) == _OPAQUE:
            self._skip(3)
            self._walk_unlisted(1, depth)
            return
        sizes = self._element()[1]
        shape = struct.unpack(f"{self.order}{len(sizes) // 4}I", sizes)
        stored_name = self._element()[1]
        listed = None if prefix is None else prefix + (name or stored_name.decode("latin-1"))
        if kind in (_CELL, _FUNCTION):
            self._walk_unlisted(math.prod(shape) if kind == _CELL else 1, depth)
        elif kind in (_STRUCT, _OBJECT):
            self._skip(kind == _OBJECT)
            self._walk_fields(math.prod(shape), listed, depth)
        elif kind == _SPARSE:
            self._skip(4 if flags & _COMPLEX else 3)
        else:
            self._walk_values(shape, None if kind == _CHAR else listed)
            self._skip(bool(flags & _COMPLEX))

    def _walk_unlisted(self, count: int, depth: int) -> None:
        self.outline.add_items(count, depth)
        for _ in range(count):
            self.walk(None, depth + 1)

    def _walk_fields(self, count: int, listed: str | None, depth: int) -> None:
        (width,) = struct.unpack(f"{self.order}I", self._element()[1])
        names = self._element()[1]
        starts = range(0, len(names), max(width, 1))
        self.outline.add_items(count, depth)
        if count != 1 or listed is None:
            self._walk_unlisted(count * len(starts), depth)
            return
        self.outline.add_items(len(starts), depth)
        for start in starts:
            self.walk(f"{listed}.", depth + 1, names[start : start + width].partition(b"\0")[0].decode("latin-1"))

    def _walk_values(self, shape: tuple[int, ...], listed: str | None) -> None:
        # MATLAB stores whole numbers in as little as one byte each, and they are used as doubles.
        self.outline.add_bytes(4 * math.prod(shape))
        kind, content = self._element(most=8)
        if listed:
            self.outline.shapes[listed] = shape
            if math.prod(shape) == 1 and content and kind in _NUMBERS:
                (self.outline.scalars[listed],) = struct.unpack_from(self.order + _NUMBERS[kind], content)

    def _skip(self, n_elements: int) -> None:
        for _ in range(n_elements):
            self._element(most=0)

    def _element(self, most: int = BLOCK_BYTES) -> tuple[int, bytes]:
        """Read an element's type and content. Content of more than `most` bytes is skipped."""
        tag = self._read(8)
        kind, size = struct.unpack(f"{self.order}II", tag)
        if kind >> 16:
            return kind & 0xFFFF, tag[4 : 4 + (kind >> 16)]
        self.outline.add_bytes(size)
        content = self._read(size) if size <= most else b""
        self.at += size - len(content) + -size % 8
        return kind, content

    def _read(self, size: int) -> bytes:
        """Read bytes. Skipped ones are passed only now, so a variable that is one large array is never unpacked."""
        while self.at + size > len(self.block):
            passed = min(self.at, len(self.block))
            self.block, self.at = self.block[passed:], self.at - passed
            if self.unpacked is None:
                self.file.seek(self.at, 1)
                self.at = 0
            if not (more := next(self.unpacked, b"") if self.unpacked else self.file.read(4096)):
                raise EOFError
            self.block += more
        self.at += size
        return self.block[self.at - size : self.at]


def _inflated(file: IO[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    while not inflater.eof and (packed := file.read(4096)):
        # Deflate expands at most about a thousandfold.
        if content := inflater.decompress(packed):
            yield content


def _walk_hdf5(node: Any, outline: Outline, listed: str | None, depth: int, seen: dict[int, tuple[int, int]]) -> None:
    """Visit an object of a version 7.3 file. One that is referred to twice is loaded twice, and so counts twice."""
    if (key := hash(node.id)) in seen:
        outline.add_bytes(seen[key][0])
        outline.add_items(seen[key][1], 0)
        return
    before = outline.n_bytes, outline.n_items
    if hasattr(node, "keys"):
        outline.add_items(len(node), depth)
        for name in node:
            if name != "#refs#":
                inner = None if listed is None else f"{listed}.{name}".removeprefix(".")
                _walk_hdf5(node[name], outline, inner, depth + 1, seen)
    elif node.dtype == object:
        outline.add_items(node.size, depth)
        outline.add_bytes(_REFERENCE_BYTES * node.size)
        for reference in np.ravel(node[()]):
            _walk_hdf5(node.file[reference], outline, None, depth + 1, seen)
    else:
        outline.add_bytes(max(math.prod(node.shape), math.prod(node.chunks or ())) * max(node.dtype.itemsize, 4))
        if listed and node.dtype.kind in "fiu" and node.attrs.get("MATLAB_class") != b"char":
            outline.shapes[listed] = node.shape[::-1]
            if node.size == 1:
                outline.scalars[listed] = float(np.ravel(node[()])[0])
    seen[key] = (outline.n_bytes - before[0], outline.n_items - before[1])
