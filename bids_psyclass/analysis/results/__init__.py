"""The optional results. Each is a module here that computes, and one in `report/sections/` that publishes.

A module has `compute`, which returns None if the result is not wanted or does not apply. Its parameters are filled
by name: with a field of `Analysis`, the `runner`, a setting, or an earlier result under the name of its module.
`TABLES` gives the rows of each of its tables, and the result has a field of that name with the rows. That name
is the file's BIDS suffix, so it has only letters. `ModelResults` and `Data` hold most of what a result needs.
"""

from dataclasses import fields
from importlib import import_module
from inspect import signature
from typing import Any

from bids_psyclass.analysis.analyse import Analysis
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
    "norms",
    "class_means",
    "source_maps",
    "training",
)
_GROUP_OF_SETTING = {item.name: name for name, group in GROUPS.items() for item in fields(group)}


def optional_results(analysis: Analysis, settings: Settings, runner: Runner) -> dict[str, Any]:
    """Compute the results that apply, and return them by name. One that needs a missing result is skipped."""
    known, results = {**vars(analysis), "runner": runner}, dict[str, Any]()

    def argument(name: str) -> object:
        if name in results or name in known:
            return results.get(name, known.get(name))
        return getattr(getattr(settings, _GROUP_OF_SETTING[name]), name)

    for place, name in enumerate(RESULTS):
        compute = import_module(f"{__name__}.{name}").compute
        needed = signature(compute).parameters
        if all(earlier in results for earlier in RESULTS[:place] if earlier in needed):
            result = compute(**{parameter: argument(parameter) for parameter in needed})
            results |= {} if result is None else {name: result}
    return results


def row_types(*names: str) -> dict[str, type]:
    """Return the rows of some results' tables, or of all, by the names of the tables."""
    return {
        table: row for name in names or RESULTS for table, row in import_module(f"{__name__}.{name}").TABLES.items()
    }
