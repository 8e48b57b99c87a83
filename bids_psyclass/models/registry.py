"""The models by name. A model is imported only when it is used, since networks bring in PyTorch."""

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bids_psyclass.errors import UsageError, listing, suggestion

if TYPE_CHECKING:
    from bids_psyclass.models.base import Model

MODELS = {
    "ensemble": "classical.ensemble:Ensemble",
    "bandpower": "classical.bandpower:BandPower",
    "forest": "classical.forest:Forest",
    "riemann": "classical.riemann:Riemann",
    "portable": "classical.portable:Portable",
    "muchfnet": "networks.muchfnet:MuchfNet",
    "attention": "networks.attention:Attention",
    "mcrnn": "networks.mcrnn:Mcrnn",
    "gabor-lstm": "networks.gabor_lstm:GaborLstm",
    "sparnet": "networks.sparnet:SparNet",
    "connectivity-cnn": "networks.connectivity_cnn:ConnectivityCnn",
    "cnn-lstm": "networks.cnn_lstm:CnnLstm",
    "deprnet": "networks.deprnet:DeprNet",
}


def model_names(asked: Sequence[str], source: str = "--model") -> tuple[str, ...]:
    """Checked names, with `all` spelled out."""
    names = list(map(_spelled, asked))
    for name in names:
        if name not in (*MODELS, "all"):
            raise UsageError(
                f"{source}: there is no model {name}.{suggestion(name, MODELS)} The models are {listing(MODELS, 20)}."
            )
    return tuple(dict.fromkeys(model for name in names for model in (MODELS if name == "all" else [name])))


def only_by_all(name: str, asked: Sequence[str]) -> bool:
    """Whether a model is chosen through `all`, and not by its own name."""
    return name not in map(_spelled, asked)


def _spelled(name: str) -> str:
    return name.lower().replace("_", "-")


def model_class(name: str) -> "type[Model]":
    module, _, attribute = MODELS[name].partition(":")
    return getattr(import_module(f"{__package__}.{module}"), attribute)


def given_options(tables: dict[str, dict[str, Any]], name: str) -> dict[str, Any]:
    """The options that the config file gives one model, however it spells the name."""
    return {
        key: value
        for spelled, table in tables.items()
        if model_names([spelled]) == (name,)
        for key, value in table.items()
    }
