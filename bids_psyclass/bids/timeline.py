"""One timeline from all of a recording's events: breaks, bad spans, provocations and eye states."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from statistics import median

from bids_psyclass.bids.events import plain_value
from bids_psyclass.bids.formats.contents import Event
from bids_psyclass.bids.marks import BAD, BREAK, CLOSED, OPEN, PROVOCATIONS, REST, Meaning, meaning_of
from bids_psyclass.bids.tables import to_number
from bids_psyclass.settings.options import Eyes
from bids_psyclass.signal.recording import Span, joined, outside

#: So many marks of one state, at most so far apart, are a ticking clock rather than instructions.
_TICKS, _TICK_GAP_S = 5, 5.0
#: A mark in the file this near to one in the table is the same mark, and the table's wording stands.
_SAME_MOMENT_S = 0.5
#: Durations below this, on marks of both states, are those of the instruction and not of the state.
_CUE_S = 5.0


@dataclass(frozen=True)
class Timeline:
    """All in stored time. `states` are labelled closed or open, and touch no provocation."""

    duration_s: float
    breaks: tuple[Span, ...]
    channel_spans: tuple[Span, ...]  #: bad for one channel, whose label they bear
    provocations: tuple[Span, ...]
    states: tuple[Span, ...]


@dataclass(frozen=True)
class _Mark:
    onset_s: float
    duration_s: float
    subject: str
    ends: bool
    channels: tuple[str, ...] = ()


def build_timeline(
    listed: Sequence[Event], embedded: Sequence[Event], duration_s: float, named: str | None, settings: Eyes
) -> Timeline:
    """`named` is the state that the file's name gives, which holds where no mark says otherwise."""
    marks = [mark for mark in _marks(listed, embedded, settings) if mark.onset_s < duration_s]
    breaks, channel_spans = set(), []
    for mark in marks:
        start, stop = max(mark.onset_s, 0), min(max(mark.onset_s + mark.duration_s, 0), duration_s)
        if mark.subject == BREAK and start > 0.05:
            # A boundary's duration is what was cut out, so it takes up no time.
            breaks.add(Span(start, start, "BAD_boundary"))
        elif mark.subject == BAD and mark.channels:
            channel_spans += [Span(start, stop, channel) for channel in mark.channels]
        elif mark.subject == BAD:
            breaks.add(Span(start, stop, "BAD_marked"))
    provocations = _provocations(marks, duration_s)
    states = outside(_states(marks, provocations, duration_s, named), provocations)
    return Timeline(duration_s, tuple(sorted(breaks)), tuple(channel_spans), tuple(provocations), tuple(states))


def _marks(listed: Sequence[Event], embedded: Sequence[Event], settings: Eyes) -> list[_Mark]:
    """The events that mean something, in order. At one moment, what ends comes before what starts."""
    given = {plain_value(value): CLOSED for value in settings.eyes_closed_events}
    given |= {plain_value(value): OPEN for value in settings.eyes_open_events}
    codes = _worded_codes([*listed, *embedded])
    first, second = (
        [
            _Mark(event.onset_s, event.duration_s, meaning.subject, meaning.ends, event.channels)
            for event in events
            if (meaning := _meaning(event, given, codes))
        ]
        for events in (listed, embedded)
    )
    moments = sorted(mark.onset_s for mark in first if mark.subject in (CLOSED, OPEN) and not mark.ends)
    # Converters drop the channel of a marker that they copy into the table.
    narrow = {round(mark.onset_s, 2) for mark in second if mark.subject == BAD and mark.channels}

    def repeated(mark: _Mark) -> bool:
        near = bisect_left(moments, mark.onset_s - _SAME_MOMENT_S), bisect_right(moments, mark.onset_s + _SAME_MOMENT_S)
        return mark.subject in (CLOSED, OPEN) and not mark.ends and near[0] < near[1]

    first = [mark for mark in first if mark.subject != BAD or mark.channels or round(mark.onset_s, 2) not in narrow]
    marks = dict.fromkeys([*first, *(mark for mark in second if not repeated(mark))])
    return sorted(marks, key=lambda mark: (mark.onset_s, not mark.ends))


def _meaning(event: Event, given: dict[str, str], codes: dict[str, Meaning]) -> Meaning | None:
    values = list(map(plain_value, event.labels))
    if state := next(filter(None, map(given.get, values)), None):
        return Meaning(state)
    found = _worded(event) or next(filter(None, map(codes.get, values)), None)
    # Values given for a state replace the wording for that state.
    return None if found and found.subject in given.values() and not found.ends else found


def _worded(event: Event) -> Meaning | None:
    """Of an event's labels, one that says that the signal is unfit counts first. Then come the sidecar's words."""
    found = [meaning for label in event.labels if (meaning := meaning_of(label, event.duration_s > 0))]
    found = found or [meaning for text in event.meanings if (meaning := meaning_of(text))]
    if not found:
        return None
    meaning = min(found, key=lambda item: (item.subject not in (BREAK, BAD, *PROVOCATIONS), item.subject == REST))
    # One column may name the state, and another say that it ends.
    return replace(meaning, ends=any(item.ends for item in found))


def _worded_codes(events: Iterable[Event]) -> dict[str, Meaning]:
    """Each code that only ever stands beside the wording of one eye state. It means that state where it is alone."""
    company = defaultdict(set)
    for event in {replace(event, onset_s=0, duration_s=0) for event in events if event.labels[1:]}:
        for label in event.labels:
            if to_number(label) is not None:
                company[plain_value(label)].add(_worded(event))
    sole = {code: next(iter(meanings)) for code, meanings in company.items() if len(meanings) == 1}
    return {code: meaning for code, meaning in sole.items() if meaning and meaning.subject in (CLOSED, OPEN)}


def _provocations(marks: Sequence[_Mark], duration_s: float) -> list[Span]:
    """One lasts its duration, or until its end mark. Without either, it lasts until an eye state is marked."""
    states = [mark.onset_s for mark in marks if mark.subject in (CLOSED, OPEN) and not mark.ends]
    spans = []
    for name in PROVOCATIONS:
        own = [mark for mark in marks if mark.subject == name]
        ends = [mark.onset_s for mark in own if mark.ends]
        for mark in (mark for mark in own if not mark.ends):
            resumed = _next_after(states, mark.onset_s + _SAME_MOMENT_S, duration_s)
            stop = mark.onset_s + mark.duration_s if mark.duration_s >= 1 else _next_after(ends, mark.onset_s, resumed)
            spans.append(Span(max(mark.onset_s, 0), min(stop, duration_s), name))
    return joined(spans)


def _next_after(times: Sequence[float], time: float, otherwise: float) -> float:
    place = bisect_right(times, time)
    return times[place] if place < len(times) else otherwise


def _states(marks: Sequence[_Mark], provocations: Sequence[Span], duration_s: float, named: str | None) -> list[Span]:
    """A state lasts its duration, or until its end mark, another state or a provocation. Ticks last until they stop."""
    starts = _without_cue_lengths([mark for mark in marks if mark.subject in (CLOSED, OPEN) and not mark.ends])
    ends = [mark for mark in marks if mark.subject in (CLOSED, OPEN, REST) and mark.ends]
    # The end of some unnamed thing does not cut short a recording that is named for its state.
    delimited = any(mark.subject == named for mark in ends) or any(
        mark.subject == named and mark.duration_s >= _CUE_S for mark in starts
    )
    if named and not delimited and all(mark.subject == named for mark in starts):
        return [Span(0, duration_s, named)]
    first = min([*starts, *(mark for mark in ends if mark.subject != REST)], key=lambda m: m.onset_s, default=None)
    if first and (first.ends or (named and first.subject != named)):
        starts.insert(0, _Mark(min(first.onset_s, 0), 0, first.subject if first.ends else str(named), False))
    spans = []
    runs = [(state, list(run)) for state, run in groupby(starts, key=lambda mark: mark.subject)]
    stops = {
        state: sorted([m.onset_s for m in ends if m.subject in (state, REST)] + [p.start_s for p in provocations])
        for state in (CLOSED, OPEN)
    }
    for index, (state, run) in enumerate(runs):
        end = runs[index + 1][1][0].onset_s if index + 1 < len(runs) else duration_s
        for mark, length in zip(run, _lengths(run, end), strict=True):
            stop = min(round(mark.onset_s + length, 6), _next_after(stops[state], mark.onset_s, duration_s))
            spans.append(Span(max(mark.onset_s, 0), stop, state))
    if named and not delimited:
        spans += outside([Span(0, duration_s, named)], [*spans, Span(0, spans[0].start_s, "")])
    return joined(spans)


def _lengths(run: Sequence[_Mark], end_s: float) -> list[float]:
    """How long each of some marks of one state lasts, if the other state begins at `end_s`."""
    gaps = [later.onset_s - mark.onset_s for mark, later in pairwise(run)]
    usual = median(gaps) if len(run) >= _TICKS else None
    lengths = []
    for mark, gap in zip(run, [*gaps, end_s - run[-1].onset_s], strict=True):
        if mark.duration_s >= 1:
            lengths.append(min(mark.duration_s, end_s - mark.onset_s))
        else:
            lengths.append(usual if usual is not None and usual <= _TICK_GAP_S < gap else gap)
    return lengths


def _without_cue_lengths(starts: list[_Mark]) -> list[_Mark]:
    brief = all(0 < mark.duration_s < _CUE_S for mark in starts)
    apart = all(later.onset_s - mark.onset_s > 2 * mark.duration_s for mark, later in pairwise(starts))
    if brief and apart and len({mark.subject for mark in starts}) > 1:
        return [replace(mark, duration_s=0) for mark in starts]
    return starts
