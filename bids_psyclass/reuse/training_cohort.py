"""What a saved model remembers of its cohort: means, class ellipses, and hashes of the recordings.

All of it is personal data. The hashes confirm that a recording was in the training data, the ellipse of a class of two
gives both participants' places, and the means of two cohorts that differ by one participant give their band power.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.cohort.duplicates import patterns
from bids_psyclass.models.base import State
from bids_psyclass.models.storage import SavedModel
from bids_psyclass.signal.measures.fingerprint import decode
from bids_psyclass.signal.recording import spread

#: A recording is unlike the cohort beyond so many standard deviations of its members' log distances.
_NOVEL_SDS = 3.5
_KEPT_PATTERNS, _LEAST_MATCHES = 12, 2


def summarise_cohort(profiles: FloatArray, labels: IntArray, n_classes: int) -> State:
    """Project log relative band power onto its two main axes, and fit each class's ellipse there."""
    mean, scale = profiles.mean(axis=0), profiles.std(axis=0, ddof=1) + 1e-3
    standard = (profiles - mean) / scale
    axes = np.linalg.eigh(standard.T @ standard)[1][:, [-1, -2]]
    points = standard @ axes
    # A member lies closer to a mean that they helped to make than a newcomer would.
    distances = np.log(_distance(standard) * (len(profiles) + 1) / (len(profiles) - 1) + 1e-3)
    by_class = [points[labels == label] if (labels == label).sum() > 1 else points for label in range(n_classes)]
    return {
        "mean": mean,
        "scale": scale,
        "axes": axes,
        "limit": np.exp([distances.mean() + _NOVEL_SDS * max(distances.std(), 0.15)]),
        "class_means": np.array([members.mean(axis=0) for members in by_class]),
        "class_covariances": np.array([np.cov(members.T) for members in by_class]),
    }


def moved_to(cohort: State, profiles: FloatArray, label: int) -> State:
    """Move the projection so that the mean of some participants falls on the centre of one class."""
    return cohort | {"mean": profiles.mean(axis=0) - cohort["scale"] * (cohort["axes"] @ cohort["class_means"][label])}


def _distance(standard: FloatArray) -> FloatArray:
    return np.sqrt((standard**2).mean(axis=-1))


@dataclass(frozen=True)
class Placing:
    """Where a recording falls among a cohort. A typical member has the distance 1."""

    point: list[float]
    distance: float
    limit: float

    @classmethod
    def of(cls, profile: FloatArray, cohort: State) -> "Placing":
        standard = (profile - cohort["mean"]) / cohort["scale"]
        return cls(
            (standard @ cohort["axes"]).round(4).tolist(),
            round(float(_distance(standard)), 3),
            round(float(cohort["limit"][0]), 3),
        )


def training_hashes(fingerprints: Iterable[str], salt: str) -> IntArray:
    """Hash each recording's fingerprint and some pieces of it, salted, and sorted to hide their order."""
    pieces = [
        piece for text in fingerprints for piece in (text, *map(str, spread(patterns(decode(text)), _KEPT_PATTERNS)))
    ]
    return np.unique(salted_hashes(pieces, salt))


def was_in_training(fingerprint: str, saved: SavedModel) -> bool:
    hashes, salt = saved.arrays["hashes"], saved.record.salt
    wanted = salted_hashes([fingerprint, *map(str, np.unique(patterns(decode(fingerprint))))], salt)
    known = hashes[np.minimum(np.searchsorted(hashes, wanted), len(hashes) - 1)] == wanted
    return bool(known[0] or known.sum() >= _LEAST_MATCHES)


def salted_hashes(pieces: Iterable[str], salt: str) -> IntArray:
    return np.frombuffer(b"".join(hashlib.sha256((salt + piece).encode()).digest()[:8] for piece in pieces), "<i8")
