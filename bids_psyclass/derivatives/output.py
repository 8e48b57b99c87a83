"""The output folder: its top-level files, and the settings recorded in it."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.participants import ID, Participants, read_participants
from bids_psyclass.dataset.review import COLUMNS, Review, cells_by_recording, read_review
from bids_psyclass.dataset.sessions import by_recording, session_tables, with_sessions
from bids_psyclass.dataset.sidecars import lookup, read_json
from bids_psyclass.dataset.tables import Table
from bids_psyclass.derivatives.storage import (
    json_bytes,
    read_record,
    record_bytes,
    remove_drafts,
    table_bytes,
    unguarded,
    write_if_changed,
)
from bids_psyclass.errors import CannotCreateError, PsyclassError, UsageError
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.version import FORMAT_VERSION, __version__

NAME = "bids_psyclass"
SOFTWARE = f"{NAME} {__version__}"
_REVIEW = "code/review.tsv"
_UNSPECIFIED = (
    "spectra.*",
    "bandpower.*",
    "csd.*",
    "views.npz",
    "quality.json",
    "relmat.*",
    "nodeindices.*",
    "predictions.*",
    "saliency.*",
    "sourcepower.*",
    "deviations.*",
)
_IGNORED = ("*.html", "group", "models", *(f"*_{ending}" for ending in _UNSPECIFIED))
_README = """\
Derivatives of resting EEG, made by bids_psyclass. For research, not for diagnosis.

desc-*.html        the quality of all recordings, without diagnoses
sub-<label>.html   one page a person
sub-<label>/       cleaned signals, spectra, band power, connectivity and quality figures
group/             each analysis: its report, out-of-fold predictions, metrics and saliency
models/            the model of each analysis, fitted on everyone, with its model card
code/              the settings of each preprocessing, any review, and a PyBIDS configuration for the extra entities

Every table has a JSON sidecar that describes its columns.
"""


@dataclass(frozen=True)
class Output:
    """A folder of derivatives."""

    root: Path

    def page(self, participant_id: str) -> Path:
        return self.root / f"{participant_id}.html"

    def overview(self, desc: str) -> Path:
        return self.root / f"desc-{desc}_overview.html"

    def review(self) -> Review:
        """The decisions that hold for every preprocessing in the folder."""
        path = self.root / _REVIEW
        found = read_review(path) if path.exists() else {}
        return {name: tuple(replace(one, reason=unguarded(one.reason)) for one in own) for name, own in found.items()}

    def record_review(self, review: Review) -> None:
        cells = cells_by_recording(review, sorted(review))
        rows = [(name, *row) for name, own in cells.items() for row in own]
        write_if_changed(self.root / _REVIEW, table_bytes(COLUMNS, rows))
        # A page can read no file beside it but a script.
        write_if_changed((self.root / _REVIEW).with_suffix(".js"), f"know({json.dumps(cells)});\n".encode())

    def _settings_path(self, desc: str) -> Path:
        return self.root / "code" / f"desc-{desc}_settings.json"

    def recorded_settings(self, desc: str) -> dict[str, Any]:
        """The participant settings recorded under a label; empty if there are none."""
        return (read_record(self._settings_path(desc)) or {}).get("Settings", {})

    def only_failures(self, desc: str) -> bool:
        """Whether recordings were tried under a label, and none could be used."""

        def exists(ending: str) -> bool:
            return any(self.root.glob(f"sub-*/**/*_desc-{desc}_{ending}"))

        return exists("quality.json") and not exists("csd.npz")

    def descs(self) -> list[str]:
        return sorted(
            path.name.split("_")[0].removeprefix("desc-") for path in self.root.glob("code/desc-*_settings.json")
        )

    def check(self, bids_dir: Path, overwrite: bool) -> None:
        """Refuse a folder whose content a run would damage."""
        inside = self.root.resolve().is_relative_to(bids_dir.resolve())
        if inside and not self.root.resolve().is_relative_to(bids_dir.resolve() / "derivatives"):
            raise UsageError(
                f"The output folder {self.root} is the input folder or lies in it. "
                f"Choose another, such as {bids_dir / 'derivatives' / NAME}."
            )
        self.require_fingerprints()
        description = description_of(self.root)
        makers = lookup(description, "GeneratedBy")
        if description and NAME not in json.dumps(makers):
            raise UsageError(f"{self.root} holds a dataset that {NAME} did not make. Choose another output folder.")
        read_record(self.root / "dataset_description.json")
        # A dataset may be moved, or renamed. If both its place and its name are new, it is another one.
        moved = description.get("DatasetLinks") != {"raw": bids_dir.resolve().as_uri()}
        if description and moved and self.source_title != _title(bids_dir) and not overwrite:
            raise UsageError(
                f"{self.root} holds the derivatives of another dataset ({self.source_title}). "
                "Choose another output folder, or add --overwrite if it is the same one under a new name."
            )

    def create(self, bids_dir: Path) -> None:
        """Make the folder and the files that make it a BIDS derivative."""
        try:
            self.root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise CannotCreateError(
                f"{self.root} cannot be created: {error.strerror}. Choose another output folder."
            ) from None
        if not os.access(self.root, os.W_OK):
            raise CannotCreateError(
                f"{self.root} is not writable. Mend its permissions, or choose another output folder."
            )
        for folder in (self.root, self.root / "code"):
            remove_drafts(folder)
        source = description_of(bids_dir)
        description = {
            "Name": f"{NAME} derivatives",
            "BIDSVersion": "1.11.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": NAME, "Version": __version__}],
            "DatasetLinks": {"raw": bids_dir.resolve().as_uri()},
            "SourceName": dataset_name(bids_dir),
            "SourceTitle": _title(bids_dir),
            "Simulated": lookup(source, "Simulated") is True,
            "FormatVersion": FORMAT_VERSION,
        }
        write_if_changed(self.root / "dataset_description.json", json_bytes(description))
        write_if_changed(self.root / "README", _README.encode())
        write_if_changed(self.root / ".bidsignore", "\n".join([*_IGNORED, ""]).encode())
        write_if_changed(self.root / "code" / "pybids.json", (files(__package__) / "pybids.json").read_bytes())

    @property
    def is_ours(self) -> bool:
        description = description_of(self.root)
        return NAME in json.dumps(lookup(description, "GeneratedBy")) and "SourceName" in description

    @property
    def is_archive(self) -> bool:
        return description_of(self.root).get("Archive") is True

    def require_fingerprints(self) -> None:
        if self.is_archive:
            raise UsageError(
                f"{self.root} is an archive. It lacks the dates and fingerprints by which an analysis finds confounds "
                "and copies, so use the output folder that it was made from."
            )

    @property
    def source_name(self) -> str:
        return str(description_of(self.root).get("SourceName", self.root.name))

    @property
    def source_title(self) -> str:
        return str(description_of(self.root).get("SourceTitle", self.source_name))

    @property
    def source_place(self) -> str:
        return str(description_of(self.root).get("DatasetLinks", {}).get("raw"))

    def held_out_path(self, settings: Evaluation) -> Path:
        return self.root / "code" / f"holdout-{settings.holdout:g}_seed-{settings.random_seed}_people.json"

    @property
    def simulated(self) -> bool:
        return description_of(self.root).get("Simulated") is True

    def participants(self) -> Participants:
        """The copy of the table of people."""
        folders = sorted(path.name for path in self.root.glob("sub-*") if path.is_dir())
        found = with_sessions(read_participants(self.root, folders), self.root, folders, folders)
        added = tuple(
            name for name, about in found.descriptions.items() if isinstance(about, dict) and about.get("Added")
        )
        table = replace(_unguarded(found.table), name=f"{self.root.name}/participants.tsv")
        return replace(found, table=table, added=added, sessions=tuple(map(_unguarded, found.sessions)))

    def record_settings(self, desc: str, settings: Mapping[str, Any]) -> None:
        write_if_changed(self._settings_path(desc), record_bytes({"Settings": settings}))
        self.describe_labels()

    def describe_labels(self) -> None:
        """Write descriptions.tsv from what the folder holds now."""
        analyses = [path.name.split("_")[0] for path in sorted(self.root.glob("group/desc-*_analysis.json"))]
        rows = {name: f"Group analysis; settings in group/{name}_analysis.json" for name in analyses}
        rows |= {f"desc-{desc}": f"Preprocessing; settings in code/desc-{desc}_settings.json" for desc in self.descs()}
        write_if_changed(self.root / "descriptions.tsv", table_bytes(["desc_id", "description"], sorted(rows.items())))

    def write_participants(self, participants: Participants) -> None:
        """A plain copy of the table of people, so that the derivatives stand without the raw data."""
        table = participants.table
        rows = [
            row
            for row in table.rows
            if str(row[ID])[4:].replace("+", "").isalnum() or (self.root / str(row[ID])).exists()
        ]
        write_if_changed(self.root / "participants.tsv", table_bytes(table.columns, (row.values() for row in rows)))
        sidecar = {column: _column_description(participants, column) for column in table.columns[1:]}
        write_if_changed(self.root / "participants.json", json_bytes(sidecar))

    def write_sessions(self, participants: Participants, people: Sequence[str]) -> None:
        """For some people, the values of each session that the folder holds."""
        stems = [
            f"{person}/{path.name}/eeg/{person}_{path.name}"
            for person in people
            for path in sorted((self.root / person).glob("ses-*/"))
        ]
        recordings = by_recording(participants, stems)
        tables, described = session_tables(recordings), dict[str, Any]()
        for person in people:
            path = self.root / person / f"{person}_sessions.tsv"
            if table := tables.get(person):
                described = described or {name: _column_description(recordings, name) for name in table.columns[1:]}
                write_if_changed(path, table_bytes(table.columns, (row.values() for row in table.rows)))
                write_if_changed(path.with_suffix(".json"), json_bytes(described))
            elif stems:
                path.unlink(missing_ok=True)
                path.with_suffix(".json").unlink(missing_ok=True)


def _unguarded(table: Table) -> Table:
    return replace(
        table, rows=tuple({name: cell and unguarded(cell) for name, cell in row.items()} for row in table.rows)
    )


def dataset_name(bids_dir: Path) -> str:
    """A short name: the folder's, unless that is only a mount point such as /data."""
    folder = bids_dir.resolve().name
    generic = re.fullmatch(r"(?i)((raw|bids|in|input|data|dataset|dir|root|eeg)[_-]?)*", folder)
    return " ".join(str((generic and lookup(description_of(bids_dir), "Name")) or folder or "dataset").split())


def _title(bids_dir: Path) -> str:
    return str(lookup(description_of(bids_dir), "Name") or dataset_name(bids_dir))


def _column_description(participants: Participants, column: str) -> dict[str, Any]:
    """A column's description, with its levels only if they are those that the column uses."""
    entry = lookup(participants.descriptions, column)
    text = lookup(entry, "Description") if isinstance(entry, dict) else None
    levels = participants.levels(column)
    used = set(filter(None, participants.values(column).values()))
    described: dict[str, Any] = {"Description": str(text or f"{column}, as in the raw dataset")}
    if column in participants.added:
        described["Added"] = "from another table than participants.tsv"
    if used & set(levels):
        described["Levels"] = {value: value for value in sorted(used)} | levels
    return described


def description_of(root: Path) -> dict[str, Any]:
    try:
        return read_json(root / "dataset_description.json")
    except (PsyclassError, OSError):
        return {}
