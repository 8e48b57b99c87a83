"""The datasets that contribute participants to an analysis."""

from dataclasses import dataclass

from bids_psyclass.cohort.labels import Labels
from bids_psyclass.dataset.participants import Participants
from bids_psyclass.derivatives.pooled import Pooled


@dataclass(frozen=True)
class Contribution:
    """One dataset: this run's own, which comes first, or a pooled one."""

    name: str
    participants: Participants  #: with a row a recording
    labels: Labels
    pooled: Pooled | None
    notes: tuple[str, ...]  #: on its tables; the first dataset also has those on all together
