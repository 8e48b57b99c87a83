"""`--export-summary`: what may leave a site that shares no person's data."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.summary import RECORD, SiteSummary, SummaryRecord
from bids_psyclass.derivatives.tables import CohortRow
from bids_psyclass.errors import UsageError
from bids_psyclass.evaluation.contrasts import LEAST_GROUP
from bids_psyclass.evaluation.effects import ALL_SITES

log = logging.getLogger(__name__)


_METRICS = ("n_people", "balanced_accuracy", "auc", "sensitivity", "specificity", "r2", "r", "mae")


def check_summary_folder(folder: Path, bids_dir: Path, level: str) -> None:
    if level != "group":
        raise UsageError("--export-summary writes the results of the group level. Run that level.")
    if folder.exists() and not (folder / RECORD).exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"--export-summary names {folder}, which holds other things. Name a new or empty folder.")
    if folder.resolve().is_relative_to(bids_dir.resolve()) and "derivatives" not in folder.resolve().parts:
        raise UsageError(f"--export-summary names {folder}, inside the input, which is only read. Name another folder.")


def export_summary(analysis: AnalysisFiles, folder: Path) -> None:
    record, tables = analysis.record(), analysis.tables()
    assert record
    name, model = " + ".join(record.datasets), record.models[0].name
    # A summary over the sites would give away a small one that is left out here.
    effects = [row for row in tables.effects if row.site != ALL_SITES] or [
        replace(row, site=name, p_corrected=None) for row in tables.effects
    ]
    effects = [row for row in effects if row.n_fewer >= LEAST_GROUP]
    small = {row.class_ for row in tables.cohort if row.variable == "people" and row.n < LEAST_GROUP}
    large, sent = not small, {row.contrast for row in effects}
    SiteSummary(
        SummaryRecord(
            software=record.software,
            name=name,
            simulated=record.simulated,
            preprocessing=record.preprocessing,
            positions=record.positions,
            classes=tuple(name for name in record.classes_present if name not in small),
            positive_class=record.positive_class if large else None,
            target=record.target,
            contrasts={name: adjusted for name, adjusted in record.contrasts.items() if name in sent},
            model=model,
            verdict=record.verdict,
            audit_warnings=tuple(sorted({row.check for row in tables.audit if row.status == "warn"})),
            caveats=record.evidence.caveats if record.evidence else (),
            applied=record.only_applied,
        ),
        effects,
        [
            row
            for row in tables.metrics
            if large and (row.model, row.scope) == (model, "all") and row.metric in _METRICS
        ],
        list(_large_groups(tables.cohort)),
    ).write(folder)
    log.info(
        "The summary is in %s.%s",
        folder,
        "" if large else f" A class has under {LEAST_GROUP} people, so it has no metrics.",
    )


def _large_groups(rows: Sequence[CohortRow]) -> Iterator[CohortRow]:
    """A variable goes whole if any of its cells is small, since the others would give that cell away."""
    small = {(row.class_, row.variable) for row in rows if 0 < row.n < LEAST_GROUP}
    for row in rows:
        if (
            row.variable in ("people", "age", "sex")
            and not {(row.class_, row.variable), (row.class_, "people")} & small
        ):
            yield row
