"""Choosing the files of an archive, and writing it whole or not at all."""

import logging
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from bids_psyclass.dataset.participants import ID, SESSION
from bids_psyclass.dataset.validation import validating
from bids_psyclass.derivatives.analysis import AnalysisFiles, analysis_names
from bids_psyclass.derivatives.analysis_record import AnalysisRecord, recorded_group
from bids_psyclass.derivatives.output import Output, description_of
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.derivatives.storage import checksum, json_bytes, read_rows
from bids_psyclass.errors import DataError, UsageError, listing
from bids_psyclass.importing.privacy import has_date, is_dated, names_of, private_columns
from bids_psyclass.pipeline.archive.credit import archive_description, missing, readme
from bids_psyclass.pipeline.archive.scrubbing import Scrubber, is_record
from bids_psyclass.settings.options import Cleaning

log = logging.getLogger(__name__)

#: What an export writes. Anything else that a user has put in either folder is neither copied nor removed.
_OWN = (
    *("sub-*", "group", "models", "desc-*_overview.html", "descriptions.tsv", "participants.tsv", "participants.json"),
    *("code/desc-*_settings.json", "code/holdout-*.json", "code/pybids.json", "code/review.tsv", ".bidsignore"),
)


def check_archive_folder(folder: Path, bids_dir: Path, output: Output) -> None:
    if Output(bids_dir).is_ours:
        raise UsageError("--export-archive needs the raw dataset, for its authors and licence. Run it at the site.")
    target, source, made = folder.resolve(), bids_dir.resolve(), output.root.resolve()
    in_source = target.is_relative_to(source) and not target.is_relative_to(source / "derivatives")
    if in_source or target.is_relative_to(made) or made.is_relative_to(target):
        raise UsageError(f"--export-archive {folder} overlaps the dataset or the output folder. Choose another folder.")
    if folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*"))) and not Output(folder).is_archive:
        raise UsageError(f"--export-archive {folder} holds other files. Choose an empty folder.")


def export_archive(bids_dir: Path, output: Output, folder: Path, validate: bool) -> None:
    analyses, withheld = _analyses(output)
    files = {path.relative_to(output.root).as_posix(): path for path in _files(output.root, withheld)}
    labels = {label for name in files for label in re.findall(r"(?:ses|task|acq)-[A-Za-z0-9]+", name)}
    if dated := sorted(filter(has_date, labels)):
        raise DataError(
            f"The label {listing(dated, 4)} holds a date. Rename it in the dataset, and run into a new folder."
        )
    qualities = [quality for names in find_derivatives(output.root) if (quality := names.quality())]
    if gone := sorted({own.participant_id for own in qualities if not os.path.lexists(bids_dir / own.file)}):
        raise DataError(
            f"{output.root} holds derivatives of recordings that have left the dataset ({listing(gone, 6)}), and an "
            "archive must not. Delete those people's folders and pages there, and run each analysis again."
        )
    analysed = {row.participant_id for name in analyses for row in AnalysisFiles(output.root, name).tables().quality}
    if gone := sorted(analysed - {quality.participant_id for quality in qualities}):
        raise DataError(
            f"An analysis in {output.root} holds people who have left it ({listing(gone, 6)}). Run it again."
        )
    if not any(quality.used for quality in qualities):
        raise DataError(f"{output.root} holds no cleaned recording, so there is nothing to archive. See the log.")
    places = [bids_dir, output.root, folder.absolute()]
    scrubber = Scrubber([*places, *map(Path.resolve, places)], _private_columns(output.root))
    description = archive_description(description_of(output.root), description_of(bids_dir), description_of(folder))
    cleanings = {desc: recorded_group(Cleaning, output.recorded_settings(desc)) for desc in output.descs()}
    licences = [path for path in sorted(bids_dir.glob("LICENSE*")) if path.is_file()]
    top = {path.name: path.read_bytes() for path in licences} | {
        "README.md": scrubber.text(readme(output, description, qualities, cleanings, analyses)).encode(),
        "dataset_description.json": json_bytes(description),
    }
    _write(folder, files, scrubber, top)

    for name, reason in withheld.items():
        log.warning("The archive leaves out the analysis %s, since %s.", name, reason)
    if validate:
        people = sorted({quality.participant_id for quality in qualities})
        with validating(folder.absolute(), people, len(people), "the archive"):
            pass
    for text in missing(description, licences):
        log.warning("The archive lacks %s. State it in the dataset's dataset_description.json, and export again.", text)
    log.info(
        "The archive is in %s. Before sharing it, check that the consent covers it, and read participants.tsv%s.",
        *(folder, " and code/review.tsv" if "code/review.tsv" in files else ""),
    )


def _analyses(output: Output) -> tuple[dict[str, AnalysisRecord], dict[str, str]]:
    """Those that the source's licence covers, and why each of the others is left out."""
    kept, withheld = {}, {}
    for name in analysis_names(output.root):
        analysis = AnalysisFiles(output.root, name)
        record = analysis.record()
        if record is None or not analysis.finished(record.key):
            withheld[name] = "its files are not whole"
        elif record.datasets[1:]:
            withheld[name] = "it holds other sites' people, whose licence is not known"
        elif record.settings.get("fine_tune") or any(own.get("weights") for own in record.settings["models"].values()):
            withheld[name] = "its model starts from weights whose licence is not known"
        else:
            kept[name] = record
    return kept, withheld


def _files(root: Path, withheld: Mapping[str, str]) -> Iterator[Path]:
    for top in sorted(path for pattern in _OWN for path in root.glob(pattern)):
        paths = [top] if top.is_file() else sorted(filter(Path.is_file, top.rglob("[!.]*")))
        yield from (path for path in paths if not _is_withheld(path.relative_to(root), withheld))


def _is_withheld(path: Path, withheld: Mapping[str, str]) -> bool:
    if path.parts[0] == "group" or path.name.endswith("_deviations.json"):
        return any(f"desc-{name}_" in path.name for name in withheld)
    if path.parts[0] == "models":
        return path.parts[1] in withheld
    return bool(withheld) and path.name.startswith("holdout-")


def _private_columns(root: Path) -> set[str]:
    """The output's tables of people are copies of the dataset's, with whatever those hold."""
    found: set[str] = set()
    for paths in (root.glob("participants.tsv"), root.glob("sub-*/sub-*_sessions.tsv")):
        rows = [row for path in paths for row in read_rows(path)]
        columns = [name for name in dict.fromkeys(name for row in rows for name in row) if name not in (ID, SESSION)]
        cells = [{name: None if row.get(name) == "n/a" else row.get(name) for name in columns} for row in rows]
        people = list(map(str, range(len(rows))))
        found |= set(private_columns(cells, people, [names_of("", row) for row in cells])) if rows else set()
        found |= {name for name in columns if is_dated(row[name] for row in cells)}
    if found:
        log.info(
            "The archive leaves out these columns, which hold dates or may identify people: %s.",
            listing(sorted(found), 50),
        )
    return found


def _write(folder: Path, files: Mapping[str, Path], scrubber: Scrubber, top: Mapping[str, bytes]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for stale in folder.glob(".export-*"):
        shutil.rmtree(stale)
    with TemporaryDirectory(prefix=".export-", dir=folder) as scratch:
        draft, checksums = Path(scratch), dict[str, str]()
        # A record lists other files' checksums, and an analysis's lists records too.
        for name in sorted(files, key=lambda name: (is_record(files[name]), name.endswith("_analysis.json"))):
            content = scrubber.content(files[name], checksums, name)
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).write_bytes(content)
            checksums[name] = checksum(content)
        for name, content in top.items():
            (folder / name).write_bytes(content)
        for pattern in _OWN:
            for old in list(folder.glob(pattern)):
                if old.is_dir():
                    shutil.rmtree(old)
                else:
                    old.unlink()
            for new in list(draft.glob(pattern)):
                (target := folder / new.relative_to(draft)).parent.mkdir(exist_ok=True)
                new.rename(target)
