"""Turning recordings into a model's examples."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.model_record import MarkerSet
from bids_psyclass.execution.runner import Runner
from bids_psyclass.execution.store import ExampleStore
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.markers import MarkerPlan
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.models.base import Model


def marker_plan(markers: MarkerSet, channels: ModelChannels) -> MarkerPlan:
    whole = replace(channels, only=())
    return MarkerPlan(markers.groups, whole, markers.bands, markers.passband, markers.measures, None, markers.in_blocks)


def examples_of(model: Model, channels: ModelChannels, recordings: Sequence[CleanRecording]) -> FloatArray:
    """Prepare one observation's examples. One without recordings has none."""
    if not recordings:
        return np.empty(0)
    if model.setup.markers:
        return model.prepare([marker_plan(model.setup.markers, channels).markers(recordings)])
    read = channels.signal if model.window_s else channels.cross_spectrum
    return model.prepare([read(recording) for recording in recordings])


def store_examples(
    runner: Runner, model: Model, channels: ModelChannels, recordings: Sequence[Sequence[CleanRecording]], title: str
) -> ExampleStore:
    """Prepare and keep every observation's examples."""
    return runner.store(runner.map(partial(examples_of, model, channels), recordings, f"Inputs of {title}"), title)
