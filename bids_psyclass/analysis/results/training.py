"""The networks' losses, epoch by epoch."""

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


@dataclass(frozen=True)
class LossRow:
    model: str = column(About.MODEL)
    repeat: int = column(About.REPEAT)
    fold: str = column(About.FOLD)
    epoch: int = column("The epoch, counted from 1")
    training: float = column("Cross-entropy, or squared error in standard deviations, of the training windows")
    validation: float = column("The same of the training people who were set aside, if any")


TABLES = {"loss": LossRow}


@dataclass(frozen=True)
class Training:
    loss: list[LossRow]
    unvalidated: list[str]  #: the networks that had too few training participants to set any aside as they should


def compute(models: Sequence[ModelResults]) -> Training:
    rows = [
        LossRow(model.name, fold.repeat, fold.label, epoch, training, validation)
        for model in models
        for fold, result in model.each_fold()
        for epoch, (training, validation) in enumerate(result.losses, 1)
    ]
    lacking = {row.model for row in rows if np.isnan(row.validation)}
    validating = [model.name for model in models if model.candidate.setup.options.get("validation")]
    return Training(rows, [name for name in validating if name in lacking])
