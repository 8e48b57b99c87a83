"""A recording before it is loaded. The dataset's code describes one without the filters, which are slow to import."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bids_psyclass.arrays import FloatArray
from bids_psyclass.signal.montage import Montage
from bids_psyclass.signal.recording import Span

#: Gives the samples from a first up to a last one, in µV, shape (n_channels, n_samples).
Reader = Callable[[int, int], FloatArray]

FLAT, MARKED_BAD, REVIEWED_SPAN = "flat", "marked bad", "BAD_review"
#: More bad channels than this cannot be interpolated.
MAX_BAD_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class RawSignal:
    """A recording that has not been loaded. `read` gives the montage's channels, then `n_eog` EOG channels."""

    read: Reader
    n_times: int
    sfreq: float
    montage: Montage
    n_eog: int = 0
    breaks: tuple[Span, ...] = ()  #: no filter crosses these
    unwanted: tuple[Span, ...] = ()  #: sound signal in the other eye state, or under a provocation
    known_bad: dict[str, str] = field(default_factory=dict)  #: channels, each with the reason
    channel_spans: tuple[Span, ...] = ()  #: bad for the one channel whose name they bear
    reference: str | None = None  #: the stated recording reference, if it is one of the channels
    mains_hz: float | None = None
    cleared: tuple[str, ...] = ()  #: channels that a reviewer calls good
