"""Electrode positions on a unit sphere, and the matrices that map one set of channels to another.

x points right, y to the nose and z up. Cz is the pole, and Fpz, T7, Oz and T8 lie on the equator.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from numpy.polynomial.legendre import legval

from bids_psyclass.arrays import FloatArray

TEN_TWENTY = (
    "Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P3", "Pz", "P4", "P8", "O1", "O2",
)  # fmt: skip
OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
#: Electrodes off the scalp, with the scalp position nearest to each. They serve only as a reference.
EARS = {"A1": "T9", "A2": "T10", "M1": "TP9", "M2": "TP10"}
#: A montage covers a position that it lacks if it has this many electrodes, one of them within this angle.
DENSE_CAP, COVER_DEGREES = 28, 25.0
#: Two channels with one name such as C3 are the same site only within this angle. Sockets have such names too.
_SAME_SITE_DEGREES = 12.0
#: An average reference needs so many electrodes. They lie on one patch if their mean unit vector is this long.
_LEAST_FOR_AVERAGE, _ONE_PATCH = 6, 0.85


@dataclass(frozen=True, eq=False)
class Montage:
    """Channel names with unit vectors, shape (n_channels, 3)."""

    names: tuple[str, ...]
    positions: FloatArray

    def __len__(self) -> int:
        return len(self.names)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Montage) and self.names == other.names and np.array_equal(self.positions, other.positions)
        )

    def __hash__(self) -> int:
        return hash(self.names)

    @property
    def suits_average(self) -> bool:
        """Whether the electrodes are enough, and far enough apart, for their average to serve as a reference."""
        return len(self) >= _LEAST_FOR_AVERAGE and bool(np.linalg.norm(self.positions.mean(axis=0)) < _ONE_PATCH)

    def indices(self, names: Iterable[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def pick(self, names: Sequence[str]) -> "Montage":
        return Montage(tuple(names), self.positions[self.indices(names)])

    def rounded(self) -> dict[str, list[float]]:
        """Return the positions by name, rounded as records store them."""
        return dict(zip(self.names, self.positions.round(4).tolist(), strict=True))

    def place_of(self, name: str, position: FloatArray) -> int | None:
        """Find the index of the channel of this name; None if it is absent, or a socket that only shares the name."""
        if name not in self.names:
            return None
        place = self.names.index(name)
        near = self.positions[place] @ position >= np.cos(np.radians(_SAME_SITE_DEGREES))
        standard = standard_positions().get(name)
        is_site = standard is not None and max(standard @ position, standard @ self.positions[place]) > 1 - 1e-9
        return place if near or not is_site else None

    def covers(self, name: str, position: FloatArray) -> bool:
        """Whether the channel is there, or can be interpolated from a dense montage."""
        nearest = (self.positions @ position).max()
        dense = len(self) >= DENSE_CAP and nearest >= np.cos(np.radians(COVER_DEGREES))
        return bool(dense) or self.place_of(name, position) is not None

    def covered(self, other: "Montage") -> list[str]:
        return [
            name for name, position in zip(other.names, other.positions, strict=True) if self.covers(name, position)
        ]


@cache
def standard_positions() -> dict[str, FloatArray]:
    """Return the positions of the 10-05 system, and of the ears."""
    ideal = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    points = unit(np.array(list(ideal.values())))
    # MNE's ideal sphere has Fpz 72° from the pole. A sphere fitted to a real scalp has it near 90°.
    polar, azimuth = np.arccos(points[:, 2]) * 90 / 72, np.arctan2(points[:, 1], points[:, 0])
    moved = np.column_stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
    positions = dict(zip(ideal, moved, strict=True))
    return positions | {ear: positions[nearest] for ear, nearest in EARS.items()}


@cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in standard_positions()} | OLD_NAMES


def standard_name(name: str) -> str | None:
    """Return the 10-05 spelling of a name in any letter case, with T3 as T7; None if it is no standard name."""
    return _spellings().get(name.upper())


def standard_montage(names: Sequence[str]) -> Montage:
    return Montage(tuple(names), np.array([standard_positions()[name] for name in names]))


def unit(points: FloatArray) -> FloatArray:
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def onto_sphere(points: FloatArray) -> FloatArray:
    """Project points, shape (n, 3), to unit vectors from the centre of their least-squares sphere."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, (points**2).sum(axis=1), rcond=None)[0][:3]
    return unit(points - centre)


def flatten(positions: FloatArray) -> FloatArray:
    """Project to the plane, azimuthal equidistant about Cz; the equator has radius 1. Shape (n, 2)."""
    radius = np.arccos(np.clip(positions[:, 2], -1, 1)) / (np.pi / 2)
    azimuth = np.arctan2(positions[:, 1], positions[:, 0])
    return radius[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])


def spline_matrix(sources: FloatArray, targets: FloatArray) -> FloatArray:
    """Build the spherical-spline interpolation (Perrin et al. 1989), as MNE does; shape (n_targets, n_sources)."""
    orders = np.arange(1, 51)
    series = np.r_[0, (2 * orders + 1) / (orders**4 * (orders + 1.0) ** 4 * 4 * np.pi)]
    n = len(sources)
    system = np.ones((n + 1, n + 1))
    system[:n, :n] = legval(sources @ sources.T, series) + 1e-5 * np.eye(n)
    system[n, n] = 0
    reach = np.column_stack([legval(targets @ sources.T, series), np.ones(len(targets))])
    return reach @ np.linalg.pinv(system)[:, :n]


def mapping_matrix(source: Montage, target: Montage, average_reference: bool) -> FloatArray:
    """Build the matrix that picks the target's channels, interpolates the rest and re-references; a row a target."""
    places = [source.place_of(name, position) for name, position in zip(target.names, target.positions, strict=True)]
    matrix = np.array([[float(place == other) for other in range(len(source))] for place in places])
    absent = ~matrix.any(axis=1)
    if absent.any():
        matrix[absent] = spline_matrix(source.positions, target.positions[absent])
    return matrix - matrix.mean(axis=0) if average_reference else matrix
