"""Expected failures. Each has a message with the file, the cause and the fix, and a BIDS Apps exit code."""

import difflib
import importlib.util
from collections.abc import Iterable, Sequence


class PsyclassError(Exception):
    """An expected failure. `exit_code` is what the command line exits with."""

    exit_code = 1


class NotBidsError(PsyclassError):
    """The input is not a BIDS dataset."""

    exit_code = 16


class UnknownLevelError(PsyclassError):
    """The analysis level is unknown."""

    exit_code = 17


class NoMatchError(PsyclassError):
    """The selection matches no recording."""

    exit_code = 18


class UsageError(PsyclassError):
    """An option is wrong, or conflicts with the settings recorded in the output folder."""

    exit_code = 64


class NoInputError(UsageError):
    """A model has nothing to read in the band or channels that it is shown."""


class DataError(PsyclassError):
    """A table or a recording cannot be used."""

    exit_code = 65


class NotFetchedError(DataError):
    """A file only stands in for content that is kept elsewhere."""


class NoDiagnosisError(DataError):
    """No column is named as the diagnosis, and none has a usual name."""


class MissingInputError(PsyclassError):
    """An input file or folder does not exist."""

    exit_code = 66


class CannotCreateError(PsyclassError):
    """The output folder cannot be created."""

    exit_code = 73


class StorageError(PsyclassError):
    """Reading or writing failed, or a worker was killed."""

    exit_code = 74


def missing_extra(module: str, extra: str) -> str | None:
    """Say how to install an optional module; None if it is installed."""
    found = importlib.util.find_spec(module)
    return None if found else f"the {extra} extra, which is not installed. Install bids_psyclass[{extra}]."


def lacks_memory(error: BaseException) -> bool:
    """Whether an error means lack of memory. CUDA's libraries and PyTorch's allocator say so only in its text."""
    signs = ("out of memory", "_ALLOC_FAILED", "can't allocate memory")
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in signs)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items by commas, cut short so that a message stays readable."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def in_words(items: Sequence[str], joiner: str = "and") -> str:
    """Join items as in 'a, b and c'."""
    return f"{', '.join(items[:-1])} {joiner} {items[-1]}" if len(items) > 1 else "".join(items)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def p_in_words(p: float) -> str:
    """Format a p-value, with enough digits to show its side of 0.05."""
    if p < 0.01:
        return "p < 0.01"
    return f"p = {p:.3f}" if 0.045 <= p < 0.055 else f"p = {p:.2f}"


def counted(n: int, singular: str, plural: str = "") -> str:
    """Format a count with its noun: '1 site', '3 sites'."""
    return f"{n:,} {singular if n == 1 else plural or singular + 's'}"


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """Suggest the nearest known word in a sentence; empty if none is near."""
    nearest = difflib.get_close_matches(wrong, list(known), n=1, cutoff=0.5)
    return f" Did you mean {nearest[0]}?" if nearest else ""
