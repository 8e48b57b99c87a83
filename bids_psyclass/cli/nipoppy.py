"""The files of a Nipoppy pipeline: the participant level for each session, then the group level."""

from typing import Any

from bids_psyclass.cli.boutiques import descriptor
from bids_psyclass.version import __version__

_SESSION = "[[NIPOPPY_BIDS_PARTICIPANT_ID]]/[[NIPOPPY_BIDS_SESSION_ID]]"


def pipeline_files() -> dict[str, dict[str, Any]]:
    """Return the content of each file, by its name."""
    places = {"bids_dir": "[[NIPOPPY_DPATH_BIDS]]", "output_dir_name": "[[NIPOPPY_DPATH_PIPELINE_OUTPUT]]"}
    chosen = {"participant_label": ["[[NIPOPPY_PARTICIPANT_ID]]"], "session_label": ["[[NIPOPPY_SESSION_ID]]"]}
    step = {"DESCRIPTOR_FILE": "descriptor.json", "GENERATE_PYBIDS_DATABASE": False}
    config = {
        "NAME": "bids_psyclass",
        "VERSION": __version__,
        "CONTAINER_INFO": {
            "FILE": "[[NIPOPPY_DPATH_CONTAINERS]]/[[PIPELINE_NAME]]_[[PIPELINE_VERSION]].sif",
            "URI": "docker://[[PIPELINE_NAME]]:[[PIPELINE_VERSION]]",
        },
        "STEPS": [
            {"NAME": "participant", "INVOCATION_FILE": "invocation.json", "TRACKER_CONFIG_FILE": "tracker.json"} | step,
            {"NAME": "group", "INVOCATION_FILE": "invocation-group.json", "ANALYSIS_LEVEL": "group"} | step,
        ],
        "PIPELINE_TYPE": "processing",
        "SCHEMA_VERSION": "1.0",
    }
    return {
        "config.json": config,
        "descriptor.json": descriptor(),
        "invocation.json": places | {"analysis_level": "participant"} | chosen,
        "invocation-group.json": places | {"analysis_level": "group"},
        # A recording that is skipped has a _quality.json too, but no cross-spectrum.
        "tracker.json": {
            "PATHS": [f"{_SESSION}/eeg/*_csd.npz", f"{_SESSION}/eeg/*_quality.json"],
            "SCHEMA_VERSION": "1.0",
        },
    }
