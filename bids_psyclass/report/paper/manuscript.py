"""A manuscript: its parts, and its files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from bids_psyclass.derivatives.analysis import MANUSCRIPT, REFERENCES, AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import Tables
from bids_psyclass.errors import capitalised, counted, in_words
from bids_psyclass.grouping import grouped
from bids_psyclass.report.cohort import participants_in
from bids_psyclass.report.findings import findings_in_words
from bids_psyclass.report.html import p_value, render
from bids_psyclass.report.methods import methods
from bids_psyclass.report.methods.recipes import beside_published
from bids_psyclass.report.paper import checklist
from bids_psyclass.report.paper.tables import TextTable, cohort_table, effects_table, models_table, replication_table
from bids_psyclass.report.references import Work, cited_in
from bids_psyclass.report.sections import learning_curve, robustness
from bids_psyclass.report.verdict import among_patients_in_words
from bids_psyclass.statistics.findings import ALPHA


@dataclass(frozen=True)
class Manuscript:
    title: str
    simulated: bool
    methods: Mapping[str, str]
    results: Sequence[str]
    cautions: Sequence[str]
    tables: Sequence[TextTable]  #: those without rows are not shown
    replication: TextTable
    published: str = ""  #: a recipe's result beside its paper's
    checklist: TextTable | None = None

    @cached_property
    def works(self) -> list[Work]:
        return cited_in([*self.methods.values(), *self.results, self.checklist.note if self.checklist else ""])

    @property
    def works_of_methods(self) -> list[Work]:
        return cited_in(self.methods.values())

    def files(self, names: AnalysisFiles) -> dict[str, bytes]:
        """Make the page and its BibTeX file, by their paths in the output folder."""
        page = render("manuscript.html", paper=self, analysis=names.name)
        return {
            names.relative(MANUSCRIPT): page.encode(errors="replace"),
            names.relative(REFERENCES): "\n".join(work.bibtex() for work in self.works).encode(),
        }


def manuscript_of(record: AnalysisRecord, tables: Tables) -> Manuscript:
    effects, paragraphs = tables.optional.get("effects", []), methods(record, tables)
    shown = [
        cohort_table(record, tables),
        models_table(tables.metrics, test_group=record.test_group),
        effects_table(effects),
    ]
    published = beside_published(record, tables.metrics)
    of_patients = map(among_patients_in_words, record.evidence.among_patients if record.evidence else ())
    results = [
        " ".join(_on_cohort(record, tables)),
        *findings_in_words(effects, record),
        " ".join(record.headline if record.models else record.headline[1:]),
        *(text for text in of_patients if text not in record.headline[1]),
        published,
        robustness.sentence(record, tables),
        *learning_curve.sentences(record, tables),
    ]
    scopes = {row.scope.partition(":")[0] for row in tables.metrics}
    has = {table.caption: bool(table.rows) for table in shown} | {
        "Results": True,
        "Cautions": bool(record.warnings or record.notes),
        checklist.SUBGROUPS: bool(scopes & {"sex", "age"}),
        checklist.SITES: "site" in scopes,
        checklist.SAVED: not record.from_python,
        checklist.TUNED: bool(record.settings.get("fine_tune")),
    }
    return Manuscript(
        title=record.title if len(record.datasets) == 1 and not record.centre else " + ".join(record.datasets),
        simulated=record.simulated,
        methods=paragraphs,
        results=list(filter(None, results)),
        cautions=(*record.warnings, *record.notes),
        tables=shown,
        replication=replication_table(effects),
        published=published,
        checklist=checklist.checklist({*paragraphs, *(place for place, is_there in has.items() if is_there)}),
    )


def _on_cohort(record: AnalysisRecord, tables: Tables) -> Iterator[str]:
    sizes = [f"{row.class_}, n = {row.n:,}" for row in tables.cohort if row.variable == "people"]
    groups = "" if record.target else f" ({'; '.join(sizes)})"
    yield f"The analysis included {counted(participants_in(record, tables), 'participant')}{groups}."
    who = f"the halves of {record.target}" if record.target else "the groups"
    for differ, rows in sorted(grouped(tables.cohorttests, lambda row: row.p < ALPHA).items(), reverse=True):
        named = [f"{row.variable} (p {'' if row.p < 0.001 else '= '}{p_value(row.p)})" for row in rows]
        verb = "differed" if differ else "did not differ significantly"
        yield f"{capitalised(who)} {verb} in {in_words(named, 'and' if differ else 'or')}."
