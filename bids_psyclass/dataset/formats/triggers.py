"""Events that a file holds as a channel of codes."""

import numpy as np

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.dataset.formats.contents import Event
from bids_psyclass.dataset.limits import require_few_events

_EPOCH_BIT, _HIGH_BYTE = 1 << 16, 0xFF00


def trigger_events(codes: FloatArray | IntArray, sfreq: float, name: str) -> tuple[list[Event], list[str]]:
    """Give an event wherever the code becomes another that is not 0. A channel that keeps changing gives a note."""
    codes = np.nan_to_num(np.asarray(codes, float), posinf=0, neginf=0).round(6)
    places = np.flatnonzero((codes != np.r_[0, codes[:-1]]) & (codes != 0))
    if len(places) > max(len(codes) / 10, 10):
        return [], [f"The channel {name} changes too often to hold triggers, and is ignored."]
    require_few_events(len(places))
    return [Event(place / sfreq, 0, (f"{codes[place]:.12g}",)) for place in places.tolist()], []


def status_events(status: IntArray, sfreq: float) -> tuple[list[Event], list[str]]:
    """Read BioSemi's Status channel: triggers in bits 0 to 15, and bit 16, which rises after each pause."""
    codes, epochs = status & 0xFFFF, (status & _EPOCH_BIT) > 0
    # Inputs that are not connected stay high.
    codes &= ~(np.bitwise_and.reduce(codes) & _HIGH_BYTE)
    codes[codes == (255 if np.mean(codes == 255) > 0.5 else 0)] = 0
    events, notes = trigger_events(codes, sfreq, "Status")
    resumed = np.flatnonzero(epochs[1:] & ~epochs[:-1]) + 1
    # No recording is paused every other second.
    resumed = resumed if len(resumed) < len(status) / sfreq / 2 else resumed[:0]
    return events + [Event(place / sfreq, 0, ("boundary",)) for place in resumed.tolist()], notes
