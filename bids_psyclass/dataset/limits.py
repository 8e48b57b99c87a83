"""Sizes past which a recording or a table is refused before it is loaded."""

import math
from collections.abc import Sequence

from bids_psyclass.errors import DataError
from bids_psyclass.limits import require_within

MAX_CHANNELS = 1024
MAX_SFREQ_HZ = 50_000
MAX_DURATION_S = 12 * 3600
MAX_EVENTS = 1_000_000
#: Channels times samples of the cleaned signal: 256 channels at 512 Hz for an hour.
MAX_CLEANED_VALUES = 500_000_000
#: Channels times samples of a file that is loaded whole: 256 channels at 4,096 Hz for an hour.
MAX_STORED_VALUES = 4_000_000_000
MAX_HEADER_BYTES = 10_000_000
MAX_SAMPLE_TEXT_BYTES = 4_000_000_000
#: A text file may have series besides its channels.
MAX_TEXT_SERIES = 2 * MAX_CHANNELS
MAX_MATLAB_BYTES = 16_000_000_000
MAX_MATLAB_ITEMS = 2_000_000

MAX_TABLE_ROWS = 1_000_000
MAX_TABLE_COLUMNS = 100_000
MAX_TABLE_CELLS = 20_000_000
MAX_LINE_CHARACTERS = 10_000_000
#: Of a table that we wrote: predictions have a row for each participant, model and repeat.
MAX_STORED_ROWS = 20_000_000

SPLIT = "Correct the header if it is wrong, or else split the recording."


def require_plausible_header(n_channels: int, sfreq: float = 1, duration_s: float = 0) -> None:
    if n_channels < 1 or not sfreq > 0:
        raise DataError("its header gives no channels or no sampling rate. Restore the file from its source.")
    require_within("its number of channels", n_channels, MAX_CHANNELS, SPLIT)
    require_within("its sampling rate in Hz", sfreq, MAX_SFREQ_HZ, SPLIT)
    require_within("its length in seconds", duration_s, MAX_DURATION_S, SPLIT)


def require_plausible_samples(n_channels: int, n_times: float, sfreq: float) -> None:
    """Check a recording that will be loaded whole."""
    require_plausible_header(n_channels, sfreq)
    require_plausible_header(n_channels, duration_s=n_times / sfreq)
    require_within("its number of samples over all channels", n_channels * n_times, MAX_STORED_VALUES, SPLIT)


def require_plausible_array(shape: Sequence[int], n_channels: int, sfreq: float) -> None:
    """Check an array of either orientation. `n_channels` is 0 if it is not known."""
    sizes = sorted(size for size in shape if size > 1)
    n_series = sizes[0] if len(sizes) > 1 else max(n_channels, 1)
    # One series more than the channels is the time.
    n_signals = n_channels if n_series == n_channels + 1 else n_series
    require_plausible_samples(max(n_signals, 1), math.prod(shape) / n_series, sfreq)


def require_few_events(n_events: int) -> None:
    require_within("its number of events", n_events, MAX_EVENTS, "Remove those that are not needed, and save it again.")
