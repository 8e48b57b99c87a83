"""What `--export-archive` and `--export-summary` share: the checks and locks of their folders."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from bids_psyclass.derivatives.folders import Kind, require_kind
from bids_psyclass.derivatives.locks import LOCK, locked
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.storage import digest
from bids_psyclass.errors import UsageError
from bids_psyclass.settings.options import Execution


def check_exports(given: Mapping[str, Any], bids_dir: Path, output: Output, level: str) -> None:
    archive, summary = (
        given.get(name) and Path(given[name]).resolve() for name in ("export_archive", "export_summary")
    )
    source, made = bids_dir.resolve(), output.root.resolve()
    for flag, folder in (("--export-archive", archive), ("--export-summary", summary)):
        if folder and folder.is_relative_to(source) and not folder.is_relative_to(source / "derivatives"):
            raise UsageError(f"{flag} names {folder}, inside the input, which is only read. Choose another folder.")
        if folder and (made.is_relative_to(folder) or (folder is archive and folder.is_relative_to(made))):
            raise UsageError(f"{flag} names {folder}, which overlaps the output folder. Choose another folder.")
    if archive:
        if Output(bids_dir).is_ours:
            raise UsageError("--export-archive needs the raw dataset, for its authors and licence. Run it at the site.")
        require_kind(archive, Kind.ARCHIVE, "Give --export-archive a new or empty folder.")
    if summary:
        if level != "group":
            raise UsageError("--export-summary writes the results of the group level. Run that level.")
        if archive and (archive.is_relative_to(summary) or summary.is_relative_to(archive)):
            raise UsageError("The folders of --export-summary and --export-archive overlap. Give each its own.")
        require_kind(summary, Kind.SUMMARY, "Give --export-summary a new or empty folder.")


@contextmanager
def locked_exports(execution: Execution) -> Iterator[None]:
    """Hold the exports' folders for the whole run, so that a second run stops before it has done any work."""
    with ExitStack() as stack:
        for folder in filter(None, (execution.export_archive, execution.export_summary)):
            stack.enter_context(locked(Path(folder).absolute() / LOCK, folder))
        yield


def source_signs(output: Output) -> dict[str, str]:
    """Digest the dataset's name and place, by which a later export knows it and from which neither can be read."""
    return {"name": digest(output.source_title), "location": digest(output.source_place)}
