"""The order in which a person's states were recorded, since a model may tell time or habit in place of the state."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.target import ScoreTarget, Target
from bids_psyclass.cohort.units import Cohort, Unit
from bids_psyclass.errors import capitalised

_LEAST_ORDERED, _ORDERED = 5, 0.9


@dataclass(frozen=True)
class Order:
    usual: tuple[str, ...] = ()  #: two states, or a higher and a lower score, that were clearly recorded in this order
    unknown: bool = False  #: for most of the people who were recorded in several states

    @classmethod
    def of(cls, cohort: Cohort, target: Target[Any]) -> "Order":
        pairs = _in_order(cohort)
        if usual := _usual_scores(pairs, target) if isinstance(target, ScoreTarget) else _usual_states(pairs):
            return cls(usual)
        n_repeated = sum(n > 1 for n in Counter(unit.person for unit in cohort.units).values())
        return cls(unknown=len({first.person for first, _ in pairs}) < n_repeated / 2)

    def checks(self) -> list[Check]:
        if not self.usual:
            return []
        first, second = self.usual
        detail = f"{first} was nearly always recorded before {second}, so the state cannot be told from time or habit."
        return [Check("confound:order", True, None, capitalised(detail))]


def _in_order(cohort: Cohort) -> list[tuple[Unit, Unit]]:
    """The pairs of one person's units of which the first is known to be the earlier."""
    moments: dict[str, list[tuple[str, Unit]]] = defaultdict(list)
    for unit in cohort.units:
        if known := [f"{own.quality.date} {own.quality.time}" for own in unit.entries if own.quality.date]:
            moments[unit.person].append((min(known), unit))
    return [
        (a, b)
        for own in moments.values()
        for (early, a), (late, b) in permutations(own, 2)
        if early < late and not late.startswith(early)
    ]


def _usual_scores(pairs: Sequence[tuple[Unit, Unit]], target: ScoreTarget) -> tuple[str, ...]:
    rising = f"the lower {target.column}", "the higher"
    falling = f"the higher {target.column}", "the lower"
    n_rising = sum((a.score or 0) < (b.score or 0) for a, b in pairs)
    counts = {rising: n_rising, falling: len(pairs) - n_rising}
    return next((order for order, n in counts.items() if n >= max(_LEAST_ORDERED, _ORDERED * len(pairs))), ())


def _usual_states(pairs: Sequence[tuple[Unit, Unit]]) -> tuple[str, ...]:
    orders = Counter((a.diagnosis, b.diagnosis) for a, b in pairs)
    for (first, second), n in orders.most_common(1):
        if n >= max(_LEAST_ORDERED, _ORDERED * (n + orders[second, first])):
            return first, second
    return ()
