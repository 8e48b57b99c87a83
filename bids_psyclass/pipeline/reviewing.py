"""`--review`: a table of decisions, matched to the dataset's recordings and to the decisions that hold so far."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from bids_psyclass.dataset.eye_parts import whole_of
from bids_psyclass.dataset.index import Dataset, RecordingFile
from bids_psyclass.dataset.review import (
    AS_BEFORE,
    NONE,
    Decision,
    Review,
    decisions_on,
    edits_of,
    read_review,
    reviewed,
)
from bids_psyclass.derivatives.output import Output
from bids_psyclass.errors import DataError, PsyclassError, counted, listing, suggestion
from bids_psyclass.settings.options import Settings

log = logging.getLogger(__name__)


def review_of(settings: Settings, dataset: Dataset, output: Output) -> Review:
    """Apply a table to the folder's decisions. It replaces all, or with `as_before` those on its recordings."""
    earlier = output.review()
    if not settings.inclusion.review:
        if gone := [name for name in earlier if whole_of(name) not in _names(dataset, name.partition("_")[0])]:
            log.warning(
                "The review has decisions on recordings that are gone (%s). If they were renamed, correct it.",
                listing(gone, 4),
            )
        return earlier
    path, adds = Path(settings.inclusion.review), False
    named: dict[str, set[Decision]] = defaultdict(set)
    for text, decisions in read_review(path).items():
        adds |= any(row.action == AS_BEFORE for row in decisions)
        if stated := [row for row in decisions if row.action != AS_BEFORE]:
            for name in _recordings(text, dataset, path):
                named[name] |= {row for row in stated if row.action != NONE}
    if others := sorted(earlier.keys() - named.keys()):
        fate = "stay as they were" if adds else "are undone"
        log.log(
            logging.INFO if adds else logging.WARNING,
            "The decisions on %s that %s does not name %s (%s).",
            *(counted(len(others), "recording"), path.name, fate, listing(others, 4)),
        )
    review = (dict(earlier) if adds else {}) | {name: tuple(sorted(rows)) for name, rows in named.items()}
    return {name: decisions for name, decisions in review.items() if decisions}


def _names(dataset: Dataset, participant: str) -> set[str]:
    return {file.stem.rpartition("/")[2] for file in dataset.recordings(participant)}


def _recordings(text: str, dataset: Dataset, table: Path) -> list[str]:
    """Find the recordings that a name stands for. One that lacks entities, such as sub-01, may fit several."""
    if whole_of(text) in _names(dataset, text.partition("_")[0]) - {text}:
        return [text]
    bare = re.sub(r"(?i)(_desc-\w+?)?(_eeg)?(\.\w+)?$", "", re.split(r"[/\\]", text)[-1])
    wanted = (bare if bare.lower().startswith("sub-") else f"sub-{bare}").split("_")
    ids = [participant for participant in dataset.participant_ids if participant.casefold() == wanted[0].casefold()]
    ids = [wanted[0]] if wanted[0] in ids else ids
    names = sorted(name for participant in ids for name in _names(dataset, participant))
    fitting = [name for name in names if {part.casefold() for part in wanted} <= set(name.casefold().split("_"))]
    if not fitting:
        raise DataError(
            f"{table.name} names {text}, which is no recording of the dataset."
            f"{suggestion('_'.join(wanted), names or dataset.participant_ids)} Correct or remove its rows."
        )
    # A first run may have no number, and is then not the later ones too. An id alone is always all of its recordings.
    return [bare] if bare in names and len(wanted) > 1 else fitting


def require_fitting(review: Review, earlier: Review, files: Sequence[RecordingFile], settings: Settings) -> None:
    """Check new channels and times before any work, since a slip in the table must not cost a recording."""
    for file in files:
        decisions = decisions_on(review, file.stem)
        if edits_of(decisions) in ([], edits_of(decisions_on(earlier, file.stem))):
            continue
        from bids_psyclass.dataset.recordings import open_recording

        try:
            source = open_recording(file, settings.eyes, settings.cleaning).source
        except (PsyclassError, OSError):
            continue
        try:
            reviewed(source, decisions)
        except DataError as error:
            raise DataError(f"{file.relative}: {error}") from None
