"""The files of one group analysis: their names, and writing and reading them."""

import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.locks import LOCK, BusyError, locked
from bids_psyclass.derivatives.ownership import UNKNOWN, Owned, Written
from bids_psyclass.derivatives.pages import noticed_changes, with_notice, without_notice
from bids_psyclass.derivatives.rows import descriptions, read_typed, rows_bytes, sidecar
from bids_psyclass.derivatives.storage import checksum, intact, json_bytes, read_record, remove_drafts, write_atomically
from bids_psyclass.derivatives.tables import Tables
from bids_psyclass.records import from_json

MANUSCRIPT, REFERENCES = "manuscript.html", "references.bib"
#: The pages that get a notice when the analysis is out of date.
_PAGES = ("report.html", MANUSCRIPT)
MODEL_FILES = ("weights.safetensors", "README.md", "model.json")
#: Those that a folder may hold without a record of who wrote them.
_TABLES_OF_0_2 = (
    *("predictions", "metrics", "saliency", "audit", "quality", "spectra", "bandpower", "connectivity", "loss"),
    *("comparison", "leakage", "ablation", "correlation", "embedding", "attention", "addedvalue", "cohort", "decision"),
    *("sessions", "effects", "microstates", "confusion", "gradcam", "connectivitymeans", "markers", "deviations"),
)


def as_label(text: str) -> str:
    """Make a dataset's text fit for a file name."""
    return re.sub("[^A-Za-z0-9]", "", text)[:40] or "x"


def analysis_names(root: Path) -> list[str]:
    """List the analyses that have any file in the folder, finished or not."""
    return sorted({path.name[5:].partition("_")[0] for path in root.glob("group/desc-*_*")})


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

    @property
    def config(self) -> str:
        """The path in the output folder of the config file that repeats it."""
        return f"code/desc-{self.name}_config.toml"

    def with_page(self, page: str, beside: Mapping[str, bytes]) -> dict[str, bytes]:
        """Return the report and the files that it links to, by their paths in the output folder."""
        return {f"group/{name}": data for name, data in beside.items()} | {self.relative("report.html"): page.encode()}

    def deviations(self, participant_id: str) -> str:
        """Name the file with what a participant's page shows of the norm."""
        return f"{participant_id}/{participant_id}_desc-{self.name}_deviations.json"

    def model_folder(self, model: str) -> str:
        return f"models/{self.name}/{model}"

    def record(self) -> AnalysisRecord | None:
        content = read_record(self.path("analysis.json"), AnalysisRecord)
        return from_json(AnalysisRecord, content) if content else None

    @property
    def is_meta_analysis(self) -> bool:
        return "· meta-analysis ·".encode() in self._page()

    def finished(self, key: str) -> AnalysisRecord | None:
        """Return the record, if it has this key and all its files are whole."""
        record = self.record()
        return record if record and record.key == key and intact(self.root, self.checksums(record)) else None

    def checksums(self, record: AnalysisRecord) -> dict[str, str]:
        """Return those that the files should have now. A notice on a page does not count as a change."""
        pages = {self.relative(ending): self._page(ending) for ending in _PAGES}
        return record.outputs | {
            name: checksum(page)
            for name, page in pages.items()
            if checksum(without_notice(page)) == record.outputs.get(name)
        }

    def _page(self, ending: str = "report.html") -> bytes:
        return path.read_bytes() if (path := self.path(ending)).is_file() else b""

    def marked_reasons(self) -> tuple[str, ...]:
        """Return the kinds of input whose change the report announces."""
        return noticed_changes(self._page())

    def mark(self, changes: Sequence[str]) -> None:
        """Put a notice on the pages that these kinds of input have changed, or with none take it off."""
        for ending in _PAGES:
            if self.path(ending).is_file() and noticed_changes(self._page(ending)) != tuple(changes):
                # A run that holds the lock is about to replace the page.
                with suppress(BusyError), self.locked():
                    remove_drafts(self.report.parent)
                    write_atomically(self.path(ending), with_notice(self._page(ending), changes))

    def locked(self) -> AbstractContextManager[None]:
        return locked(self.root / f".{self.name}{LOCK}", f"the analysis {self.name}")

    def owned(self) -> Owned:
        """Return this analysis's files. Without a record, any that bear the names of ours are set aside."""
        record, owned = self.record(), Owned(self.root, f"desc-{self.name}_analysis")
        endings = [f"{name}.{kind}" for name in _TABLES_OF_0_2 for kind in ("tsv", "json")]
        # The report is made from whatever tables there are, so none may be left over.
        patterns = list(map(self.relative, endings))
        if not record and not owned.record_path.exists():
            patterns += [self.relative("*_statmap.*"), self.deviations("sub-*")]
            patterns += [f"group/figures/desc-{self.name}_*.{kind}" for kind in ("pdf", "svg")]
            patterns += [f"{self.model_folder('*')}/{name}" for name in MODEL_FILES]
        found = [path.relative_to(self.root).as_posix() for pattern in patterns for path in self.root.glob(pattern)]
        known = dict.fromkeys(found, UNKNOWN) | (self.checksums(record) if record else {})
        return replace(owned, known=Written(known))

    def sources_path(self) -> Path:
        """Return the record of the columns that were used, and of where other inputs are. It is never exported."""
        return self.root / "code" / f"desc-{self.name}_sources.json"

    def tables(self, optional: Mapping[str, type] = MappingProxyType({})) -> Tables:
        """Read the tables that every analysis has, and some optional ones by their rows."""

        def rows(name: str, kind: Any) -> list[Any]:
            return read_typed(kind, path) if (path := self.path(f"{name}.tsv")).exists() else []

        return Tables.read(rows, optional)

    def table_files(self, tables: Tables, recordings: Sequence[str], settings: Mapping[str, Any]) -> dict[str, bytes]:
        """Make each table and its sidecar, by their paths. The quality table names the recordings as sources."""
        files, usual = {}, ["bids::participants.tsv", f"bids::{self.relative('quality.tsv')}"]
        for name, rows in tables.with_rows().items():
            about = sidecar(
                descriptions(rows[0]), Sources=recordings if name == "quality" else usual, Settings=settings
            )
            files[self.relative(f"{name}.tsv")] = rows_bytes(rows)
            files[self.relative(f"{name}.json")] = json_bytes(about)
        return files
