"""The default model: three small learners that look at different things, so that their errors differ."""

from bids_psyclass.models.classical.base import ClassicalModel, Member
from bids_psyclass.models.parts.learners import Trees, linear
from bids_psyclass.models.parts.views import RelativePower, RelativeSpectrum, Tangent


class Ensemble(ClassicalModel):
    description = (
        "the mean probability of logistic regression on log relative band power, extremely randomised trees on the "
        "relative spectrum, and logistic regression on complex band cross-spectra in the Riemannian tangent space"
    )
    citations = ("tangent", "sklearn")

    def build(self) -> list[Member]:
        return [
            Member(RelativePower(self.setup), linear(self.setup)),
            Member(RelativeSpectrum(self.setup), Trees(300)),
            Member(Tangent(self.setup, lags=True), linear(self.setup)),
        ]
