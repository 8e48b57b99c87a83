"""A derivative file's content without dates, local paths and fingerprints."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from bids_psyclass.derivatives.storage import read_record, read_rows, record_bytes, table_bytes
from bids_psyclass.errors import DataError

_TEXT = (".json", ".tsv", ".html", ".svg", ".md")
DATE = re.compile(
    r"(?<![\w.])((18|19|20)\d\d([-/.])[01]?\d\3[0-3]?\d|[0-3]?\d([/.])[0-3]?\d\4(19|20)\d\d)"
    r"([T ]\d\d:\d\d(:\d\d)?)?(?![\d.]\d|\d)"
)
#: These notes quote a date, in whatever form the dataset has it.
_QUOTING = re.compile(r"(date was moved for anonymity|acq_time in scans.tsv is ignored) \([^)]*\)")
_BLANKED = {"date": None, "time": "", "fingerprint": "", "input_key": ""}


@dataclass(frozen=True)
class Scrubber:
    folders: Sequence[Path]  #: whose paths must not appear
    columns: Collection[str]  #: of the tables of people and sessions, those to leave out

    def content(self, path: Path, checksums: Mapping[str, str], relative: str) -> bytes:
        """`checksums` are of the archive's files so far. A record lists files from its own folder or from the top."""
        if path.suffix not in _TEXT:
            return path.read_bytes()
        if is_record(path):
            return self._record(path, checksums, PurePosixPath(relative).parent)
        if path.stem == "participants" or (path.stem.endswith("_sessions") and relative.startswith("sub-")):
            return self.text(self._without_columns(path).decode()).encode()
        if path.name.endswith("_quality.tsv"):
            rows = [row | {"date": ""} for row in read_rows(path)]
            return self.text(table_bytes(list(rows[0]), (row.values() for row in rows)).decode()).encode()
        return self.text(path.read_text(encoding="utf-8", errors="replace")).encode()

    def text(self, text: str) -> str:
        for folder in sorted(self.folders, key=lambda folder: -len(str(folder))):
            for spelled in (folder.as_uri(), str(folder)):
                # A short one, such as /data, may also be part of something else.
                text = re.sub(rf"(?<![\w/+.<-]){re.escape(spelled)}(?![\w+=-])", "…", text) if spelled in text else text
        # Drawings hold nothing but numbers, some of which would read as a date.
        parts = re.split(r'( (?:d|points)="[^"]*"|data:image/png;base64,[^"]*)', _QUOTING.sub(r"\1", text))
        parts[::2] = (DATE.sub("n/a", part) for part in parts[::2])
        return "".join(parts)

    def _without_columns(self, path: Path) -> bytes:
        if path.suffix == ".json":
            about = json.loads(path.read_bytes())
            kept = {name: own for name, own in about.items() if name not in self.columns}
            return json.dumps(kept, indent=2, ensure_ascii=False).encode()
        rows = read_rows(path)
        names = [name for name in rows[0] if name not in self.columns]
        return table_bytes(names, (map(row.get, names) for row in rows))

    def _record(self, path: Path, checksums: Mapping[str, str], folder: PurePosixPath) -> bytes:
        if (stored := read_record(path)) is None:
            raise DataError(f"{path} is damaged. Run its level again, then export.")
        record: dict[str, Any] = json.loads(self.text(json.dumps(stored, ensure_ascii=False)))
        if path.name.endswith("_quality.json"):
            record |= _BLANKED
        for key in {"outputs", "Outputs"} & record.keys():
            found = {name: checksums.get(str(folder / name)) or checksums.get(name) for name in record[key]}
            record[key] = {name: own for name, own in found.items() if own}
        return record_bytes(record)


def is_record(path: Path) -> bool:
    return path.suffix == ".json" and b'\n  "Seal": ' in path.read_bytes()[-200:]
