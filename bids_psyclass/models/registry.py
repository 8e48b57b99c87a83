"""The models by name. A model is imported only when it is used, since networks bring in PyTorch."""

from collections.abc import Collection, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bids_psyclass.errors import UsageError, listing, suggestion

if TYPE_CHECKING:
    from bids_psyclass.derivatives.model_record import CustomSource
    from bids_psyclass.models.base import Model
    from bids_psyclass.models.custom.code import Code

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

_CUSTOM = {
    "network": "custom.network:CustomNetwork",
    "estimator": "custom.estimator:CustomEstimator",
    "encoder": "custom.probe:LinearProbe",
}


def model_names(asked: Sequence[str], source: str = "--model", own: Collection[str] = ()) -> tuple[str, ...]:
    """Check model names, and expand `all`. `own` are the names of the custom models."""
    known = {spelled(name): (name,) for name in (*MODELS, *own)} | {"all": tuple(MODELS), "none": ()}
    for name in map(spelled, asked):
        if name not in known:
            names = [*MODELS, *own]
            hint = (
                " Name what is in the file too, as in net.py:Net." if name.endswith(".py") else suggestion(name, names)
            )
            raise UsageError(f"{source}: there is no model {name}.{hint} The models are {listing(names, 20)}.")
    return tuple(dict.fromkeys(model for name in asked for model in known[spelled(name)]))


def names_code(text: str) -> bool:
    """Whether it is like FILE.py:NAME or MODULE:NAME."""
    return ":" in text


def only_by_all(name: str, asked: Sequence[str]) -> bool:
    """Whether a model is chosen through `all`, and not by name."""
    return spelled(name) not in map(spelled, asked)


def spelled(name: str) -> str:
    return name.lower().replace("_", "-")


def model_class(name: str, custom: "Code | CustomSource | None" = None) -> "type[Model]":
    module, _, attribute = (_CUSTOM[custom.kind] if custom else MODELS[name]).partition(":")
    return getattr(import_module(f"{__package__}.{module}"), attribute)


def given_options(tables: dict[str, dict[str, Any]], name: str) -> dict[str, Any]:
    """Look up the options that the config file gives one model, however it spells the name."""
    return {
        key: value
        for heading, table in tables.items()
        if spelled(heading) == spelled(name)
        for key, value in table.items()
    }
