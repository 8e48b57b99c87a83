"""The values that a score can take."""

from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import FloatArray

#: Scores pile up at an extreme if at least this share of them, and this many, are equal to it.
_PILE_SHARE, _PILE_COUNT = 0.1, 3


@dataclass(frozen=True)
class ScoreRange:
    """A score's limits; None where it has none, or none is known."""

    minimum: float | None = None
    maximum: float | None = None

    def completed(self, training: FloatArray) -> "ScoreRange":
        """Infer the unknown limits from training scores: an extreme at which they pile up, or else a floor of 0."""
        least, most = float(training.min()), float(training.max())
        floor = least if _piles_up(training, least) else 0.0 if least >= 0 else None
        ceiling = most if _piles_up(training, most) else None
        found = ScoreRange(
            floor if self.minimum is None else self.minimum, ceiling if self.maximum is None else self.maximum
        )
        return self if found.is_empty else found

    @property
    def is_empty(self) -> bool:
        """Whether it leaves a score no room to vary."""
        return self.minimum is not None and self.maximum is not None and self.minimum >= self.maximum

    def clipped(self, values: FloatArray) -> FloatArray:
        """Move values into the range. NaN stays NaN."""
        return np.clip(
            values, -np.inf if self.minimum is None else self.minimum, np.inf if self.maximum is None else self.maximum
        )


UNLIMITED = ScoreRange()


def _piles_up(scores: FloatArray, extreme: float) -> bool:
    return max(_PILE_COUNT, _PILE_SHARE * len(scores)) <= int((scores == extreme).sum()) < len(scores)
