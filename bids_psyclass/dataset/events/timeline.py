"""One timeline from all of a recording's events: breaks, bad spans, provocations and eye states."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from statistics import median

from bids_psyclass.dataset.channels.leads import on_scalp
from bids_psyclass.dataset.events.marks import (
    BAD,
    BREAK,
    CLOSED,
    OPEN,
    PHOTIC,
    PROVOCATIONS,
    REST,
    Meaning,
    meanings_of,
)
from bids_psyclass.dataset.events.table import plain_value
from bids_psyclass.dataset.formats.contents import Event
from bids_psyclass.dataset.tables import to_number
from bids_psyclass.settings.options import Eyes
from bids_psyclass.signal.recording import Span, joined, outside

#: So many events of one state, at most so far apart, are a ticking clock rather than instructions.
_TICKS, _TICK_GAP_S = 5, 5.0
#: An event in the file this near to one in the table is the same event, and the table's wording stands.
_SAME_MOMENT_S = 0.5
#: Durations up to this may be those of an instruction, and not of the state or provocation.
_CUE_S = 5.0
#: An eye state marked so soon after a provocation, or between two trains of flashes so close, is part of it.
_DURING_S, _SERIES_S = 10.0, 30.0


@dataclass(frozen=True)
class Timeline:
    """A recording's spans in stored time. `states` are labelled closed or open, and touch no provocation."""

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
    starts: bool = False


def build_timeline(
    listed: Sequence[Event], embedded: Sequence[Event], duration_s: float, named: str | None, settings: Eyes
) -> Timeline:
    """Build the timeline from all events. `named`, the file name's eye state, holds where no event says otherwise."""
    marks = [mark for mark in _marks(listed, embedded, settings) if mark.onset_s < duration_s]
    breaks, channel_spans = set(), []
    closings = [mark.onset_s for mark in marks if mark.subject == BAD and mark.ends]
    for mark in (mark for mark in marks if not mark.ends):
        stop = mark.onset_s + mark.duration_s
        stop = _next_after(closings, mark.onset_s, stop) if mark.subject == BAD and mark.starts else stop
        start, stop = max(mark.onset_s, 0), min(max(stop, 0), duration_s)
        if mark.subject == BREAK and start > 0.05:
            # A boundary's duration is what was cut out, so it takes up no time.
            breaks.add(Span(start, start, "BAD_boundary"))
        elif mark.subject == BAD and mark.channels:
            channel_spans += [Span(start, stop, channel) for channel in mark.channels]
        elif mark.subject == BAD and (stop > start or not mark.starts):
            breaks.add(Span(start, stop, "BAD_marked"))
    provocations = _provocations(marks, duration_s)
    states = outside(_states(marks, provocations, duration_s, named), provocations)
    return Timeline(duration_s, tuple(sorted(breaks)), tuple(channel_spans), tuple(provocations), tuple(states))


def _marks(listed: Sequence[Event], embedded: Sequence[Event], settings: Eyes) -> list[_Mark]:
    """List the events that mean something, in order. At one moment, what ends comes before what starts."""
    given = {plain_value(value): CLOSED for value in settings.eyes_closed_events}
    given |= {plain_value(value): OPEN for value in settings.eyes_open_events}
    codes = _worded_codes([*listed, *embedded])
    first, second = (
        [
            _Mark(event.onset_s, event.duration_s, meaning.subject, meaning.ends, channels_of(event), meaning.starts)
            for event in events
            for meaning in _meanings(event, given, codes)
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


def channels_of(event: Event) -> tuple[str, ...]:
    """Find the channels that an event is about. A label such as `bad_channel Fp1` may name them."""
    words = (word for label in event.labels for word in re.findall(r"[A-Za-z0-9]+", label[:300]))
    return event.channels or tuple(word for word in words if on_scalp(word))


def _meanings(event: Event, given: dict[str, str], codes: dict[str, Meaning]) -> list[Meaning]:
    values = list(map(plain_value, event.labels))
    if state := next(filter(None, map(given.get, values)), None):
        return [Meaning(state)]
    found = worded(event) or list(filter(None, map(codes.get, values)))[:1]
    # Values given for a state replace the wording for that state.
    return [meaning for meaning in found if meaning.subject not in given.values() or meaning.ends]


def worded(event: Event) -> list[Meaning]:
    """Interpret an event's labels, or else the sidecar's words for them. It has one eye state at most."""
    for texts in (event.labels, event.meanings):
        found = [meaning for text in texts for meaning in meanings_of(text, event.duration_s > 0)]
        if named := [meaning for meaning in found if meaning.subject != REST]:
            states = [meaning for meaning in named if meaning.subject in (CLOSED, OPEN)]
            named = [meaning for meaning in named if meaning not in states] + states[:1]
            # One column may name the state, and another say that it ends.
            ends = any(meaning.subject == REST for meaning in found)
            return [replace(meaning, ends=True) for meaning in named] if ends else named
        if found:
            return found[:1]
    return []


def _worded_codes(events: Iterable[Event]) -> dict[str, Meaning]:
    """Learn the codes that only ever stand beside the wording of one eye state, and so mean it alone too."""
    company = defaultdict(set)
    for event in {replace(event, onset_s=0, duration_s=0) for event in events if len(event.labels) > 1}:
        for label in event.labels:
            if to_number(label) is not None:
                company[plain_value(label)].add(next(iter(worded(event)), None))
    sole = {code: next(iter(meanings)) for code, meanings in company.items() if len(meanings) == 1}
    return {code: meaning for code, meaning in sole.items() if meaning and meaning.subject in (CLOSED, OPEN)}


def _provocations(marks: Sequence[_Mark], duration_s: float) -> list[Span]:
    """Find the spans of provocations.

    One lasts its duration, or until its end event. Without either, it lasts until an eye state is marked.
    """
    states = [mark.onset_s for mark in marks if mark.subject in (CLOSED, OPEN) and not mark.ends]
    spans = []
    for name in PROVOCATIONS:
        ends = [mark.onset_s for mark in marks if mark.subject == name and mark.ends]
        starts = [mark for mark in marks if mark.subject == name and not mark.ends]
        onsets = [mark.onset_s for mark in starts]
        for mark in starts:
            resumed = _next_after(states, mark.onset_s + _DURING_S - 0.01, duration_s)
            following = _next_after(onsets, mark.onset_s, mark.onset_s)
            if name == PHOTIC and following - mark.onset_s <= _SERIES_S:
                resumed = max(resumed, following)
            stop = _next_after(ends, mark.onset_s, resumed)
            stop = mark.onset_s + mark.duration_s if mark.duration_s > _CUE_S else stop
            spans.append(Span(max(mark.onset_s, 0), min(stop, duration_s), name))
    return joined(spans)


def _next_after(times: Sequence[float], time: float, otherwise: float) -> float:
    place = bisect_right(times, time)
    return times[place] if place < len(times) else otherwise


def _states(marks: Sequence[_Mark], provocations: Sequence[Span], duration_s: float, named: str | None) -> list[Span]:
    """Find the spans of eye states.

    A state lasts its duration, or until its end event, another state or a provocation. Ticks last until they stop.
    """
    ends = [mark for mark in marks if mark.subject in (CLOSED, OPEN, REST) and mark.ends]
    starts = _without_cue_lengths([mark for mark in marks if mark.subject in (CLOSED, OPEN) and not mark.ends], ends)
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
    """Find how long each event in a run of one state lasts, if the other state begins at `end_s`."""
    gaps = [later.onset_s - mark.onset_s for mark, later in pairwise(run)]
    usual = median(gaps) if len(run) >= _TICKS else None
    lengths = []
    for mark, gap in zip(run, [*gaps, end_s - run[-1].onset_s], strict=True):
        if mark.duration_s >= 1:
            lengths.append(min(mark.duration_s, end_s - mark.onset_s))
        else:
            lengths.append(usual if usual is not None and usual <= _TICK_GAP_S < gap else gap)
    return lengths


def _without_cue_lengths(starts: list[_Mark], ends: list[_Mark]) -> list[_Mark]:
    """Drop the nominal durations that writers give events: those of a second, or that the other events reveal."""
    longest = max((mark.duration_s for mark in starts), default=0)
    apart = all(later.onset_s - mark.onset_s > 2 * mark.duration_s for mark, later in pairwise(starts))
    alternating = len({mark.subject for mark in starts}) > 1 and all(mark.duration_s for mark in starts)
    # A single closing of a second, among longer states, is what it says.
    if apart and (longest <= 1 or (longest <= _CUE_S and (alternating or ends))):
        return [replace(mark, duration_s=0) for mark in starts]
    return starts
