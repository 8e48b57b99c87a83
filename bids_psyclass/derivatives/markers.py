"""The tables that have a column a marker, and what each marker is."""

from collections.abc import Sequence

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.recording_files import MEASURE_NAMES
from bids_psyclass.derivatives.storage import table_bytes
from bids_psyclass.errors import capitalised
from bids_psyclass.signal.markers.places import WHOLE_HEAD, measure_and_place

UNIT_COLUMNS = {
    "participant_id": "The person's id, or the first of their ids",
    "dataset": "The dataset that the id belongs to",
    "site": "The recording site",
    "diagnosis": "The person's class",
    "session": "The sessions that are taken together, joined by |",
    "task": "The tasks that are taken together, joined by |",
}
#: Each measure in words, with {} for its band, and its unit.
_MEASURES = {
    "abspower": ("absolute {} power", "log10 of µV²"),
    "relpower": ("relative {} power", "share of all named bands"),
    "alphapeak": ("the alpha peak's frequency", "Hz"),
    "thetabeta": ("the ratio of theta to beta", "log10"),
    "exponent": ("the aperiodic exponent", "over 2–40 Hz"),
    "offset": ("the aperiodic offset", "log10 of µV²/Hz"),
    "peakpower": ("the {} peak above the aperiodic part", "log10; 0 without a peak"),
    "asymmetry": ("{} asymmetry", "natural log of F4 over F3"),
    "permen": ("permutation entropy", "0 to 1"),
    "lzc": ("Lempel-Ziv complexity", "1 for noise"),
    "dfa": ("the fluctuation exponent of the {} envelope", "over 1–5 s"),
    "duration": ("the duration of microstate {}", "ms"),
    "occurrence": ("the occurrence of microstate {}", "a second"),
    "coverage": ("the coverage of microstate {}", "share of the time"),
} | {
    f"{measure}{kind}": (f"the {kind or 'mean strength'} of {{}} {measure}", name)
    for measure, name in MEASURE_NAMES.items()
    for kind in ("", "clustering", "efficiency")
}


def marker_in_words(marker: str) -> str:
    measure, place = measure_and_place(marker)
    kind, _, band = measure.partition("_")
    return f"{_MEASURES[kind][0].format(band)} {_place_in_words(place)}"


def _place_in_words(place: str) -> str:
    if place == WHOLE_HEAD:
        return "over the whole head"
    return f"in the {place} region" if place.islower() else f"at {place}"


def marker_descriptions(markers: Sequence[str], deviations: bool) -> dict[str, str]:
    units = {
        name: "standard deviations from the norm" if deviations else _MEASURES[name.split("_")[0]][1]
        for name in markers
    }
    return {name: f"{capitalised(marker_in_words(name))} ({unit})" for name, unit in units.items()}


def wide_bytes(
    columns: Sequence[str], who: Sequence[Sequence[object]], markers: Sequence[str], values: FloatArray
) -> bytes:
    """One format for a whole row, since a large cohort has millions of cells."""
    header, *leads = table_bytes([*columns, *markers], who).splitlines()
    pattern, finite = "\t%.6g" * len(markers), np.where(np.isfinite(values), values, np.nan)
    rows = (
        lead + (pattern % tuple(row.tolist())).replace("nan", "n/a").encode()
        for lead, row in zip(leads, finite, strict=True)
    )
    return b"\n".join([header, *rows, b""])
