"""A user's code for a model. It runs only where the user names it, and is never stored."""

import hashlib
import os
import re
import sys
import sysconfig
import traceback
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import import_module, invalidate_caches
from inspect import Parameter, signature
from pathlib import Path
from types import ModuleType
from typing import Any

from bids_psyclass.errors import MissingInputError, PsyclassError, UsageError, lacks_memory, missing_extra, suggestion
from bids_psyclass.textfiles import read_text

#: An encoder is a network that is frozen under a linear probe.
NETWORK, ESTIMATOR, ENCODER = "network", "estimator", "encoder"
#: What Braindecode's models are told of their task.
CONVENTION = ("n_chans", "n_outputs", "n_times", "sfreq")
_PACKAGE = Path(__file__).parents[2]


@dataclass(frozen=True)
class Code:
    """A user's model code. It can be sent to a worker, which runs the file as it was when the run began."""

    source: str  #: for display, without any folder
    digest: str  #: it changes with the code
    kind: str
    load: Callable[[], Any] = field(compare=False)

    @classmethod
    def named(cls, text: str) -> "Code":
        """Load the code that FILE.py:NAME or MODULE:NAME names."""
        place, _, name = text.rpartition(":")
        if not name.isidentifier() or not (place.endswith(".py") or re.fullmatch(r"\w+(\.\w+)*", place)):
            raise UsageError(f"--model {text} is neither FILE.py:NAME nor MODULE:NAME. Name a class, as in net.py:Net.")
        path = Path(place).expanduser().absolute()
        if place.endswith(".py") and not path.is_file():
            raise MissingInputError(f"--model names {path}, which does not exist. Check the path.")
        if place.partition(".")[0] == "braindecode" and not place.endswith(".py"):
            _require_braindecode(text)
        content = read_text(path) if place.endswith(".py") else None
        source = f"{path.name}:{name}"
        file = _File(path, content, uuid.uuid4().hex) if content is not None else None
        load = partial(_attribute, file or place, str(path.parent), name)
        with blamed_on(source):
            kind = _kind_of(load(), source)
        package = None if file else sys.modules[place.partition(".")[0]]
        helpers = sorted(map(checksum, map(_file_of, list(file.modules().values())[1:]))) if file else []
        parts = [content, name, str(getattr(package, "__version__", "")), *helpers, *_modules_of_users(package)]
        return cls(source, hashlib.sha256(repr(parts).encode()).hexdigest(), kind, load)

    @classmethod
    def of(cls, thing: Any) -> "Code":
        """Wrap a Python object. Nothing shows whether it has changed, so each run counts it as new."""
        inner = getattr(thing, "func", thing)
        name = re.sub(r"\W", "", getattr(inner, "__name__", type(inner).__name__), flags=re.ASCII) or "model"
        with blamed_on(name):
            return cls(name, uuid.uuid4().hex, _kind_of(thing, name), partial(_itself, thing))

    @property
    def name(self) -> str:
        return self.source.rpartition(":")[2]

    @property
    def file(self) -> Path | None:
        """The file that it was read from, unless it is a module or an object."""
        return next((item.path for item in getattr(self.load, "args", ()) if isinstance(item, _File)), None)


def _require_braindecode(text: str) -> None:
    if lacking := missing_extra("braindecode", "braindecode"):
        raise UsageError(f"--model {text} needs {lacking}")
    try:
        import_module("torchaudio")
    except (ImportError, OSError, RuntimeError) as error:
        raise UsageError(
            f"Braindecode needs torchaudio, which cannot be loaded ({error}). Install the build of torchaudio that "
            "matches PyTorch's, CPU or CUDA, or use make install."
        ) from error


def _itself(thing: Any) -> Any:
    return thing


@dataclass(frozen=True)
class _File:
    """One reading of a user's file, which runs once in a process.

    It keeps its imported modules apart, since two folders may each have a layers.py.
    """

    path: Path
    content: str
    reading: str

    def modules(self) -> dict[str, ModuleType]:
        """Run the file if need be, and put its module, then those imported from its folder, into `sys.modules`."""
        for name, module in [item for loaded in _RUN.values() for item in loaded.items()]:
            if sys.modules.get(name) is module:
                del sys.modules[name]
        if self not in _RUN:
            self._run(_RUN.setdefault(self, {}))
        sys.modules.update(_RUN[self])
        return _RUN[self]

    def _run(self, modules: dict[str, ModuleType]) -> None:
        module, before = ModuleType("own_model_" + re.sub(r"\W", "_", self.path.stem)), set(sys.modules)
        module.__file__, sys.modules[module.__name__] = str(self.path), module
        # Cached bytecode would hide an edit made within the same second.
        folder, no_bytecode, sys.dont_write_bytecode = str(self.path.parent), sys.dont_write_bytecode, True
        sys.path.insert(0, folder)
        invalidate_caches()
        try:
            exec(compile(self.content, self.path, "exec"), vars(module))
        finally:
            sys.path.remove(folder)
            sys.dont_write_bytecode, modules[module.__name__] = no_bytecode, module
            new = {name: _file_of(loaded) for name, loaded in list(sys.modules.items()) if name not in before}
            modules |= {
                name: sys.modules[name] for name, file in new.items() if file.startswith(folder) and _is_users(file)
            }


_RUN: dict[_File, dict[str, ModuleType]] = {}


def _attribute(place: _File | str, folder: str, name: str) -> Any:
    if folder not in sys.path:
        sys.path.append(folder)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        module = import_module(place) if isinstance(place, str) else next(iter(place.modules().values()))
    if not hasattr(module, name):
        known, title = (
            [key for key in vars(module) if key[0] != "_"],
            place if isinstance(place, str) else place.path.name,
        )
        raise UsageError(f"{title} has nothing named {name}.{suggestion(name, known)} Correct --model.")
    return getattr(module, name)


def _file_of(module: object) -> str:
    return str(getattr(module, "__dict__", {}).get("__file__") or "")


def _modules_of_users(package: ModuleType | None) -> list[str]:
    """Hash the other loaded modules that are not installed, and those of `package`."""
    already_run = {name for modules in _RUN.values() for name in modules}
    files = {
        file
        for name, module in list(sys.modules.items())
        if Path(file := _file_of(module)).is_absolute()
        and name not in already_run
        and not name.startswith("__")
        and (_is_users(file) or (package and name.partition(".")[0] == package.__name__))
    }
    return sorted(map(_first_checksum, files))


def checksum(file: str) -> str:
    """Compute a file's SHA-256; empty if there is no such file."""
    if not Path(file).is_file():
        return ""
    with Path(file).open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


#: Python reads a module only once, so what runs is the file as it was first seen.
_first_checksum = cache(checksum)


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
def blamed_on(source: str, fix: str = "Fix its code or its options.") -> Iterator[None]:
    """Turn a failure in the user's code into a message with its line. Lack of memory passes through."""
    try:
        yield
    except (PsyclassError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        if lacks_memory(error):
            raise
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if _is_users(frame.filename)]
        where = f" in line {frames[-1].lineno} of {Path(frames[-1].filename).name}" if frames else ""
        what = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(".")[:600]
        raise UsageError(f"The model {source} failed{where} with {what}. {fix}") from error


def _is_users(file: str) -> bool:
    return "-packages" not in file and not file.startswith((sysconfig.get_path("stdlib"), f"{_PACKAGE}{os.sep}", "<"))
