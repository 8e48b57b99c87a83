"""How often the signal's test of a stated reference is right: `python -m benchmarks.references BIDS_DIR...`.

Each recording is set against one of its own channels, which is then a true reference. As it was recorded, and
against the average, that channel is a stale one.
"""

import sys
from collections import Counter
from pathlib import Path

from bids_psyclass.dataset.index import Dataset
from bids_psyclass.dataset.recordings import open_recording
from bids_psyclass.settings.options import Cleaning, Eyes, Selection
from bids_psyclass.signal.cleaning.loading import load
from bids_psyclass.signal.cleaning.plausibility import reference_evidence
from bids_psyclass.signal.filtering import band_pass

SITES = {"Cz": "midline", "Pz": "midline", "F3": "lateral", "O1": "lateral", "T7": "lateral"}


def main(roots: list[Path]) -> None:
    tried, doubted, suggested = Counter[tuple[str, str]](), Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for file in (file for root in roots for file in Dataset(root).select(Selection(), {}, "auto")):
        signal = band_pass(load(open_recording(file, Eyes(), Cleaning()).source, 128, 45).signal, 0.5, 45)
        for site, region in SITES.items():
            place, others = signal.montage.names.index(site), [name for name in signal.montage.names if name != site]
            for truth, against in (("true", signal.data[place]), ("stale", 0), ("averaged", signal.data.mean(axis=0))):
                rest = signal.with_data(signal.data - against).picked(others)
                evidence = reference_evidence(rest, signal.montage.positions[place])
                tried[region, truth] += 1
                doubted[region, truth] += evidence.contradicts
                suggested[region, truth] += evidence.suggests
    for key, n in tried.items():
        print(*key, f"n = {n}: doubted {doubted[key] / n:.1%}, taken unstated {suggested[key] / n:.1%}")


if __name__ == "__main__":
    main(list(map(Path, sys.argv[1:])))
