"""The group report, from an analysis's record and tables. The optional results add to it through `sections/`."""

from collections.abc import Iterable
from typing import Any
from urllib.parse import quote

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import HOLDOUT, MetricRow, PredictionRow, ScoreRow, Tables
from bids_psyclass.errors import capitalised
from bids_psyclass.grouping import grouped
from bids_psyclass.report import performance
from bids_psyclass.report.advice import next_steps
from bids_psyclass.report.charts import DARK_GREY, Axis, Chart, Estimate, colour, estimates
from bids_psyclass.report.cohort import cohort_shown
from bids_psyclass.report.history import earlier_in_words, reuse_in_words
from bids_psyclass.report.html import render
from bids_psyclass.report.methods import protocol_in_words
from bids_psyclass.report.paper.manuscript import manuscript_of
from bids_psyclass.report.sections import Page
from bids_psyclass.report.sites import site_table
from bids_psyclass.report.terms import terms_for

#: The table of recordings shows at most so many, the most doubtful first.
_MOST_RECORDINGS = 300
_AS_POOLED = (
    "Each site's participant level is compared with this analysis's protocol. "
    "The settings of the group level were the same for all."
)
#: By model, scope and name.
_Metrics = dict[str, dict[str, dict[str, MetricRow]]]


def group_report(page: Page, name: str, files: Iterable[str] = ()) -> str:
    """Render the report of the analysis `name`. It links to the tables among `files`."""
    record, tables = page.record, page.tables
    metrics: _Metrics = {}
    for row in tables.metrics:
        metrics.setdefault(row.model, {}).setdefault(row.scope, {})[row.metric] = row
    paper = manuscript_of(record, tables)
    return render(
        "group.html",
        title=record.title if len(record.datasets) == 1 and not record.centre else " + ".join(record.datasets),
        simulated=record.simulated,
        analysis=name,
        record=record,
        tables=tables,
        slot=page.slot,
        gallery=page.gallery,
        paper=paper,
        has_manuscript=page.root is not None and bool(record.n_participants),
        terms=terms_for(record.target),
        written=sorted(file.rpartition("_")[2].removesuffix(".tsv") for file in files if file.endswith(".tsv")),
        protocol=protocol_in_words(record),
        history=" ".join(filter(None, [reuse_in_words(record), earlier_in_words(record)])),
        site_table=site_table(tables.sites),
        compared_with=_AS_POOLED,
        has_config=bool(record.protocol),
        steps=next_steps(record, tables, name),
        metrics=metrics,
        confounds=_confounds(record, metrics[record.models[0].name]["all"].get("auc") if record.models else None),
        recordings=_recordings(record, tables),
        **cohort_shown(record, tables),
        **((_scores if record.target else _classes)(record, tables, metrics) if record.models else {}),
    )


def _scores(record: AnalysisRecord, tables: Tables, metrics: _Metrics) -> dict[str, Any]:
    first, fits = record.models[0].name, {model: scopes["all"]["r2"] for model, scopes in metrics.items()}
    rows = [
        row
        for row in tables.predictions
        if isinstance(row, ScoreRow) and (row.model, row.repeat) == (first, 1) and row.fold != HOLDOUT
    ]
    return {
        "scatter": performance.predicted_against_observed(rows, str(record.target)),
        "fits": None if fits[first].value is None else performance.against_chance(fits, record, "R² of each model"),
    }


def _classes(record: AnalysisRecord, tables: Tables, metrics: _Metrics) -> dict[str, Any]:
    rows = [row for row in tables.predictions if isinstance(row, PredictionRow)]
    tested = grouped((row for row in rows if row.fold != HOLDOUT), lambda row: row.model)
    held = grouped((row for row in rows if row.fold == HOLDOUT), lambda row: row.model)
    first, positive, present = next(iter(tested.values())), record.positive_class, record.classes_present
    repeats = len({row.repeat for row in first})
    shown: dict[str, Any] = {"confusion": performance.confusion(first, record.classes, repeats)}
    if len(present) < 2:
        return shown | dict.fromkeys(("accuracies", "roc", "reliability"))
    accuracies = {model: scopes["all"]["balanced_accuracy"] for model, scopes in metrics.items()}
    return shown | {
        "accuracies": performance.against_chance(accuracies, record, "Balanced accuracy of each model"),
        "roc": _roc(record, tested),
        "held_roc": _roc(record, held) if held else None,
        "reliability": performance.reliability(first, [positive] if positive else present, len(first) // repeats),
    }


def _roc(record: AnalysisRecord, by_model: dict[str, list[PredictionRow]]) -> Chart | None:
    first, positive = next(iter(by_model.values())), record.positive_class
    present = [name for name in record.classes if any(row.diagnosis == name for row in first)]
    if len(present) < 2:
        return None
    if positive:
        return performance.roc({model: (rows, positive) for model, rows in by_model.items()})
    return performance.roc({name: (first, name) for name in present})


def _confounds(record: AnalysisRecord, model_auc: MetricRow | None) -> Chart | None:
    findings = sorted(record.confounds, key=lambda finding: -(finding.auc or 0))
    if not findings:
        return None
    marks = [
        Estimate(
            capitalised(item.wording.removeprefix("the ")), item.auc or 0, ink=colour(1) if item.alike else DARK_GREY
        )
        for item in findings
    ]
    model = [performance.estimate("The model", model_auc)] if model_auc else []
    return estimates([*model, *marks], Axis("AUC; dashed: chance", 0, 1), 0.5, "Confounds beside the model")


def _recordings(record: AnalysisRecord, tables: Tables) -> list[tuple[Any, str | None]]:
    """List the most doubtful recordings, each with its participant's page if this folder has it."""
    rows = sorted(
        tables.quality,
        key=lambda row: (row.status == "used", -1 if row.rejected_share is None else -row.rejected_share),
    )
    local = None if record.centre else record.datasets[0]
    return [
        (row, f"../{quote(row.participant_id)}.html" if row.dataset == local else None)
        for row in rows[:_MOST_RECORDINGS]
    ]
