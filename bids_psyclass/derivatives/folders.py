"""Telling what a folder holds, so that no command writes into a folder of another kind."""

import json
from collections.abc import Mapping
from enum import Enum
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.sidecars import lookup, read_json
from bids_psyclass.derivatives.ownership import RECORDS, holds_files
from bids_psyclass.derivatives.storage import read_record
from bids_psyclass.errors import PsyclassError, UsageError

NAME = "bids_psyclass"
DESCRIPTION, SUMMARY = "dataset_description.json", "summary.json"
#: The names of the ownership records of an output folder's top-level files, of an archive and of a summary.
FOLDER_RECORD, ARCHIVE_RECORD, SUMMARY_RECORD = "folder", "archive", "summary"


class Kind(Enum):
    OUTPUT = f"the results of {NAME}"
    ARCHIVE = "an archive"
    SUMMARY = "a site's summary"
    DATASET = f"a dataset that {NAME} did not make, or raw recordings"


def description_of(root: Path) -> dict[str, Any]:
    try:
        return read_json(root / DESCRIPTION)
    except (PsyclassError, OSError):
        return {}


def kind_of(root: Path) -> Kind | None:
    """Tell what a folder holds. None if it is absent, empty or holds only other files."""
    description = description_of(root)

    def recorded(name: str) -> bool:
        return (root / RECORDS / f"{name}.json").exists()

    if description.get("Archive") is True or recorded(ARCHIVE_RECORD):
        return Kind.ARCHIVE
    if description:
        return Kind.OUTPUT if NAME in json.dumps(lookup(description, "GeneratedBy")) else Kind.DATASET
    if recorded(FOLDER_RECORD) or any(root.glob("code/desc-*_settings.json")):
        return Kind.OUTPUT
    if recorded(SUMMARY_RECORD) or "Contrasts" in (read_record(root / SUMMARY) or {}):
        return Kind.SUMMARY
    signs = (root / DESCRIPTION, root / "participants.tsv", root / "code/imported.json", *root.glob("sub-*/"))
    return Kind.DATASET if any(map(holds_files, signs)) else None


def require_kind(root: Path, kind: Kind, fix: str) -> None:
    """Refuse a folder of another kind. Only an output folder may start out with unrelated files in it."""
    found = kind_of(root)
    if found not in (None, kind) or (found is None and kind is not Kind.OUTPUT and holds_files(root)):
        raise UsageError(f"{root} holds {found.value if found else 'other files'}. {fix}")


def require_same_source(root: Path, signs: Mapping[str, bool], fix: str) -> None:
    """Refuse an export that was made from another dataset.

    A dataset may be renamed, moved or corrected, so more than half of the signs that can be compared must agree.
    """
    differing = [sign for sign, agrees in signs.items() if not agrees]
    if differing and 2 * len(differing) >= len(signs):
        raise UsageError(f"{root} was made from another dataset, with another {' and '.join(differing)}. {fix}")
