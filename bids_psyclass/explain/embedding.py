"""Held-out participants' features in one space, although each fold's model has axes of its own."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import orthogonal_procrustes

from bids_psyclass.arrays import FloatArray
from bids_psyclass.explain.umap import umap
from bids_psyclass.models.base import ExampleSet, Model
from bids_psyclass.models.scoring import by_person

_DIMENSIONS = 16


def reduced_features(model: Model, participants: ExampleSet, anchors: ExampleSet) -> tuple[FloatArray, FloatArray]:
    """Project participants' and anchors' mean features on the anchors' principal components. No label is used."""
    tested, fixed = (
        np.array([part.mean(axis=0) for part in by_person(model.features, group, 4 * model.explained_windows)])
        for group in (participants, anchors)
    )
    centre = fixed.mean(axis=0)
    axes = np.linalg.svd(fixed - centre, full_matrices=False)[2][:_DIMENSIONS].T / (
        np.linalg.norm(fixed - centre) + 1e-12
    )
    return (tested - centre) @ axes, (fixed - centre) @ axes


def aligned(features: Sequence[FloatArray], anchors: Sequence[FloatArray]) -> FloatArray:
    """Align the folds' features by Procrustes rotation of their shared anchors, and return principal components."""
    joined = np.concatenate(
        [tested @ orthogonal_procrustes(fixed, anchors[0])[0] for tested, fixed in zip(features, anchors, strict=True)]
    )
    centred = joined - joined.mean(axis=0)
    return centred @ np.linalg.svd(centred, full_matrices=False)[2].T


def embed(components: FloatArray, method: str, seed: int) -> FloatArray:
    """Embed principal components in two dimensions, by PCA or UMAP."""
    plane = np.pad(components, [(0, 0), (0, 1)])[:, :2]
    return plane if method == "pca" else umap(components, plane, seed)
