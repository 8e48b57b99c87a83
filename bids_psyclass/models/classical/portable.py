"""A model of a few features that change little with amplifier, montage or age."""

from bids_psyclass.models.classical.base import ClassicalModel, Member
from bids_psyclass.models.parts.learners import HeadMean, linear
from bids_psyclass.models.parts.views import CoarsePower


class Portable(ClassicalModel):
    """Logistic regression on head means of relative power below 30 Hz.

    Means over the head do not depend on the montage, nor relative power on the gains.
    """

    description = (
        "strongly regularised logistic regression on log relative band power below 30 Hz, averaged over the head"
    )
    citations = ("sklearn",)

    def build(self) -> list[Member]:
        return [Member(CoarsePower(self.setup), HeadMean(len(self.setup.montage), linear(self.setup, c=0.03)))]
