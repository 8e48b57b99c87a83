"""The sample size that a replication of an effect needs."""

import math

from bids_psyclass.derivatives.tables import SCORE, STATE, EffectRow
from bids_psyclass.statistics.power import n_for_correlation, n_for_t_test

_MOST = 100_000


def nearer_zero(row: EffectRow) -> float:
    """Give the end of the confidence interval that is nearer zero, or zero if the interval holds it."""
    return max(row.ci_low, 0) + min(row.ci_high, 0)


def sample_size(row: EffectRow, g: float) -> int | None:
    """Count the participants (in each group, if there are two) for a true effect `g` of this row's kind."""
    if abs(g) < 1e-9:
        return None
    if row.kind == SCORE:
        # The slope g is proportional to r / sqrt(1 - r²).
        odds = (
            g / 2 if row.r is None or not row.effect else g / row.effect * row.r / math.sqrt(max(1 - row.r**2, 1e-12))
        )
        return n_for_correlation(odds / math.hypot(1, odds)) if odds else None
    if row.kind == STATE:
        # The variance of g is that of the mean change, plus g² / 2n for its unit.
        change_sd = math.sqrt(max(row.n * row.se**2 - row.effect**2 / 2, 1e-6))
        return n_for_t_test(g / change_sd, 1)
    return n_for_t_test(g, 2)


def size_in_words(row: EffectRow, g: float) -> str:
    if (n := sample_size(row, g)) is None:
        return "no finite size"
    unit = {SCORE: "participants", STATE: "participants in both states"}.get(str(row.kind), "per group")
    return f"{f'over {_MOST:,}' if n > _MOST else f'{n:,}'} {unit}"
