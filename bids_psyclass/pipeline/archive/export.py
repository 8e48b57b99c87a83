"""`--export-archive`, from start to end: list the contents, stage them, and move them into place."""

import json
import logging
import shutil
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bids_psyclass.dataset.sidecars import read_json
from bids_psyclass.dataset.validation import validating
from bids_psyclass.derivatives.analysis_record import recorded_group
from bids_psyclass.derivatives.folders import ARCHIVE_RECORD, DESCRIPTION, description_of
from bids_psyclass.derivatives.merging import Merged, json_cells, merge_json
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.ownership import KEPT, Content, OnEdit, Owned, Plan
from bids_psyclass.derivatives.storage import json_bytes
from bids_psyclass.errors import counted, listing
from bids_psyclass.pipeline.archive.contents import Contents, contents_of
from bids_psyclass.pipeline.archive.credit import archive_description, missing, readme, with_link
from bids_psyclass.pipeline.archive.earlier import require_same_dataset, written_by_earlier_release
from bids_psyclass.pipeline.archive.scrubbing import Scrubber
from bids_psyclass.pipeline.archive.staging import Staging
from bids_psyclass.pipeline.exports import source_signs
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.settings.options import Cleaning

log = logging.getLogger(__name__)

_SCRATCH = ".export-"
#: A user's version of these holds no participant's data, and so may stay as it is.
_THEIRS_TO_WORD = ("README", "LICENSE", DESCRIPTION, ".bidsignore")


def export_archive(run: Run, processed: Processed, folder: Path) -> None:
    folder, source = folder.absolute(), source_signs(run.output)
    owned = Owned(folder, ARCHIVE_RECORD, _on_edit, kept_in=run.output.root / KEPT / "archive")
    require_same_dataset(folder, owned.written(), source, run.output)
    contents = contents_of(run, processed)
    if not owned.record_path.exists():
        owned = replace(owned, known=written_by_earlier_release(folder, contents))
    licences = [path for path in sorted(run.dataset.root.glob("LICENSE*")) if path.is_file()]
    merged, replaces_licence = _description(run, owned)
    description = _parsed(merged, folder)
    for scratch in folder.glob(f"{_SCRATCH}*"):
        shutil.rmtree(scratch)
    with TemporaryDirectory(prefix=_SCRATCH, dir=folder) as scratch_name:
        files = _staged(run, contents, description, Path(scratch_name), folder)
        plan = owned.plan(files | {path.name: path.read_bytes() for path in licences} | {DESCRIPTION: merged})
        plan.aside += [DESCRIPTION] if replaces_licence else []
        plan.after = replace(plan.after, source=source)
        plan.apply()
    _log_outcome(plan, description, licences)
    if not run.settings.execution.skip_bids_validator:
        with validating(folder, contents.ids, len(contents.ids), "the archive"):
            pass


def _on_edit(name: str) -> OnEdit:
    return OnEdit.KEEP if name.startswith(_THEIRS_TO_WORD) else OnEdit.STOP


def _description(run: Run, owned: Owned) -> tuple[Merged, bool]:
    """Merge the description with the user's edits. Also tell whether these claim another licence than the source's."""
    found = description_of(owned.root)
    wanted = with_link(archive_description(description_of(run.output.root), description_of(run.dataset.root)), found)
    base = owned.written().cells.get(DESCRIPTION, {}).get("", {})
    stated = json_cells({"License": found.get("License", "n/a")})[""] if "License" in wanted else {}
    is_users = any(crc not in base.get("License", "") for crc in stated.values())
    is_users = is_users and found["License"] != wanted["License"]
    return merge_json(owned.root / DESCRIPTION, wanted, {"": base | stated}), is_users


def _parsed(merged: Merged, folder: Path) -> dict[str, Any]:
    """Parse the merged description. If the merge leaves it as the user wrote it, it may be in any encoding."""
    path = folder / DESCRIPTION
    is_theirs = path.is_file() and path.read_bytes() == merged.content
    return read_json(path) if is_theirs else json.loads(merged.content or b"{}")


def _staged(
    run: Run, contents: Contents, description: dict[str, Any], scratch: Path, folder: Path
) -> dict[str, Content]:
    places = [run.dataset.root, run.output.root, folder]
    ids = set(contents.ids)
    scrubber = Scrubber([*places, *map(Path.resolve, places)], ids, set(run.participants.row_keys) - ids)
    staging = Staging(run, contents, scrubber, scratch)
    (scratch / DESCRIPTION).write_bytes(json_bytes(description_of(run.output.root)))
    staging.build()
    output = Output(scratch)
    cleanings = {desc: recorded_group(Cleaning, output.recorded_settings(desc)) for desc in output.descs()}
    text = readme(output, description, [quality for _, quality in contents.recordings], cleanings, contents.analyses)
    staging.put("README.md", scrubber.text(text).encode(errors="replace"))
    return {name: scratch / name for name in staging.checksums}


def _log_outcome(plan: Plan, description: dict[str, Any], licences: list[Path]) -> None:
    folder = plan.owned.root
    for text in plan.notes:
        log.warning("%s", text)
    ours = {*plan.after.files, DESCRIPTION, plan.owned.record_path.relative_to(folder).as_posix()}
    names = (path.relative_to(folder).as_posix() for path in sorted(folder.rglob("[!.]*")) if not path.is_dir())
    if others := [name for name in names if name not in ours and not name.startswith(".")]:
        log.warning(
            "The archive also holds %s that the export did not write or check (%s).",
            *(counted(len(others), "file"), listing(others, 6)),
        )
    for text in missing(description, licences):
        log.warning("The archive lacks %s. State it in the dataset's dataset_description.json, and export again.", text)
    to_read = ["participants.tsv", "participants.json"]
    to_read += ["the sessions tables and their sidecars"] if any(n.endswith("_sessions.tsv") for n in ours) else []
    to_read += [name for name in sorted(ours) if name.endswith(("_participants.tsv", "_participants.json"))]
    to_read += ["code/review.tsv"] if "code/review.tsv" in ours else []
    log.info(
        "The archive is in %s. Before sharing it, check that the consent covers it, and read %s: "
        "their free text is copied from the source, and may hold names, dates or ages.",
        *(folder, ", ".join(to_read)),
    )
