"""The networks' losses, epoch by epoch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About


@dataclass(frozen=True)
class LossRow:
    model: str = column(About.MODEL)
    repeat: int = column(About.REPEAT)
    fold: str = column(About.FOLD)
    epoch: int = column("The epoch, counted from 1")
    training: float = column("Cross-entropy, or squared error in standard deviations, of the training windows")
    validation: float = column("The same of the training participants who were set aside, if any")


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
