"""Logistic regression in the tangent space of band covariances."""

from bids_psyclass.models.classical.base import ClassicalModel, Member
from bids_psyclass.models.parts.learners import linear
from bids_psyclass.models.parts.views import Tangent


class Riemann(ClassicalModel):
    description = "logistic regression on band covariances in the Riemannian tangent space"
    citations = ("tangent", "sklearn")

    def build(self) -> list[Member]:
        return [Member(Tangent(self.setup, lags=False), linear(self.setup))]
