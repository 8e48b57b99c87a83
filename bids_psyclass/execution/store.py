"""Each observation's examples for one model, in memory or in a memory-mapped file."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bids_psyclass.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class ExampleStore:
    """One that lies in a file is small enough to send to a worker with every task."""

    values: Path | FloatArray
    shape: tuple[int, ...]  #: of one example
    starts: IntArray
    counts: IntArray

    @classmethod
    def in_memory(cls, observations: Iterable[FloatArray]) -> "ExampleStore":
        parts = list(observations)
        values = np.concatenate([examples for examples in parts if len(examples)] or [np.empty(0)], dtype=np.float32)
        return cls._counted(values, values.shape[1:], list(map(len, parts)))

    @classmethod
    def write(cls, path: Path, observations: Iterable[FloatArray]) -> "ExampleStore":
        """Stream the examples to a file. Its name gets the digest of its content, so that a task's key has it too."""
        shape: tuple[int, ...] = ()
        counts, content = [], hashlib.sha1(usedforsecurity=False)
        with path.open("wb") as file:
            for examples in observations:
                counts.append(len(examples))
                shape = examples.shape[1:] or shape
                file.write(block := examples.astype(np.float32).tobytes())
                content.update(block)
        return cls._counted(path.replace(path.with_suffix(f".{content.hexdigest()}.f32")), shape, counts)

    @classmethod
    def _counted(cls, values: Path | FloatArray, shape: tuple[int, ...], counts: list[int]) -> "ExampleStore":
        return cls(values, shape, np.cumsum([0, *counts[:-1]]), np.array(counts))

    def subset(self, rows: IntArray) -> "ExampleStore":
        return replace(self, starts=self.starts[rows], counts=self.counts[rows])

    def examples(self, rows: IntArray) -> list[FloatArray]:
        """Return a view for each of some observations."""
        values = np.memmap(self.values, np.float32, "r") if isinstance(self.values, Path) else self.values
        examples = np.asarray(values).reshape(-1, *self.shape)
        return [examples[self.starts[row] : self.starts[row] + self.counts[row]] for row in rows]

    def discard(self) -> None:
        if isinstance(self.values, Path):
            self.values.unlink()
