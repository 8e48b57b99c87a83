"""The order in which participants' states were recorded, since a model may predict time or habit and not the state."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.target import Target

_LEAST_ORDERED, _ORDERED = 5, 0.9


@dataclass(frozen=True, kw_only=True)
class OrderCheck(Check):
    first: str
    second: str


@dataclass(frozen=True)
class Order:
    usual: tuple[str, ...] = ()  #: two states, or a higher and a lower score, that were clearly recorded in this order
    unknown: bool = False  #: for most of the participants who were recorded in several states

    @classmethod
    def of(cls, target: Target[Any], moments: Sequence[str | None]) -> "Order":
        """Find the usual order from each observation's ISO date and time, as far as they are known."""
        pairs = _in_order(target, moments)
        orders = Counter(target.states(target.labels[first], target.labels[second]) for first, second in pairs)
        for (first, second), n in orders.most_common(1):
            if n >= max(_LEAST_ORDERED, _ORDERED * (n + orders[second, first])):
                return cls(target.named_states(first, second))
        n_repeated = (np.bincount(target.participants[target.distinct_rows]) > 1).sum()
        return cls(unknown=bool(len({target.participants[first] for first, _ in pairs}) < n_repeated / 2))

    def checks(self) -> list[Check]:
        if not self.usual:
            return []
        return [OrderCheck(name="confound:order", warns=True, first=self.usual[0], second=self.usual[1])]


def _in_order(target: Target[Any], moments: Sequence[str | None]) -> list[tuple[int, int]]:
    """List the pairs of one participant's rows of which the first is known to be the earlier."""
    by_participant = defaultdict(list)
    for row, moment in enumerate(moments):
        if moment:
            by_participant[target.participants[row]].append((moment, row))
    return [
        (first, second)
        for known in by_participant.values()
        for (early, first), (late, second) in permutations(known, 2)
        if early < late and not late.startswith(early)
    ]
