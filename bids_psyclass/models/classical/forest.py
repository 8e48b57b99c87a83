"""A forest on the relative spectrum."""

from dataclasses import dataclass

from bids_psyclass.models.classical.base import ClassicalModel, Member
from bids_psyclass.models.parts.learners import Trees
from bids_psyclass.models.parts.views import RelativeSpectrum
from bids_psyclass.settings.kinds import SWITCH, choice, integer, option


@dataclass(frozen=True)
class ForestOptions:
    trees: int = option(300, integer(1, 10_000), "Number of trees.")
    splits: str = option(
        "random", choice("random", "best"), "random gives extremely randomised trees, best a random forest."
    )
    grid_search: bool = option(
        False, SWITCH, "Choose depth, leaf size and features per split on the training participants."
    )


class Forest(ClassicalModel):
    description = "a forest of decision trees on the relative spectrum in 1 Hz bins"
    citations = ("sklearn",)
    Options = ForestOptions

    def build(self) -> list[Member]:
        trees = Trees(self.options.trees, self.options.splits, self.options.grid_search)
        return [Member(RelativeSpectrum(self.setup), trees)]
