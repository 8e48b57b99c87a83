"""A site's summary: figures about groups of five or more, with no id and no date."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path, PurePath
from typing import Any

from bids_psyclass.derivatives.folders import SUMMARY, SUMMARY_RECORD
from bids_psyclass.derivatives.ownership import EditedError, OnEdit, Owned, Written
from bids_psyclass.derivatives.rows import descriptions, read_typed, rows_bytes, sidecar
from bids_psyclass.derivatives.storage import checksums, intact, json_bytes, read_record, record_bytes
from bids_psyclass.derivatives.tables import CohortRow, EffectRow, MetricRow
from bids_psyclass.errors import DataError, MissingInputError, listing
from bids_psyclass.records import CamelCase, from_json, to_json
from bids_psyclass.settings.options import Evaluation, Training

_TABLES = ("effects", "metrics", "cohort")
#: It stands for any task or eye state that too few participants have.
OTHER = "other"


@dataclass(frozen=True)
class Conditions(CamelCase):
    """How a site's recordings were made. Empty ones are unknown."""

    tasks: tuple[str, ...] = ()
    eye_states: tuple[str, ...] = ()
    length_s: int | None = None  #: the mean of a recording, after cleaning


@dataclass(frozen=True, kw_only=True)
class SummaryRecord(CamelCase):
    software: str
    name: str
    simulated: bool
    preprocessing: dict[str, Any]
    positions: dict[str, list[float]]
    classes: tuple[str, ...]
    positive_class: str | None
    target: str | None
    contrasts: dict[str, tuple[str, ...]]
    model: str
    verdict: str | None
    audit_warnings: tuple[str, ...]  #: only the checks' names, since their sentences can hold ids
    caveats: tuple[str, ...] = ()
    applied: bool = False  #: whether the model was trained on other participants, and only applied here
    settings: dict[str, Any] = field(default_factory=dict)  #: as `shareable` picks them
    protocol: dict[str, Any] = field(default_factory=dict)  #: as `shared` gives it
    checksum: str | None = None  #: the protocol's
    local_settings: tuple[str, ...] = ()  #: only their names
    conditions: Conditions = field(default_factory=Conditions)
    controls_only: bool = False
    source: dict[str, str] = field(default_factory=dict)  #: digests by which a later export knows its dataset
    outputs: dict[str, str] = field(default_factory=dict)


def shareable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the settings of an analysis that hold no id, path, date or value of a participant's column."""
    names = {item.name for group in (Evaluation, Training) for item in fields(group)}
    names |= {"harmonize", "min_duration", "max_rejected", "target", "label_entity"}
    found = {name: value for name, value in settings.items() if name in names}
    # The options of a user's own model may hold anything.
    models = {} if any(":" in name for name in settings["model"]) else settings["models"]
    models = {name: options for name, options in models.items() if name in settings["model"]}
    return found | {"model": [PurePath(name).name for name in settings["model"]], "models": models}


@dataclass(frozen=True)
class SiteSummary:
    record: SummaryRecord
    effects: list[EffectRow]
    metrics: list[MetricRow]
    cohort: list[CohortRow]

    def write(self, folder: Path) -> None:
        files: dict[str, bytes] = {}
        for name in _TABLES:
            if rows := getattr(self, name):
                files |= {f"{name}.tsv": rows_bytes(rows), f"{name}.json": json_bytes(sidecar(descriptions(rows[0])))}
        files[SUMMARY] = record_bytes(to_json(replace(self.record, outputs=checksums(files))))
        known = Written((read_record(folder / SUMMARY, SummaryRecord) or {}).get("Outputs", {}))
        owned = Owned(folder, SUMMARY_RECORD, OnEdit.STOP, known)
        if edited := owned.plan(files).only_edited:
            raise EditedError(
                f"The summary in {folder} has been edited or damaged ({listing(edited, 6)}), so --meta would refuse "
                "it. Nothing there was changed. Move those files out of the folder, and export again."
            )
        owned.update(files, listed=True)

    @classmethod
    def read(cls, folder: Path) -> "SiteSummary":
        if not (folder / SUMMARY).is_file():
            raise MissingInputError(f"{folder} holds no {SUMMARY}. Give the folders that --export-summary wrote.")
        content = read_record(folder / SUMMARY, SummaryRecord)
        if content is None or not intact(folder, content.get("Outputs", {})):
            raise DataError(f"The summary in {folder} is damaged or has been edited. Fetch it from its site again.")
        record = from_json(SummaryRecord, content)

        def table(kind: Any, name: str) -> list[Any]:
            return read_typed(kind, folder / f"{name}.tsv") if f"{name}.tsv" in record.outputs else []

        return cls(record, table(EffectRow, "effects"), table(MetricRow, "metrics"), table(CohortRow, "cohort"))
