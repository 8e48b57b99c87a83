"""A run's settings, reconciled with those of a saved model and those recorded in the output folder."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_psyclass.dataset.channels.leads import parse_leads
from bids_psyclass.dataset.filters import check_filters, read_filters
from bids_psyclass.dataset.index import Dataset, RecordingFile
from bids_psyclass.dataset.tables import read_table
from bids_psyclass.derivatives.analysis import AnalysisFiles, as_label
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.pooled import values_record
from bids_psyclass.derivatives.storage import digest
from bids_psyclass.errors import PsyclassError, UsageError, listing
from bids_psyclass.settings.options import GROUPS, OPTIONS, Evaluation, Eyes, Settings, Sites, Training
from bids_psyclass.settings.resolve import as_record, as_recorded, build, convert, differences
from bids_psyclass.signal.montage import TEN_TWENTY, standard_name

if TYPE_CHECKING:
    from bids_psyclass.models.storage import SavedModel

log = logging.getLogger(__name__)

#: A saved model decides these itself.
FIXED_BY_MODEL = ("model", "channels", "band", "recipe", "confounds", "ablate", "leakage_check")
#: These belong to a dataset, not to a model.
_OF_THE_DATASET = ("eyes_closed_events", "eyes_open_events")
_MOST_OPENED = 10


def settle(
    given: Mapping[str, Any], level: str, output: Output, saved: "SavedModel | None", dataset: Dataset
) -> Settings:
    """Merge the given settings over the recorded ones, and those over the defaults. A conflict needs --overwrite."""
    values = dict(given)
    if "bids_filter_file" in values:
        values["filters"] = read_filters(Path(values["bids_filter_file"]))
    elif "filters" in values:
        values["filters"] = check_filters(values["filters"], "[filters]")
    values = _with_model(values, saved) if saved else values
    desc = values.get("desc", OPTIONS["desc"].default)
    recorded = {} if output.only_failures(desc) else output.recorded_settings(desc)
    # At the participant level, --overwrite means these very flags, and nothing carried over from before.
    afresh = values.get("overwrite") and level == "participant"
    adopted = {} if afresh else convert(recorded)
    if "connectivity" in values and "connectivity" in adopted:
        values["connectivity"] = tuple(dict.fromkeys((*adopted["connectivity"], *values["connectivity"])))
    settings = build(adopted | values)
    if "reference" not in adopted | values and not _pools_average(settings) and _has_small_caps(dataset, settings):
        settings = build(adopted | values | {"reference": ("none",)})
    conflicts = differences(recorded, preprocessing_record(settings)) if recorded else []
    if conflicts and not settings.execution.overwrite:
        raise UsageError(
            f"{output.root} holds the preprocessing {desc}, made with other settings: {listing(conflicts)}. "
            "Keep both with another --desc, or replace it with --overwrite."
        )
    return settings


def _pools_average(settings: Settings) -> bool:
    """Tell whether a pooled site has only the average reference, as even small caps had before release 0.3."""
    sites = (Output(Path(folder)) for folder in settings.sites.pool)
    references = ([site.recorded_settings(desc).get("reference") for desc in site.descs()] for site in sites)
    return any(["average"] in own and ["none"] not in own for own in references)


def _has_small_caps(dataset: Dataset, settings: Settings) -> bool:
    """Tell whether the dataset's first readable recordings are all unsuited to an average reference."""
    if any(map(_lists_a_full_cap, islice(dataset.everything(), 1))):
        return False
    # The readers take a second to import, which the workers would have to wait for.
    from bids_psyclass.dataset.recordings import open_recording

    n_small = 0
    for file in islice(dataset.everything(), _MOST_OPENED):
        try:
            if open_recording(file, Eyes(eyes="any"), settings.cleaning).source.montage.suits_average:
                return False
        except (PsyclassError, OSError):
            continue
        n_small += 1
    return n_small > 0


def _lists_a_full_cap(file: RecordingFile) -> bool:
    with suppress(PsyclassError, OSError):
        names = read_table(file.channels, ["name"]).column("name") if file.channels else ()
        sites = {standard_name(lead.electrode) for lead in parse_leads([name or "" for name in names])}
        return len(sites & set(TEN_TWENTY)) > len(TEN_TWENTY) / 2
    return False


def warn_of_group_options(options: Mapping[str, object]) -> None:
    """Say which of the options that were typed at the participant level act only at the group level."""
    of_group = {item.name for group in (Training, Evaluation, Sites) for item in fields(group)} | {"fine_tune"}
    of_group -= {"recipe", "random_seed", *(("model", "device") if options.get("apply_model") else ())}
    if idle := [OPTIONS[name].flag or name for name, value in options.items() if name in of_group and value]:
        aligning = options.get("harmonize") == "controls" and options.get("apply_model")
        log.warning(
            "%s no effect at the participant level.%s",
            f"{listing(idle)} {'has' if len(idle) == 1 else 'have'}",
            " Align the model at the group level, and then apply the local model that it saves." if aligning else "",
        )


def _with_model(values: dict[str, Any], saved: "SavedModel") -> dict[str, Any]:
    stored = {name: value for name, value in saved.record.preprocessing.items() if name not in _OF_THE_DATASET}
    trained = as_recorded(stored)
    merged = convert(trained) | values
    if saved.record.target:
        merged.setdefault("target", saved.record.target.column)
    elif "target" in values:
        raise UsageError(f"The saved model predicts the classes {listing(saved.classes)}. Leave --target out.")
    settings = build(merged)
    given = as_record(settings.cleaning, settings.measures)
    wanted = {name: value for name, value in given.items() if name in trained}
    conflicts = differences(trained, wanted) + [str(OPTIONS[name].flag) for name in FIXED_BY_MODEL if name in values]
    if conflicts:
        raise UsageError(
            f"A saved model brings its own settings, and these conflict with them: {listing(conflicts)}. "
            "Leave them out."
        )
    return {"desc": as_label(saved.name) + digest(stored)[:6]} | merged


def preprocessing_record(settings: Settings) -> dict[str, Any]:
    """Return the settings that decide the values in a recording's derivatives."""
    return values_record(as_record(settings.eyes, settings.cleaning, settings.measures))


def participant_record(settings: Settings, level: str, output: Output) -> dict[str, Any]:
    """Return what later runs under the same label adopt. One analysis's choice of recordings does not change it."""
    selection = as_record(settings.selection)
    criteria = settings.inclusion.criteria if level != "group" else {}
    selection |= output.recorded_settings(settings.execution.desc) if level == "group" else criteria
    chosen = {name: selection[name] for name in ("task", "filters")}
    chosen |= {name: selection[name] for name in settings.inclusion.criteria if selection.get(name) is not None}
    return as_record(settings.eyes, settings.cleaning, settings.measures) | chosen


def analysis_settings(settings: Settings) -> dict[str, Any]:
    """Return the settings that decide a group analysis, besides those of its preprocessing."""
    groups = (settings.selection, settings.labelling, settings.training, settings.evaluation, settings.sites)
    record = as_record(*groups, settings.reuse) | settings.inclusion.criteria | {"desc": settings.execution.desc}
    return {name: value for name, value in record.items() if name not in ("device", "bids_filter_file")}


def recorded_settings(record: AnalysisRecord) -> Settings:
    """Rebuild the settings of a finished analysis. Of a path, only the last part is known."""
    values = record.all_settings
    return Settings(
        **{
            name: group(**convert({item.name: values[item.name] for item in fields(group) if item.name in values}))
            for name, group in GROUPS.items()
        }
    )


def check_analysis(analysis: AnalysisFiles, settings: Settings, saved: "SavedModel | None") -> None:
    if saved and saved.folder.resolve().is_relative_to(analysis.root.resolve() / analysis.model_folder("")):
        raise UsageError(
            f"The analysis {analysis.name} holds the model that is being applied, and this run would replace it. "
            "Give this run another --analysis name."
        )
    record = analysis.record()
    if not record and analysis.is_meta_analysis and not settings.execution.overwrite:
        raise UsageError(
            f"{analysis.root} holds a meta-analysis named {analysis.name}. "
            "Keep both with another --analysis name, or replace it with --overwrite."
        )
    conflicts = differences(record.settings, analysis_settings(settings)) if record else []
    if conflicts and not settings.execution.overwrite:
        raise UsageError(
            f"{analysis.root} holds the analysis {analysis.name}, made with other settings: {listing(conflicts)}. "
            "Keep both with another --analysis name, or replace it with --overwrite."
        )
