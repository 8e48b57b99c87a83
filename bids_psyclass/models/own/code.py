"""A user's code for a model. It runs only where the user names it, and is never stored."""

import hashlib
import os
import re
import sys
import sysconfig
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import import_module
from inspect import Parameter, signature
from pathlib import Path
from types import ModuleType
from typing import Any

from bids_psyclass.errors import MissingInputError, PsyclassError, UsageError, suggestion
from bids_psyclass.textfiles import read_text

NETWORK, ESTIMATOR = "network", "estimator"
#: What Braindecode's models are told of their task.
CONVENTION = ("n_chans", "n_outputs", "n_times", "sfreq")
_PACKAGE = Path(__file__).parents[2]


@dataclass(frozen=True)
class Code:
    """It can be sent to a worker, which runs the file as it was when the run began."""

    source: str  #: for people to read, without any folder
    digest: str  #: it changes with the code
    kind: str
    load: Callable[[], Any] = field(compare=False)

    @classmethod
    def named(cls, text: str) -> "Code":
        """From FILE.py:NAME or MODULE:NAME."""
        place, _, name = text.rpartition(":")
        if not name.isidentifier() or not (place.endswith(".py") or re.fullmatch(r"\w+(\.\w+)*", place)):
            raise UsageError(f"--model {text} is neither FILE.py:NAME nor MODULE:NAME. Name a class, as in net.py:Net.")
        path = Path(place).expanduser().absolute()
        if place.endswith(".py") and not path.is_file():
            raise MissingInputError(f"--model names {path}, which does not exist. Check the path.")
        content = read_text(path) if place.endswith(".py") else None
        source = f"{path.name}:{name}"
        load = partial(_attribute, place if content is None else str(path), content, str(path.parent), name)
        with blamed_on(source):
            kind = _kind_of(load(), source)
        package = None if content is not None else sys.modules[place.partition(".")[0]]
        parts = [content, name, str(getattr(package, "__version__", "")), *_modules_of_users(package)]
        return cls(source, hashlib.sha256(repr(parts).encode()).hexdigest(), kind, load)

    @classmethod
    def of(cls, thing: Any) -> "Code":
        """From a Python object. Nothing tells whether it has changed, so each run counts it as new."""
        inner = getattr(thing, "func", thing)
        name = re.sub(r"\W", "", getattr(inner, "__name__", type(inner).__name__), flags=re.ASCII) or "model"
        with blamed_on(name):
            return cls(name, uuid.uuid4().hex, _kind_of(thing, name), partial(_itself, thing))

    @property
    def name(self) -> str:
        return self.source.rpartition(":")[2]


def _itself(thing: Any) -> Any:
    return thing


def _attribute(place: str, content: str | None, folder: str, name: str) -> Any:
    if folder not in sys.path:
        sys.path.append(folder)
    module = import_module(place) if content is None else _run(place, content)
    if not hasattr(module, name):
        known = [key for key in vars(module) if not key.startswith("_")]
        raise UsageError(f"{Path(place).name} has nothing named {name}.{suggestion(name, known)} Correct --model.")
    sys.modules[module.__name__] = module
    return getattr(module, name)


@cache
def _run(path: str, content: str) -> ModuleType:
    module = ModuleType("own_model_" + re.sub(r"\W", "_", Path(path).stem))
    module.__file__, sys.modules[module.__name__] = path, module
    exec(compile(content, path, "exec"), vars(module))
    return module


def _modules_of_users(package: ModuleType | None) -> list[str]:
    """Checksums of the loaded modules that are not installed, such as a helper beside the file, and of `package`."""
    files = {
        file
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and not name.startswith(("__", "own_model_"))
        and (_is_users(file) or (package and name.partition(".")[0] == package.__name__))
    }
    return sorted(map(_checksum, files))


@cache
def _checksum(file: str) -> str:
    """Of the file when it was first seen, since Python too reads it only once."""
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if Path(file).is_file() else ""


def _kind_of(thing: Any, source: str) -> str:
    inner = getattr(thing, "func", thing)
    is_module = "torch" in sys.modules and issubclass(
        inner if isinstance(inner, type) else type(inner), sys.modules["torch"].nn.Module
    )
    if not is_module and hasattr(inner, "fit"):
        return ESTIMATOR
    if is_module or (callable(thing) and set(CONVENTION) & set(signature(thing).parameters)):
        return NETWORK
    if callable(thing) and all(_is_optional(item) for item in signature(thing).parameters.values()):
        return ESTIMATOR
    raise UsageError(
        f"{source} is no model. Give a PyTorch module that takes n_chans, n_outputs, n_times and sfreq, "
        "a scikit-learn estimator, or a function that makes one."
    )


def _is_optional(item: Parameter) -> bool:
    return item.default is not Parameter.empty or item.kind in (Parameter.VAR_KEYWORD, Parameter.VAR_POSITIONAL)


@contextmanager
def blamed_on(source: str) -> Iterator[None]:
    """A failure in the user's code becomes a message with its place. Lack of memory is not theirs."""
    try:
        yield
    except (PsyclassError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        if "out of memory" in str(error) or "can't allocate memory" in str(error):
            raise
        frames = [own for own in traceback.extract_tb(error.__traceback__) if _is_users(own.filename)]
        where = f" in line {frames[-1].lineno} of {Path(frames[-1].filename).name}" if frames else ""
        what = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(".")[:600]
        raise UsageError(f"The model {source} failed{where} with {what}. Mend its code or its options.") from error


def _is_users(file: str) -> bool:
    return "-packages" not in file and not file.startswith((sysconfig.get_path("stdlib"), f"{_PACKAGE}{os.sep}", "<"))
