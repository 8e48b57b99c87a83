"""Whether what a model relies on looks like muscle or eye activity."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.data import Eeg
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.summaries import Summary
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.bands import Band
from bids_psyclass.signal.montage import Montage

#: A region counts if it holds this share of the evidence, and so many times its share of the map.
_LEAST_SHARE, _LEAST_EXCESS = 0.3, 2.0


@dataclass(frozen=True, kw_only=True)
class RelianceCheck(Check):
    """The value is the share of the model's evidence that lies where the artefact does."""

    model: str
    artefact: str
    strongest: tuple[str, ...]


def check_reliance(model: ModelResults, eeg: Eeg, summaries: Sequence[Summary]) -> Iterator[RelianceCheck]:
    """Weigh each channel by occlusion, and its bands also by how much they differ between the classes."""
    named, montage = [band.name for band in eeg.bands], eeg.channels.montage
    if not model.explanations.by_method or not all(band.name in named for band in eeg.model_bands):
        return
    evidence = np.fmax(np.mean([maps.mean for maps in model.stability("occlusion").values()], axis=0), 0)
    differences = _band_differences(np.array([item.band_shares for item in summaries]), model.target.class_index)
    within = evidence * differences[:, [named.index(band.name) for band in eeg.model_bands]]
    # Squares keep many small values from outweighing the few that decide.
    weights = evidence.sum(axis=1, keepdims=True) ** 2 * within / (within.sum(axis=1, keepdims=True) + 1e-30)
    for artefact, region in _artefact_regions(montage, eeg.model_bands).items():
        if region.any() and not region.all():
            share = float(weights[region].sum() / weights.sum()) if weights.any() else 0.0
            inside = np.where(region, weights, 0)
            yield RelianceCheck(
                name=f"reliance:{artefact}",
                warns=bool(share >= min(max(_LEAST_SHARE, _LEAST_EXCESS * region.mean()), 0.7)),
                value=share,
                model=model.name,
                artefact=artefact,
                strongest=tuple(montage.names[i] for i in np.argsort(-inside.sum(axis=1))[:3] if inside[i].any()),
            )


def _artefact_regions(montage: Montage, bands: Sequence[Band]) -> dict[str, BoolArray]:
    """Mark where each artefact shows; shape (n_channels, n_bands)."""
    sideways, forward, upward = montage.positions.T
    rim, (lows, highs) = upward < 0.3, np.array([(band.low, band.high) for band in bands]).T
    return {
        "muscle": np.outer(rim & (np.abs(sideways) > 0.7), highs > 20) | (lows >= 25),
        "eyes": np.outer(rim & (forward > 0.5), highs <= 4.5),
    }


def _band_differences(shares: FloatArray, labels: IntArray) -> FloatArray:
    """Measure how much each band differs between classes; (n_channels, n_bands), from (n_rows, n_bands, n_channels).

    A rise in one band lowers the others' shares, so each counts from its channel's median band.
    """
    logs = np.log(shares + 1e-9)
    logs -= logs.mean(axis=0)
    logs -= np.median(logs, axis=1, keepdims=True)
    return np.var([logs[labels == label].mean(axis=0) for label in np.unique(labels)], axis=0).T
