"""What a participant's page says and draws of their deviations from a norm."""

import math
import re
from collections.abc import Iterable
from typing import Any

from bids_psyclass.analysis.saved_norm import NormLimit, SavedNorm
from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.markers import marker_in_words
from bids_psyclass.signal.markers.places import measure_and_place, places_of
from bids_psyclass.signal.montage import Montage
from bids_psyclass.statistics.intervals import Z
from bids_psyclass.statistics.norms import share_beyond

_N_LARGEST = 3
_LIMITS = {
    NormLimit.AGE_OUTSIDE: (
        "This participant's age lies outside the norm's {0:g} to {2:g} years, so a deviation may come from age."
    ),
    NormLimit.AGE_UNKNOWN: "The age of this participant is unknown, so a deviation may come from age.",
    NormLimit.CONTROLS_AGE_UNKNOWN: "The age of the controls is unknown, so a deviation may come from age.",
    NormLimit.SITE_UNKNOWN: (
        "The norm has too few controls of this site, or none, so a deviation may come from the site."
    ),
}


def shown_deviations(
    norm: SavedNorm, values: FloatArray, montage: Montage, limits: Iterable[NormLimit]
) -> dict[str, Any]:
    """Pick the measures that every channel has, without those of graphs, and put the limits in words."""
    markers = norm.record.markers
    rounded = {
        name: round(value, 2) if math.isfinite(value) else None
        for name, value in zip(markers, values.tolist(), strict=True)
    }
    measures = dict.fromkeys(
        measure_and_place(name)[0] for name in markers if not re.search("clustering|efficiency", name)
    )
    channels = places_of(montage).names[-len(montage) :]
    return {
        "Maps": {
            name: [rounded[f"{name}_{channel}"] for channel in channels]
            for name in measures
            if f"{name}_{channels[0]}" in rounded
        },
        "Largest": _largest({name: z for name, z in rounded.items() if z and abs(z) > Z}),
        "Beyond": share_beyond(values),
        "Positions": montage.rounded(),
        "Warnings": [_LIMITS[limit].format(*norm.norm.ages) for limit in limits],
    }


def _largest(deviations: dict[str, float]) -> list[str]:
    """Put the largest deviations in words, each measure at one place only."""
    first = dict[str, str]()
    for name in sorted(deviations, key=lambda name: -abs(deviations[name])):
        first.setdefault(measure_and_place(name)[0], name)
    return [
        f"{marker_in_words(name)} is {'high' if deviations[name] > 0 else 'low'} (z = {deviations[name]:+.1f})"
        for name in list(first.values())[:_N_LARGEST]
    ]
