"""A linear probe on a user's frozen encoder. Nothing is learned before the probe, so all folds share the embeddings."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bids_psyclass.arrays import FloatArray
from bids_psyclass.errors import UsageError
from bids_psyclass.models.base import FeatureLayout, Occlusion, Setup, State
from bids_psyclass.models.classical.base import ClassicalModel, Member
from bids_psyclass.models.custom.base import CustomModel, made_up
from bids_psyclass.models.custom.code import blamed_on
from bids_psyclass.models.custom.network import CustomNetwork, CustomNetworkOptions, OwnLayers, with_needs
from bids_psyclass.models.parts import training
from bids_psyclass.models.parts.devices import device_for, reproducibly
from bids_psyclass.models.parts.learners import linear
from bids_psyclass.models.parts.schedule import default
from bids_psyclass.models.parts.views import View
from bids_psyclass.models.scoring import some
from bids_psyclass.models.storage import load_model
from bids_psyclass.settings.kinds import SWITCH, integer, option


def _shared(name: str) -> Any:
    return default(getattr(CustomNetworkOptions(), name), name, CustomNetworkOptions)


@dataclass(frozen=True)
class ProbeOptions:
    linear_probe: bool = option(True, SWITCH, "Freeze the whole network, and fit a linear model on its embeddings.")
    windows: int = option(32, integer(1), "Most windows of a participant whose embeddings are averaged.")
    window_s: float = _shared("window_s")
    sfreq: float = _shared("sfreq")
    scaling: str = _shared("scaling")
    unit_uv: float = _shared("unit_uv")
    weights: str | None = _shared("weights")
    arguments: dict[str, Any] = _shared("arguments")


class EmbeddingView(View):
    """An embedding, whose values belong to no channel or frequency."""

    def __init__(self, setup: Setup, model: "LinearProbe") -> None:
        super().__init__(setup)
        self.model = model

    @cached_property
    def size(self) -> int:
        return self.model.probe().shape[1]

    @cached_property
    def layout(self) -> FeatureLayout:
        return FeatureLayout(np.full(self.size, np.nan), *2 * [np.full(self.size, -1)])

    def measure(self, csd: Any) -> FloatArray:
        return csd


#: The encoder that this process used last, with its embeddings of some fixed windows.
_BUILT: dict[str, tuple[OwnLayers, FloatArray]] = {}


class LinearProbe(CustomModel, ClassicalModel):
    description = "logistic regression on each participant's mean embedding from a frozen encoder of the user's own"
    Options = ProbeOptions

    def build(self) -> list[Member]:
        shared = {name: value for name, value in asdict(self.options).items() if hasattr(CustomNetworkOptions(), name)}
        self.network = CustomNetwork(replace(self.setup, options=shared))
        self.window_s = self.network.window_s
        return [Member(EmbeddingView(self.setup, self), linear(self.setup))]

    @classmethod
    def needs_signals(cls) -> bool:
        return True

    @classmethod
    def reviewed(cls, setup: Setup) -> tuple[Setup, list[str]]:
        model = cls(setup := with_needs(cls, setup))
        remarks = model.network.remarks(model._encoder()[0])
        if not model.options.weights and not isinstance(model.code.load(), torch.nn.Module):
            remarks.append(
                "no weights are given, so the encoder stays as its code makes it, which is usually at random"
            )
        return setup, [*remarks, "there is no saliency, since an embedding's values belong to no channel or band"]

    def _encoder(self) -> tuple[OwnLayers, FloatArray]:
        setup, path = self.setup, Path(self.options.weights or "")
        changed = path.is_file() and path.stat().st_mtime_ns
        key = repr(
            (
                self.code.digest,
                self.options,
                changed,
                setup.saved,
                setup.montage.rounded(),
                setup.sfreq,
                setup.n_outputs,
            )
        )
        if key not in _BUILT:
            _BUILT.clear()
            windows = made_up((3, len(setup.montage), round(self.network.window_s * setup.sfreq)))
            with reproducibly(0), blamed_on(self.code.source):
                layers = self.network.layers(windows).to(device_for(setup.device)).eval()
                if setup.saved:
                    stored = load_model(setup.saved[0]).arrays["model"]["encoder"]
                    layers.load_state_dict({name: torch.tensor(array) for name, array in stored.items()})
                found = training.evaluate(layers, layers.embedding, windows)
            if not np.isfinite(found).all():
                raise UsageError(f"{self.code.source} gives embeddings that are no numbers. Fix its code or weights.")
            _BUILT[key] = layers, found
        return _BUILT[key]

    def recorded_options(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self.options).items() if name != "weights"}

    def prepare(self, recordings: Sequence[Any]) -> FloatArray:
        if not len(windows := self.network.prepare(recordings)):
            return windows
        layers = self._encoder()[0]
        with reproducibly(0):
            embeddings = training.evaluate(layers, layers.embedding, some(windows, self.options.windows))
        return embeddings.mean(axis=0, keepdims=True).astype(np.float32)

    def sees(self, occlusion: Occlusion) -> bool:
        return False

    def probe(self) -> FloatArray:
        return self._encoder()[1]

    def state(self) -> State:
        return super().state() | {"encoder": training.weights_of(self._encoder()[0]), "probe": self.probe()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.require_same(state)
