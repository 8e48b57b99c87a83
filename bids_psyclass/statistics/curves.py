"""Design matrices with non-linear terms and interactions of covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.stats import rankdata

from bids_psyclass.arrays import FloatArray

#: Curves and interactions together get at most one column for so many participants.
_PEOPLE_A_COLUMN = 8
_MOST_BUMPS, _MOST_PRODUCTS = 10, 60
_CLEAR_STEP_F = 10.0


@dataclass(frozen=True, eq=False)
class CurvedDesign:
    """Linear (`straight`) and non-linear (`curved`) terms, each centred and of shape (n_participants, n_columns)."""

    straight: FloatArray
    curved: FloatArray

    @classmethod
    def of(cls, covariates: Sequence[FloatArray], n_participants: int) -> "CurvedDesign":
        """Build linear terms, smooth terms and pairwise interactions, as many as the sample size allows.

        Each covariate is one column of numbers, or an indicator for each of its levels. NaN is missing.
        """
        blocks = [block for values in covariates if (block := _straight(values)).size]
        numbers = [values[:, 0] for values in covariates if values.shape[1] == 1 and _n_values(values) > 2]
        room = n_participants // _PEOPLE_A_COLUMN
        n_bumps = int(np.clip(room / max(len(numbers), 1) / 2, 1, _MOST_BUMPS))
        bumps = [_bumps(values, min(n_bumps, _n_values(values) - 2)) for values in numbers]
        products = [first[:, [i]] * second for first, second in combinations(blocks, 2) for i in range(first.shape[1])]
        products.sort(key=lambda block: block.shape[1])
        none = np.empty((n_participants, 0))
        n_products = int(np.clip(room - n_bumps * len(numbers), 0, _MOST_PRODUCTS))
        curved = np.hstack([none, *bumps, np.hstack([none, *products])[:, :n_products]])
        return cls(np.hstack([none, *blocks]), curved - curved.mean(axis=0))

    def with_steps_in(self, outputs: FloatArray) -> "CurvedDesign":
        """Add a step term wherever the outputs jump along a covariate, as at the date of a new amplifier."""
        n_participants, found = len(outputs), self
        for values in (values for values in self.straight.T if _n_values(values) > 2):
            smooth = np.column_stack([np.ones(n_participants), found.scaled(1, 1)])
            step = _best_step(values, outputs, smooth)
            if step is not None:
                found = CurvedDesign(found.straight, np.column_stack([found.curved, 2 * (step - step.mean())]))
        return found

    def scaled(self, straight: float, curved: float) -> FloatArray:
        """Join both kinds of term, each times a factor: the prior spread of its effects under a unit ridge penalty."""
        return np.hstack([straight * self.straight, curved * self.curved])


def _best_step(values: FloatArray, outputs: FloatArray, smooth: FloatArray) -> FloatArray | None:
    """Find the best change point in the smooth fit's residuals, and return who is above it; None if its F is small."""
    axes, sizes, _ = np.linalg.svd(smooth, full_matrices=False)
    order = np.argsort(values)
    axes = axes[order][:, sizes > 1e-8 * sizes[0]]
    rest, degrees = outputs[order] - axes @ (axes.T @ outputs[order]), len(values) - axes.shape[1] - 1
    step_norms = np.arange(1, len(values)) - (np.cumsum(axes, axis=0)[:-1] ** 2).sum(axis=1)
    gains = (np.cumsum(rest, axis=0)[:-1] ** 2).sum(axis=1) / np.maximum(step_norms, 1e-9)
    gains[(np.diff(values[order]) == 0) | (step_norms < 0.5)] = 0
    if degrees < 10 or gains.max() * degrees <= _CLEAR_STEP_F * ((rest**2).sum() - gains.max()):
        return None
    return (values > values[order][gains.argmax()]).astype(float)


def _n_values(values: FloatArray) -> int:
    return len(np.unique(values[np.isfinite(values)]))


def _straight(values: FloatArray) -> FloatArray:
    """Standardise a covariate, and add an indicator of missing values."""
    known = np.isfinite(values.sum(axis=1))
    if not known.any():
        return values[:, :0]
    filled = np.where(known[:, None], values, values[known].mean(axis=0))
    columns = np.column_stack([filled[:, 1:] if values.shape[1] == 2 else filled, known])
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    # A rare level is not blown up to the spread of a common one.
    spread = np.where(np.isin(columns, (0, 1)).all(axis=0), 0.5, columns.std(axis=0))
    return (columns - columns.mean(axis=0)) / spread


def _bumps(values: FloatArray, n_bumps: int) -> FloatArray:
    """Build a cosine basis on the ranks, which clusters and outliers do not disturb. The first column is the square."""
    known = np.isfinite(values)
    ranks = (rankdata(values[known]) - 0.5) / known.sum()
    columns = np.zeros((len(values), n_bumps))
    columns[known] = np.cos(np.pi * ranks[:, None] * np.array([2, 1, *range(3, _MOST_BUMPS + 1)])[:n_bumps])
    standard = (values[known] - values[known].mean()) / values[known].std()
    columns[known, 0] = np.minimum(standard**2, 9) / 2
    return columns
