"""Decision curve analysis: the net benefit of acting on a model, at a given prevalence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About
from bids_psyclass.statistics.clinical import THRESHOLDS, net_benefit


@dataclass(frozen=True)
class DecisionRow:
    model: str = column(About.MODEL)
    threshold: float = column("The threshold probability, at the given prevalence")
    net_benefit: float = column("True positives per participant, minus false ones weighted by the threshold's odds")
    act_on_all: float = column("The net benefit of treating everyone")


TABLES = {"decision": DecisionRow}


@dataclass(frozen=True)
class DecisionCurves:
    decision: list[DecisionRow]  #: empty where there are no patients and controls to tell apart


def compute(models: Sequence[ModelResults], prevalence: float | None) -> DecisionCurves | None:
    if not prevalence:
        return None
    rows = [
        DecisionRow(model.name, *point)
        for model in models
        if (screening := model.target.screening(model.scorer))
        for point in np.transpose([THRESHOLDS, *net_benefit(screening, prevalence)]).tolist()
    ]
    return DecisionCurves(rows)
