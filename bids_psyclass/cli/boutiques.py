"""The Boutiques descriptor, made from the declared settings."""

from typing import Any

from bids_psyclass.cli.parser import PURPOSE, help_text
from bids_psyclass.errors import PsyclassError
from bids_psyclass.models.custom.choosing import NO_CODE
from bids_psyclass.settings.options import LEVELS, OPTIONS, Option
from bids_psyclass.version import __version__

_TYPES = {"switch": "Flag", "number": "Number", "integer": "Number", "path": "File", "text": "String"}
#: Boutiques' BIDS check wants the command line to start in exactly this way.
_START = "mkdir -p [OUTPUT_DIR]; bids_psyclass [BIDS_DIR] [OUTPUT_DIR] [ANALYSIS_LEVEL]"


def descriptor() -> dict[str, Any]:
    options = [_input(option) for option in OPTIONS.values() if option.flag]
    errors = sorted(PsyclassError.__subclasses__(), key=lambda error: error.exit_code)
    return {
        "name": "bids_psyclass",
        "tool-version": __version__,
        "schema-version": "0.5",
        "description": PURPOSE,
        "author": "The bids_psyclass developers",
        "command-line": " ".join([_START, *(option["value-key"] for option in options)]),
        "container-image": {"type": "docker", "image": f"bids_psyclass:{__version__}", "entrypoint": True},
        "environment-variables": [{"name": NO_CODE, "value": "1", "description": "Run built-in models only."}],
        "inputs": [
            _place("bids_dir", "File", "[BIDS_DIR]", "The raw BIDS dataset."),
            _place("output_dir_name", "String", "[OUTPUT_DIR]", "The folder to create for the derivatives.")
            | {"optional": True},
            _place("participant_level_analysis_dir", "File", "[OUTPUT_DIR]", "An output folder to go on with.")
            | {"optional": True},
            _place("analysis_level", "String", "[ANALYSIS_LEVEL]", "The level to run.")
            | {"value-choices": list(LEVELS)},
            *options,
        ],
        "groups": [
            {
                "id": "output_directory",
                "name": "Output directory",
                "members": ["output_dir_name", "participant_level_analysis_dir"],
                "mutually-exclusive": True,
                "one-is-required": True,
            }
        ],
        "output-files": [
            {"id": "output_dir", "name": "Derivatives", "path-template": "[OUTPUT_DIR]", "optional": False}
        ],
        "error-codes": [{"code": error.exit_code, "description": error.__doc__} for error in errors],
        "suggested-resources": {"cpu-cores": 2, "ram": 4},
        "tags": {"domain": ["eeg", "neuroinformatics"], "application-type": "bids"},
    }


def _place(name: str, kind: str, key: str, description: str) -> dict[str, Any]:
    return {"id": name, "name": name, "type": kind, "value-key": key, "description": description, "optional": False}


def _input(option: Option) -> dict[str, Any]:
    """Describe an option, without its default: one that is passed would override a recipe or the recorded settings."""
    kind = option.declaration.kind
    entry = _place(option.name, _TYPES[kind.name], f"[{option.name.upper()}]", help_text(option, own_models=False))
    extras = {"list": option.declaration.many, "integer": kind.name == "integer", "value-choices": list(kind.choices)}
    return (
        entry
        | {"optional": True, "command-line-flag": option.flag}
        | {key: value for key, value in extras.items() if value}
    )
