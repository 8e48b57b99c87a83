"""Refusing an output folder that belongs to another dataset."""

from collections.abc import Iterator
from itertools import islice

from bids_psyclass.dataset.index import Dataset
from bids_psyclass.dataset.participants import read_participants
from bids_psyclass.derivatives.folders import description_of
from bids_psyclass.derivatives.output import Output, title_of
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.raw_inputs import RawInputs
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.errors import DataError, UsageError

_COMPARED = 20


def require_same_dataset(output: Output, dataset: Dataset, overwrite: bool, for_some: bool) -> None:
    """Refuse another dataset's output folder. A moved or renamed dataset is known by its recordings.

    `for_some` says that the run names its participants, as a cluster's job on a copy with only those does.
    """
    if "SourceName" not in description_of(output.root):
        return
    same_place = output.source_place == dataset.root.resolve().as_uri()
    same_title = output.source_title == title_of(dataset.root)
    if same_place and same_title:
        return
    if _holds_other_recordings(output, dataset, may_be_partial=same_title and for_some):
        raise UsageError(
            f"{output.root} holds the derivatives of another dataset ({output.source_title}), with other recordings. "
            "Choose another output folder."
        )
    if not (same_place or same_title or overwrite):
        raise UsageError(
            f"{output.root} holds the derivatives of another dataset ({output.source_title}). "
            "Choose another output folder, or add --overwrite if it is the same one under a new name."
        )


def _holds_other_recordings(output: Output, dataset: Dataset, may_be_partial: bool) -> bool:
    held = sorted(path.name for path in output.root.glob("sub-*/"))
    shared = sorted(set(held) & set(dataset.participant_ids))
    if agreements := list(islice(_agreements(output, dataset, shared), _COMPARED)):
        return not any(agreements)
    if may_be_partial or not any(find_derivatives(output.root, participant) for participant in held):
        return False
    # The next batch of a study has none of the earlier recordings, but its table still lists their participants.
    try:
        listed = set(read_participants(dataset.root, dataset.participant_ids).row_keys)
    except DataError:
        return True
    return not (listed - set(dataset.participant_ids)) & set(held)


def _agreements(output: Output, dataset: Dataset, participants: list[str]) -> Iterator[bool]:
    """Tell for each recording that both have whether its signal is the same. One that is ends the search."""
    for participant in participants:
        files = dataset.by_stem(participant)
        for names in find_derivatives(output.root, participant):
            if names.stem in files and (quality := names.quality()):
                yield (agrees := _is_same_signal(RawInputs(files[names.stem]), quality))
                if agrees:
                    return


def _is_same_signal(inputs: RawInputs, quality: Quality) -> bool:
    """Compare the signals' checksums. Without one, as before release 0.3, the signal is taken to be the same."""
    return quality.signal_checksum in ("", inputs.signal_checksum) or inputs.are_dropped(quality)
