"""A file as any reader gives it, and the guard around other libraries' readers."""

import glob
import io
import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.formats.contents import SignalFile
from bids_psyclass.errors import DataError, PsyclassError
from bids_psyclass.importing.readers.budget import within_budget

#: These say nothing of the recording.
_IDLE_WARNING = re.compile(r"naming conventions|Online software filter|Fiducial point|clock-segments differ")


@dataclass(frozen=True)
class Patient:
    """What a header says of the participant. None of it is written to the dataset."""

    name: str = ""
    sex: str = ""
    born: date | None = None
    code: str = ""  #: the hospital's or the study's


@dataclass(frozen=True, eq=False)
class Opened:
    signals: SignalFile
    patient: Patient = Patient()
    positions: dict[str, FloatArray] = field(default_factory=dict)  #: in metres, in MNE's head frame
    bad: tuple[str, ...] = ()
    mains_hz: float | None = None


class _Collector(logging.Handler):
    def __init__(self, texts: list[str]) -> None:
        super().__init__(logging.WARNING)
        self.texts = texts

    def emit(self, record: logging.LogRecord) -> None:
        self.texts.append(record.getMessage())


@contextmanager
def guarded(path: Path, library: str) -> Iterator[list[str]]:
    """Run a library's reader within a budget. Its failure becomes our message, and its warnings fill the list."""
    notes, texts, logger = list[str](), list[str](), logging.getLogger(library)
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [_Collector(texts)], False
    # A library that logs to the root logger would otherwise give it a handler, which repeats all our lines.
    logging.root.addHandler(at_root := _Collector(texts))
    try:
        with warnings.catch_warnings(record=True, action="always") as caught, redirect_stdout(io.StringIO()):
            with within_budget(path.name, stored_bytes([path])):
                yield notes
            texts += [str(item.message) for item in caught if issubclass(item.category, RuntimeWarning | UserWarning)]
    except (MemoryError, PermissionError, PsyclassError):
        raise
    except Exception as error:
        # Each reader fails in ways of its own.
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise DataError(f"{library} cannot read it ({cause}). Restore it, or export it as EDF.") from None
    finally:
        logger.handlers, logger.propagate = before
        logging.root.removeHandler(at_root)
    plain = (" ".join(re.sub(r"\S*[/\\]", "", text).split()).rstrip(".")[:300] for text in texts)
    notes += [f"Its reader warns: {text}." for text in dict.fromkeys(plain) if not _IDLE_WARNING.search(text)]


def stored_bytes(paths: Iterable[Path]) -> int:
    """Add up the sizes of some files, of those beside them with the same name, and of all in such folders."""
    named = {file for path in paths for file in (path, *path.parent.glob(f"{glob.escape(path.stem)}.*"))}
    return sum(file.stat().st_size for path in named for file in (path, *path.glob("**/*")) if file.is_file())


def beside(path: Path, *endings: str) -> Path | None:
    """Find a file of the same name with one of some endings, in either letter case."""
    spelled = (path.with_name(path.stem + form) for ending in endings for form in (ending, ending.upper()))
    return next(filter(Path.exists, spelled), None)
