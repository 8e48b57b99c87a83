"""`code/analyses.json`: every analysis that an output folder has seen, in order. Entries are never removed."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bids_psyclass.derivatives.analysis import AnalysisFiles, analysis_names
from bids_psyclass.derivatives.analysis_record import AnalysisRecord, Earlier
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.rows import read_typed
from bids_psyclass.derivatives.storage import checksum, digest, intact, read_record, read_rows
from bids_psyclass.derivatives.tables import ALL_SITES, HOLDOUT, EffectRow, MetricRow, QualityRow
from bids_psyclass.records import CamelCase, from_json, to_json
from bids_psyclass.settings.resolve import shown
from bids_psyclass.settings.writing import as_toml
from bids_psyclass.statistics.findings import ALPHA

HISTORY = "code/analyses.json"
_TABLES = ("metrics", "effects", "predictions", "quality")
_NAMES_PARTICIPANTS = re.compile(r"(?i)(?<![a-z0-9])(sub-|subject|participant_id)")


@dataclass(frozen=True, kw_only=True)
class Attempt(CamelCase):
    """What is remembered of one analysis, also after its files are replaced. Participants are digests of their ids."""

    name: str
    keys: tuple[str, ...]  #: those of its records; an edit to a column that it does not read gives a further one
    content: str  #: a digest of its settings, inputs and results
    software: str
    settings: dict[str, str]  #: as a user would type them, with those of the preprocessing
    inputs: tuple[dict[str, str], ...]
    target: str | None
    classes: tuple[str, ...]
    label_columns: tuple[str, ...]
    n_participants: int | None
    result: MetricRow | None  #: the first model's main metric
    holdout: MetricRow | None  #: the same in the group of --holdout
    n_effects: int
    n_significant: int
    verdict: str | None
    analysed: tuple[str, ...] | None  #: those in cross-validation, validation or effects; None if that is not known
    set_apart: tuple[str, ...]  #: the group of --holdout
    other_ids: tuple[str, ...]  #: the further ids of those in that group who have several
    earlier: Earlier | None

    @property
    def outcome(self) -> str:
        return self.target or " vs ".join(self.classes)

    def has_outcome_of(self, other: "Attempt") -> bool:
        """Tell whether both predict one score, or two of the same classes that do not come from different columns."""
        if self.target or other.target:
            return (self.target or "").casefold() == (other.target or "").casefold()
        unknown_columns = not (self.label_columns and other.label_columns)
        return _n_shared(self.classes, other.classes) >= 2 and (
            unknown_columns or _n_shared(self.label_columns, other.label_columns) > 0
        )

    def after(self, before: Sequence["Attempt"]) -> Earlier:
        """Count the earlier analyses of this outcome, and whom of the --holdout group any earlier analysis used."""
        group, analysed, scored = {*self.set_apart, *self.other_ids}, set[str](), set[str]()
        for other in before:
            analysed |= group if other.analysed is None else group.intersection(other.analysed)
            # Without a model, an analysis sets the group apart and never scores it.
            scored |= group.intersection((*other.set_apart, *other.other_ids) if other.result else ())
        used = analysed | scored
        n_used = len(used.intersection(self.set_apart)) or int(bool(used))
        return Earlier(len(before), sum(map(self.has_outcome_of, before)), n_used, not analysed)


@dataclass(frozen=True)
class _Stored(CamelCase):
    analyses: tuple[Attempt, ...]


def _n_shared(first: Collection[str], second: Collection[str]) -> int:
    return len(set(map(str.casefold, first)) & set(map(str.casefold, second)))


def read_history(output: Output) -> list[Attempt]:
    """Read the history, and add the analyses in the folder that it lacks, such as those of releases 0.1 and 0.2."""
    content = read_record(output.root / HISTORY, _Stored)
    history = list(from_json(_Stored, content).analyses) if content else []
    known = {(attempt.name, key) for attempt in history for key in attempt.keys}
    lacking = [(names, record) for names, record in recorded_analyses(output) if (names.name, record.key) not in known]
    for names, record in sorted(lacking, key=lambda found: found[1].earlier.n_analyses if found[1].earlier else -1):
        files = {
            name: (output.root / name).read_bytes()
            for name in (names.relative(f"{table}.tsv") for table in _TABLES)
            if name in record.outputs and intact(output.root, {name: record.outputs[name]})
        }
        history.append(attempt_of(names, record, files))
    return history


def write_history(output: Output, history: Sequence[Attempt]) -> None:
    output.write_record(output.root / HISTORY, to_json(_Stored(tuple(history))))


def recorded_analyses(output: Output, skipped: str = "") -> Iterator[tuple[AnalysisFiles, AnalysisRecord]]:
    """Yield the analyses whose records are in the folder."""
    for name in analysis_names(output.root):
        if name != skipped and (record := (names := AnalysisFiles(output.root, name)).record()):
            yield names, record


def enter(names: AnalysisFiles, record: AnalysisRecord, files: Mapping[str, bytes]) -> AnalysisRecord:
    """Add an analysis to the history before its files are written, and note in its record what came before it.

    One that only repeats the latest of its name, as after a kill or to repair a file, keeps that place.
    """
    output, new = Output(names.root), attempt_of(names, record, files)
    with output.locked():
        history = read_history(output)
        place = max((place for place, old in enumerate(history) if old.name == new.name), default=None)
        if place is not None and (record.key in history[place].keys or new.content == history[place].content):
            keys = tuple(dict.fromkeys((*history[place].keys, record.key)))
            new = replace(new, keys=keys, earlier=history[place].earlier or new.after(history[:place]))
            history[place] = new
        else:
            history.append(new := replace(new, earlier=new.after(history)))
        write_history(output, history)
    return replace(record, earlier=new.earlier)


def attempt_of(names: AnalysisFiles, record: AnalysisRecord, files: Mapping[str, bytes]) -> Attempt:
    """Summarise an analysis from its record and those of its tables that are among the files."""
    tables = {table: files[name] for table in _TABLES if (name := names.relative(f"{table}.tsv")) in files}

    def rows(table: str, kind: Any) -> list[Any]:
        return read_typed(kind, tables[table]) if table in tables else []

    main = {
        row.scope: row
        for row in rows("metrics", MetricRow)
        if (row.model, row.metric) == (record.models[0].name, record.main_metric)
    }
    p_values = [row.p_family or row.p_corrected for row in rows("effects", EffectRow) if row.site == ALL_SITES]
    used = {(row.dataset, row.participant_id) for row in rows("quality", QualityRow) if row.status == "used"}
    predictions = read_rows(tables["predictions"]) if "predictions" in tables else []
    # Predictions name a participant by the first id only, and there are none without a model.
    scored = {(row["dataset"], row["participant_id"]) for row in predictions if row["fold"] == HOLDOUT}
    apart = scored | _listed_as_held_out(Output(names.root), record, used)
    settings = record.all_settings
    return Attempt(
        name=names.name,
        keys=(record.key,),
        content=digest(record.software, settings, record.inputs, list(map(checksum, tables.values()))),
        software=record.software,
        settings={name: _without_ids(name, value) for name, value in settings.items()},
        inputs=record.inputs,
        target=record.target,
        classes=record.classes,
        label_columns=record.label_columns,
        n_participants=record.n_participants or len(used) or None,
        result=main.get("all"),
        holdout=main.get(HOLDOUT),
        n_effects=len(p_values),
        n_significant=sum(p is not None and p < ALPHA for p in p_values),
        verdict=record.verdict,
        analysed=_digests(record, used - apart) if used else None,
        set_apart=_digests(record, scored or apart),
        other_ids=_digests(record, apart - scored if scored else ()),
        earlier=record.earlier,
    )


def _listed_as_held_out(output: Output, record: AnalysisRecord, used: set[tuple[str, str]]) -> set[tuple[str, str]]:
    """Pick, by dataset and id, those whom the folder's list puts in the analysis's --holdout group."""
    if not record.evaluation.holdout or record.only_applied:
        return set()
    sides = (read_record(output.held_out_path(record.evaluation)) or {}).get("HeldOut", {})
    return {(dataset, id_) for dataset, id_ in used if sides.get(participant_key(dataset, id_, record.datasets[0]))}


def participant_key(dataset: str, participant_id: str, local: str | None) -> str:
    """Name a participant within an output folder. The local dataset's name is left out, since it may change."""
    return participant_id if dataset == local else f"{dataset}:{participant_id}"


def _digests(record: AnalysisRecord, participants: Collection[tuple[str, str]]) -> tuple[str, ...]:
    local = None if record.centre else record.datasets[0]
    return tuple(sorted(digest(participant_key(*participant, local))[:12] for participant in participants))


def _without_ids(name: str, value: object) -> str:
    """Format a setting. One that names participants becomes a digest, since they may withdraw later."""
    text = as_toml(value) if value and isinstance(value, dict) else shown(value)
    if value and (name == "participant_label" or (isinstance(value, list | dict) and _NAMES_PARTICIPANTS.search(text))):
        return f"chosen by id ({digest(value)[:6]})"
    return text
