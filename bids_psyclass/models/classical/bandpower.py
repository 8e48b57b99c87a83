"""Logistic regression on relative band power."""

from bids_psyclass.models.classical.base import ClassicalModel, Member
from bids_psyclass.models.parts.learners import linear
from bids_psyclass.models.parts.views import RelativePower


class BandPower(ClassicalModel):
    description = "logistic regression on log relative band power"
    citations = ("sklearn",)

    def build(self) -> list[Member]:
        return [Member(RelativePower(self.setup), linear(self.setup))]
