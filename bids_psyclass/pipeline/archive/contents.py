"""The list of who and what belongs in an archive. Nothing reaches an archive but through it."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from bids_psyclass.cohort.inputs import columns_used
from bids_psyclass.dataset.ages import OLDEST_AGE, capped_column
from bids_psyclass.dataset.participants import AGE_COLUMNS, ID, SESSION, Participants
from bids_psyclass.dataset.review import decisions_on, edits_of
from bids_psyclass.dataset.sessions import by_recording, person_of, session_tables
from bids_psyclass.dataset.sidecars import entities
from bids_psyclass.dataset.tables import Table, column_key, to_number
from bids_psyclass.derivatives.analysis import AnalysisFiles, analysis_names
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.pages import changes_in_words
from bids_psyclass.derivatives.pooled import values_record
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.recording import Derivative, find_derivatives
from bids_psyclass.derivatives.storage import digest, intact
from bids_psyclass.derivatives.used_columns import with_cells
from bids_psyclass.errors import DataError, counted, listing
from bids_psyclass.importing.privacy import columns_to_remove, ids_made_from_names
from bids_psyclass.importing.written_dates import has_date
from bids_psyclass.pipeline.archive.predictions import ENDING, exported_predictions, saved_models
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.pipeline.staleness import CurrentInputs
from bids_psyclass.pipeline.tables import participants_for
from bids_psyclass.settings.options import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Screened:
    """A table of the archive's participants, with what must not leave the site."""

    table: Table  #: without the removed columns, and with capped ages
    removed: dict[str, str]  #: the reason, by column
    capped: dict[str, dict[str, str]]  #: by column and participant, the true cell

    @classmethod
    def of(cls, participants: Participants, included: Collection[str]) -> "Screened":
        """Screen a table. Columns are judged by all participants, since a few rows may not show what they hold."""
        table = participants.table
        ids, columns = list(map(str, table.column(ID))), [name for name in table.columns if name not in (ID, SESSION)]
        removed = columns_to_remove(table.only(columns).rows, ids)
        cells, capped = {}, defaultdict[str, dict[str, str]](dict)
        for name in (name for name in table.columns if name not in removed):
            true, cells[name] = [row[name] for row in table.rows], capped_column(participants, name)
            for participant, cell, shown in zip(ids, true, cells[name], strict=True):
                if cell and cell != shown and participant in included:
                    capped[name][participant] = cell
        rows = tuple(dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True))
        return cls(Table(table.name, tuple(cells), tuple(row for row in rows if row[ID] in included)), removed, capped)


@dataclass(frozen=True)
class Contents:
    recordings: Processed
    participants: Table
    sessions: dict[str, Table]  #: by participant
    analyses: dict[str, AnalysisRecord]
    as_analysed: dict[str, Participants]  #: by analysis, the participants' table where it used other columns
    capped: dict[str, dict[str, str]]
    dependents: frozenset[Path]  #: the records of the recordings' predictions and source maps
    unmeasured_models: tuple[str, ...]  #: the folders of those of releases 0.1 and 0.2, whose cards are replaced

    @property
    def ids(self) -> list[str]:
        return sorted({quality.participant_id for _, quality in self.recordings})


def contents_of(run: Run, processed: Processed) -> Contents:
    inputs = CurrentInputs.of(run, processed)
    recordings = list(_recordings(run, processed, inputs))
    if not any(quality.used for _, quality in recordings):
        raise DataError(f"{run.output.root} holds no cleaned recording, so there is nothing to archive. See the log.")
    stems = list(dict.fromkeys(names.stem for names, _ in recordings))
    ids = set(map(person_of, stems))
    _require_anonymous_labels(stems, run.participants, ids)
    by_stem = by_recording(run.participants, stems)
    rows, visits = Screened.of(run.participants, ids), Screened.of(by_stem, ids)
    removed = rows.removed | {name: why for name, why in visits.removed.items() if by_stem.by_session(name)}
    if removed:
        log.info("The archive leaves out these columns: %s.", listing((f"{a} ({b})" for a, b in removed.items()), 50))
    capped = {name: rows.capped.get(name, {}) | visits.capped.get(name, {}) for name in rows.capped | visits.capped}
    if capped:
        log.info("The archive caps the ages in %s at %d.", listing(capped), OLDEST_AGE)
    shown = [name for name in visits.table.columns if name not in removed]
    keys = tuple(key for key in by_stem.row_keys if person_of(key) in ids)
    sessions = session_tables(replace(by_stem, table=visits.table.only(shown), keys=keys))
    table = rows.table.only([name for name in rows.table.columns if name not in removed])
    analyses = dict(_analyses(run, inputs, recordings, removed))
    as_analysed: dict[str, Participants] = {}
    for name, record in analyses.items():
        own, ages = _as_analysed(run, inputs.settings_of(AnalysisFiles(run.output.root, name), record), table, removed)
        as_analysed |= {name: own} if own.table is not table else {}
        capped |= {column: capped.get(column, {}) | cells for column, cells in ages.items()}
    models = dict(saved_models(run.output.root, analyses))
    if unmeasured := tuple(folder for folder, model in models.items() if not model.get("Disclosure")):
        log.warning(
            "The archive replaces the cards of %s, which an earlier release saved without measuring what they "
            "disclose. These models are personal data: run their analyses again before you decide to publish them.",
            listing(unmeasured, 6),
        )
    found = [path for names, _ in recordings for path in names.dependents()]
    predictions = exported_predictions(
        [path for path in found if path.name.endswith(ENDING)],
        list(models.values()),
        {name: _cells(run.participants, name) for name in removed},
        {participant for cells in capped.values() for participant in cells},
    )
    dependents = frozenset([*predictions, *(path for path in found if not path.name.endswith(ENDING))])
    return Contents(recordings, table, sessions, analyses, as_analysed, capped, dependents, unmeasured)


def _as_analysed(
    run: Run, settings: Settings, table: Table, removed: Collection[str]
) -> tuple[Participants, dict[str, dict[str, str]]]:
    """Give the archive's table the columns that an analysis used, screened like the others, and their capped cells."""
    participants = participants_for(run.dataset, settings, "group")
    screened = Screened.of(participants, set(map(str, table.column(ID))))
    used = {name for names in columns_used(settings, by_recording(participants, ())).values() for name in names}
    shown = [name for name in screened.table.columns[1:] if name in used and name not in removed]
    cells = {name: {str(row[ID]): row[name] for row in screened.table.rows} for name in shown}
    capped = {name: screened.capped[name] for name in shown if name in screened.capped}
    own = replace(
        participants,
        table=with_cells(table, cells),
        descriptions=run.participants.descriptions | participants.descriptions,
    )
    return own, capped


def _cells(participants: Participants, column: str) -> set[str]:
    """Collect a column's values over all participants and sessions."""
    tables = (participants.table, *participants.sessions)
    return {cell for table in tables if (name := table.find(column)) for cell in table.column(name) if cell}


def _recordings(run: Run, processed: Processed, inputs: CurrentInputs) -> Iterator[tuple[Derivative, Quality]]:
    """Yield the current derivatives of the sessions that this run chose, or of all if it made no choice."""
    selection, output, outdated = run.settings.selection, run.output, []
    has_choice = selection.participant_label or selection.session_label or selection.where
    visits = {names.folder for names, _ in processed}
    keys = {desc: digest(values_record(output.recorded_settings(desc))) for desc in output.descs()}
    for names in find_derivatives(output.root):
        files = run.dataset.by_stem(person_of(names.stem))
        if names.stem not in files or (has_choice and names.folder not in visits):
            continue
        quality = inputs.quality(files[names.stem], names.desc)
        made_with = (keys.get(names.desc), edits_of(decisions_on(run.review, names.stem)))
        if quality and (quality.settings_key, quality.edits) == made_with and intact(names.folder, quality.outputs):
            yield names, quality
        else:
            outdated.append(names.name("eeg"))
    if outdated:
        log.warning(
            "The archive leaves out the derivatives of %s, which are out of date or damaged (%s). "
            "Run the participant level with their --desc and --task.",
            *(counted(len(outdated), "recording"), listing(outdated, 4)),
        )


def _require_anonymous_labels(stems: Collection[str], participants: Participants, ids: Collection[str]) -> None:
    found = (entities(f"{stem.rpartition('/')[2]}_eeg") for stem in stems)
    labels = {f"{key}-{label}" for parts in found for key, label in parts.items() if key in ("ses", "task", "acq")}
    if dated := sorted(filter(has_date, labels)):
        raise DataError(f"The label {listing(dated, 4)} holds a date. Rename it in the dataset, and export again.")
    rows = [row for row in participants.table.rows if row[ID] in ids]
    if named := ids_made_from_names(rows, [str(row[ID]) for row in rows]):
        raise DataError(f"The id {listing(named, 4)} is made from a name. Rename it in the dataset, and export again.")


def _analyses(
    run: Run, inputs: CurrentInputs, recordings: Processed, removed: Collection[str]
) -> Iterator[tuple[str, AnalysisRecord]]:
    files = {(quality.file, names.desc) for names, quality in recordings}
    for name in analysis_names(run.output.root):
        analysis = AnalysisFiles(run.output.root, name)
        record = analysis.record()
        reason = "it is unfinished" if record is None else _why_not(analysis, record, inputs, files)
        if record and not (reason := reason or _would_disclose(run, inputs, analysis, record, removed)):
            yield name, record
        elif not analysis.is_meta_analysis:
            log.warning("The archive leaves out the analysis %s, since %s.", name, reason)


def _why_not(
    analysis: AnalysisFiles, record: AnalysisRecord, inputs: CurrentInputs, files: Collection[tuple[str, str]]
) -> str | None:
    if len(record.datasets) > 1 or record.centre:
        return "it holds other sites' participants, whose licence is not known"
    weights = (model.get("weights") for model in record.settings["models"].values())
    if record.alignment or record.settings.get("fine_tune") or any(weights):
        return "its model starts from weights whose licence is not known"
    if (status := inputs.status(analysis, record)).changed:
        return f"it is out of date: {changes_in_words(status.changed)}"
    if not status.checked:
        return "not all of its inputs can be found, so it may be out of date. Run it again"
    if not analysis.finished(record.key):
        return "its files are edited or not whole"
    if any((row.file, record.settings["desc"]) not in files for row in analysis.tables().quality):
        return "it holds recordings that the archive does not"
    return None


def _would_disclose(
    run: Run, inputs: CurrentInputs, analysis: AnalysisFiles, record: AnalysisRecord, removed: Collection[str]
) -> str | None:
    """Say what an analysis's tables, figures or models would give back of a removed column or a capped age."""
    settings, rows = inputs.settings_of(analysis, record), analysis.tables().quality
    ids = {row.participant_id for row in rows}
    table = by_recording(participants_for(run.dataset, settings, "group"), _stems(run, ids))
    screened, evaluation = Screened.of(table, ids), settings.evaluation
    used = [name for names in columns_used(settings, table).values() for name in names]
    named = {*evaluation.columns, settings.labelling.target or ""}
    # The day of a session reaches only the table of recordings, where it is blanked.
    dates = [name for name in used if table.by_session(name) and screened.removed.get(name) == "it holds dates"]
    harmless = set(map(column_key, dates)) - set(map(column_key, named))
    if private := [name for name in used if name in {*removed, *screened.removed} and column_key(name) not in harmless]:
        return f"its results show values of {listing(private)}, which the archive leaves out"
    one_by_one = [*evaluation.confounds, *evaluation.correlate, *columns_used(settings, table)["labels"]]
    one_by_one += AGE_COLUMNS if evaluation.normative or not record.inputs else ()
    if any(_shows_age(name, screened.capped.get(name, {}), one_by_one) for name in used):
        return f"its results show an age over {OLDEST_AGE}. Cap the ages in the dataset, and run it again"
    return None


def _shows_age(column: str, capped: Mapping[str, str], one_by_one: Collection[str]) -> bool:
    """Tell whether the results show a capped age. A cell that is no plain number is quoted in a note."""
    is_shown = column_key(column) in map(column_key, one_by_one)
    return any(is_shown or to_number(cell) is None for cell in capped.values())


def _stems(run: Run, ids: Collection[str]) -> list[str]:
    return list(dict.fromkeys(file.stem for participant in sorted(ids) for file in run.dataset.recordings(participant)))
