"""t-maps of eLORETA band power, each class against the first, corrected by max-T permutation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bids_psyclass.analysis.data import Data
from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.execution.runner import Runner
from bids_psyclass.explain import sources
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.recordings import CleanRecording

TABLES: dict[str, type] = {}


@dataclass(frozen=True, eq=False)
class SourceMaps:
    """The maps are by the class's place, and have the shape (n_bands, n_points)."""

    t: dict[int, FloatArray]
    p: dict[int, FloatArray]
    bands: Sequence[Band]


def compute(data: Data, runner: Runner, source_maps: bool, random_seed: int) -> SourceMaps | None:
    """Map each class that shares a site with the first."""
    if not source_maps or not (eeg := data.eeg):
        return None
    power = np.array(
        list(runner.map(partial(_log_relative_power, eeg.channels, eeg.bands), eeg.recordings, "Source power"))
    )
    sites, labels = np.unique(data.sites, return_inverse=True)[1], data.target.class_index
    (first, *others), maps = data.target.present, SourceMaps({}, {}, eeg.bands)
    for label in others:
        if set(sites[labels == label]) & set(sites[labels == first]):
            chosen, blocks = data.target.comparable(np.isin(labels, (first, label)), sites)
            found = sources.t_map(power[chosen], labels[chosen] == label, blocks, random_seed)
            maps.t[label], maps.p[label] = (values.reshape(-1, len(eeg.bands)).T for values in found)
    return maps


def _log_relative_power(
    channels: ModelChannels, bands: Sequence[Band], recordings: Sequence[CleanRecording]
) -> FloatArray:
    return sources.log_relative(sources.source_power(channels.mean_cross_spectrum(recordings), bands)).ravel()
