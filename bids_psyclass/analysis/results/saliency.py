"""What each model relies on, by class: occlusion, Grad-CAM and attention weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.analysis.data import Data, Eeg
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About, GroupSaliencyRow
from bids_psyclass.explain.saliency import SALIENCY_METHODS, bands_of, class_means
from bids_psyclass.signal.regions import regions


@dataclass(frozen=True)
class AttentionRow:
    model: str = column(About.MODEL)
    kind: str = column(
        "connectivity, channel_weight or region_weight; with _evidence, what these add to the class's log odds"
    )
    class_: str = column(About.CLASS)
    name: str = column("The channel or region")
    other: str | None = column("The second channel of a connection")
    value: float = column("The mean over the class's held-out participants")


@dataclass(frozen=True)
class GradCamRow:
    model: str = column(About.MODEL)
    class_: str = column(About.CLASS)
    channel: str = column(About.CHANNEL)
    frequency: float = column("Frequency in Hz")
    value: float = column("Evidence for the class, as a mean over its held-out participants")


TABLES = {"saliency": GroupSaliencyRow, "attention": AttentionRow, "gradcam": GradCamRow}


@dataclass(frozen=True)
class Saliency:
    saliency: list[GroupSaliencyRow]
    attention: list[AttentionRow]
    gradcam: list[GradCamRow]


def compute(data: Data, models: Sequence[ModelResults]) -> Saliency | None:
    """Average the explanations that cross-validation made of its test observations."""
    if not data.eeg:
        return None
    return Saliency(
        [row for model in models for row in _maps(model, data.eeg)],
        [row for model in models for row in _attention(model)],
        [row for model in models for row in _gradcam(model)],
    )


def _maps(model: ModelResults, eeg: Eeg) -> Iterator[GroupSaliencyRow]:
    channels = eeg.channels.montage.names
    for method in (method for method in SALIENCY_METHODS if method in model.explanations.by_method):
        bands = bands_of(method, eeg.model_bands)
        for name, maps in model.stability(method).items():
            for at in np.ndindex(maps.mean.shape):
                value, low, high, agreement = (
                    float(part[at]) for part in (maps.mean, maps.low, maps.high, maps.agreement)
                )
                stable = None if np.isnan(value) else str(bool(maps.stable[at])).lower()
                yield GroupSaliencyRow(
                    model.name, method, name, channels[at[0]], bands[at[1]].name, value, low, high, agreement, stable
                )


def _attention(model: ModelResults) -> Iterator[AttentionRow]:
    montage, explained = model.candidate.setup.montage, model.explanations
    bases = [base for base in ("connectivity", "channel_weight", "region_weight") if base in explained.by_method]
    for kind in (f"{base}{ending}" for base in bases for ending in ("", "_evidence")):
        names = list(regions(montage)) if kind.startswith("region") else montage.names
        for name, mean in class_means(explained.by_method[kind], explained.labels, model.target.classes):
            for (first, *second), value in np.ndenumerate(mean):
                yield AttentionRow(
                    model.name, kind, name, names[first], names[second[0]] if second else None, float(value)
                )


def _gradcam(model: ModelResults) -> Iterator[GradCamRow]:
    setup, explained = model.candidate.setup, model.explanations
    if (values := explained.by_method.get("gradcam_by_frequency")) is not None:
        for name, mean in class_means(values, explained.labels, model.target.classes):
            for (channel, step), value in np.ndenumerate(mean):
                yield GradCamRow(
                    model.name, name, setup.montage.names[channel], np.ceil(setup.band.low) + step, float(value)
                )
