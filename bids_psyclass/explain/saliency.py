"""Run every explanation that suits a model on held-out participants."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.bands import Band
from bids_psyclass.derivatives.tables import SaliencyRow
from bids_psyclass.explain.occlusion import occlusion
from bids_psyclass.models.base import ExampleSet, Model
from bids_psyclass.models.scoring import some

#: The explanations of shape (n_channels, n_bands). Channel occlusion has the one band `all`.
SALIENCY_METHODS = ("occlusion", "gradcam", "channel_occlusion")
ALL = Band("all", 0, np.inf)


def explain(
    model: Model, participants: ExampleSet, labels: IntArray, bands: Sequence[Band], usual: ExampleSet | None = None
) -> dict[str, FloatArray]:
    """Compute each participant's explanations by method, averaged over some windows. `usual` gives the baseline.

    There are none for a model whose input belongs to no channel or band.
    """
    chosen = [some(examples, model.explained_windows) for examples in participants.examples]
    counts = np.array(list(map(len, chosen)))
    examples, targets = np.concatenate(chosen), np.repeat(labels, counts)
    found = {"occlusion": occlusion(model, examples, targets, bands)}
    if model.window_s or model.setup.markers:
        found["channel_occlusion"] = occlusion(model, examples, targets, [ALL])
    if all(np.isnan(values).all() for values in found.values()):
        return {}
    if model.window_s:
        from bids_psyclass.explain import gradients

        if "gradcam" in model.explanations:
            found |= gradients.gradcam(model, examples, targets, bands)
        inner = {"connectivity": gradients.learned_connectivity, "weights": gradients.region_weights}
        for name in inner.keys() & set(model.explanations):
            if usual is not None:
                baseline = np.concatenate([some(examples, 2) for examples in usual.examples])
                found |= inner[name](model, examples, targets, baseline)
    starts = np.cumsum(counts) - counts
    return {name: (np.add.reduceat(values, starts).T / counts).T for name, values in found.items()}


def bands_of(method: str, bands: Sequence[Band]) -> Sequence[Band]:
    return [ALL] if method == "channel_occlusion" else bands


def class_means(values: FloatArray, labels: IntArray, classes: Sequence[str]) -> Iterator[tuple[str, FloatArray]]:
    return ((classes[label], values[labels == label].mean(axis=0)) for label in np.unique(labels))


def saliency_rows(
    model: str,
    explained: Mapping[str, FloatArray],
    labels: IntArray,
    classes: Sequence[str],
    channels: Sequence[str],
    bands: Sequence[Band],
) -> Iterator[SaliencyRow]:
    for method in SALIENCY_METHODS:
        if (values := explained.get(method)) is not None:
            method_bands = bands_of(method, bands)
            for name, mean in class_means(values, labels, classes):
                yield from (
                    SaliencyRow(model, method, name, channels[c], method_bands[b].name, float(value))
                    for (c, b), value in np.ndenumerate(mean)
                )
