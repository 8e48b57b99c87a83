"""What an analysis of release 0.1 or 0.2 was computed from. It kept no digests, so the output folder must show it."""

from collections.abc import Iterator, Mapping, Sequence
from math import isclose

from bids_psyclass.cohort.exclusions import IN_REVIEW, exclusion
from bids_psyclass.cohort.inputs import DatasetInputs
from bids_psyclass.cohort.labels import read_labels
from bids_psyclass.dataset.review import decisions_on
from bids_psyclass.dataset.sessions import by_recording
from bids_psyclass.dataset.tables import label_key
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.derivatives.rows import read_typed
from bids_psyclass.derivatives.tables import QualityRow
from bids_psyclass.errors import PsyclassError
from bids_psyclass.pipeline.settling import recorded_settings
from bids_psyclass.settings.options import Inclusion, Settings

_MEASURED = ("duration_s", "usable_s", "amplitude_uv", "mains_power_db", "muscle_power_db")


def inputs_of_earlier_release(output: Output, analysis: AnalysisFiles, record: AnalysisRecord) -> list[dict[str, str]]:
    """Digest the folder's copies of the inputs, except where the analysis's own table of recordings contradicts them.

    A covariate that was changed, and copied by a later run of that release, goes unnoticed.
    """
    if record.centre:
        return []
    settings = recorded_settings(record)
    stems = {
        quality.file: (names.stem, quality)
        for names in find_derivatives(output.root, desc=settings.execution.desc)
        if (quality := names.quality())
    }
    try:
        rows = [
            row for row in read_typed(QualityRow, analysis.path("quality.tsv")) if row.dataset == record.datasets[0]
        ]
        if any(row.file not in stems for row in rows):
            return [{"participants": "changed"}]
        by_stem = {stems[row.file][0]: row for row in rows}
        table = by_recording(output.participants(), by_stem)
        inputs = DatasetInputs(table, dict(stems[row.file] for row in rows), output.review())
        found = inputs.digests(settings) | dict.fromkeys(_contradicted(inputs, by_stem, settings), "changed")
    except (PsyclassError, OSError, ValueError):
        return []
    # The copy has the columns of other tables only if the latest run named them.
    named = [*settings.evaluation.covariates, *settings.evaluation.confounds, *settings.evaluation.correlate]
    named += filter(None, [settings.labelling.label_column, settings.labelling.target])
    if settings.labelling.labels or not all(name.lower() == "site" or table.table.find(name) for name in named):
        del found["labels"], found["covariates"]
    return [found]


def _contradicted(inputs: DatasetInputs, rows: Mapping[str, QualityRow], settings: Settings) -> Iterator[str]:
    diagnoses = read_labels([inputs.table], settings.labelling)[0].diagnosis
    for stem, row in rows.items():
        quality = inputs.recordings[stem]
        assert quality
        now, then = (label_key(own or "") for own in (diagnoses.get(stem), row.diagnosis))
        if now != then and (then or row.reason == "no diagnosis"):
            yield "labels"
        if bool(exclusion(quality, decisions_on(inputs.review, stem), Inclusion())) != (
            str(row.reason).startswith(IN_REVIEW)
        ) and (not row.reason or row.reason.startswith(IN_REVIEW)):
            yield "review"
        if not _agree(*([getattr(own, name) for name in _MEASURED] for own in (quality, row))):
            yield "recordings"


def _agree(first: Sequence[float | None], second: Sequence[float | None]) -> bool:
    return all(isclose(a or 0, b or 0, rel_tol=1e-6) for a, b in zip(first, second, strict=True))
