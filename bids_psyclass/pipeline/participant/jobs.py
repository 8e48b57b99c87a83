"""What is to be done for each recording, and whether it has been done."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.review import Decisions, edits_of
from bids_psyclass.derivatives.quality import REVISION, Quality
from bids_psyclass.derivatives.raw_inputs import RawInputs
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.derivatives.storage import digest, intact
from bids_psyclass.settings.options import Settings

#: Earlier releases did not write these.
_NEWER_FILES = ("views.npz", "blocks.npz")


@dataclass(frozen=True)
class RecordingJob:
    file: RecordingFile
    names: Derivative
    settings: Settings
    record: dict[str, Any]
    decisions: Decisions = ()

    @property
    def settings_key(self) -> str:
        return digest(self.record)

    @cached_property
    def inputs(self) -> RawInputs:
        return RawInputs(self.file)

    def inputs_differ(self, quality: Quality) -> bool:
        return self.inputs.differ_from(quality, self.names.path("quality.json"))

    def finished(self) -> Quality | None:
        """Return the earlier result, if its input, settings, revision and files are all as they were."""
        quality = self.names.quality()
        if quality is None or quality.settings_key != self.settings_key or quality.edits != edits_of(self.decisions):
            return None
        lacks_files = quality.used and any(self.names.name(ending) not in quality.outputs for ending in _NEWER_FILES)
        outdated = quality.revision < REVISION or lacks_files or (quality.used and quality.artefacts_db is None)
        if self.inputs_differ(quality) or (outdated and not self.inputs.are_dropped(quality)):
            return None
        complete = not quality.used or set(self.settings.measures.connectivity) <= set(quality.connectivity)
        if not complete or not intact(self.names.folder, quality.outputs):
            return None
        return self.inputs.confirmed(quality, self.names.path("quality.json"))
