"""The optional results. Each is a module here that computes, and one in `report/sections/` that publishes.

A module has `compute`, which returns None if the result is not wanted or does not apply. Its parameters are filled
by name: with a field of `Analysis`, the `runner`, a setting, or an earlier result under the name of its module.
`TABLES` gives the rows of each of its tables, and the result has a field of that name with the rows. That name
is the file's BIDS suffix, so it has only letters. `ModelResults` and `Data` hold most of what a result needs.
"""

from collections.abc import Mapping
from dataclasses import fields
from importlib import import_module
from inspect import signature
from typing import Any

from bids_psyclass.analysis.analyse import Analysis
from bids_psyclass.analysis.data import Data
from bids_psyclass.execution.runner import Runner
from bids_psyclass.settings.options import GROUPS, Settings

#: In the order in which they are computed and shown.
RESULTS = (
    "comparison",
    "leakage",
    "decision",
    "saliency",
    "embedding",
    "correlation",
    "ablation",
    "marker_table",
    "effects",
    "patient_effects",
    "state_means",
    "norms",
    "class_means",
    "source_maps",
    "training",
)
#: Where a setting has the name of a field of `Analysis`, such as `folds`, the field is meant.
_GROUP_OF_SETTING = {
    item.name: name
    for name, group in GROUPS.items()
    for item in fields(group)
    if item.name not in Analysis.__annotations__
}


def results_of_data(data: Data, settings: Settings, runner: Runner) -> dict[str, Any]:
    """Compute the results that need no model, so that a fault in their settings stops a run before any training."""
    return _results({"data": data, "runner": runner}, settings)


def optional_results(
    analysis: Analysis, settings: Settings, runner: Runner, earlier: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Compute the results that apply, and return them by name with the `earlier` ones."""
    known = {name: value for name, value in vars(analysis).items() if name != "models" or value}
    return _results({**known, **(earlier or {}), "runner": runner}, settings)


def _results(known: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """Compute each result that is not known yet. One that needs something missing is skipped."""
    for name in (name for name in RESULTS if name not in known):
        compute = import_module(f"{__name__}.{name}").compute
        needed = signature(compute).parameters.keys()
        options = {key: getattr(getattr(settings, _GROUP_OF_SETTING[key]), key) for key in needed & _GROUP_OF_SETTING}
        if needed <= (given := options | known).keys():
            result = compute(**{parameter: given[parameter] for parameter in needed})
            known |= {} if result is None else {name: result}
    return {name: known[name] for name in RESULTS if name in known}


def row_types(*names: str) -> dict[str, type]:
    """Return the rows of some results' tables, or of all, by the names of the tables."""
    return {
        table: row for name in names or RESULTS for table, row in import_module(f"{__name__}.{name}").TABLES.items()
    }
