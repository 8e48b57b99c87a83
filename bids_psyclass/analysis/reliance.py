"""Whether what a model relies on looks like muscle or eye activity."""

from collections.abc import Sequence

import numpy as np

from bids_psyclass.analysis.checks import Check
from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.bands import Band
from bids_psyclass.errors import listing
from bids_psyclass.signal.montage import Montage

#: A region counts if it holds this share of the evidence, and so many times its share of the map.
_LEAST_SHARE, _LEAST_EXCESS = 0.3, 2.0


def band_differences(shares: FloatArray, labels: IntArray) -> FloatArray:
    """How much each band differs between classes; shape (n_channels, n_bands), from (n_people, n_bands, n_channels).

    A rise in one band lowers the others' shares, so each counts from its channel's median band.
    """
    logs = np.log(shares + 1e-9)
    logs -= logs.mean(axis=0)
    logs -= np.median(logs, axis=1, keepdims=True)
    return np.var([logs[labels == label].mean(axis=0) for label in np.unique(labels)], axis=0).T


def check_reliance(
    model: str, occlusion: FloatArray, differences: FloatArray, montage: Montage, bands: Sequence[Band]
) -> list[Check]:
    """Occlusion, as a mean over classes, says which channels count, and with `band_differences` in which band."""
    sideways, forward, upward = montage.positions.T
    rim = upward < 0.3
    lows, highs = np.array([(band.low, band.high) for band in bands]).T
    regions = {
        "muscle": (
            "fast activity, which at the scalp is mostly muscle",
            np.outer(rim & (np.abs(sideways) > 0.7), highs > 20) | (lows >= 25),
        ),
        "eyes": ("slow activity near the eyes", np.outer(rim & (forward > 0.5), highs <= 4.5)),
    }
    # Squares keep many small values from outweighing the few that decide.
    evidence, checks = np.fmax(occlusion, 0), []
    within = evidence * differences
    weights = evidence.sum(axis=1, keepdims=True) ** 2 * within / (within.sum(axis=1, keepdims=True) + 1e-30)
    for name, (wording, region) in regions.items():
        if not region.any() or region.all():
            continue
        share = float(weights[region].sum() / weights.sum()) if weights.any() else 0.0
        if share >= min(max(_LEAST_SHARE, _LEAST_EXCESS * region.mean()), 0.7):
            inside = np.where(region, weights, 0)
            strongest = [montage.names[i] for i in np.argsort(-inside.sum(axis=1))[:3] if inside[i].any()]
            extent = f"{share:.0%} of what it relies on, most at {listing(strongest)}"
            detail = f"The {model} model leans on {wording}: {extent}."
            checks.append(Check(f"reliance:{name}", True, share, detail))
        else:
            checks.append(
                Check(f"reliance:{name}", False, share, f"The {model} model does not clearly lean on {wording}.")
            )
    return checks
