"""A recording's connectivity by block, as it is stored. `measures/blocks.py` computes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band


@dataclass(frozen=True, eq=False)
class Blocks:
    """A recording's undirected connectivity in each block, in single precision."""

    bands: tuple[Band, ...]
    pairs: Mapping[str, FloatArray]  #: by measure; shape (n_blocks, n_bands, n_pairs), as `numpy.triu_indices` pairs

    def has(self, measure: str, bands: Sequence[Band]) -> bool:
        return measure in self.pairs and set(bands) <= set(self.bands)

    def weights(self, measure: str, bands: Sequence[Band]) -> FloatArray:
        """Unpack one measure to shape (n_blocks, n_bands, n_channels, n_channels), with a diagonal of zeros."""
        pairs = self.pairs[measure][:, list(map(self.bands.index, bands))]
        n_channels = int(np.sqrt(2 * pairs.shape[-1])) + 1
        weights = np.zeros((*pairs.shape[:2], n_channels, n_channels))
        weights[..., *np.triu_indices(n_channels, 1)] = pairs
        return weights + weights.mT
