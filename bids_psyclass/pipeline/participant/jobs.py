"""What is to be done for each recording, and whether it has been done."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.review import Decisions, edits_of
from bids_psyclass.derivatives.quality import REVISION, Quality
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.derivatives.storage import digest, intact
from bids_psyclass.errors import MissingInputError, NotFetchedError
from bids_psyclass.settings.options import Settings
from bids_psyclass.textfiles import require_content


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
    def input_key(self) -> str:
        return digest([(path.name, _stamp(path)) for path in self.file.inputs], *self.file.notes)

    def finished(self) -> Quality | None:
        """The earlier result, if its input, settings, revision and files are all as they were."""
        quality = self.names.quality()
        if quality is None or quality.settings_key != self.settings_key or quality.edits != edits_of(self.decisions):
            return None
        outdated = quality.input_key != self.input_key or quality.revision < REVISION
        outdated |= quality.used and self.names.name("views.npz") not in quality.outputs
        # Content that DataLad has dropped since is not a changed input, and cannot be processed again.
        read_before = (
            path for path in self.file.inputs if not any(f"ignored: {path.name}" in n for n in quality.notes)
        )
        if outdated and not (quality.used and any(map(_is_dropped, read_before))):
            return None
        complete = not quality.used or set(self.settings.measures.connectivity) <= set(quality.connectivity)
        return quality if complete and intact(self.names.folder, quality.outputs) else None


def _is_dropped(path: Path) -> bool:
    try:
        require_content(path)
    except (NotFetchedError, MissingInputError, OSError) as error:
        return isinstance(error, NotFetchedError)
    return False


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_mode & 0o444
