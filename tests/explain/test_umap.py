"""Our UMAP against umap-learn."""

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.manifold import trustworthiness

from bids_psyclass.explain.embedding import embed
from bids_psyclass.explain.umap import fuzzy_graph


@pytest.mark.slow
def test_the_graph_is_the_librarys_and_the_layout_keeps_neighbours_as_well():
    from umap import UMAP

    points = load_digits().data[:80] + np.random.default_rng(0).normal(0, 0.1, (80, 64))
    points = (points - points.mean(axis=0)) @ np.linalg.svd(points - points.mean(axis=0))[2].T
    theirs = UMAP(init=points[:, :2], n_epochs=200, random_state=0, n_jobs=1).fit(points)
    np.testing.assert_allclose(fuzzy_graph(points).toarray(), theirs.graph_.toarray(), atol=0.01)
    ours, linear = (trustworthiness(points, embed(points, method, 0)) for method in ("umap", "pca"))
    assert ours > max(trustworthiness(points, theirs.embedding_) - 0.02, linear + 0.03)


def test_equal_points_and_one_component_give_a_finite_layout():
    for points in (np.zeros((12, 3)), np.arange(12.0).repeat(2)[:, None]):
        assert np.isfinite(layout := embed(points, "umap", 0)).all() and layout.shape == (len(points), 2)
