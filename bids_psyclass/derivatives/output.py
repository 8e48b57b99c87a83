"""The output folder: its top-level files, and the settings recorded in it."""

import json
import os
import re
import secrets
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.participants import ID, Participants, read_participants
from bids_psyclass.dataset.review import COLUMNS, Review, cells_by_recording, read_review
from bids_psyclass.dataset.sessions import by_recording, session_tables, with_sessions
from bids_psyclass.dataset.sidecars import lookup
from bids_psyclass.dataset.tables import Table, to_number
from bids_psyclass.derivatives.folders import (
    DESCRIPTION,
    FOLDER_RECORD,
    NAME,
    Kind,
    description_of,
    kind_of,
    require_kind,
)
from bids_psyclass.derivatives.locks import LOCK, locked
from bids_psyclass.derivatives.merging import json_cells, merge_json
from bids_psyclass.derivatives.ownership import UNKNOWN, Content, OnEdit, Owned, Written
from bids_psyclass.derivatives.storage import (
    json_bytes,
    read_record,
    record_bytes,
    table_bytes,
    unguarded,
    write_atomically,
)
from bids_psyclass.errors import CannotCreateError, UsageError
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.settings.resolve import as_recorded
from bids_psyclass.version import FORMAT_VERSION, __version__

SOFTWARE = f"{NAME} {__version__}"
_REVIEW, _FOLDER_ID = "code/review.tsv", "code/.folder-id"
SOURCE_KEYS = ("DatasetLinks", "SourceName", "SourceTitle", "Simulated")
_UNSPECIFIED = (
    "spectra.*",
    "bandpower.*",
    "csd.*",
    "views.npz",
    "quality.json",
    "relmat.*",
    "blocks.*",
    "nodeindices.*",
    "predictions.*",
    "saliency.*",
    "sourcepower.*",
    "deviations.*",
)
IGNORED = ("*.html", "group", "models", *(f"*_{ending}" for ending in _UNSPECIFIED))
_README = """\
Derivatives of EEG, made by bids_psyclass. For research, not for diagnosis.

desc-*.html        the quality of all recordings, without diagnoses
sub-<label>.html   one page per participant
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

    @property
    def folder_id(self) -> str:
        """A random name, under which a browser keeps this folder's pending review apart from any other's."""
        path = self.root / _FOLDER_ID
        return path.read_text(errors="replace").strip() if path.is_file() else ""

    def remarks_path(self, desc: str) -> Path:
        """Return the record of what participants' pages say of their recordings' standing in the cohort."""
        return self.root / "code" / f"desc-{desc}_remarks.json"

    @property
    def review_path(self) -> Path:
        return self.root / _REVIEW

    def review(self) -> Review:
        """Read the decisions that hold for every preprocessing in the folder."""
        found = read_review(self.review_path) if self.review_path.exists() else {}
        return {name: tuple(replace(one, reason=unguarded(one.reason)) for one in rows) for name, rows in found.items()}

    def record_review(self, review: Review) -> None:
        cells = cells_by_recording(review, sorted(review))
        rows = [(name, *row) for name, decisions in cells.items() for row in decisions]
        # A page can read no file beside it but a script.
        script = f"know({json.dumps(cells)});\n".encode()
        self._update({_REVIEW: table_bytes(COLUMNS, rows), "code/review.js": script}, OnEdit.REMAKE)

    def _update(self, files: Mapping[str, Content], on_edit: OnEdit = OnEdit.SET_ASIDE) -> None:
        with self.locked():
            Owned(self.root, FOLDER_RECORD, on_edit).update(files, whole=False)

    def locked(self) -> AbstractContextManager[None]:
        """Let the jobs of an array, which all write the top-level files, take turns."""
        return locked(self.root / LOCK, self.root, wait=True)

    def _settings_path(self, desc: str) -> Path:
        return self.root / "code" / f"desc-{desc}_settings.json"

    def recorded_settings(self, desc: str) -> dict[str, Any]:
        """Read the participant settings recorded under a label; empty if there are none."""
        return as_recorded((read_record(self._settings_path(desc)) or {}).get("Settings", {}))

    def only_failures(self, desc: str) -> bool:
        """Tell whether recordings were tried under a label, and none could be used."""

        def exists(ending: str) -> bool:
            return any(self.root.glob(f"sub-*/**/*_desc-{desc}_{ending}"))

        return exists("quality.json") and not exists("csd.npz")

    def descs(self) -> list[str]:
        paths = self.root.glob("code/desc-*_settings.json")
        return sorted(path.name.split("_")[0].removeprefix("desc-") for path in paths)

    def check(self, bids_dir: Path) -> None:
        """Refuse a folder whose content a run would damage."""
        inside = self.root.resolve().is_relative_to(bids_dir.resolve())
        if inside and not self.root.resolve().is_relative_to(bids_dir.resolve() / "derivatives"):
            raise UsageError(
                f"The output folder {self.root} is the input folder or lies in it. "
                f"Choose another, such as {bids_dir / 'derivatives' / NAME}."
            )
        self.require_fingerprints()
        require_kind(self.root, Kind.OUTPUT, "Choose another output folder.")
        read_record(self.root / "dataset_description.json")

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
                f"{self.root} is not writable. Fix its permissions, or choose another output folder."
            )
        source = description_of(bids_dir)
        description = {
            "Name": f"{NAME} derivatives",
            "BIDSVersion": "1.11.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": NAME, "Version": __version__}],
            "DatasetLinks": {"raw": bids_dir.resolve().as_uri()},
            "SourceName": dataset_name(bids_dir),
            "SourceTitle": title_of(bids_dir),
            "Simulated": lookup(source, "Simulated") is True,
            "FormatVersion": FORMAT_VERSION,
        }
        with self.locked():
            self._describe(description)
            if not self.folder_id:
                write_atomically(self.root / _FOLDER_ID, secrets.token_hex(8).encode())
            ignored = self.root / ".bidsignore"
            content = ignored.read_bytes() if ignored.is_file() else b""
            if lacking := [rule for rule in map(str.encode, IGNORED) if rule not in content.split()]:
                write_atomically(ignored, b"\n".join([*content.splitlines(), *lacking, b""]))
        self._update({"code/pybids.json": (files(__package__) / "pybids.json").read_bytes()})

    def _describe(self, description: Mapping[str, Any]) -> None:
        """Write the description and the README. Users add their authors and their own words to both."""
        path, owned = self.root / DESCRIPTION, Owned(self.root, FOLDER_RECORD, OnEdit.KEEP)
        if path.is_file() and not description_of(self.root):
            Owned(self.root, path.stem).update({DESCRIPTION: json_bytes(description)}, listed=True)
        written, found = owned.written(), description_of(self.root)
        base = written.cells.get(DESCRIPTION) or json_cells(generated_keys(found))
        # Only what identifies the source is put back, since each run depends on it.
        source = json_cells({key: found[key] for key in SOURCE_KEYS if key in found})[""]
        base = {"": {key: crc for key, crc in base[""].items() if key in found} | source}
        content: dict[str, Content] = {DESCRIPTION: merge_json(path, description, base)}
        readme, text = self.root / "README", _README.encode()
        if "README" in written.files or not readme.is_file() or readme.read_bytes() == text:
            content["README"] = text
        owned.update(content, whole=False)

    @property
    def is_ours(self) -> bool:
        description = description_of(self.root)
        return NAME in json.dumps(lookup(description, "GeneratedBy")) and "SourceName" in description

    @property
    def is_archive(self) -> bool:
        return kind_of(self.root) is Kind.ARCHIVE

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
        """Read the copy of the participants table."""
        folders = sorted(path.name for path in self.root.glob("sub-*") if path.is_dir())
        found = with_sessions(read_participants(self.root, folders), self.root, folders, folders)
        added = tuple(
            name for name, about in found.descriptions.items() if isinstance(about, dict) and about.get("Added")
        )
        table = replace(_unguarded(found.table), name=f"{self.root.name}/participants.tsv")
        return replace(found, table=table, added=added, sessions=tuple(map(_unguarded, found.sessions)))

    def write_record(self, path: Path, content: Mapping[str, Any] | None) -> None:
        """Write or remove a sealed record, whose seal shows whether it has been edited."""
        name = path.relative_to(self.root).as_posix()
        Owned(self.root, path.stem).update({name: record_bytes(content) if content else None}, listed=True)

    def record_settings(self, desc: str, settings: Mapping[str, Any]) -> None:
        self.write_record(self._settings_path(desc), {"Settings": settings})
        self.describe_labels()

    def describe_labels(self) -> None:
        """Write descriptions.tsv from what the folder holds now."""
        self._update({"descriptions.tsv": self.label_table()})

    def label_table(self) -> bytes:
        analyses = [path.name.split("_")[0] for path in sorted(self.root.glob("group/desc-*_analysis.json"))]
        rows = {name: f"Group analysis; settings in group/{name}_analysis.json" for name in analyses}
        rows |= {f"desc-{desc}": f"Preprocessing; settings in code/desc-{desc}_settings.json" for desc in self.descs()}
        return table_bytes(["desc_id", "description"], sorted(rows.items()))

    def write_participants(self, participants: Participants) -> None:
        """Write a plain copy of the participants table, so that the derivatives stand without the raw data."""
        table = participants.table
        rows = tuple(
            row
            for row in table.rows
            if str(row[ID])[4:].replace("+", "").isalnum() or (self.root / str(row[ID])).exists()
        )
        self._update(table_files("participants", replace(table, rows=rows), column_descriptions(participants, table)))

    def write_sessions(self, participants: Participants, ids: Sequence[str]) -> None:
        """Write, for some participants, the values of each session that the folder holds."""
        stems = [
            f"{participant}/{path.name}/eeg/{participant}_{path.name}"
            for participant in ids
            for path in sorted((self.root / participant).glob("ses-*/"))
        ]
        recordings = by_recording(participants, stems)
        tables, described = session_tables(recordings), dict[str, Any]()
        for participant in ids if stems else ():
            table = tables.get(participant)
            described = described or (column_descriptions(recordings, table) if table else {})
            self.update_sessions(participant, table, described)

    def update_sessions(self, participant_id: str, table: Table | None, described: Mapping[str, Any]) -> None:
        stem = f"{participant_id}/{participant_id}_sessions"
        owned = Owned(self.root, f"{participant_id}_sessions", OnEdit.SET_ASIDE)
        if not owned.record_path.exists():
            found = filter(lambda name: (self.root / name).exists(), (f"{stem}.tsv", f"{stem}.json"))
            owned = replace(owned, known=Written(dict.fromkeys(found, UNKNOWN)))
        owned.update(table_files(stem, table, described) if table else {})


def table_files(stem: str, table: Table, described: Mapping[str, Any]) -> dict[str, bytes]:
    content = table_bytes(table.columns, (row.values() for row in table.rows))
    return {f"{stem}.tsv": content, f"{stem}.json": json_bytes(described)}


def column_descriptions(participants: Participants, table: Table) -> dict[str, Any]:
    return {column: _column_description(participants, column) for column in table.columns[1:]}


def generated_keys(description: Mapping[str, Any]) -> dict[str, Any]:
    """Return the part of an earlier release's description that is surely as that release wrote it."""
    makers = description.get("GeneratedBy")
    return {"GeneratedBy": makers} if isinstance(makers, list) and len(makers) == 1 else {}


def _unguarded(table: Table) -> Table:
    rows = tuple({name: cell and unguarded(cell) for name, cell in row.items()} for row in table.rows)
    return replace(table, rows=rows)


def dataset_name(bids_dir: Path) -> str:
    """Give a dataset a short name: its folder's, unless that is only a mount point such as /data."""
    folder = os.fsencode(bids_dir.resolve().name).decode(errors="replace")  # whatever the locale
    generic = re.fullmatch(r"(?i)((raw|bids|in|input|data|dataset|dir|root|eeg)[_-]?)*", folder)
    return " ".join(str((generic and lookup(description_of(bids_dir), "Name")) or folder or "dataset").split())


def title_of(bids_dir: Path) -> str:
    return str(lookup(description_of(bids_dir), "Name") or dataset_name(bids_dir))


def _column_description(participants: Participants, column: str) -> dict[str, Any]:
    """Describe a column, with its levels only if they are those that the column uses."""
    entry = lookup(participants.descriptions, column)
    text = lookup(entry, "Description") if isinstance(entry, dict) else None
    levels = participants.levels(column)
    used = set(filter(None, participants.values(column).values()))
    described: dict[str, Any] = {"Description": str(text or f"{column}, as in the raw dataset")}
    if isinstance(entry, dict) and isinstance(units := lookup(entry, "Units"), str):
        described["Units"] = units
    for key in ("Minimum", "Maximum"):
        if isinstance(entry, dict) and (limit := to_number(str(lookup(entry, key)))) is not None:
            described[key] = limit
    if column in participants.added:
        described["Added"] = "from another table than participants.tsv"
    if used & set(levels):
        described["Levels"] = {value: value for value in sorted(used)} | levels
    return described
