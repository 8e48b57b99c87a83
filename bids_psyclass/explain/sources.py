"""eLORETA band power from a cross-spectrum, on the fsaverage template that MNE ships, and maps of group differences.

The head is four concentric spheres, stretched to fit the template's scalp. With few electrodes and no anatomy
of the participant, a map shows a lobe, not a structure.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import Delaunay

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.bands import Band
from bids_psyclass.signal.measures.spectra import WINDOW_S, CrossSpectrum
from bids_psyclass.signal.montage import Montage, standard_positions
from bids_psyclass.statistics.significance import shuffled

SPACING_MM = 10.0
PERMUTATIONS = 1000
_RADIUS_M, _DEEPEST_SHELL, _LAMBDA2 = 0.09, 0.88, 1 / 9


@cache
def _head() -> tuple[FloatArray, FloatArray]:
    """Build the source grid inside the template's skull, in MNI305 millimetres and in the unit sphere."""
    electrodes = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    names = [name for name in electrodes if name in standard_positions() and standard_positions()[name][2] > -0.1]
    on_sphere = np.array([[*standard_positions()[name], 1] for name in names])
    stretch = np.linalg.lstsq(on_sphere, 1000 * np.array([electrodes[name] for name in names]), rcond=None)[0]
    skull_file = Path(mne.__file__).parent / "data" / "fsaverage" / "fsaverage-inner_skull-bem.fif"
    skull = 1000 * mne.read_bem_surfaces(skull_file, verbose="error")[0]["rr"]
    axis = np.arange(-120, 121, SPACING_MM)
    grid = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1).reshape(-1, 3)
    inside = (grid - stretch[3]) @ np.linalg.inv(stretch[:3])
    kept = (Delaunay(skull[::4]).find_simplex(grid) >= 0) & (np.linalg.norm(inside, axis=1) < _DEEPEST_SHELL)
    return grid[kept], inside[kept]


def grid_mm() -> FloatArray:
    return _head()[0]


@lru_cache(4)
def _kernel(montage: Montage) -> FloatArray:
    """Compute the eLORETA kernel, from µV in any reference to nAm; shape (n_points, 3, n_channels)."""
    points = _RADIUS_M * _head()[1]
    with mne.use_log_level("error"):
        info = mne.create_info(list(montage.names), 100.0, "eeg")
        positions = dict(zip(montage.names, _RADIUS_M * montage.positions, strict=True))
        info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
        units = mne.EvokedArray(1e-6 * np.eye(len(montage)), info).set_eeg_reference(projection=True)
        space = mne.setup_volume_source_space(pos={"rr": points, "nn": np.tile([0.0, 0, 1], (len(points), 1))})
        forward = mne.make_forward_solution(info, None, space, mne.make_sphere_model((0, 0, 0), _RADIUS_M), meg=False)
        inverse = mne.minimum_norm.make_inverse_operator(
            units.info, forward, mne.make_ad_hoc_cov(info), loose=1.0, depth=None
        )
        return 1e9 * mne.minimum_norm.apply_inverse(units, inverse, _LAMBDA2, "eLORETA", pick_ori="vector").data


def source_power(csd: CrossSpectrum, bands: Sequence[Band]) -> FloatArray:
    """Estimate band power at each grid point, summed over directions, in nAm²; shape (n_points, n_bands)."""
    kernel = _kernel(csd.montage)
    flat = kernel.reshape(-1, kernel.shape[2])
    by_band = [((flat @ csd.within(band).real.sum(axis=0)) * flat).sum(axis=1) for band in bands]
    return np.transpose(by_band).reshape(len(kernel), 3, -1).sum(axis=1) / WINDOW_S


def log_relative(power: FloatArray) -> FloatArray:
    """Take the log of power relative to its mean over all points and bands, so that the gain does not matter."""
    return np.log(power / power.mean() + 1e-12).astype(np.float32)


def t_map(values: FloatArray, cases: BoolArray, sites: IntArray, seed: int) -> tuple[FloatArray, FloatArray]:
    """Compute Student's t of cases against the others within sites, with corrected p-values (max-T permutation).

    `values` has shape (n_people, n_values). All results are 0 and 1 where no site has both groups.
    """
    residuals, designs = (
        values.copy(),
        np.array([shuffled(cases.astype(int), sites, seed, n) for n in range(PERMUTATIONS + 1)], np.float32),
    )
    for site in np.unique(sites):
        residuals[sites == site] -= residuals[sites == site].mean(axis=0)
        designs[:, sites == site] -= designs[:, sites == site].mean(axis=1, keepdims=True)
    correlations = designs @ residuals / (np.linalg.norm(designs[0]) * np.linalg.norm(residuals, axis=0) + 1e-12)
    degrees = max(len(values) - len(np.unique(sites)) - 1, 1)
    t = correlations[0] * np.sqrt(degrees / np.maximum(1 - correlations[0] ** 2, 1e-6))
    largest = np.sort(np.abs(correlations).max(axis=1))
    return t, 1 - np.searchsorted(largest, np.abs(correlations[0]) - 1e-6) / len(largest)
