"""The one storage format of models: arrays in safetensors, the rest in JSON. Loading runs no stored code."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
import safetensors.numpy

from bids_psyclass.dataset.limits import MAX_HEADER_BYTES
from bids_psyclass.derivatives.model_record import Blueprint, CustomSource, ModelRecord
from bids_psyclass.derivatives.storage import digest, read_record
from bids_psyclass.errors import DataError, MissingInputError, UsageError, listing
from bids_psyclass.limits import MAX_DERIVATIVE_BYTES, MAX_NESTING, require_file_within, require_within, too_deep
from bids_psyclass.models.base import Model, Setup, State
from bids_psyclass.models.custom.code import ENCODER, ESTIMATOR, Code
from bids_psyclass.models.registry import MODELS, model_class
from bids_psyclass.records import from_json
from bids_psyclass.signal.montage import Montage

RECORD, WEIGHTS = "model.json", "weights.safetensors"
_COPY_AGAIN = "Copy the model's folder again from its source."


@dataclass(frozen=True, eq=False)
class SavedModel:
    """A model folder's content."""

    folder: Path
    record: ModelRecord
    arrays: State
    seal: str  #: it changes with anything in the folder
    code: Code | None = None  #: of a user's own model, once they have named it again

    @property
    def name(self) -> str:
        return self.record.model

    @property
    def title(self) -> str:
        """The name that its results bear."""
        return f"{self.name}-local" if self.record.alignment else self.name

    @property
    def classes(self) -> tuple[str, ...]:
        return self.record.classes

    @property
    def kind(self) -> type[Model]:
        return model_class(self.name, self.record.own)

    @property
    def setup(self) -> Setup:
        record = self.record
        montage = Montage(record.channels, self.arrays["positions"])
        options = self.kind.check_options(self.name, self.kind.earlier_options | record.options)
        return Setup(
            montage,
            record.sampling_frequency,
            record.band,
            1 if record.target else len(self.classes),
            options,
            record.harmonization,
            uncentred=record.uncentred_sites,
            whole=record.normalised_over,
            code=self.code,
            markers=record.markers,
            saved=(self.folder, self.seal) if record.own and record.own.kind == ENCODER else None,
        )

    @property
    def reference(self) -> "ModelReference":
        return ModelReference(self.folder, self.seal)

    def restored(self, setup: Setup) -> Model:
        model = self.kind(setup)
        model.restore(self.arrays["model"])
        return model


@dataclass(frozen=True)
class ModelReference:
    """A saved model as a task holds it."""

    folder: Path
    seal: str

    def load(self) -> SavedModel:
        return load_model(self.folder)

    def shared(self) -> SavedModel:
        """Return a copy that other tasks use too, and that must not be changed."""
        return _loaded_once(self)


@lru_cache(1)
def _loaded_once(reference: ModelReference) -> SavedModel:
    return reference.load()


def with_code(saved: SavedModel, code: Mapping[str, Code]) -> SavedModel:
    """Attach the code of a custom model, which must be named again, and alone."""
    if not (custom := saved.record.own):
        return saved
    if [found.kind == ESTIMATOR for found in code.values()] != [custom.kind == ESTIMATOR]:
        raise UsageError(
            f"{saved.folder} holds the weights of the {custom.kind} {custom.source}, but no code. "
            "If you have that code and trust it, name it with --model."
        )
    return replace(saved, code=replace(next(iter(code.values())), kind=custom.kind))


def pack(name: str, model: Model) -> tuple[bytes, Blueprint]:
    """Return the weights, and the part of the record that rebuilds the model."""
    setup = model.setup
    weights = safetensors.numpy.save(dict(_flattened({"model": model.state(), "positions": setup.montage.positions})))
    return weights, Blueprint(
        model=name,
        options=model.recorded_options(),
        channels=setup.montage.names,
        sampling_frequency=setup.sfreq,
        band=setup.band,
        harmonization=setup.harmonize,
        uncentred_sites=setup.uncentred,
        normalised_over=setup.whole,
        own=CustomSource(setup.code.kind, setup.code.source) if setup.code else None,
        markers=setup.markers,
        weights_sha256=hashlib.sha256(weights).hexdigest(),
    )


def with_arrays(weights: bytes, blueprint: Blueprint, arrays: State) -> tuple[bytes, Blueprint]:
    """Add other arrays that are to be kept to a packed model."""
    joined = safetensors.numpy.save(safetensors.numpy.load(weights) | dict(_flattened(arrays)))
    return joined, replace(blueprint, weights_sha256=hashlib.sha256(joined).hexdigest())


def _flattened(state: State, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in state.items():
        name = prefix + quote(key, safe="")
        yield from (_flattened(value, f"{name}/") if isinstance(value, dict) else [(name, np.array(value, order="C"))])


def _nested(arrays: Mapping[str, Any]) -> State:
    state: State = {}
    for name, value in arrays.items():
        *path, last = map(unquote, name.split("/"))
        table = state
        for key in path:
            table = table.setdefault(key, {})
        table[last] = value
    return state


def load_model(folder: Path) -> SavedModel:
    """Load a model's folder, or an analysis's folder that holds one model."""
    if not folder.is_dir():
        raise MissingInputError(
            f"{folder} does not exist or is not a folder. Give a folder such as OUTPUT_DIR/models/main/ensemble."
        )
    inner = sorted(path.parent for pattern in (f"*/{RECORD}", f"models/*/*/{RECORD}") for path in folder.glob(pattern))
    if not (folder / RECORD).exists() and len(inner) != 1:
        found = f"several models ({listing(path.relative_to(folder) for path in inner)})" if inner else f"no {RECORD}"
        raise DataError(
            f"{folder} holds {found}. Give the folder of one model, such as OUTPUT_DIR/models/main/ensemble."
        )
    folder = folder if (folder / RECORD).exists() else inner[0]
    record = read_record(folder / RECORD, ModelRecord)
    if record is None:
        raise DataError(f"{folder / RECORD} is damaged or has been edited. {_COPY_AGAIN}")
    if record["Model"] not in MODELS and not record.get("Own"):
        raise DataError(f"{folder} holds the model {record['Model']}, which this release lacks. Upgrade bids_psyclass.")
    arrays = _read_weights(folder / WEIGHTS, record["WeightsSha256"])
    return SavedModel(folder, from_json(ModelRecord, record), arrays, digest(record))


def _read_weights(path: Path, sha256: str) -> State:
    """Load the weights, once their size and checksum have been checked without loading them."""
    damaged = DataError(f"{path} is missing, damaged or another model's. {_COPY_AGAIN}")
    if not path.is_file():
        raise damaged
    require_file_within(path, MAX_DERIVATIVE_BYTES, _COPY_AGAIN)
    with path.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest() != sha256:
            raise damaged
        file.seek(0)
        header_bytes = int.from_bytes(file.read(8), "little")
    require_within(f"The size of the header of {path} in bytes", header_bytes, MAX_HEADER_BYTES, _COPY_AGAIN)
    try:
        arrays = safetensors.numpy.load(path.read_bytes())
        if any(name.count("/") >= MAX_NESTING for name in arrays):
            raise too_deep(str(path), _COPY_AGAIN)
        state = _nested(arrays)
    except (safetensors.SafetensorError, AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise damaged from None
    if not {"model", "positions"} <= state.keys():
        raise damaged
    return state
