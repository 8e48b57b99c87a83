"""What an analysis of release 0.1 or 0.2 was computed from. It kept no digests, so the output folder must show it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import isclose
from pathlib import Path

from bids_psyclass.cohort.exclusions import failed_criterion
from bids_psyclass.cohort.inputs import DatasetInputs
from bids_psyclass.cohort.labels import read_labels
from bids_psyclass.dataset.index import Dataset
from bids_psyclass.dataset.participants import Participants
from bids_psyclass.dataset.review import decisions_on
from bids_psyclass.dataset.sessions import by_recording
from bids_psyclass.dataset.tables import label_key
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.derivatives.rows import read_typed
from bids_psyclass.derivatives.tables import QualityRow
from bids_psyclass.errors import PsyclassError
from bids_psyclass.pipeline.settling import recorded_settings
from bids_psyclass.pipeline.tables import participants_for
from bids_psyclass.settings.options import Inclusion, Settings

#: This stands for the digest of an input that is known to have changed, whatever it is now.
CHANGED = "changed"
#: The tables of those releases have only words for why a recording was left out.
_IN_REVIEW = "excluded in review"
_MEASURED = ("duration_s", "usable_s", "amplitude_uv", "mains_power_db", "muscle_power_db")


def inputs_of_earlier_release(output: Output, analysis: AnalysisFiles, record: AnalysisRecord) -> list[dict[str, str]]:
    """Digest the folder's copies of the inputs, except where the analysis's own table of recordings contradicts them.

    A covariate that was changed, and copied by a later run of that release, goes unnoticed.
    """
    if record.centre:
        return []
    settings = recorded_settings(record)
    try:
        if (analysed := _analysed(output, analysis, record)) is None:
            return [{"participants": CHANGED}]
        rows, qualities = analysed
        table = by_recording(output.participants(), rows)
        inputs = DatasetInputs(table, qualities, output.review())
        found = inputs.digests(settings)
        for kind in _not_copied(table, settings):
            del found[kind]
        if _has_copied_labels(table, settings) and _labels_differ(table, rows, settings):
            found["labels"] = CHANGED
        return [found | dict.fromkeys(_contradicted(inputs, rows), CHANGED)]
    except (PsyclassError, OSError, ValueError):
        return []


def is_relabelled(output: Output, analysis: AnalysisFiles, record: AnalysisRecord, raw: Dataset, labels: Path) -> bool:
    """Tell whether a --labels file contradicts the analysis's own table of recordings."""
    settings = recorded_settings(record)
    settings = replace(settings, labelling=replace(settings.labelling, labels=str(labels)))
    try:
        rows, _ = _analysed(output, analysis, record) or ({}, {})
        return _labels_differ(by_recording(participants_for(raw, settings, "group"), rows), rows, settings)
    except (PsyclassError, OSError, ValueError):
        return False


def _analysed(
    output: Output, analysis: AnalysisFiles, record: AnalysisRecord
) -> tuple[dict[str, QualityRow], dict[str, Quality]] | None:
    """Return the analysis's rows and the recordings' present records, by stem, or None if a recording has left."""
    stems = {
        quality.file: (names.stem, quality)
        for names in find_derivatives(output.root, desc=recorded_settings(record).execution.desc)
        if (quality := names.quality())
    }
    rows = [row for row in read_typed(QualityRow, analysis.path("quality.tsv")) if row.dataset == record.datasets[0]]
    if any(row.file not in stems for row in rows):
        return None
    return {stems[row.file][0]: row for row in rows}, dict(stems[row.file] for row in rows)


def _not_copied(table: Participants, settings: Settings) -> Iterator[str]:
    """Yield the kinds of input that the copy lacks. It has other tables' columns only if the latest run named them."""
    labelling, evaluation = settings.labelling, settings.evaluation
    named: dict[str, Sequence[str | None]] = {
        "labels": [labelling.label_column, labelling.target],
        "covariates": evaluation.columns,
    }
    for kind, names in named.items():
        if labelling.labels or not all(name.lower() == "site" or table.table.find(name) for name in names if name):
            yield kind


def _has_copied_labels(table: Participants, settings: Settings) -> bool:
    """Tell whether the copy's labels come from the same kind of table as the analysis's did."""
    labelling = settings.labelling
    if labelling.label_column and not table.table.find(labelling.label_column):
        return False
    try:
        return not labelling.labels or bool(set(read_labels([table], labelling)[0].columns) & set(table.added))
    except PsyclassError:
        return False


def _labels_differ(table: Participants, rows: Mapping[str, QualityRow], settings: Settings) -> bool:
    diagnoses = read_labels([table], settings.labelling)[0].diagnosis
    return any(
        label_key(diagnoses.get(stem) or "") != label_key(row.diagnosis or "")
        for stem, row in rows.items()
        if row.diagnosis or row.reason == "no diagnosis"
    )


def _contradicted(inputs: DatasetInputs, rows: Mapping[str, QualityRow]) -> Iterator[str]:
    for stem, row in rows.items():
        quality = inputs.recordings[stem]
        assert quality
        was_excluded = str(row.reason).startswith(_IN_REVIEW)
        is_excluded = bool(failed_criterion(quality, decisions_on(inputs.review, stem), Inclusion()))
        if is_excluded != was_excluded and (was_excluded or not row.reason):
            yield "review"
        if not _agree(*([getattr(record, name) for name in _MEASURED] for record in (quality, row))):
            yield "recordings"


def _agree(first: Sequence[float | None], second: Sequence[float | None]) -> bool:
    return all(isclose(a or 0, b or 0, rel_tol=1e-6) for a, b in zip(first, second, strict=True))
