"""`--review`: a table of decisions, matched to the dataset's recordings and to the decisions that hold so far."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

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
    """A table replaces the folder's decisions. With a row of `as_before`, only those on the recordings it names."""
    earlier = output.review()
    if not settings.inclusion.review:
        if gone := [name for name in earlier if name not in _names(dataset, name.partition("_")[0])]:
            log.warning(
                "The review has decisions on recordings that are gone (%s). If they were renamed, correct it.",
                listing(gone, 4),
            )
        return earlier
    path, adds = Path(settings.inclusion.review), False
    named: dict[str, set[Decision]] = defaultdict(set)
    for text, decisions in read_review(path).items():
        adds |= any(own.action == AS_BEFORE for own in decisions)
        if stated := [own for own in decisions if own.action != AS_BEFORE]:
            for name in _recordings(text, dataset, path):
                named[name] |= {own for own in stated if own.action != NONE}
    if others := sorted(earlier.keys() - named.keys()):
        fate = "stay as they were" if adds else "are undone"
        log.log(
            logging.INFO if adds else logging.WARNING,
            "The decisions on %s that %s does not name %s (%s).",
            *(counted(len(others), "recording"), path.name, fate, listing(others, 4)),
        )
    review = (dict(earlier) if adds else {}) | {name: tuple(sorted(own)) for name, own in named.items()}
    return {name: decisions for name, decisions in review.items() if decisions}


def _names(dataset: Dataset, person: str) -> set[str]:
    return {file.stem.rpartition("/")[2] for file in dataset.recordings(person)}


def _recordings(text: str, dataset: Dataset, table: Path) -> list[str]:
    """A name that lacks some entities, such as sub-01 alone, stands for all recordings that have the rest."""
    bare = re.sub(r"(?i)(_desc-\w+?)?(_eeg)?(\.\w+)?$", "", re.split(r"[/\\]", text)[-1])
    wanted = (bare if bare.lower().startswith("sub-") else f"sub-{bare}").split("_")
    people = [own for own in dataset.participant_ids if own.casefold() == wanted[0].casefold()]
    people = [wanted[0]] if wanted[0] in people else people
    names = sorted(name for person in people for name in _names(dataset, person))
    fitting = [name for name in names if {part.casefold() for part in wanted} <= set(name.casefold().split("_"))]
    if not fitting:
        raise DataError(
            f"{table.name} names {text}, which is no recording of the dataset."
            f"{suggestion('_'.join(wanted), names or dataset.participant_ids)} Correct or remove its rows."
        )
    # A first run may have no number, and is then not the later ones too. A person is always all of theirs.
    return [bare] if bare in names and wanted[1:] else fitting


def require_fitting(review: Review, earlier: Review, files: Sequence[RecordingFile], settings: Settings) -> None:
    """A slip in the table must not cost a recording, so new channels and times are checked before any work."""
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
