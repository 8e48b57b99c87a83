"""Explanations that look inside a network: Grad-CAM, learned connectivity, and SparNet's weights.

Each fold's network has its own order and signs of maps, so every result is summed over the maps.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.bands import Band
from bids_psyclass.models.parts.devices import reproducibly
from bids_psyclass.models.parts.training import batches

Step = Callable[[torch.Tensor], torch.Tensor]


def _evidence(
    model: Any, inner: Step, outer: Step, examples: FloatArray, labels: IntArray, usual: FloatArray
) -> FloatArray:
    """Attribute the output to each value of `inner`: its gradient times its distance from the baseline `usual`.

    That is what the value adds to the log odds of the example's label, to first order. The baseline may differ by
    example.
    """
    usual = np.broadcast_to(usual, (len(examples), *usual.shape[1:]))
    parts: list[FloatArray] = []
    with reproducibly(0):
        for batch in batches(model.module, examples):
            with torch.no_grad():
                values = inner(batch)
            logits = model.module.head(outer(values.requires_grad_()))
            if logits.shape[1] == 1:
                logits = torch.cat([0 * logits, float(model.scale[1]) * logits], dim=1)
            rows = sum(map(len, parts)) + np.arange(len(batch))
            targets = torch.as_tensor(labels[rows], device=batch.device)
            margins = (logits - logits.mean(dim=1, keepdim=True))[torch.arange(len(batch)), targets]
            (gradient,) = torch.autograd.grad(margins.sum() * logits.shape[1] / (logits.shape[1] - 1), values)
            parts.append(gradient.cpu().numpy() * (values.detach().cpu().numpy() - usual[rows]))
    return np.concatenate(parts)


def _evidence_against(
    model: Any, inner: Step, outer: Step, examples: FloatArray, labels: IntArray, reference: FloatArray
) -> FloatArray:
    return _evidence(
        model, inner, outer, examples, labels, model.read_out(inner, reference).mean(axis=0, keepdims=True)
    )


def gradcam(model: Any, examples: FloatArray, labels: IntArray, bands: Sequence[Band]) -> dict[str, FloatArray]:
    """Compute Grad-CAM at the last layer with a channel axis: (n_examples, n_channels, n_bands), and by frequency.

    Plain Grad-CAM averages the gradient over positions, which suits networks that end in global pooling. This
    one weighs every channel differently, so the gradient is kept for each position.
    """
    layers = model.module
    usual = model.read_out(layers.maps, model.usual_at_level_of(examples))
    evidence = _evidence(model, layers.maps, layers.from_maps, examples, labels, usual).sum(axis=1)
    inside = [band.holds(model.freqs) for band in bands]
    by_band = np.stack([evidence[:, in_band].sum(axis=1) for in_band in inside], axis=-1).clip(min=0)
    return {
        "gradcam": np.where(np.any(inside, axis=1), by_band, np.nan),
        "gradcam_by_frequency": evidence.mT.clip(min=0),
    }


def learned_connectivity(
    model: Any, examples: FloatArray, labels: IntArray, reference: FloatArray
) -> dict[str, FloatArray]:
    """Compute the attention matrices' root mean square and attributions; each (n_examples, n_channels, n_channels)."""
    layers = model.module
    return {
        "connectivity": model.read_out(lambda batch: layers.matrices(batch).square().mean(dim=1).sqrt(), examples),
        "connectivity_evidence": _evidence_against(
            model, layers.matrices, layers.branches, examples, labels, reference
        ).sum(axis=1),
    }


def region_weights(model: Any, examples: FloatArray, labels: IntArray, reference: FloatArray) -> dict[str, FloatArray]:
    """Read the squeeze-and-excitation weights of channels and regions, and the attribution of each."""
    layers = model.module
    channels = np.full(examples.shape[:2], np.nan)
    gates = model.read_out(
        lambda batch: torch.cat([block.weights(rows) for block, rows in layers.by_region(batch)], 1), examples
    )
    channels[:, np.concatenate(layers.members)] = gates
    return {
        "channel_weight": channels,
        "region_weight": model.read_out(lambda batch: layers.overall.weights(layers.maps(batch)), examples),
        "channel_weight_evidence": _evidence_against(
            model, torch.clone, layers.features, examples, labels, reference
        ).sum(axis=2),
        "region_weight_evidence": _evidence_against(
            model, layers.maps, lambda maps: layers.overall(maps)[:, 0], examples, labels, reference
        ).sum(axis=2),
    }
