"""The tables that have a column a marker, and what each marker is."""

from collections.abc import Sequence

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.storage import table_bytes
from bids_psyclass.errors import capitalised
from bids_psyclass.signal.markers.groups import measure_of
from bids_psyclass.signal.markers.places import WHOLE_HEAD, measure_and_place

UNIT_COLUMNS = {
    "participant_id": "The participant's id, or the first of their ids",
    "dataset": "The dataset that the id belongs to",
    "site": "The recording site",
    "diagnosis": "The participant's class",
    "session": "The sessions that are taken together, joined by |",
    "task": "The tasks that are taken together, joined by |",
}


def marker_in_words(marker: str) -> str:
    """Describe a marker, as in 'relative theta power in the frontal region'."""
    measure, place = measure_and_place(marker)
    band = measure.partition("_")[2]
    return f"{measure_of(marker).words.format(band)} {_place_in_words(place)}"


def measure_label(measure: str) -> str:
    """Name a measure, with its band if it has one, as an axis or a row of maps does."""
    words = measure_of(measure).words.format(measure.partition("_")[2])
    words = " ".join(words.removeprefix("the ").split())
    return words if words[1:2].isupper() else capitalised(words)


def _place_in_words(place: str) -> str:
    if place == WHOLE_HEAD:
        return "over the whole head"
    return f"in the {place} region" if place.islower() else f"at {place}"


def marker_descriptions(markers: Sequence[str], deviations: bool) -> dict[str, str]:
    """Describe each marker with its unit, for a table's sidecar."""
    units = {name: "standard deviations from the norm" if deviations else measure_of(name).unit for name in markers}
    return {name: f"{capitalised(marker_in_words(name))} ({unit})" for name, unit in units.items()}


def wide_bytes(
    columns: Sequence[str], who: Sequence[Sequence[object]], markers: Sequence[str], values: FloatArray
) -> bytes:
    """Write a table with a column a marker. Rows are formatted whole, since a large cohort has millions of cells."""
    header, *leads = table_bytes([*columns, *markers], who).splitlines()
    pattern, finite = "\t%.6g" * len(markers), np.where(np.isfinite(values), values, np.nan)
    rows = (
        lead + (pattern % tuple(row.tolist())).replace("nan", "n/a").encode()
        for lead, row in zip(leads, finite, strict=True)
    )
    return b"\n".join([header, *rows, b""])
