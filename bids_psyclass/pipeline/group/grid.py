"""The variants of `--robustness`: the default grid, and each variant's settings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.variants import VariantRow
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.errors import PsyclassError, UsageError, missing_extra
from bids_psyclass.settings.options import CHOICES, Settings
from bids_psyclass.settings.resolve import build, convert, shown

#: Each choice takes the main analysis's value, and the first of these that differs from it.
_DEFAULT_GRID: dict[str, list[Any]] = {
    "ica": ["none", "eog"],
    "reject": ["auto", "none"],
    "max_duration": ["all", "equal"],
}
#: Equal lengths are those of the shortest recording, apart from this share of them, and at least so many seconds.
_SHORTEST_SHARE, _LEAST_S = 0.05, 6


@dataclass(frozen=True)
class Specification:
    row: VariantRow  #: with a reason if it cannot run
    settings: Settings | None


def specifications(
    settings: Settings, datasets: Sequence[Contribution], cohort: Cohort, data: Data, has_model: bool
) -> list[Specification]:
    """List every combination of the grid's values. What the grid does not name stays as in the main analysis."""
    main = {name: value for group in vars(settings).values() for name, value in vars(group).items()}
    usual = {name: "all" if main[name] is None else main[name] for name in CHOICES}
    grid = convert({"grid": settings.evaluation.grid})["grid"] or _default_grid(usual, datasets, data, has_model)
    seconds = [entry.quality.usable_s or 0 for entry in cohort.entries]
    words = {"all": None, "equal": max(math.floor(np.quantile(seconds, _SHORTEST_SHARE, method="lower")), _LEAST_S)}
    found = []
    for number, values in enumerate(product(*(grid.get(name, [usual[name]]) for name in CHOICES)), 1):
        chosen = {name: words.get(value, value) for name, value in zip(CHOICES, values, strict=True)}
        cells: dict[str, Any] = {name: _cell(value) for name, value in chosen.items()}
        try:
            found.append(Specification(VariantRow(number, **cells), _checked(main | chosen, datasets)))
        except PsyclassError as error:
            found.append(Specification(VariantRow(number, **cells, reason=str(error)), None))
    return found


def _default_grid(
    usual: Mapping[str, Any], datasets: Sequence[Contribution], data: Data, has_model: bool
) -> dict[str, list[Any]]:
    """Vary the adjustment where there is an age or a sex to adjust for. Without a model, the filter sets the band."""
    covariates, tables = data.covariates, [dataset.participants.table for dataset in datasets]
    known = tuple(
        item.name
        for item in (covariates.age, covariates.sex)
        if item.varies and item.name not in covariates.defining and any(table.find(item.name) for table in tables)
    )
    assert data.eeg
    cap = data.eeg.channels.montage
    vertex = "Cz" if "Cz" in cap.names else cap.names[cap.positions[:, 2].argmax()]
    choices: dict[str, Any] = {"reference": [("average",), (vertex,)], **_DEFAULT_GRID} | (
        {"band": ["all", "1-20"], "confounds": [(), known]} if has_model else {"h_freq": [45, 30]}
    )
    return {
        name: [usual[name], *[value for value in values if value != usual[name]][:1]]
        for name, values in choices.items()
    }


def _checked(values: Mapping[str, Any], datasets: Sequence[Contribution]) -> Settings:
    settings = build(values)
    if settings.cleaning.ica == "iclabel" and (lacking := missing_extra("mne_icalabel", "iclabel")):
        raise UsageError(f"--ica iclabel needs {lacking}")
    for name in settings.evaluation.confounds:
        if name.lower() != "site" and not any(dataset.participants.table.find(name) for dataset in datasets):
            datasets[0].participants.require(name, "[robustness]")
    return settings


def _cell(value: object) -> str:
    return "all" if value is None else "none" if value == () else shown(value)
