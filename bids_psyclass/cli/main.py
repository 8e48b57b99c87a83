"""The entry point: it turns arguments into a run, and failures into a message and an exit code."""

import io
import json
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from bids_psyclass import run
from bids_psyclass.allocator import collect_less_often
from bids_psyclass.cli.parser import USAGE, parse
from bids_psyclass.errors import PsyclassError, UsageError
from bids_psyclass.models.registry import model_names, names_code
from bids_psyclass.settings.resolve import check_level, gather

log = logging.getLogger("bids_psyclass")

_INTERRUPTED = 128 + signal.SIGINT


def main(arguments: Sequence[str] | None = None) -> int:
    return guarded(lambda: _run(sys.argv[1:] if arguments is None else arguments))


def _run(arguments: Sequence[str]) -> None:
    options = parse(arguments)
    places = [options.pop(name) for name in ("bids_dir", "output_dir", "level")]
    demo, meta = options.pop("demo"), options.pop("meta")
    imported = options.pop("import")
    if options.pop("bids_exec_spec"):
        from bids_psyclass.cli.boutiques import descriptor

        print(json.dumps(descriptor(), indent=2, ensure_ascii=False))
        return
    if imported:
        if any(places) or demo or meta or options.keys() - {"nprocs", "skip_bids_validator", "verbose"}:
            raise UsageError("--import takes two paths, and no flag but --nprocs, --skip-bids-validator or --verbose.")
        from bids_psyclass.pipeline.importing import run_import

        log.setLevel(logging.DEBUG if options.get("verbose") else logging.INFO)
        print(run_import(Path(imported[0]), Path(imported[1]), gather(options)))
        return
    if meta:
        if any(places) or demo or len(meta) < 3 or options.keys() - {"analysis", "config"}:
            raise UsageError(
                "--meta takes an output folder and two or more summaries, and no flag but --analysis or --config."
            )
        from bids_psyclass.pipeline.meta import run_meta

        name = gather(options).get("analysis", "main")
        print(run_meta(Path(meta[0]), list(map(Path, meta[1:])), name, options.get("config")))
        return
    if any(places) if demo else not all(places):
        raise UsageError(f"Give the dataset, the output folder and the level, or --demo alone.\nusage: {USAGE}")
    check_level(places[2] or "group")
    given = gather(options)
    model_names([name for name in given.get("model", ()) if not names_code(name)])
    log.setLevel(logging.DEBUG if given.get("verbose") else logging.INFO)
    if given.get("device") == "cpu":
        # PyTorch's optimisers and its autograd ask the driver themselves.
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
    # Imported only now, so that a mistake in the arguments is answered at once.
    if demo:
        from bids_psyclass.pipeline.demo import run_demo

        result = run_demo(Path(demo), options)
    else:
        result = run(places[0], places[1], places[2], **options)
    if not given.get("dry_run"):
        print(result)


def guarded(work: Callable[[], None]) -> int:
    """Do some work and return its exit code, with its log and any expected failure on standard error."""
    _find_scratch()
    collect_less_often()
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    # Where Numba is installed, MNE would spend half a minute compiling what takes a second without it.
    os.environ.setdefault("MNE_USE_NUMBA", "false")
    with _logging():
        try:
            work()
        except PsyclassError as error:
            log.error("%s", error)
            return error.exit_code
        except MemoryError:
            log.error(
                "The memory ran out. Run the same command with a lower --nprocs or more memory; finished work is kept."
            )
            return 74
        except KeyboardInterrupt:
            log.error("Interrupted. The same command resumes; finished work is kept.")
            return _INTERRUPTED
    return 0


def _find_scratch() -> None:
    """Find a writable temporary folder. A container with a read-only root has only shared memory."""
    places = filter(None, (os.environ.get("TMPDIR"), "/tmp", "/var/tmp", "/dev/shm"))
    if place := next((place for place in places if os.access(place, os.W_OK)), None):
        os.environ["TMPDIR"] = place
        if os.name == "posix" and not os.access(os.environ.get("HOME", ""), os.W_OK):
            os.environ.setdefault("MPLCONFIGDIR", f"{place}/bids_psyclass-matplotlib-{os.getuid()}")


class _Handler(logging.Handler):
    """Writes to whatever standard error is at the moment, which lets a progress bar stay below the lines."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


@contextmanager
def _logging() -> Iterator[None]:
    handler, level = _Handler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
