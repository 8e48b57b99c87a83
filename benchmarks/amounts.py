"""How far markers of connectivity depend on the amount of signal, in real recordings.

python -m benchmarks.amounts DERIVATIVES...
"""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bids_psyclass.bands import NAMED_BANDS, Band
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.markers import MarkerPlan
from bids_psyclass.features.recordings import InMemoryRecording
from bids_psyclass.signal.montage import standard_montage
from bids_psyclass.signal.recording import Signal, Span

BANDS, PASSBAND = tuple(Band(name, *edges) for name, edges in NAMED_BANDS.items()), Band("", 0.5, 45)
EIGHT = ("F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2")
SHORT_S = 30


def cut(signal: Signal, turn: int) -> Signal:
    """Keep one stretch of a signal. The stretch changes by turns, so that drowsiness does not pass for length."""
    start_s = SHORT_S * (turn % max(1, round(signal.duration_s / SHORT_S)))
    return signal.without([Span(0, start_s, "cut"), Span(start_s + SHORT_S, signal.duration_s, "cut")])


def differences(plan: MarkerPlan, pairs: Sequence[tuple[Signal, Signal]]) -> pd.Series:
    """Compute each marker's mean difference, short less whole, in standard deviations between participants."""
    short, whole = (
        pd.DataFrame([plan.markers([InMemoryRecording(signal, PASSBAND, BANDS, "average")]) for signal in signals])
        for signals in zip(*pairs, strict=True)
    )
    return (short - whole).mean() / np.sqrt((short.var() + whole.var()) / 2)


def main(folder: Path) -> None:
    signals = [names.signal() for names in find_derivatives(folder) if names.has_signal()]
    pairs = [(short, whole) for turn, whole in enumerate(signals) if (short := cut(whole, turn)).usable_s > 25]
    for montage, measures in ((signals[0].montage, ("coh", "wpli")), (standard_montage(EIGHT), ("coh",))):
        plan = MarkerPlan(("connectivity",), ModelChannels(montage, True), BANDS, PASSBAND, measures)
        found = {
            name: differences(replace(plan, in_blocks=in_blocks), pairs).abs()
            for name, in_blocks in (("whole recordings", False), ("blocks", True))
        }
        print(f"{folder.name}: {len(pairs)} recordings on {len(montage)} channels, absolute standardised difference")
        print(pd.DataFrame(found).groupby(lambda name: name.split("_")[0]).agg(["median", "max"]).round(2))


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        main(Path(argument))
