"""Turning recordings into a model's examples."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.model_record import MarkerSet
from bids_psyclass.errors import counted
from bids_psyclass.execution.runner import Runner
from bids_psyclass.execution.store import ExampleStore
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.markers import MarkerPlan
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.models.base import Model, Predictor, Setup

#: Segments help where examples are few and each segment still has a steady spectrum. They cost time for each row.
_MOST_WITH_SEGMENTS, _LEAST_WINDOWS_A_SEGMENT = 200, 6
_MOST_CHANNELS = 70


def marker_plan(markers: MarkerSet, channels: ModelChannels) -> MarkerPlan:
    whole = replace(channels, only=())
    return MarkerPlan(
        markers.groups,
        whole,
        markers.bands,
        markers.passband,
        markers.measures,
        None,
        markers.in_blocks,
        markers.definitions,
    )


def examples_of(model: Model, channels: ModelChannels, recordings: Sequence[CleanRecording]) -> FloatArray:
    """Prepare one observation's examples. One without recordings has none."""
    if not recordings:
        return np.empty(0)
    if model.setup.markers:
        return model.prepare([marker_plan(model.setup.markers, channels).markers(recordings)])
    if model.needs_signals():
        return model.prepare([channels.signal(recording) for recording in recordings])
    n, high = model.n_segments(model.setup), model.setup.normalised_over.high
    segments = zip(*(channels.segments(recording, n, high) for recording in recordings), strict=True)
    return np.concatenate([model.prepare(spectra) for spectra in segments])


def reads_signals(kind: type[Predictor], setup: Setup) -> bool:
    return issubclass(kind, Model) and bool(kind.needs_signals() or setup.markers or kind.n_segments(setup) > 1)


def reviewed_setup(
    kind: type[Model], setup: Setup, recordings: Sequence[Sequence[CleanRecording]]
) -> tuple[Setup, list[str]]:
    """Suit a new model's setup to a cohort, and give a clause on each option that has no effect.

    Everyone is cut into segments or nobody, since a segment's spectrum is noisier and would mark those who have them.
    """
    setup, remarks = kind.reviewed(setup)
    if (n := kind.n_segments(setup)) == 1:
        return setup, remarks
    whole, everyone = replace(setup, options={**setup.options, "segments": 1}), list(chain(*recordings))
    if "segments" not in setup.options and (
        len(recordings) > _MOST_WITH_SEGMENTS
        or len(setup.montage) > _MOST_CHANNELS
        or np.median([recording.n_windows() for recording in everyone]) < n * _LEAST_WINDOWS_A_SEGMENT
    ):
        return whole, remarks
    if n_lacking := sum(not recording.has_signal() for recording in everyone):
        lacking = f"the cleaned signal of {counted(n_lacking, 'recording')} is missing"
        return whole, [*remarks, f"whole recordings take the place of {n} segments of each, since {lacking}"]
    return setup, remarks


def store_examples(
    runner: Runner, model: Model, channels: ModelChannels, recordings: Sequence[Sequence[CleanRecording]], title: str
) -> ExampleStore:
    """Prepare and keep every observation's examples."""
    return runner.store(runner.map(partial(examples_of, model, channels), recordings, f"Inputs of {title}"), title)
