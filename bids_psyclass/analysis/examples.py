"""Each model's examples, in a memory-mapped file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.derivatives.model_record import MarkerSet
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.markers import MarkerPlan
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.models.base import Model


def marker_plan(markers: MarkerSet, channels: ModelChannels) -> MarkerPlan:
    return MarkerPlan(markers.groups, replace(channels, only=()), markers.bands, markers.passband, markers.measures)


def examples_of(model: Model, channels: ModelChannels, recordings: Sequence[CleanRecording]) -> FloatArray:
    """One unit's examples."""
    if model.setup.markers:
        return model.prepare([marker_plan(model.setup.markers, channels).markers(recordings)])
    read = channels.signal if model.window_s else channels.cross_spectrum
    return model.prepare([read(recording) for recording in recordings])


@dataclass(frozen=True, eq=False)
class ExampleStore:
    """Everyone's examples for one model. It is small to pass around, since the values stay on disk."""

    path: Path
    shape: tuple[int, ...]
    starts: IntArray
    counts: IntArray

    @classmethod
    def write(cls, path: Path, people: Iterable[FloatArray]) -> "ExampleStore":
        shape: tuple[int, ...] = ()
        counts = []
        with path.open("wb") as file:
            for examples in people:
                counts.append(len(examples))
                shape = examples.shape[1:] or shape
                file.write(examples.astype(np.float32).tobytes())
        return cls(path, shape, np.cumsum([0, *counts[:-1]]), np.array(counts))

    def subset(self, people: IntArray) -> "ExampleStore":
        return ExampleStore(self.path, self.shape, self.starts[people], self.counts[people])

    def people(self, people: IntArray) -> list[FloatArray]:
        """Read-only views, one a person."""
        values = np.asarray(np.memmap(self.path, np.float32, "r")).reshape(-1, *self.shape)
        return [values[self.starts[i] : self.starts[i] + self.counts[i]] for i in people]
