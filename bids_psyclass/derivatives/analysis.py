"""The files of one group analysis: their names, and writing and reading them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, get_args, get_type_hints

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.rows import descriptions, read_typed, rows_bytes, sidecar
from bids_psyclass.derivatives.storage import intact, json_bytes, read_record, record_bytes, write_atomically
from bids_psyclass.derivatives.tables import Tables
from bids_psyclass.records import from_json, to_json

MODEL_FILES = ("weights.safetensors", "README.md", "model.json")
TABLE_NAMES = tuple(item.name for item in fields(Tables))


def as_label(text: str) -> str:
    """Text from a dataset, made fit for a file name."""
    return re.sub("[^A-Za-z0-9]", "", text)[:40] or "x"


def analysis_names(root: Path) -> list[str]:
    """Of all that have any file in the folder, finished or not."""
    return sorted({path.name[5:].partition("_")[0] for path in root.glob("group/desc-*")})


@dataclass(frozen=True)
class AnalysisFiles:
    """One analysis in an output folder. Its record is written last, and lists the other files."""

    root: Path
    name: str

    def relative(self, ending: str) -> str:
        return f"group/desc-{self.name}_{ending}"

    def path(self, ending: str) -> Path:
        return self.root / self.relative(ending)

    @property
    def report(self) -> Path:
        return self.path("report.html")

    def with_page(self, page: str, beside: Mapping[str, bytes]) -> dict[str, bytes]:
        """The report and the files that it links to, by their paths in the output folder."""
        return {f"group/{name}": own for name, own in beside.items()} | {self.relative("report.html"): page.encode()}

    def deviations(self, participant_id: str) -> str:
        """What a person's page shows of the norm."""
        return f"{participant_id}/{participant_id}_desc-{self.name}_deviations.json"

    def people_with_deviations(self) -> set[str]:
        return {path.parent.name for path in self.root.glob(self.deviations("sub-*"))}

    def model_folder(self, model: str) -> str:
        return f"models/{self.name}/{model}"

    def record(self) -> AnalysisRecord | None:
        content = read_record(self.path("analysis.json"))
        return from_json(AnalysisRecord, content) if content else None

    def write_record(self, record: AnalysisRecord) -> None:
        write_atomically(self.path("analysis.json"), record_bytes(to_json(record)))

    def finished(self, key: str) -> AnalysisRecord | None:
        """The record, if it has this key and all its files are whole."""
        record = self.record()
        return record if record and record.key == key and intact(self.root, record.outputs) else None

    def tables(self) -> Tables:
        paths = {name: self.path(f"{name}.tsv") for name in TABLE_NAMES}
        kinds = {name: get_args(hint)[0] for name, hint in get_type_hints(Tables).items()}
        return Tables(**{name: read_typed(kinds[name], path) if path.exists() else [] for name, path in paths.items()})

    def table_files(self, tables: Tables, recordings: Sequence[str], settings: Mapping[str, Any]) -> dict[str, bytes]:
        """By their paths in the output folder. The quality table names the recordings as sources."""
        files = {}
        for name in TABLE_NAMES:
            if rows := getattr(tables, name):
                usual = ["bids::participants.tsv", f"bids::{self.relative('quality.tsv')}"]
                about = sidecar(
                    descriptions(rows[0]), Sources=recordings if name == "quality" else usual, Settings=settings
                )
                files[self.relative(f"{name}.tsv")] = rows_bytes(rows)
                files[self.relative(f"{name}.json")] = json_bytes(about)
        return files

    def remove_figures(self, kept: Iterable[str]) -> None:
        drawn = (self.root / "group" / "figures").glob(f"desc-{self.name}_*")
        for path in {path for path in drawn if path.suffix in (".pdf", ".svg")} - {self.root / name for name in kept}:
            path.unlink()

    def remove_others(self, kept: Iterable[str]) -> None:
        """Remove what an earlier run of this analysis wrote and this one did not."""
        keep = {self.path("analysis.json"), self.report, *(self.root / name for name in kept)}
        models = self.root / "models" / self.name
        own = [path for name in MODEL_FILES for path in models.glob(f"*/{name}")]
        own += [
            path
            for ending in ("statmap", "markers", "deviations", *TABLE_NAMES)
            for path in self.root.glob(self.relative(f"*{ending}.*"))
        ]
        own += self.root.glob(self.deviations("sub-*"))
        for path in set(own) - keep:
            path.unlink()
        for folder in models.glob("*/"):
            if not any(folder.iterdir()):
                folder.rmdir()
