"""Positions of channels without 10-05 names: from electrodes.tsv, or from a known montage."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.linalg import orthogonal_procrustes

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.formats.contents import StoredChannel
from bids_psyclass.dataset.sidecars import lookup
from bids_psyclass.dataset.tables import read_table, to_number
from bids_psyclass.signal.montage import onto_sphere, standard_name, standard_positions

#: Coordinate systems whose x axis points to the nose, and y to the left.
_NOSE_FIRST = re.compile(r"ctf|eeglab|4dbti|kityokogawa|\bals\b", re.IGNORECASE)
_NETS = {32: "GSN-HydroCel-32", 64: "GSN-HydroCel-65_1.0", 128: "GSN-HydroCel-129", 256: "GSN-HydroCel-257"}
_BIOSEMI_SIZES = (32, 64, 128, 160, 256)


def read_electrodes(path: Path, system: Mapping[str, Any]) -> dict[str, FloatArray]:
    """Read electrodes.tsv as unit vectors by upper-case name; empty without four positions in three dimensions."""
    table = read_table(path, ["name"], forgiving=True)
    rows = zip(table.column("name"), *(map(to_number, table.column(axis)) for axis in "xyz"), strict=True)
    points = {name.upper(): xyz for name, *xyz in rows if name and None not in xyz and any(xyz)}
    keyword = str(lookup(system, "EEGCoordinateSystem") or "Other")
    described = keyword.strip().lower() in ("other", "n/a")
    axes = str(lookup(system, "EEGCoordinateSystemDescription")) if described else keyword
    return directions_of(points, nose_first=bool(_NOSE_FIRST.search(axes)))


def directions_of(points: Mapping[str, Any], nose_first: bool = False) -> dict[str, FloatArray]:
    """Project points onto the unit sphere. Empty if there are fewer than four, or they lie in one plane."""
    array = np.array(list(points.values()), float).reshape(-1, 3)
    array /= np.abs(array).max(initial=1e-300)
    if len(array) < 4 or np.linalg.matrix_rank(array - array.mean(axis=0), tol=1e-6) < 3:
        return {}
    if nose_first:
        array = array[:, [1, 0, 2]] * [-1, 1, 1]
    with np.errstate(invalid="ignore"):
        return {name: xyz for name, xyz in zip(points, onto_sphere(array), strict=True) if np.isfinite(xyz).all()}


def stored_directions(names: Sequence[str], channels: Sequence[StoredChannel]) -> dict[str, FloatArray]:
    """Give the unit vectors of the positions that a file's header holds, under some names for its channels."""
    points = {name: channel.position for name, channel in zip(names, channels, strict=True) if channel.position}
    return directions_of({name: xyz for name, xyz in points.items() if any(xyz) and np.isfinite(xyz).all()})


def aligned(positions: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """Align positions to the standard ones of the same names by Procrustes rotation. Stated axes are often wrong."""
    known = {name: standard for name in positions if (standard := standard_name(name))}
    measured = np.array([positions[name] for name in known]).reshape(-1, 3)
    if len(known) < 4 or np.linalg.matrix_rank(measured, tol=0.2) < 3:
        return positions
    rotation = orthogonal_procrustes(measured, np.array([standard_positions()[name] for name in known.values()]))[0]
    return {name: position @ rotation for name, position in positions.items()}


@dataclass(frozen=True)
class Cap:
    """A maker's montage: the proper name and the position for each upper-case label."""

    title: str
    sites: dict[str, tuple[str, FloatArray]]


def recognise_cap(names: Sequence[str]) -> Cap | None:
    """Recognise the Geodesic net or BioSemi montage that some upper-case names number, if any."""
    sockets = {name for name in names if re.fullmatch(r"[A-H][1-9]\d?", name, re.ASCII)}
    if sum(name[0] == "A" for name in sockets) >= 24 and max(int(name[1:]) for name in sockets) in (31, 32):
        highest = max((ord(name[0]) - ord("A")) * 32 + int(name[1:]) for name in sockets)
        if size := next((size for size in _BIOSEMI_SIZES if 0.75 * size <= len(sockets) and highest <= size), None):
            layout = enumerate(_cap(f"biosemi{size}").items())
            return Cap(f"BioSemi {size}", {f"{chr(ord('A') + i // 32)}{i % 32 + 1}": item for i, item in layout})
    numbers = {int(name[1:]) for name in names if re.fullmatch(r"E\d{1,3}", name, re.ASCII)}
    size = next((size for size in _NETS if 0.9 * size <= max(numbers, default=0) <= size + 1), None)
    # Bank E of some other amplifier's sockets is no net.
    if size is None or len(numbers) < len(sockets) / 2:
        return None
    vertex = ("Cz", _cap(_NETS[size])["Cz"])
    net = {name.upper(): (name, position) for name, position in _cap(_NETS[size]).items()}
    return Cap(f"Geodesic HydroCel {size}", net | {f"E{size + 1}": vertex, "VREF": vertex})


@cache
def _cap(montage: str) -> dict[str, FloatArray]:
    positions = mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]
    return dict(zip(positions, onto_sphere(np.array(list(positions.values()))), strict=True))
