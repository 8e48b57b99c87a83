"""Fuzz the parsers with `python -m benchmarks.fuzz [MINUTES [TARGET...]]`. It exits with 1 on a traceback or a hang."""

import itertools
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

from tests.fuzzing import TARGETS, attempt

HANG_S = 10


class Hang(BaseException):
    """No reader catches this."""


def _interrupt(*_: object) -> None:
    raise Hang


def main(minutes: float, names: list[str]) -> int:
    signal.signal(signal.SIGALRM, _interrupt)
    outcomes, seen, end = Counter[str](), set(), time.monotonic() + 60 * minutes
    targets = [target for target in TARGETS if target.__name__ in names] or TARGETS
    for seed, target in ((seed, target) for seed in itertools.count() for target in targets):
        if time.monotonic() > end:
            break
        signal.alarm(HANG_S)
        try:
            with tempfile.TemporaryDirectory() as folder:
                outcomes["taken" if attempt(target, seed, Path(folder)) else "refused"] += 1
        except (Exception, Hang) as error:
            outcomes["failed"] += 1
            frame = [
                frame for frame in traceback.extract_tb(error.__traceback__) if "site-packages" not in frame.filename
            ][-1]
            if (place := f"{frame.filename}:{frame.lineno}") not in seen:
                seen.add(place)
                print(f"{target.__name__}, seed {seed}: {place}: {error!r:.200}", flush=True)
    signal.alarm(0)
    print(dict(outcomes))
    return int(outcomes["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if sys.argv[1:] else 5, sys.argv[2:]))
