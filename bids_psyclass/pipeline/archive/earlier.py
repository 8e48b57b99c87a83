"""An archive that is there already: whether it is this dataset's, and which of its files release 0.2 wrote."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from bids_psyclass.derivatives.folders import DESCRIPTION, description_of, require_same_source
from bids_psyclass.derivatives.merging import SharedTable, json_cells
from bids_psyclass.derivatives.output import SOURCE_KEYS, Output, generated_keys
from bids_psyclass.derivatives.ownership import UNKNOWN, Written
from bids_psyclass.derivatives.pages import page_checksum
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.derivatives.storage import digest, file_checksum, read_record
from bids_psyclass.pipeline.archive.contents import Contents
from bids_psyclass.pipeline.archive.credit import README_ENDING

#: The files that release 0.2 wrote without a checksum.
_UNLISTED = (
    *("participants.tsv", "participants.json", "descriptions.tsv", "code/review.tsv", "code/pybids.json"),
    *("sub-*/sub-*_sessions.tsv", "sub-*/sub-*_sessions.json"),
)


def require_same_dataset(folder: Path, written: Written, source: Mapping[str, str], output: Output) -> None:
    """Compare the dataset's name, its location and, by their raw spectra, its recordings."""
    if not written.source and not (folder / DESCRIPTION).exists():
        return
    earlier = written.source or {"name": digest(Output(folder).source_title)}
    signs = {sign: value == source[sign] for sign, value in earlier.items()}
    if not all(signs.values()) or not written.source:
        signs["set of recordings"] = not set(_raw_spectra(folder)).isdisjoint(_raw_spectra(output.root))
    require_same_source(folder, signs, "Give --export-archive a new folder.")


def _raw_spectra(root: Path) -> Iterator[tuple[float, ...]]:
    qualities = (names.quality() for names in find_derivatives(root))
    return (tuple(quality.raw_spectrum) for quality in qualities if quality and quality.raw_spectrum)


def written_by_earlier_release(folder: Path, contents: Contents) -> Written:
    """Gather the checksums that the archive's sealed records list. Files without one are of unknown origin."""
    unlisted = [path for pattern in _UNLISTED for path in folder.glob(pattern)]
    readme, table = folder / "README.md", folder / "participants.tsv"
    if readme.is_file() and readme.read_bytes().endswith(README_ENDING.encode()):
        unlisted.append(readme)
    if table.is_file() and _lacks_columns(table, contents):
        unlisted.remove(table)
    files = {_name(path, folder): UNKNOWN for path in unlisted}
    for path in (*folder.glob("sub-*.html"), *folder.glob("desc-*_overview.html")):
        files |= {path.name: crc} if (crc := page_checksum(path)) != UNKNOWN else {}
    for path in (path for top in ("sub-*", "group", "code") for path in folder.glob(f"{top}/**/*.json")):
        if record := read_record(path):
            home = folder if path.name.endswith("_analysis.json") else path.parent
            listed = record.get("outputs") or record.get("Outputs") or {}
            files |= {_name(home / name, folder): crc for name, crc in listed.items()}
            files[_name(path, folder)] = file_checksum(path)
    found = description_of(folder)
    keys = {key: found[key] for key in SOURCE_KEYS if key in found} | generated_keys(found)
    return Written(files, {DESCRIPTION: json_cells(keys)} if found else {})


def _lacks_columns(path: Path, contents: Contents) -> bool:
    """Tell whether the user has removed a column, which then must not come back unnoticed."""
    table = SharedTable(path, "participant_id", {})
    return any(set(contents.participants.columns[1:]) - set(table.values(row)) for row in table.rows[:1])


def _name(path: Path, folder: Path) -> str:
    return path.relative_to(folder).as_posix()
