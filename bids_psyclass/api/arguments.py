"""Check the keyword options of the public functions, as the command line checks its flags."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from bids_psyclass.errors import DataError, UsageError, listing, suggestion
from bids_psyclass.settings.options import OPTIONS, Settings
from bids_psyclass.settings.resolve import build, gather

_NAMES = {option.flag: option.name for option in OPTIONS.values() if option.flag}
#: What stands for a file in Python.
_FILES = {
    "[bands]": "bands",
    "Name them with --site-column, or use --pool": "Give sites",
    "Leave the class out with --classes": "Leave the class out",
    "Leave it out with --classes": "Leave it out",
    " Choose two with --classes.": "",
    ", or leave participants out with --participant-label": "",
    "Give 10-20 names in channels.tsv, or positions in electrodes.tsv": "Give them 10-20 names, or set a montage",
    "Fix channels.tsv": "Set their types",
    "If it was another, give electrodes.tsv": "If it was another, set its montage",
    "in its name or events": "in its annotations",
    "its events": "its annotations",
}


class ArgumentError(UsageError, ValueError):
    """An argument of a public function is wrong. The message names it."""


def checked_options(
    function_name: str,
    options: Mapping[str, object],
    allowed: Collection[str],
    fixed: Mapping[str, object] | None = None,
) -> Settings:
    """Build settings from a function's keyword options and the defaults.

    An option that is None has its default. `fixed` holds settings that the function chooses itself.
    """
    for name in options:
        if name not in allowed:
            nearest = "" if name in OPTIONS else suggestion(name, allowed)
            raise ArgumentError(
                f"{function_name}() has no option {name}.{nearest} Its options are {listing(allowed, len(allowed))}."
            )
    try:
        return build(gather({**options, **(fixed or {})}))
    except UsageError as error:
        raise ArgumentError(f"{function_name}(): {in_python_words(str(error))}") from None


@contextmanager
def errors_in_python_words() -> Iterator[None]:
    """Raise the command line's errors of usage and data as errors of an argument."""
    try:
        yield
    except ArgumentError:
        raise
    except (DataError, UsageError) as error:
        raise ArgumentError(in_python_words(str(error))) from None


def in_python_words(message: str) -> str:
    """Reword a message of the command line for Python: `--l-freq` becomes `l_freq`."""
    for for_files, for_python in _FILES.items():
        message = message.replace(for_files, for_python)
    message = re.sub(r"\[models\.([\w-]+)\]", r"options of \1:", message).replace(": has no", " has no")
    message = re.sub(r"--(cv|harmonize|channels) (site|kfold|controls|all)\b", r"\1='\2'", message)
    return re.sub(r"--[a-z][a-z-]*[a-z]", lambda flag: _NAMES.get(flag[0], flag[0]), message)
