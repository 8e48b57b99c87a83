"""Decision curve analysis: the net benefit of acting on a model, at a given prevalence."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data, Eeg
from bids_psyclass.analysis.model_results import FoldResult, ModelResults
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.analysis.summaries import Summary
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, SiteNames
from bids_psyclass.bands import Band
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About
from bids_psyclass.execution.runner import Runner
from bids_psyclass.execution.workers import on_one_thread
from bids_psyclass.features.channels import MIN_CHANNELS, ModelChannels
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.signal.regions import regions
from bids_psyclass.statistics.intervals import Mean, Z, holm
from bids_psyclass.statistics.clinical import THRESHOLDS, net_benefit


@dataclass(frozen=True)
class DecisionRow:
    model: str = column(About.MODEL)
    threshold: float = column("The risk from which one would act, at the given prevalence")
    net_benefit: float = column("True positives a person, less false ones weighted by the threshold's odds")
    act_on_all: float = column("The net benefit of acting on everyone")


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
