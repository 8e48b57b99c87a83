"""The protocol of a run, of a config file and of an archived analysis."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path, PurePath
from typing import Any

from bids_psyclass.dataset.filters import check_filters, read_filters
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.errors import UsageError
from bids_psyclass.models.custom.code import Code
from bids_psyclass.pipeline.run import Run
from bids_psyclass.pipeline.settling import FIXED_BY_MODEL
from bids_psyclass.settings.options import Settings
from bids_psyclass.settings.protocol import LOCAL, SCIENTIFIC, Protocol, config_text
from bids_psyclass.settings.resolve import as_record, build, gather, read_config


def protocol_of(settings: Settings, code: Mapping[str, Code]) -> dict[str, Any]:
    """Pick the scientific settings. A user's model is named by its file's name, and a saved one by its digest."""
    values = as_record(*vars(settings).values())
    values["model"] = [code[name].source if name in code else PurePath(name).name for name in values["model"]]
    if folder := settings.reuse.apply_model:
        from bids_psyclass.models.storage import load_model

        values = {name: value for name, value in values.items() if name not in FIXED_BY_MODEL}
        values["apply_model"] = load_model(Path(folder)).seal
    return {name: values[name] for name in SCIENTIFIC if name in values}


def read_protocol(path: str) -> dict[str, Any]:
    """Read the protocol of any config file, without running the code that it may name."""
    if not read_config(Path(path)):
        raise UsageError(f"{path} holds no settings. Give the protocol that the sites were sent.")
    values = gather({"config": path})
    file = values.get("bids_filter_file")
    filters = read_filters(Path(file)) if file else check_filters(values.get("filters", {}), "[filters]")
    return protocol_of(build(values | {"filters": filters}), {})


def local_names(values: Mapping[str, Any]) -> tuple[str, ...]:
    """Name the local settings that are in use. Their values may hold ids and paths."""
    return tuple(name for name in LOCAL if values.get(name))


def local_settings(run: Run) -> dict[str, Any]:
    """Give the local settings. A review that the output folder has kept counts as if it were given now."""
    values = {name: value for group in asdict(run.settings).values() for name, value in group.items()}
    values["review"] = str(run.output.review_path) if run.review else None
    return {name: values[name] for name in LOCAL}


def config_of(run: Run, folder: Path) -> str:
    """Write the config file that repeats a run, with paths from the folder that the file will be in."""

    def relative(path: str | Path) -> str:
        try:
            return Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()
        except ValueError:  # It is on another drive.
            return str(Path(path).resolve())

    settings, here = run.settings, local_settings(run)
    protocol = protocol_of(settings, run.code)
    if settings.execution.dry_run and settings.inclusion.review:
        here["review"] = settings.inclusion.review
    here["apply_model"] = settings.reuse.apply_model
    here |= {name: relative(here[name]) for name in ("labels", "review", "apply_model") if here[name]}
    # At a centre, the first site takes the dataset's place on the command line.
    here["pool"] = [relative(site) for site in here["pool"] if Path(site).resolve() != run.dataset.root.resolve()]
    typed = {
        name: f"{relative(code.file)}:{code.name}" if code.file else code.source for name, code in run.code.items()
    }
    if typed:
        here["model"] = [typed.get(name, name) for name in (typed if run.saved else settings.training.model)]
    here["models"] = {
        name: protocol["models"][name] | ({"weights": relative(table["weights"])} if table.get("weights") else {})
        for name, table in settings.training.models.items()
    }
    return config_text(protocol, {"analysis": settings.execution.analysis, "desc": settings.execution.desc} | here)


def config_file(run: Run) -> dict[str, bytes]:
    """Make the analysis's config file, by its path in the output folder."""
    name = AnalysisFiles(run.output.root, run.settings.execution.analysis).config
    return {name: config_of(run, (run.output.root / name).parent).encode(errors="replace")}


def archived_config(name: str, record: AnalysisRecord) -> str:
    """Write the config file for an archive: with no ids, and of a file only its name."""
    protocol: Protocol = record.protocol
    values = record.all_settings | {"review": "review.tsv" if record.reviewed else None}
    kept = [setting for setting in ("desc", *LOCAL, "apply_model") if setting != "participant_label"]
    return config_text(protocol, {"analysis": name} | {setting: values[setting] for setting in kept})
