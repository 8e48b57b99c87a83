"""`--export-summary`: what may leave a site that shares no participant's data."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bids_psyclass.analysis.contrasts import LEAST_GROUP
from bids_psyclass.analysis.tables import variable_rows
from bids_psyclass.cohort.channels import stored_montages
from bids_psyclass.cohort.conditions import conditions_of
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.covariates import Columns, age_and_sex
from bids_psyclass.cohort.eligibility import in_one_eye_state
from bids_psyclass.cohort.inputs import columns_used
from bids_psyclass.cohort.units import assemble
from bids_psyclass.dataset.ages import OLDEST_AGE, capped_column
from bids_psyclass.dataset.participants import AGE_COLUMNS, ID, SESSION
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.folders import SUMMARY, require_same_source
from bids_psyclass.derivatives.output import SOFTWARE
from bids_psyclass.derivatives.storage import digest, read_record
from bids_psyclass.derivatives.summary import OTHER, Conditions, SiteSummary, SummaryRecord, shareable
from bids_psyclass.derivatives.tables import ALL_SITES, CohortRow, EffectRow, QualityRow
from bids_psyclass.errors import DataError, UsageError, listing
from bids_psyclass.importing.privacy import columns_to_remove
from bids_psyclass.importing.written_dates import has_date
from bids_psyclass.pipeline.exports import source_signs
from bids_psyclass.pipeline.group.controls_only import ControlSite
from bids_psyclass.pipeline.group.datasets import all_entries
from bids_psyclass.pipeline.group.description import quality_rows
from bids_psyclass.pipeline.group.schemes import scheme_of
from bids_psyclass.pipeline.protocol import local_names, local_settings, protocol_of
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.pipeline.settling import preprocessing_record
from bids_psyclass.settings.protocol import checksum_of, shared
from bids_psyclass.statistics.findings import CONTROL

log = logging.getLogger(__name__)


_METRICS = ("n_people", "balanced_accuracy", "auc", "sensitivity", "specificity", "r2", "r", "mae")


def export_summary(run: Run, datasets: Sequence[Contribution], folder: Path) -> None:
    analysis = AnalysisFiles(run.output.root, run.settings.execution.analysis)
    record, tables = analysis.record(), analysis.tables({"effects": EffectRow})
    assert record
    name, model = " + ".join(record.datasets), record.models[0].name if record.models else "none"
    # A summary over the sites would give away a small one that is left out here.
    effects = [row for row in tables.optional["effects"] if row.site != ALL_SITES] or [
        replace(row, site=name, p_corrected=None, p_family=None, q_fdr=None) for row in tables.optional["effects"]
    ]
    effects = [row for row in effects if row.n_fewer >= LEAST_GROUP]
    small = {row.class_ for row in tables.cohort if row.variable == "people" and row.n < LEAST_GROUP}
    large, sent = not small, {row.contrast for row in effects}
    described = SummaryRecord(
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
        settings=shareable(record.settings),
    )
    metrics = [row for row in tables.metrics if (row.model, row.scope) == (model, "all") and row.metric in _METRICS]
    summary = SiteSummary(described, effects, metrics if large else [], tables.cohort)
    _write(run, datasets, summary, tables.quality, record.n_participants, folder)
    log.info(
        "The summary is in %s.%s",
        folder,
        "" if large else f" A class has under {LEAST_GROUP} participants, so it has no metrics.",
    )


def export_controls(run: Run, site: ControlSite, processed: Processed, folder: Path) -> None:
    """Export the summary of a site that has only controls: its cohort, its conditions and its protocol."""
    datasets = [site.dataset]
    cohort = assemble(in_one_eye_state(all_entries(run, datasets, [processed]), run.settings.eyes.eyes)[0])
    if not cohort.units:
        raise DataError("No control has a usable recording, so there is no summary. Each participant's page says why.")
    enrolment = scheme_of(run).enrol(cohort, stored_montages(), {})
    cohort = enrolment.cohort
    rows = [CohortRow(CONTROL, "people", None, cohort.n_people, None, None)]
    for variable in age_and_sex(Columns.of(datasets, cohort)):
        rows += variable_rows(CONTROL, variable, variable.values, cohort.persons)
    described = SummaryRecord(
        software=SOFTWARE,
        name=site.dataset.name,
        simulated=run.output.simulated,
        preprocessing=preprocessing_record(run.settings),
        positions=enrolment.channels.montage.rounded(),
        classes=(CONTROL,),
        positive_class=None,
        target=None,
        contrasts={},
        model="none",
        verdict=None,
        audit_warnings=(),
        controls_only=True,
    )
    _write(run, datasets, SiteSummary(described, [], [], rows), quality_rows(cohort), cohort.n_people, folder)
    log.info("The summary is in %s.", folder)


def _write(
    run: Run,
    datasets: Sequence[Contribution],
    summary: SiteSummary,
    recordings: Sequence[QualityRow],
    n_participants: int,
    folder: Path,
) -> None:
    """Screen the cohort's table, add the protocol and the recordings' conditions, and write the summary."""
    source = source_signs(run.output) | {"set of recordings": _cohort_sign(recordings)}
    _require_same_dataset(folder, summary.record.name, source)
    _require_public_columns(run, datasets)
    cohort = list(_large_groups(summary.cohort))
    if _has_age_to_cap(datasets, recordings):
        # A class's mean age and the other participants' ages, as an archive has them, would give back a capped one.
        cohort = [replace(row, mean=None, sd=None) if row.variable == "age" else row for row in cohort]
        log.info("The summary has no mean or SD of age, since a participant is over %d.", OLDEST_AGE)
    # Several ids may be one participant.
    conditions = Conditions() if n_participants < LEAST_GROUP else conditions_of(recordings)
    tasks = tuple(sorted({OTHER if has_date(task) else task for task in conditions.tasks}))
    protocol = protocol_of(run.settings, run.code)
    record = replace(
        summary.record,
        protocol=shared(protocol),
        checksum=checksum_of(protocol),
        local_settings=local_names(local_settings(run)),
        conditions=replace(conditions, tasks=tasks),
        source=source,
    )
    replace(summary, record=record, cohort=cohort).write(folder)


def _cohort_sign(rows: Sequence[QualityRow]) -> str:
    """Give a short digest of each third of the recordings, so that some digest outlasts a withdrawal."""
    parts = defaultdict(list)
    for row in rows:
        parts[int(digest(row.file), 16) % 3].append((row.file, row.duration_s, row.mains_power_db, row.muscle_power_db))
    return " ".join(sorted(digest(part)[:6] for part in parts.values()))


def _require_same_dataset(folder: Path, name: str, source: Mapping[str, str]) -> None:
    if earlier := read_record(folder / SUMMARY, SummaryRecord):
        signs = {
            sign: bool({*digests.split()} & {*source.get(sign, "").split()})
            for sign, digests in earlier.get("Source", {}).items()
        }
        require_same_source(folder, signs or {"name": earlier["Name"] == name}, "Give --export-summary a new folder.")


def _require_public_columns(run: Run, datasets: Sequence[Contribution]) -> None:
    """Refuse sites and classes that could identify anyone, such as physicians' names, since a summary shows them."""
    labelling = replace(run.settings.labelling, person_column=None)
    settings = replace(run.settings, labelling=labelling, selection=replace(run.settings.selection, where=()))
    for dataset in datasets:
        table = dataset.participants.table
        site = table.find(*filter(None, [labelling.site_column, "site"]))
        shown = {site, *columns_used(settings, dataset.participants)["labels"]}
        rows = table.only([name for name in table.columns if name not in (ID, SESSION)]).rows
        if private := [name for name in columns_to_remove(rows, list(map(str, table.column(ID)))) if name in shown]:
            raise UsageError(
                f"The summary would show the values of {listing(private)}, which may identify participants. "
                "Give the sites or classes codes in a column of another name."
            )


def _has_age_to_cap(datasets: Sequence[Contribution], recordings: Sequence[QualityRow]) -> bool:
    """Tell whether any participant with a recording in the analysis is over 89."""
    analysed = {(row.dataset, row.participant_id) for row in recordings}
    return any(
        row[column] != shown and (dataset.name, row[ID]) in analysed
        for dataset in datasets
        if (column := dataset.participants.table.find(*AGE_COLUMNS))
        for row, shown in zip(dataset.participants.table.rows, capped_column(dataset.participants, column), strict=True)
    )


def _large_groups(rows: Sequence[CohortRow]) -> Iterator[CohortRow]:
    """Drop each variable that has a small cell, since its other cells would give that one away."""
    small = {(row.class_, row.variable) for row in rows if 0 < row.n < LEAST_GROUP}
    for row in rows:
        if (
            row.variable in ("people", "age", "sex")
            and not {(row.class_, row.variable), (row.class_, "people")} & small
        ):
            is_too_old = row.variable == "age" and (row.mean or 0) > OLDEST_AGE
            yield replace(row, mean=None, sd=None) if is_too_old else row
