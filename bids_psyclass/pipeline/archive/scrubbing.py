"""Removing dates, local paths, fingerprints and other participants' ids from a derivative file's content."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_psyclass.derivatives.storage import read_rows, record_bytes, table_bytes

_TEXT = (".json", ".tsv", ".html", ".svg", ".md")
DATE = re.compile(
    r"(?<![\w.])((18|19|20)\d\d([-/.])[01]?\d\3[0-3]?\d|[0-3]?\d([/.])[0-3]?\d\4(19|20)\d\d)"
    r"([T ]\d\d:\d\d(:\d\d)?)?(?![\d.]\d|\d)"
)
#: These notes quote a date, or a cell of a column that may be removed, in whatever form the dataset has it.
_QUOTING = re.compile(
    r"(date was (?:moved|shifted) for anonymity|acq_time in [\w.-]+ is ignored) \([^)]*\)"
    r"|(the comma) of [\d,]+(?= is read)"
    r"|(otherwise than the folders): .*?(?=\.[\s\"<]|\.$)"
)
#: An archive has no index, which would list the analyses that it leaves out.
_INDEX_LINK = re.compile(r' ?<a href="index\.html">[^<]*</a>')
_ID = re.compile(r"(?<![A-Za-z0-9])sub-[A-Za-z0-9]+")
_BLANKED: dict[str, Any] = {"date": None, "Inputs": []}
_BLANKED |= dict.fromkeys(("time", "fingerprint", "input_key", "signal_checksum", "sidecar_checksum"), "")


@dataclass(frozen=True)
class Scrubber:
    folders: Sequence[Path]  #: whose paths must not appear
    included: Collection[str] = ()  #: the ids of the archive's participants
    others: Collection[str] = ()  #: the dataset's other ids; one with a digit is removed even if it is not known

    def content(self, path: Path, content: bytes) -> bytes:
        if path.suffix not in _TEXT:
            return content
        if path.name.endswith("_quality.tsv"):
            rows = [row | {"date": ""} for row in read_rows(path)]
            content = table_bytes(list(rows[0]), (row.values() for row in rows))
        return self.text(content.decode(errors="replace")).encode()

    def record(self, stored: Mapping[str, Any], outputs: Mapping[str, str] | None = None) -> bytes:
        """Seal a record anew. `outputs` are the new checksums of the files that it lists."""
        record: dict[str, Any] = json.loads(self.text(json.dumps(stored, ensure_ascii=False)))
        record |= {key: blank for key, blank in _BLANKED.items() if key in record}
        return record_bytes(record | dict.fromkeys({"outputs", "Outputs"} & record.keys(), outputs))

    def text(self, text: str) -> str:
        text = _INDEX_LINK.sub("", text)
        for folder in sorted(self.folders, key=lambda folder: -len(str(folder))):
            for spelled in (folder.as_uri(), str(folder)):
                # A short one, such as /data, may also be part of something else.
                text = re.sub(rf"(?<![\w/+.<-]){re.escape(spelled)}(?![\w+=-])", "…", text) if spelled in text else text
        # Drawings hold nothing but numbers, some of which would read as a date.
        parts = re.split(r'( (?:d|points)="[^"]*"|data:image/png;base64,[^"]*)', _QUOTING.sub(r"\1\2\3", text))
        parts[::2] = (_ID.sub(self._id, DATE.sub("n/a", part)) for part in parts[::2])
        return "".join(parts)

    def _id(self, match: re.Match[str]) -> str:
        if match[0] in self.included or match.string[match.end() : match.end() + 1] == "+":
            return match[0]
        return "sub-…" if match[0] in self.others or any(map(str.isdigit, match[0])) else match[0]
