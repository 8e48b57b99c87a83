"""The default model: three small learners that look at different things, so that their errors differ."""

from dataclasses import dataclass
from typing import Any, ClassVar

from bids_psyclass.models.classical.base import ClassicalModel, Member
from bids_psyclass.models.parts.learners import Trees, linear
from bids_psyclass.models.parts.views import RelativePower, RelativeSpectrum, Tangent
from bids_psyclass.settings.kinds import integer, option


@dataclass(frozen=True)
class EnsembleOptions:
    segments: int = option(
        4,
        integer(1, 16),
        "Learn from so many equal segments of each recording, and average their predictions. "
        "Unless it is given, it is 1 for large cohorts, high-density montages and short recordings.",
    )


class Ensemble(ClassicalModel):
    description = (
        "the mean probability of logistic regression on log relative band power, extremely randomised trees on the "
        "relative spectrum, and logistic regression on complex band cross-spectra in the Riemannian tangent space"
    )
    citations = ("tangent", "sklearn")
    Options = EnsembleOptions
    earlier_options: ClassVar[dict[str, Any]] = {"segments": 1}

    def build(self) -> list[Member]:
        return [
            Member(RelativePower(self.setup), linear(self.setup)),
            Member(RelativeSpectrum(self.setup), Trees(300)),
            Member(Tangent(self.setup, lags=True), linear(self.setup)),
        ]
