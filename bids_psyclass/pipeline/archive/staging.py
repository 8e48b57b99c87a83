"""Building an archive's files in a scratch folder, from the list of its contents."""

from dataclasses import dataclass, field, replace
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from bids_psyclass.analysis.results import row_types
from bids_psyclass.dataset.ages import OLDEST_AGE
from bids_psyclass.dataset.participants import Participants
from bids_psyclass.dataset.review import COLUMNS, Review, cells_by_recording
from bids_psyclass.dataset.tables import Table, column_key
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord, recorded_group
from bids_psyclass.derivatives.output import IGNORED, Output, column_descriptions, table_files
from bids_psyclass.derivatives.pages import without_notice
from bids_psyclass.derivatives.recording import Derivative, find_derivatives
from bids_psyclass.derivatives.rows import descriptions, rows_bytes
from bids_psyclass.derivatives.storage import checksum, read_record, table_bytes
from bids_psyclass.errors import DataError
from bids_psyclass.pipeline.archive.contents import Contents
from bids_psyclass.pipeline.archive.credit import unmeasured_card
from bids_psyclass.pipeline.archive.scrubbing import Scrubber
from bids_psyclass.pipeline.protocol import archived_config
from bids_psyclass.pipeline.run import Run
from bids_psyclass.records import to_json
from bids_psyclass.report.group import group_report
from bids_psyclass.report.overview import overview_page
from bids_psyclass.report.paper.manuscript import manuscript_of
from bids_psyclass.report.person import person_page
from bids_psyclass.report.sections import Page
from bids_psyclass.settings.options import Inclusion


@dataclass
class Staging:
    run: Run
    contents: Contents
    scrubber: Scrubber
    root: Path
    checksums: dict[str, str] = field(default_factory=dict)  #: of the files so far, by their paths in the archive

    def put(self, name: str, content: bytes) -> None:
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_bytes(content)
        self.checksums[name] = checksum(content)

    def build(self) -> None:
        """Stage all but the README and the licence. The description must be there already."""
        self._tables()
        for names, _ in self.contents.recordings:
            self._recording(names)
        for name, record in self.contents.analyses.items():
            self._analysis(name, record)
        self._code()
        self._pages()
        self.put("descriptions.tsv", Output(self.root).label_table())
        self.put(".bidsignore", "\n".join([*IGNORED, ""]).encode())

    def _copy(self, name: str, expected: str) -> None:
        path = self.run.output.root / name
        content = without_notice(path.read_bytes()) if path.suffix == ".html" else path.read_bytes()
        if checksum(content) != expected:
            raise DataError(f"{path} changed during the export, or is damaged. Run its level again, then export.")
        sealed = read_record(path) if path.suffix == ".json" else None
        self.put(name, self.scrubber.record(sealed) if sealed else self.scrubber.content(path, content))

    def _tables(self) -> None:
        tables = {f"{subject}/{subject}_sessions": table for subject, table in self.contents.sessions.items()}
        for stem, table in (tables | {"participants": self.contents.participants}).items():
            self._table(stem, table, self.run.participants)
        for name, participants in self.contents.as_analysed.items():
            self._table(AnalysisFiles(self.root, name).relative("participants"), participants.table, participants)

    def _table(self, stem: str, table: Table, source: Participants) -> None:
        for name, content in table_files(stem, table, self._described(table, source)).items():
            self.put(name, self.scrubber.text(content.decode()).encode())

    def _described(self, table: Table, source: Participants) -> dict[str, Any]:
        keys = tuple(map(str, table.column(table.columns[0])))
        described = column_descriptions(replace(source, table=table, keys=keys, sessions=()), table)
        for name in described.keys() & self.contents.capped.keys():
            text = f"{described[name]['Description']} (ages over {OLDEST_AGE} years are capped)"
            described[name]["Description"] = text
            for key in ("Levels", "Minimum", "Maximum"):
                described[name].pop(key, None)
        return described

    def _recording(self, names: Derivative) -> None:
        dependents = [path for path in names.dependents() if path in self.contents.dependents]
        for path in (names.path("quality.json"), *dependents):
            if not (record := read_record(path)):
                continue
            listed = record.get("outputs") or record.get("Outputs") or {}
            for name, expected in listed.items():
                self._copy(names.in_root(name), expected)
            outputs = {name: self.checksums[names.in_root(name)] for name in listed}
            self.put(names.in_root(path.name), self.scrubber.record(record, outputs))

    def _analysis(self, name: str, record: AnalysisRecord) -> None:
        analysis = AnalysisFiles(self.root, name)
        for file, expected in record.outputs.items():
            if file == analysis.config:
                self.put(file, self.scrubber.text(archived_config(name, record)).encode(errors="replace"))
            else:
                self._copy(file, expected)
        for folder in self.contents.unmeasured_models:
            if (card := f"{folder}/README.md") in record.outputs:
                self.put(card, unmeasured_card(folder).encode())
        if self.contents.capped:
            self._without_mean_ages(analysis, record)
        outputs = {file: self.checksums[file] for file in record.outputs}
        # The data that the analysis used have the true ages and dates.
        self.put(analysis.relative("analysis.json"), self.scrubber.record(to_json(replace(record, used=None)), outputs))
        if record.evaluation.holdout:
            path = self.run.output.held_out_path(record.evaluation)
            if sides := (read_record(path) or {}).get("HeldOut"):
                archived = {key: sides[key] for key in self.contents.ids if key in sides}
                self.put(f"code/{path.name}", self.scrubber.record({"HeldOut": archived}))

    def _without_mean_ages(self, analysis: AnalysisFiles, record: AnalysisRecord) -> None:
        """Remove the classes' mean ages, which with the other participants' ages would give back a capped one."""
        tables, capped = analysis.tables(row_types()), {"age", *map(column_key, self.contents.capped)}
        cohort = [
            replace(row, mean=None, sd=None) if column_key(row.variable) in capped else row for row in tables.cohort
        ]
        self.put(analysis.relative("cohort.tsv"), rows_bytes(cohort))
        # A test's statistic would give them back too.
        tests = [row for row in tables.cohorttests if column_key(row.variable) not in capped]
        if tables.cohorttests:
            header = table_bytes(list(descriptions(tables.cohorttests[0])), [])
            self.put(analysis.relative("cohorttests.tsv"), rows_bytes(tests) if tests else header)
        page = Page.of(record, replace(tables, cohort=cohort, cohorttests=tests), analysis)
        for name, content in manuscript_of(page.record, page.tables).files(analysis).items():
            if name in record.outputs:
                self.put(name, self.scrubber.text(content.decode()).encode())
        report = self.scrubber.text(group_report(page, analysis.name, record.outputs))
        self.put(analysis.relative("report.html"), report.encode())

    @property
    def _review(self) -> Review:
        names = {file.stem.rpartition("/")[2] for file, _ in self.contents.recordings}
        return {name: decisions for name, decisions in self.run.review.items() if name in names}

    def _code(self) -> None:
        for desc in sorted({names.desc for names, _ in self.contents.recordings}):
            settings = {"Settings": self.run.output.recorded_settings(desc)}
            self.put(f"code/desc-{desc}_settings.json", self.scrubber.record(settings))
        self.put("code/pybids.json", (files("bids_psyclass.derivatives") / "pybids.json").read_bytes())
        if review := self._review:
            rows = [(name, *row) for name, cells in cells_by_recording(review, sorted(review)).items() for row in cells]
            self.put("code/review.tsv", self.scrubber.text(table_bytes(COLUMNS, rows).decode()).encode())

    def _pages(self) -> None:
        """Render the pages from the staged files, so that they can show nothing else."""
        output, review, ids = Output(self.root), self._review, self.contents.ids
        rendered = self.run.workers.map(partial(person_page, output, review=review), ids, "Pages of the archive")
        for participant, page in zip(ids, rendered, strict=True):
            self._put_page(output.page(participant), page)
        for desc in output.descs():
            qualities = {
                names.stem: found for names in find_derivatives(self.root, desc=desc) if (found := names.quality())
            }
            criteria = recorded_group(Inclusion, output.recorded_settings(desc))
            self._put_page(output.overview(desc), overview_page(output, desc, qualities, review, criteria, ()))

    def _put_page(self, path: Path, page: str) -> None:
        self.put(path.name, self.scrubber.text(page).encode(errors="replace"))
