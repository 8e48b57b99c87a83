"""A reviewer's decisions on raw recordings, and the table that holds them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from bids_psyclass.dataset.eye_parts import whole_of
from bids_psyclass.dataset.tables import column_key, read_table, to_number
from bids_psyclass.errors import DataError, listing, suggestion
from bids_psyclass.signal.montage import Montage, standard_name
from bids_psyclass.signal.raw import MARKED_BAD, REVIEWED_SPAN, RawSignal
from bids_psyclass.signal.recording import Span, joined

COLUMNS = ("recording", "action", "channel", "onset", "duration", "reason")
ACTIONS = EXCLUDE, BAD_CHANNEL, GOOD_CHANNEL, BAD_SPAN, NONE, AS_BEFORE = (
    *("exclude", "bad_channel", "good_channel", "bad_span", "none", "as_before"),
)
MARKED_IN_REVIEW = "marked in review"


@dataclass(frozen=True, order=True)
class Decision:
    """One decision of a reviewer. Times are seconds of the stored signal, as on the recording's page."""

    action: str
    channel: str = ""
    onset_s: float = 0.0
    duration_s: float = 0.0
    reason: str = ""

    @property
    def cells(self) -> tuple[str, ...]:
        times = (f"{self.onset_s:.10g}", f"{self.duration_s:.10g}") if self.action == BAD_SPAN else ("", "")
        return self.action, self.channel, *times, self.reason


Decisions = tuple[Decision, ...]
#: By a recording's name, as in sub-01_task-rest.
Review = Mapping[str, Decisions]


def decisions_on(review: Review, stem: str) -> Decisions:
    """Find a recording's decisions. Those on a whole file hold for its parts too."""
    names = dict.fromkeys(name.rpartition("/")[2] for name in (whole_of(stem), stem))
    return tuple(decision for name in names for decision in review.get(name, ()))


def cells_by_recording(review: Review, names: Iterable[str]) -> dict[str, list[tuple[str, ...]]]:
    """List some recordings' rows as the pages' script takes them."""
    return {name: [decision.cells for decision in review.get(name, ())] for name in names}


def edits_of(decisions: Decisions) -> list[list[str]]:
    """List the decisions that change the cleaning, without their reasons."""
    return [list(decision.cells[:-1]) for decision in decisions if decision.action != EXCLUDE]


def read_review(path: Path) -> dict[str, Decisions]:
    """Read a review table, by the recordings' names as written. Rows of `none` and `as_before` are included."""
    table = read_table(path, ["recording", "participant_id", "file"])
    if not table.find("action"):
        raise DataError(f"{path.name} has no action column (found: {listing(table.columns)}). Add one.")
    names = table.column("recording", "file", "participant_id")
    others = [table.column(column) for column in COLUMNS[1:]]
    found: dict[str, set[Decision]] = defaultdict(set)
    for name, *cells in zip(names, *others, strict=True):
        if not name:
            raise DataError(f"{path.name} has a row without a recording. Name it in every row.")
        found[name] |= set(_decisions(f"{path.name}, {name}", *(cell or "" for cell in cells)))
    return {name: tuple(sorted(decisions)) for name, decisions in found.items()}


def _decisions(where: str, text: str, channels: str, onset: str, duration: str, reason: str) -> Iterator[Decision]:
    action = next((known for known in ACTIONS if column_key(known) == column_key(text)), None)
    if action is None:
        raise DataError(
            f"{where}: there is no action {text or 'without a name'}.{suggestion(text, ACTIONS)} "
            f"Use one of {listing(ACTIONS)}."
        )
    names = list(filter(None, map(str.strip, re.split("[,;|]", channels))))
    if bool(names) != (action in (BAD_CHANNEL, GOOD_CHANNEL)) or (action != BAD_SPAN and (onset or duration)):
        raise DataError(
            f"{where}: the cells of a row of {action} do not fit it. Only bad_channel and good_channel have a channel, "
            "and only bad_span has times."
        )
    onset_s, duration_s = (to_number(cell.removesuffix("s")) for cell in (onset, duration))
    if action == BAD_SPAN and (onset_s is None or duration_s is None or onset_s < 0 or duration_s <= 0):
        raise DataError(f"{where}: bad_span needs an onset of 0 or more and a duration above 0. Give both in seconds.")
    for name in names or [""]:
        yield Decision(action, name, onset_s or 0.0, duration_s or 0.0, " ".join(reason.split()))


def reviewed(source: RawSignal, decisions: Decisions) -> RawSignal:
    """Apply the decisions to a recording. One that does not fit it is an error."""
    bad, good = (
        [_channel(edit.channel, source.montage) for edit in decisions if edit.action == action]
        for action in (BAD_CHANNEL, GOOD_CHANNEL)
    )
    if both := set(bad) & set(good):
        raise DataError(f"its review calls {listing(sorted(both))} both bad and good. Remove one of the rows.")
    end_s = source.n_times / source.sfreq
    spans = [edit for edit in decisions if edit.action == BAD_SPAN]
    if late := [edit.onset_s for edit in spans if edit.onset_s >= end_s]:
        raise DataError(f"its review marks a span at {late[0]:g} s, and it lasts {end_s:g} s. Give times in seconds.")
    marked = joined(Span(edit.onset_s, min(edit.onset_s + edit.duration_s, end_s), REVIEWED_SPAN) for edit in spans)
    if sum(span.stop_s - span.start_s for span in marked) > max(end_s - 4, end_s / 2):
        raise DataError("its review marks nearly all of it as bad. Exclude the recording instead.")
    known = {name: why for name, why in source.known_bad.items() if name not in good or why != MARKED_BAD}
    return replace(
        source,
        breaks=tuple(sorted((*source.breaks, *marked))),
        known_bad=known | dict.fromkeys(bad, MARKED_IN_REVIEW),
        channel_spans=tuple(span for span in source.channel_spans if span.label not in good),
        cleared=tuple(good),
    )


def _channel(text: str, montage: Montage) -> str:
    spellings = {name.casefold(): name for name in montage.names}
    if found := spellings.get(text.casefold()) or spellings.get((standard_name(text.upper()) or "").casefold()):
        return found
    raise DataError(f"its review names the channel {text}, and it has {listing(montage.names, 32)}. Correct the name.")
