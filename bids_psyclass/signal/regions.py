"""Five regions of the scalp."""

import numpy as np

from bids_psyclass.signal.montage import Montage, standard_positions

#: A channel belongs to the region of the nearest of these positions.
_LANDMARKS = {
    "central": "C3 Cz C4 FC1 FC2 CP1 CP2",
    "frontal": "Fp1 Fp2 F7 F3 Fz F4 F8",
    "occipital": "O1 Oz O2",
    "parietal": "P3 Pz P4",
    "temporal": "T7 T8 P7 P8",
}
#: The 73 electrodes of the 128-channel Geodesic net that Deng et al. 2022 use, corrected by mirror symmetry.
_NET = {
    "central": (36, 104, 30, 105, 41, 103, 37, 87, 42, 93, 47, 98),
    "frontal": (19, 4, 22, 9, 24, 124, 27, 123, 32, 1, 33, 122, 15, 11, 6, 13, 112, 29, 111, 28, 117, 38, 121, 34, 116),
    "occipital": (70, 83, 71, 76, 69, 89, 74, 82, 73, 88, 75, 81),
    "parietal": (52, 92, 60, 85, 51, 97, 67, 77, 59, 91, 72, 62),
    "temporal": (58, 96, 45, 108, 44, 114, 46, 102, 57, 100, 50, 101),
}  # fmt: skip


def regions(montage: Montage) -> dict[str, list[int]]:
    """Find the indices of each region's channels. A region without a channel is left out."""
    net = {region: [f"E{number}" for number in numbers] for region, numbers in _NET.items()}
    if "E130" not in montage.names and all(name in montage.names for names in net.values() for name in names):
        return {region: montage.indices(names) for region, names in net.items()}
    landmarks = [np.array([standard_positions()[name] for name in names.split()]) for names in _LANDMARKS.values()]
    nearest = np.argmax([(montage.positions @ points.T).max(axis=1) for points in landmarks], axis=0)
    return {region: np.flatnonzero(nearest == i).tolist() for i, region in enumerate(_LANDMARKS) if i in nearest}
