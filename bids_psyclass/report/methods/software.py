"""The Methods on the software, and the settings that repeat a run."""

import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import PurePath
from typing import Any

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.errors import in_words
from bids_psyclass.report.references import cite
from bids_psyclass.settings.options import OPTIONS
from bids_psyclass.settings.protocol import checksum_of
from bids_psyclass.settings.resolve import gather
from bids_psyclass.settings.writing import as_config, as_key

_DISTRIBUTIONS = {"MNE-Python": "mne", "PyTorch": "torch"}
_CITED = {"MNE-Python": "mne", "SciPy": "scipy", "scikit-learn": "sklearn"}


def software(record: AnalysisRecord) -> Iterator[str]:
    yield f"The data were analysed with {record.software}{libraries_in_words(record.libraries)}."
    yield f"The random seed was {record.evaluation.random_seed}."
    if record.protocol:
        yield f"The protocol's SHA-256 checksum was {checksum_of(record.protocol)}."
    if not record.from_python:
        yield settings_in_words(record.all_settings)


def library_versions(*more: str) -> dict[str, str]:
    """Look up the versions of the libraries that every analysis uses, and of more that are installed."""
    found = {"Python": platform.python_version()}
    for name in ("NumPy", "SciPy", *more):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(_DISTRIBUTIONS.get(name, name))
    return found


def libraries_in_words(versions: Mapping[str, str]) -> str:
    named = [f"{name} {version} {cite(_CITED[name]) if name in _CITED else ''}" for name, version in versions.items()]
    return f", using {in_words([name.strip() for name in named])}" if named else ""


def settings_in_words(settings: Mapping[str, Any], subject: str = "The settings") -> str:
    but = (
        f" but for these lines of a config file: {as_config(changed)}"
        if (changed := changed_settings(settings))
        else ""
    )
    return f"{subject} were that release's defaults{but}."


def usual_settings(recipe: str | None) -> dict[str, Any]:
    """Give the defaults, under a recipe if there is one, as a record would hold them."""
    values = {name: option.default for name, option in OPTIONS.items()} | gather({"recipe": recipe})
    return json.loads(json.dumps(values | {"recipe": None}))


def changed_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the settings that repeat a run. A model's option is named as in `models.forest.trees`."""
    usual = usual_settings(settings.get("recipe"))
    changed = {
        name: value for name, value in settings.items() if name not in ("desc", "models") and value != usual.get(name)
    }
    if "folds" in changed and usual["cv"] != "kfold":
        changed["cv"] = settings["cv"]  # Under a recipe, folds alone would change it.
    if "model" in changed:
        changed["model"] = [PurePath(name).name for name in changed["model"]]
    if "participant_label" in changed:
        # With their prefix, an archive knows them as ids.
        changed["participant_label"] = [f"sub-{label}" for label in changed["participant_label"]]
    for model, options in settings.get("models", {}).items():
        before = usual["models"].get(model, {})
        changed |= {
            f"models.{as_key(PurePath(model).name)}.{as_key(name)}": value
            for name, value in options.items()
            if value != before.get(name)
        }
    return changed
