"""Sizes past which an input is refused before it is loaded."""

from bids_psyclass.errors import DataError

MAX_CHANNELS = 1024
MAX_SFREQ_HZ = 50_000
MAX_DURATION_S = 12 * 3600
MAX_TABLE_ROWS = 1_000_000
MAX_TEXT_BYTES = 200_000_000
#: Channels times samples of the cleaned signal: 256 channels at 512 Hz for an hour.
MAX_CLEANED_VALUES = 500_000_000


def require_within(what: str, value: float, limit: float, fix: str) -> None:
    if value > limit:
        raise DataError(f"{what} is {value:,.0f}, past the limit of {limit:,.0f}. {fix}")


def require_plausible_header(n_channels: int, sfreq: float = 1, duration_s: float = 0) -> None:
    fix = "Mend the header if it is wrong, or else split the recording."
    if n_channels < 1 or not sfreq > 0:
        raise DataError("its header gives no channels or no sampling rate. Restore the file from its source.")
    require_within("its number of channels", n_channels, MAX_CHANNELS, fix)
    require_within("its sampling rate in Hz", sfreq, MAX_SFREQ_HZ, fix)
    require_within("its length in seconds", duration_s, MAX_DURATION_S, fix)
