"""The small predictors that the classical models are made of. What they learn is plain arrays."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Protocol

import numpy as np
import sklearn
from scipy.special import softmax
from sklearn import linear_model
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold
from sklearn.tree import DecisionTreeRegressor

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, LabelArray, are_scores
from bids_psyclass.models.base import Setup, State
from bids_psyclass.signal.recording import spread
from bids_psyclass.statistics.intervals import repeated
from bids_psyclass.statistics.weights import halves

#: A tree learns from at most so many participants, drawn at random, and has at most about so many leaves.
_MOST_PEOPLE_A_TREE, _MOST_LEAVES = 1000, 200
_FEW_PEOPLE = 400
_GRID = {"max_depth": (3, 6, None), "feature_share": (None, 0.2), "least_leaf": (1, 3)}


class Learner(Protocol):
    def fit(
        self,
        features: FloatArray,
        labels: LabelArray,
        weights: FloatArray,
        seed: int,
        effort: float,
        participants: IntArray | None = None,
    ) -> State: ...

    def predict(self, learned: State, features: FloatArray) -> FloatArray: ...

    def for_segments(self, n: int) -> "Learner":
        """Return a learner that is regularised as strongly when each participant gives n rows."""


@dataclass(frozen=True)
class Logistic:
    """Logistic regression with an L2 penalty, on standardised features."""

    c: float

    def fit(
        self,
        features: FloatArray,
        labels: IntArray,
        weights: FloatArray,
        seed: int,
        effort: float,
        participants: IntArray | None = None,
    ) -> State:
        # With few participants, the solution lies in their span, which is far smaller than that of the features.
        design, mean, scale = _standardise(features)
        basis = _row_space(design) if len(design) < min(_FEW_PEOPLE, design.shape[1]) else None
        fitted = LogisticRegression(C=self.c, max_iter=2000, tol=1e-4)
        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            fitted.fit(design if basis is None else design @ basis, labels, weights)
        coef, intercept = fitted.coef_.T if basis is None else basis @ fitted.coef_.T, fitted.intercept_
        if coef.shape[1] == 1:
            coef, intercept = coef * [-0.5, 0.5], intercept * [-0.5, 0.5]
        coef = coef / scale[:, None]
        return {"coef": coef, "intercept": intercept - mean @ coef}

    def predict(self, learned: State, features: FloatArray) -> FloatArray:
        return softmax(features @ learned["coef"] + learned["intercept"], axis=-1)

    def for_segments(self, n: int) -> Learner:
        return Logistic(self.c / n)


@dataclass(frozen=True)
class Ridge:
    """Ridge regression on standardised features, with the penalty chosen by leave-one-out cross-validation."""

    def fit(
        self,
        features: FloatArray,
        labels: LabelArray,
        weights: FloatArray,
        seed: int,
        effort: float,
        participants: IntArray | None = None,
    ) -> State:
        design, mean, scale = _standardise(features)
        # A participant's other sessions would stand in for the one that is left out.
        firsts = np.arange(len(labels)) if participants is None else np.unique(participants, return_index=True)[1]
        sample = spread(firsts, _MOST_PEOPLE_A_TREE)
        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            fitted = RidgeCV(design.shape[1] * np.logspace(-1.5, 2, 8)).fit(design[sample], labels[sample])
            if len(sample) < len(labels):
                fitted = linear_model.Ridge(fitted.alpha_ * len(labels) / len(firsts), copy_X=False).fit(design, labels)
        coef = (fitted.coef_ / scale)[:, None]
        return {"coef": coef, "intercept": fitted.intercept_ - mean @ coef}

    def predict(self, learned: State, features: FloatArray) -> FloatArray:
        return features @ learned["coef"] + learned["intercept"]

    def for_segments(self, n: int) -> Learner:
        return self


def _standardise(features: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return z-scored features with their mean and scale. With many rows, single precision halves the memory."""
    design = features.astype(float if len(features) < _FEW_PEOPLE else np.float32)
    mean, scale = design.mean(axis=0), design.std(axis=0)
    scale[scale < 1e-5] = np.inf
    design -= mean
    design /= scale
    return design, mean, scale


def linear(setup: Setup, c: float = 0.1) -> Learner:
    return Logistic(c) if setup.n_outputs > 1 else Ridge()


@dataclass(frozen=True)
class HeadMean:
    """A learner that sees each band's mean over the channels. Its features stay by channel, for the saliency."""

    n_channels: int
    learner: Learner

    def _means(self, features: FloatArray) -> FloatArray:
        return features.reshape(len(features), -1, self.n_channels).mean(axis=2)

    def fit(
        self,
        features: FloatArray,
        labels: LabelArray,
        weights: FloatArray,
        seed: int,
        effort: float,
        participants: IntArray | None = None,
    ) -> State:
        return self.learner.fit(self._means(features), labels, weights, seed, effort, participants)

    def predict(self, learned: State, features: FloatArray) -> FloatArray:
        return self.learner.predict(learned, self._means(features))

    def for_segments(self, n: int) -> Learner:
        return replace(self, learner=self.learner.for_segments(n))


def _row_space(design: FloatArray) -> FloatArray:
    """Find an orthonormal basis of the rows; shape (n_features, rank)."""
    variances, vectors = np.linalg.eigh(design @ design.T)
    kept = variances > 1e-10 * max(variances[-1], 1e-300)
    return design.T @ (vectors[:, kept] / np.sqrt(variances[kept])) if kept.any() else np.zeros((design.shape[1], 1))


@dataclass(frozen=True)
class Trees:
    """A forest: extremely randomised trees, or with `splitter` best a random forest."""

    n_trees: int
    splitter: str = "random"
    grid_search: bool = False
    max_depth: int | None = None
    feature_share: float | None = None
    least_leaf: int = 1

    def fit(
        self,
        features: FloatArray,
        labels: LabelArray,
        weights: FloatArray,
        seed: int,
        effort: float,
        participants: IntArray | None = None,
    ) -> State:
        if self.grid_search:
            return self._best(features, labels, weights, seed, participants).fit(
                features, labels, weights, seed, effort
            )
        # A pure leaf votes for its class whatever the weights, so votes follow the classes' head counts.
        # Weights within a class therefore decide who is drawn, and the classes are balanced afterwards.
        classes = 0 * labels.astype(int) if are_scores(labels) else labels
        # Squared error on indicators is the Gini impurity, and a regressor's checks take half the time. The first
        # class's indicator follows from a second's.
        targets = labels[:, None] if are_scores(labels) else np.eye(labels.max() + 1)[labels]
        targets = np.ascontiguousarray(targets[:, 1:] if targets.shape[1] == 2 else targets, float)
        class_weights = np.bincount(classes, weights) / np.bincount(classes)
        chances = weights / class_weights[classes] / len(labels)
        n_drawn = min(len(labels), _MOST_PEOPLE_A_TREE)
        drawing = self.splitter == "best" or n_drawn < len(labels) or np.ptp(chances) > 1e-9
        state, values, trees = np.random.RandomState(seed), np.asfortranarray(features, np.float32), []
        tree = DecisionTreeRegressor(
            splitter=self.splitter,
            max_depth=self.max_depth,
            max_features=self.feature_share or "sqrt",
            min_samples_leaf=max(self.least_leaf, n_drawn // _MOST_LEAVES),
            random_state=state,
        )
        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            for _ in range(max(1, round(self.n_trees * effort**4))):
                counts = state.multinomial(n_drawn, chances / chances.sum()).astype(float) if drawing else None
                trees.append(tree.fit(values, targets, counts, check_input=False).tree_)
        learned = _as_arrays(trees) | {"class_weights": class_weights}
        return learned | ({"votes": np.c_[1 - learned["votes"], learned["votes"]]} if len(class_weights) == 2 else {})

    def _best(
        self, features: FloatArray, labels: LabelArray, weights: FloatArray, seed: int, participants: IntArray | None
    ) -> "Trees":
        """Search the grid for the lowest squared error in three folds of the training set."""
        grid: list[dict[str, Any]] = [dict(zip(_GRID, point, strict=True)) for point in product(*_GRID.values())]
        candidates = [replace(self, grid_search=False, **point) for point in grid]
        classes = halves(labels) if are_scores(labels) else labels
        truth = labels[:, None] if are_scores(labels) else np.eye(labels.max() + 1)[labels]
        if np.bincount(classes).min() < 3:
            return replace(self, grid_search=False)
        errors = np.zeros(len(candidates))
        folds = (StratifiedGroupKFold if repeated(participants) else StratifiedKFold)(
            3, shuffle=True, random_state=seed
        )
        for train, test in folds.split(features, classes, participants if repeated(participants) else None):
            for index, forest in enumerate(candidates):
                learned = replace(forest, n_trees=30).fit(features[train], labels[train], weights[train], seed, 1)
                wrong = forest.predict(learned, features[test]) - truth[test]
                errors[index] += weights[test] @ (wrong**2).sum(axis=1)
        return candidates[int(errors.argmin())]

    def predict(self, learned: State, features: FloatArray) -> FloatArray:
        n_trees = len(learned["roots"])
        leaves = _descend(learned, features.astype(np.float32), np.arange(len(features) * n_trees))[0]
        return _shares(learned["votes"][leaves].reshape(len(features), n_trees, -1).mean(axis=1), learned)

    def predict_masked(self, learned: State, features: FloatArray, masks: BoolArray, usual: FloatArray) -> FloatArray:
        """Predict with each mask's features at their usual values. Only the paths that read one are followed again."""
        values, n_trees = features.astype(np.float32), len(learned["roots"])
        leaves, paths, read = _descend(learned, values, np.arange(len(values) * n_trees))
        votes = learned["votes"][leaves]
        totals = np.tile(votes.reshape(len(values), n_trees, -1).sum(axis=1), (len(masks), 1, 1))
        for total, mask in zip(totals, masks, strict=True):
            changed = np.unique(paths[mask[read]])
            moved = _descend(learned, np.where(mask, usual, values).astype(np.float32), changed)[0]
            np.add.at(total, changed // n_trees, learned["votes"][moved] - votes[changed])
        return _shares(totals / n_trees, learned)

    def for_segments(self, n: int) -> Learner:
        return replace(self, least_leaf=self.least_leaf * n)


def _descend(learned: State, values: FloatArray, paths: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Follow paths, numbered by row and then by tree, to their leaves. Also give each step's path and feature."""
    rows, trees = np.divmod(paths, len(learned["roots"]))
    nodes, steps, read = learned["roots"][trees], [paths[:0]], [paths[:0]]
    moving = np.flatnonzero(learned["feature"][nodes] >= 0)
    while len(moving):
        at = nodes[moving]
        steps.append(paths[moving])
        read.append(learned["feature"][at])
        right = values[rows[moving], read[-1]] > learned["threshold"][at]
        nodes[moving] = learned["children"][at, right.astype(int)]
        moving = moving[learned["feature"][nodes[moving]] >= 0]
    return nodes, np.concatenate(steps), np.concatenate(read)


def _shares(votes: FloatArray, learned: State) -> FloatArray:
    votes = votes * learned["class_weights"]
    return votes / votes.sum(axis=-1, keepdims=True) if votes.shape[-1] > 1 else votes


def _as_arrays(trees: list[Any]) -> State:
    """Pack all trees' nodes into one table. A leaf has a negative feature."""
    roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
    children = [
        np.column_stack([tree.children_left, tree.children_right]) + root
        for tree, root in zip(trees, roots, strict=True)
    ]
    return {
        "roots": roots,
        "children": np.concatenate(children).astype(np.int32),
        "feature": np.concatenate([tree.feature for tree in trees]).astype(np.int32),
        "threshold": np.concatenate([tree.threshold for tree in trees]),
        "votes": np.concatenate([tree.value[:, :, 0] for tree in trees]),
    }
