"""A model of a few numbers that a change of amplifier, cap or age leaves as nearly alone as any."""

from bids_psyclass.models.classical.base import ClassicalModel, Member
from bids_psyclass.models.parts.learners import HeadMean, linear
from bids_psyclass.models.parts.views import CoarsePower


class Portable(ClassicalModel):
    """Means over the head do not depend on the cap, shares not on the gains, and nothing above 30 Hz is seen."""

    description = (
        "strongly regularised logistic regression on log relative band power below 30 Hz, averaged over the head"
    )
    citations = ("sklearn",)

    def build(self) -> list[Member]:
        return [Member(CoarsePower(self.setup), HeadMean(len(self.setup.montage), linear(self.setup, c=0.03)))]
