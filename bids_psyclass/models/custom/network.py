"""A user's PyTorch module, with Braindecode's convention: windows in, logits out."""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from fnmatch import fnmatchcase
from inspect import Parameter, signature
from pathlib import Path
from typing import Any, ClassVar, Self

import safetensors.torch
import torch
from torch import nn

from bids_psyclass.arrays import FloatArray
from bids_psyclass.errors import DataError, MissingInputError, UsageError, listing, suggestion
from bids_psyclass.models.base import Setup, State
from bids_psyclass.models.custom.base import CustomModel, made_up
from bids_psyclass.models.custom.code import CONVENTION, blamed_on
from bids_psyclass.models.custom.needs import stated_needs
from bids_psyclass.models.networks.base import WaveformNetwork
from bids_psyclass.models.parts.devices import reproducibly
from bids_psyclass.models.parts.layers import Layers
from bids_psyclass.models.parts.schedule import WaveformOptions, default
from bids_psyclass.settings.kinds import PATH, SWITCH, TABLE, TEXT, number, option
from bids_psyclass.signal.mne_raw import channel_descriptions


@dataclass(frozen=True)
class CustomNetworkOptions(WaveformOptions):
    epochs: int = default(10, "epochs")
    mixing: float = default(0.0, "mixing")
    emphasis: float = default(0.0, "emphasis")
    flips: bool = default(False, "flips")
    window_s: float = option(4.0, number(0.25, 120), "The length of a window, in seconds.")
    sfreq: float = option(0.0, number(0, 5000), "The rate in Hz that the windows are resampled to; 0 keeps --sfreq.")
    unit_uv: float = option(1.0, number(1e-3, 1e6), "With scaling none, so many µV become 1.")
    name_channels: bool = option(True, SWITCH, "Pass chs_info and ch_names also where they are optional.")
    weights: str | None = option(None, PATH, "A safetensors file of weights to start from.")
    freeze: tuple[str, ...] = option((), TEXT, "Names of the parts that do not learn, as in encoder.", many=True)
    arguments: dict[str, Any] = option(
        {}, TABLE, "Arguments of the module. Any key that is not listed here is one too."
    )


def resampled(windows: torch.Tensor, n_times: int) -> torch.Tensor:
    """Resample by the Fourier transform of the mirrored windows, which have no jump at their ends."""
    if (n := windows.shape[2]) == n_times:
        return windows
    spectrum = torch.fft.rfft(torch.cat([windows, windows.flip(2)], dim=2).float())
    return torch.fft.irfft(spectrum, 2 * n_times)[..., :n_times].contiguous() * (n_times / n)


def with_needs(kind: type[CustomModel], setup: Setup) -> Setup:
    """Put the options that the code states beneath those of the config file."""
    assert setup.code
    stated = kind.check_options(setup.code.name, stated_needs(setup.code))
    arguments = stated["arguments"] | setup.options.get("arguments", {})
    return replace(setup, options={**stated, **setup.options, "arguments": arguments})


class OwnLayers(Layers):
    """A user's module as `Layers`. The features are what reaches the last layer that has weights."""

    def __init__(self, inner: nn.Module, source: str, n_times: int, keywords: Mapping[str, Any]) -> None:
        super().__init__()
        self.inner, self.source, self.n_times, self.keywords = inner, source, n_times, keywords
        self.frozen: list[nn.Module] = []
        self.n_outputs = 0  #: none if it has no classifier

    def output(self, examples: torch.Tensor) -> Any:
        return self.inner(resampled(examples, self.n_times), **self.keywords)

    def embedding(self, examples: torch.Tensor) -> torch.Tensor:
        """Give a classifier's features, or the output of a module that has no classifier."""
        if not self.n_outputs:
            return self(examples).reshape(len(examples), -1)
        return self.features(examples)

    def forward(self, examples: torch.Tensor) -> torch.Tensor:
        with blamed_on(self.source):
            logits = self.output(examples)
        if not torch.is_tensor(logits):
            raise UsageError(f"{self.source} gives a {type(logits).__name__} while it trains. Return the logits alone.")
        return logits

    def features(self, examples: torch.Tensor) -> torch.Tensor:
        seen: list[Any] = []
        layers = [part for part in self.inner.modules() if list(part.parameters(recurse=False))]
        hooks = [part.register_forward_pre_hook(lambda _, inputs: seen.extend(inputs[:1])) for part in layers]
        logits = self(examples)
        for hook in hooks:
            hook.remove()
        fits = seen and torch.is_tensor(seen[-1]) and seen[-1].ndim > 1 and len(seen[-1]) == len(examples)
        return seen[-1].flatten(1) if fits else logits

    def train(self, mode: bool = True) -> Self:
        """Set the mode, but keep frozen parts in evaluation mode, so that their running statistics stay too."""
        super().train(mode)
        for part in self.frozen:
            part.eval()
        return self


class CustomNetwork(CustomModel, WaveformNetwork):
    description = "a network of the user's own"
    Options = CustomNetworkOptions
    earlier_options: ClassVar[dict[str, Any]] = WaveformNetwork.earlier_options | {"name_channels": False}
    window_s: float = 4.0

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.window_s = round(self.options.window_s * setup.sfreq) / setup.sfreq

    @classmethod
    def check_options(cls, name: str, given: Mapping[str, object]) -> dict[str, Any]:
        probe = {key: value for key, value in given.items() if key.replace("-", "_") == "linear_probe"}
        if any(value is not False for value in probe.values()):
            raise UsageError(f"linear_probe of [models.{name}] is true or false, and is set when a model is trained.")
        return super().check_options(name, {key: value for key, value in given.items() if key not in probe})

    @classmethod
    def reviewed(cls, setup: Setup) -> tuple[Setup, list[str]]:
        """Build and run the network once, so that any fault shows before the work starts."""
        setup = with_needs(cls, setup)
        model, remarks = cls(setup), super().reviewed(setup)[1]
        windows = made_up((3, len(setup.montage), round(model.window_s * setup.sfreq)))
        with reproducibly(0), blamed_on(model.code.source):
            layers = model.build(windows)
            layers.train()(torch.tensor(windows)).sum().backward()
        if model.options.freeze and not (model.options.weights or isinstance(model.code.load(), nn.Module)):
            remarks.append("no weights are given, so the frozen parts stay as its code makes them")
        return setup, [*remarks, *model.remarks(layers)]

    def remarks(self, layers: Layers) -> list[str]:
        """Give a clause on the starting weights, and on the resampling."""
        inner, remarks = layers.get_submodule("inner"), []
        loaded = self.starting_weights(inner).keys()
        if loaded and (fresh := [name for name in inner.state_dict() if name not in loaded]):
            remarks.append(f"the file of weights has nothing that fits {listing(fresh, 6)}, which start afresh")
        if loaded or isinstance(self.code.load(), nn.Module):
            remarks.append("the score holds only if its starting weights were not learned from these participants")
        if self.sfreq != self.setup.sfreq:
            highest = min(self.setup.band.high, self.sfreq / 2)
            remarks.append(
                f"windows are resampled from {self.setup.sfreq:g} to {self.sfreq:g} Hz, and hold nothing above "
                f"{highest:g} Hz"
            )
        return remarks

    @property
    def sfreq(self) -> float:
        """The rate that the module sees."""
        return self.options.sfreq or self.setup.sfreq

    def examples(self, windows: FloatArray, whole: FloatArray) -> FloatArray:
        return super().examples(windows, whole) / (self.options.unit_uv if self.options.scaling == "none" else 1)

    def recorded_options(self) -> dict[str, Any]:
        """Return the options without `weights`: a saved model no longer needs the file that it started from."""
        return {name: value for name, value in asdict(self.options).items() if name != "weights"}

    def build(self, sample: FloatArray) -> Layers:
        layers = self.layers(sample, needs_logits=True)
        layers.frozen = self._freeze(layers.inner)
        return layers

    def layers(self, sample: FloatArray, needs_logits: bool = False) -> OwnLayers:
        """Make the module, try it on some windows, and give it its starting weights."""
        n_times, source = round(self.window_s * self.sfreq), self.code.source
        fix = (
            f"It was given {sample.shape[1]} channels and {self.window_s:g} s at {self.sfreq:g} Hz. If it needs other "
            f"input, set window_s or sfreq under [models.{self.code.name}] in a --config file, or --channels. "
            "Otherwise fix its code or its options."
        )
        with blamed_on(source, fix), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Pass ch_names to forward")
            inner = self._made(sample.shape[1], n_times)
            if not isinstance(inner, nn.Module):
                raise UsageError(f"{source} gives a {type(inner).__name__}. Return a PyTorch module.")
            keywords = self._channels(signature(inner.forward).parameters)
            layers = OwnLayers(inner.cpu().eval(), source, n_times, keywords)
            # This also gives lazy layers their shapes.
            with torch.no_grad():
                output = layers.output(torch.tensor(made_up((3, *sample.shape[1:]))))
        if needs_logits:
            self._check(output)
        elif not torch.is_tensor(output) or output.shape[:1] != (3,):
            raise UsageError(f"{source} gives no tensor with a row for each window. Return embeddings or logits.")
        layers.n_outputs = self.setup.n_outputs if output.shape == (3, self.setup.n_outputs) else 0
        inner.load_state_dict(self.starting_weights(inner), strict=False)
        return layers

    def _channels(self, parameters: Mapping[str, Parameter]) -> dict[str, Any]:
        """Describe the channels in each way that a function names among its parameters."""
        montage = self.setup.montage
        return {
            key: value
            for key, value in {"chs_info": channel_descriptions(montage), "ch_names": list(montage.names)}.items()
            if key in parameters and (self.options.name_channels or parameters[key].default is Parameter.empty)
        }

    def _made(self, n_chans: int, n_times: int) -> Any:
        maker, arguments = self.code.load(), self.options.arguments
        if isinstance(maker, nn.Module) and not arguments:
            return copy.deepcopy(maker)
        known = {} if isinstance(maker, nn.Module) else signature(maker).parameters
        takes_any = any(item.kind == Parameter.VAR_KEYWORD for item in known.values())
        for key in arguments:
            if key in CONVENTION:
                raise UsageError(f"{key} of {self.code.source} follows from the data and window_s. Leave it out.")
            if key not in known and key in vars(self.options):
                raise UsageError(f"{key} has no effect with linear_probe, which trains no network. Leave it out.")
            if key not in known and not takes_any:
                names = [*known, *vars(self.options)]
                raise UsageError(f"{self.code.source} has no option {key}.{suggestion(key, names)} Correct its table.")
        task = dict(zip(CONVENTION, (n_chans, self.setup.n_outputs, n_times, self.sfreq), strict=True))
        arguments = self._channels(known) | arguments
        return maker(**{key: value for key, value in task.items() if takes_any or key in known}, **arguments)

    def _check(self, logits: Any) -> None:
        source, n = self.code.source, self.setup.n_outputs
        if not torch.is_tensor(logits) or logits.shape != (3, n):
            found = f"the shape {tuple(logits.shape)}" if torch.is_tensor(logits) else f"a {type(logits).__name__}"
            raise UsageError(
                f"{source} gives {found} for 3 windows. Return logits of the shape (3, n_outputs), here (3, {n})."
            )
        if not logits.isfinite().all():
            raise UsageError(f"{source} gives values that are no numbers, before any training. Fix its code.")
        if n > 1 and logits.min() >= 0 and torch.allclose(logits.sum(dim=1), torch.ones(3), atol=1e-5):
            raise UsageError(f"{source} gives probabilities. Return logits, without the softmax.")

    def starting_weights(self, inner: nn.Module) -> dict[str, torch.Tensor]:
        """Load those of the file's weights that match the module's by name and shape."""
        if not self.options.weights:
            return {}
        path, expected = Path(self.options.weights), inner.state_dict()
        if not path.is_file():
            raise MissingInputError(f"The weights {path} of {self.code.source} do not exist. Check the path.")
        try:
            stored = safetensors.torch.load_file(path)
        except safetensors.SafetensorError:
            raise DataError(
                f"{path} is no safetensors file. Save the weights with safetensors.torch.save_file."
            ) from None
        fitting = {
            name: tensor for name, tensor in stored.items() if name in expected and tensor.shape == expected[name].shape
        }
        if not fitting:
            raise DataError(
                f"Nothing in {path} fits {self.code.source}: it has {listing(stored, 3)}, and the module "
                f"{listing(expected, 3)}. Use the module's names and shapes, or --apply-model with --fine-tune for a "
                "model that was saved here."
            )
        return fitting

    def _freeze(self, inner: nn.Module) -> list[nn.Module]:
        """Freeze the parameters that match `freeze`, and return the modules that are frozen whole."""
        parameters, frozen = dict(inner.named_parameters()), list[nn.Module]()
        for pattern in self.options.freeze:
            names = [name for name in parameters if fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}.*")]
            if not names:
                parts = listing(dict.fromkeys(name.partition(".")[0] for name in parameters))
                raise UsageError(f"{self.code.source} has no part {pattern} to freeze. Its parts are {parts}.")
            for name in names:
                parameters[name].requires_grad_(False)
            frozen += [part for name, part in inner.named_modules() if fnmatchcase(name, pattern.removesuffix(".*"))]
        if not any(parameter.requires_grad for parameter in parameters.values()):
            raise UsageError(f"{self.code.source} has no weights left to learn. Leave at least its last layer free.")
        return frozen

    def probe(self) -> FloatArray:
        return self.read_out(self.module, made_up((3, *self.example_shape)))

    def state(self) -> State:
        return super().state() | {"probe": self.probe()}

    def restore(self, state: State) -> None:
        with blamed_on(self.code.source):
            super().restore(state)
        self.require_same(state)
