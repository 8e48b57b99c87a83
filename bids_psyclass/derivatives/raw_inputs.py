"""Whether the raw files of a recording are still those that its derivatives were made from.

Sizes and times answer that in most runs. The content is read only where they leave a doubt.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.derivatives.quality import Quality, write_quality
from bids_psyclass.derivatives.storage import digest, file_checksum, remove_drafts
from bids_psyclass.errors import MissingInputError, NotFetchedError
from bids_psyclass.textfiles import require_content


@dataclass(frozen=True)
class RawInputs:
    file: RecordingFile

    @cached_property
    def _statuses(self) -> list[tuple[str, os.stat_result | None]]:
        return [(path.name, _status(path)) for path in self.file.inputs]

    @cached_property
    def key(self) -> str:
        stamps = [
            (name, (stat.st_size, stat.st_mtime_ns, stat.st_mode & 0o444) if stat else ())
            for name, stat in self._statuses
        ]
        return digest(stamps, *self.file.notes)

    @cached_property
    def signal_checksum(self) -> str:
        return digest(_contents((self.file.path, *self.file.parts)))

    @cached_property
    def _sidecar_checksum(self) -> str:
        paths = self.file.inputs
        return digest([path.name for path in paths], _contents(paths[1 + len(self.file.parts) :]), *self.file.notes)

    def recorded_in(self, quality: Quality) -> Quality:
        return replace(
            quality, input_key=self.key, signal_checksum=self.signal_checksum, sidecar_checksum=self._sidecar_checksum
        )

    def differ_from(self, quality: Quality, record: Path) -> bool:
        if not quality.signal_checksum:
            return quality.input_key != self.key and not self.are_dropped(quality)
        if self._look_untouched(quality, record) or self.are_dropped(quality):
            return False
        return (quality.signal_checksum, quality.sidecar_checksum) != (self.signal_checksum, self._sidecar_checksum)

    def confirmed(self, quality: Quality, record: Path) -> Quality:
        """Note in the record that the files do not differ, so that the next run need not read them."""
        if (quality.signal_checksum and self._look_untouched(quality, record)) or self.are_dropped(quality):
            return quality
        if (current := self.recorded_in(quality)) != quality:
            remove_drafts(record.parent)
            write_quality(record, current)
        else:
            with suppress(OSError):
                # This renews only the time of the record's last status change.
                os.utime(record, ns=((status := record.stat()).st_atime_ns, status.st_mtime_ns))
        return current

    def _look_untouched(self, quality: Quality, record: Path) -> bool:
        """Compare the files' stamps. A copy may keep its size and modification time, but not its time of change."""
        latest = max((stat.st_ctime_ns for _, stat in self._statuses if stat), default=0)
        return quality.input_key == self.key and latest < record.stat().st_ctime_ns

    def are_dropped(self, quality: Quality) -> bool:
        """Tell whether DataLad has dropped content since. That is no change, and cannot be processed again."""
        read = (path for path in self.file.inputs if not any(f"ignored: {path.name}" in n for n in quality.notes))
        return quality.used and any(map(_is_dropped, read))


def _contents(paths: Iterable[Path]) -> list[str | None]:
    found: list[str | None] = []
    for path in paths:
        try:
            found.append(file_checksum(path))
        except OSError:
            found.append(None)
    return found


def _is_dropped(path: Path) -> bool:
    try:
        require_content(path)
    except (NotFetchedError, MissingInputError, OSError) as error:
        return isinstance(error, NotFetchedError)
    return False


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except OSError:
        return None
