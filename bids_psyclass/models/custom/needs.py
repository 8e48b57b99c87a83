"""The input that a user's network was made for, as options that hold unless the config file says otherwise."""

from collections.abc import Mapping
from typing import Any

from bids_psyclass.errors import UsageError
from bids_psyclass.models.custom.code import Code

#: A class or function states its needs in a dictionary of this name.
ATTRIBUTE = "input_options"
_AT_200_HZ = {"sfreq": 200.0}
_IN_TENTHS_OF_A_MILLIVOLT = {"scaling": "none", "unit_uv": 100.0}
#: Braindecode's encoders do not state how their published weights were trained.
_OF_BRAINDECODE: dict[str, dict[str, Any]] = {
    **dict.fromkeys(("Labram", "InterpolatedLaBraM", "CBraMod"), _AT_200_HZ | _IN_TENTHS_OF_A_MILLIVOLT),
    **dict.fromkeys(("BIOT", "InterpolatedBIOT", "CodeBrain", "EEGDINO", "REVE"), _AT_200_HZ),
    "LUNA": {"sfreq": 256.0, "window_s": 5.0},
}


def stated_needs(code: Code) -> dict[str, Any]:
    maker = code.load()
    maker = maker if hasattr(maker, ATTRIBUTE) else getattr(maker, "func", maker)
    stated = getattr(maker, ATTRIBUTE, {})
    if not isinstance(stated, Mapping):
        raise UsageError(f'{ATTRIBUTE} of {code.source} must be a dictionary, as in {{"sfreq": 200, "window_s": 4}}.')
    ancestors = (maker if isinstance(maker, type) else type(maker)).__mro__
    known = (_OF_BRAINDECODE.get(kind.__name__) for kind in ancestors if kind.__module__.startswith("braindecode."))
    return {**next(filter(None, known), {}), **stated}
