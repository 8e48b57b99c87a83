"""Data augmentation, which keeps a network from memorising its few participants."""

from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.models.parts.domains import Domain


@dataclass(frozen=True)
class Augmentation:
    """Sign flips and mixup (Zhang et al. 2018), which makes examples that lie between the real ones."""

    domain: Domain
    mixing: float
    flips: bool

    def __call__(
        self, examples: FloatArray, targets: FloatArray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """Augment one batch. `targets` has a row for each example: its classes' shares, or its score."""
        n, each = len(examples), (-1, *(1,) * (examples.ndim - 1))
        if self.flips:
            examples = examples * rng.choice(np.array([-1, 1], np.float32), n).reshape(each)
        if not self.mixing:
            return examples, targets
        # A batch is in random order, so the next example is a random partner, and never the example itself.
        shares, partners = rng.beta(self.mixing, self.mixing, n).astype(np.float32), np.roll(np.arange(n), 1)
        blended = self.domain.blended(examples, examples[partners], shares.reshape(each))
        return blended, targets[partners] + shares[:, None] * (targets - targets[partners])
