"""`--eyes` for one recording: which part of its timeline is used, and what state that part is in."""

from collections.abc import Iterable
from dataclasses import dataclass

from bids_psyclass.dataset.events.marks import CLOSED, OPEN
from bids_psyclass.dataset.events.timeline import Timeline
from bids_psyclass.errors import DataError, listing
from bids_psyclass.signal.recording import Span, joined, outside

UNMARKED, MIXED = "unmarked", "mixed"
#: `auto` takes closed eyes if they last this long, or a quarter of a short recording. Less is a long blink.
_ENOUGH_S, _LEAST_S = 10.0, 4.0


@dataclass(frozen=True)
class EyeChoice:
    """The spans to leave out, and the state of what remains: closed, open, mixed or unmarked."""

    unwanted: tuple[Span, ...]
    state: str
    notes: tuple[str, ...]


def choose_eye_state(timeline: Timeline, eyes: str) -> EyeChoice:
    whole = [Span(0, timeline.duration_s, "BAD_eye_state")]
    resting = outside(whole, timeline.provocations)
    marked = {state: [span for span in timeline.states if span.label == state] for state in (CLOSED, OPEN)}
    names = listing(sorted({span.label for span in timeline.provocations}))
    if timeline.provocations and _seconds(resting) < _LEAST_S:
        raise DataError(f"it holds no rest: its events put all of it under a provocation ({names}). Check its events.")
    used = _used(resting, marked, eyes)
    provoked = [Span(span.start_s, span.stop_s, "BAD_provocation") for span in timeline.provocations]
    notes = [f"A provocation is left out ({names}; {_seconds(provoked):.0f} s)."] if provoked else []
    unknown_s = _seconds(outside(resting, [*used, *timeline.states]))
    if unknown_s > _seconds(used):
        notes.append(
            f"Only the part that is marked with the eye state is used ({_seconds(used):.0f} s), and a longer part "
            f"with no state is left out ({unknown_s:.0f} s). --eyes any uses it all."
        )
    unwanted = sorted([*joined(provoked), *outside(resting, used)])
    return EyeChoice(tuple(unwanted), _state(outside(used, timeline.breaks) or used, marked), tuple(notes))


def _used(resting: list[Span], marked: dict[str, list[Span]], eyes: str) -> list[Span]:
    if eyes == "any":
        return resting
    if eyes != "auto":
        if not marked[eyes]:
            raise DataError(
                f"nothing in its name or events marks the eyes as {eyes}. "
                f"Name the event values with --eyes-{eyes}-events, or use --eyes auto."
            )
        return marked[eyes]
    if _seconds(marked[CLOSED]) >= max(min(_ENOUGH_S, _seconds(resting) / 4), _LEAST_S):
        return marked[CLOSED]
    mostly_open = _seconds(marked[OPEN]) > _seconds(resting) / 2
    return outside(resting, marked[CLOSED if mostly_open else OPEN])


def _state(used: list[Span], marked: dict[str, list[Span]]) -> str:
    """Name the eye state of the used spans: the one that covers most of them, else mixed or unmarked."""
    shares = {state: 1 - _seconds(outside(used, spans)) / max(_seconds(used), 1e-9) for state, spans in marked.items()}
    if min(shares.values()) > 0.1:
        return MIXED
    return next((state for state, share in shares.items() if share > 0.5), UNMARKED)


def _seconds(spans: Iterable[Span]) -> float:
    return sum(span.stop_s - span.start_s for span in spans)
