"""What an archive says of itself. Authors and licence are the source's, and nothing is made up."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.sidecars import lookup
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.folders import NAME
from bids_psyclass.derivatives.output import SOFTWARE, SOURCE_KEYS, Output
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.errors import counted, listing
from bids_psyclass.report.markdown import plain
from bids_psyclass.report.methods import cleaning_in_words
from bids_psyclass.settings.options import Cleaning

_MADE = ("BIDSVersion", "DatasetType", "GeneratedBy", "FormatVersion")
README_ENDING = "The dates of the recordings were removed from this copy.\n"
_LISTS = ("Authors", "EthicsApprovals", "Funding", "ReferencesAndLinks")
_TEXTS = ("License", "Acknowledgements", "HowToAcknowledge")
_PLACEHOLDER = re.compile(r"(?i)\W*(n/?a|none|unknown|tbd|todo|unspecified\d*|please cite mne-bids.*)?\W*")
_CC0 = re.compile(r"(?i)(cc-?0|cc zero|creative commons (cc0|zero))[ -]*(v?1\.0)?( universal)?( licen[cs]e)?")


def archive_description(output: Mapping[str, Any], source: dict[str, Any]) -> dict[str, Any]:
    """Describe an archive from the descriptions of the output folder and of the raw dataset."""
    found = {key: output[key] for key in (*_MADE, *SOURCE_KEYS) if key in output and key != "DatasetLinks"}
    found = {"Name": f"{output['SourceTitle']}: EEG derivatives by {NAME}", **found, "Archive": True}
    for key in (*_LISTS, *_TEXTS):
        if stated := _stated(source, key):
            found[key] = stated if key in _LISTS else " ".join(stated)
    if doi := re.search(r"10\.\d{4,}/\S+", str(lookup(source, "DatasetDOI"))):
        found["SourceDatasets"] = [{"DOI": f"doi:{doi[0]}", "URL": f"https://doi.org/{doi[0]}"}]
    return found


def with_link(description: Mapping[str, Any], earlier: Mapping[str, Any]) -> dict[str, Any]:
    """Add the link that the files' sources are named from. The user may have given it in an `earlier` archive."""
    return {**description, "DatasetLinks": {"raw": link_of(description) or link_of(earlier) or "sourcedata/raw"}}


def link_of(description: Mapping[str, Any]) -> str | None:
    listed = description.get("SourceDatasets")
    sources = [source for source in listed if isinstance(source, dict)] if isinstance(listed, list) else []
    return next((str(link) for source in sources if (link := source.get("URL") or source.get("DOI"))), None)


def _stated(description: dict[str, Any], key: str) -> list[str]:
    value = lookup(description, key)
    texts = [item.strip() for item in (value if isinstance(value, list) else [value]) if isinstance(item, str)]
    return [text for text in texts if not _PLACEHOLDER.fullmatch(text)]


def missing(description: Mapping[str, Any], licence_files: Sequence[Path]) -> Iterator[str]:
    licence = " ".join(_stated(dict(description), "License"))
    if not description.get("Authors"):
        yield "Authors, without which OpenNeuro refuses it"
    if not licence:
        beside = f"; {licence_files[0].name} is copied" if licence_files else ""
        yield f"License, which only the data's owners can give, and which must be CC0 for OpenNeuro{beside}"
    elif not _CC0.fullmatch(licence):
        yield f"the licence CC0, for OpenNeuro: the source's is {licence}, and only its owners can change that"
    if not link_of(description):
        yield "DatasetDOI, which links to the source"
    if not description.get("EthicsApprovals"):
        yield "EthicsApprovals, which NEMAR wants"


def readme(
    output: Output,
    description: Mapping[str, Any],
    qualities: Sequence[Quality],
    cleanings: Mapping[str, Cleaning],
    analyses: Mapping[str, AnalysisRecord],
) -> str:
    used = {quality.file: quality for quality in qualities if quality.used}.values()
    sample, link = counted(len({quality.participant_id for quality in used}), "participant"), link_of(description)
    channels = _range([len(quality.channels) for quality in used])
    seconds = _range([round(quality.duration_s or 0) for quality in used])
    lines = [
        f"# {plain(description.get('Name', output.source_title))}",
        f"Cleaned EEG, spectra and connectivity of {counted(len(used), 'recording')} of {sample}, from the dataset "
        f"“{plain(output.source_title)}”{f' ({plain(link)})' if link else ''}. "
        f"They have {channels} channels, and last {seconds} s. "
        f"They were processed by {SOFTWARE}. For research, not diagnosis.",
        *(["These data are simulated. Nobody was recorded."] if output.simulated else []),
        f"The source's authors: {plain(listing(_stated(dict(description), 'Authors'), 200)) or 'not stated'}. "
        f"Its licence, which holds here too: {plain(description.get('License', 'not stated'))}.",
        *(f"## Preprocessing {desc}\n\n{plain(cleaning_in_words(cleaning))}" for desc, cleaning in cleanings.items()),
        *(
            ["A review changed the channels or spans of some recordings; see `code/review.tsv`."]
            if any(quality.edits for quality in used)
            else []
        ),
        *(
            f"## Analysis {name}\n\n{plain(' '.join(record.headline))} See `group/desc-{name}_report.html`."
            for name, record in analyses.items()
        ),
        "## Files",
        "`sub-*/` holds each recording's derivatives, and `sub-*.html` shows them. `group/` and `models/` hold any "
        "analyses, and `code/` the settings. Each table has a JSON sidecar that describes its columns. "
        + README_ENDING,
    ]
    return "\n\n".join(lines)


def unmeasured_card(folder: str) -> str:
    """Word the card of a model of release 0.1 or 0.2, whose own card wrongly says that it holds no personal data."""
    return (
        f"# {plain(folder.rpartition('/')[2])}\n\n"
        "`model.json` describes this model, its training cohort and its validation. For research, not diagnosis.\n\n"
        "**This model is personal data.** It may return the diagnoses or scores of its training participants. "
        f"It was saved by a release of {NAME} before 0.3, which did not measure how much it gives back. "
        "Publish it only if the recordings and labels of all its training participants may be published.\n"
    )


def _range(values: Sequence[int]) -> str:
    return str(values[0]) if len(set(values)) == 1 else f"{min(values)} to {max(values)}"
