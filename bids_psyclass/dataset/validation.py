"""Running the BIDS validator on the input. Most real datasets fail it, so its errors are only a warning."""

import json
import logging
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from bids_psyclass.errors import counted, listing

log = logging.getLogger(__name__)

#: Faults repeat from participant to participant, so a sample shows them, and the time does not grow with the dataset.
MOST_PEOPLE = 200
_TIMEOUT_S = 300
#: The sample leaves out folders that the top-level tables still name.
_CAUSED_BY_SAMPLING = {"PARTICIPANT_ID_MISMATCH", "PHENOTYPE_SUBJECTS_MISSING", "SIDECAR_WITHOUT_DATAFILE"}


@contextmanager
def validating(root: Path, participants: Sequence[str], n_participants: int, what: str = "the input") -> Iterator[None]:
    """Validate some participants' files in the background, and log the outcome when the context ends."""
    sample = participants[:: -(-len(participants) // MOST_PEOPLE)]
    with TemporaryDirectory(prefix="bids_psyclass-") as scratch:
        # The validator may not open anything under /dev, where a read-only container has its scratch folder.
        whole = len(sample) == n_participants or scratch.startswith("/dev/")
        target = root if whole else _linked_sample(root, sample, Path(scratch) / "dataset")
        report = Path(scratch) / "report.json"
        process = _start(target, report, Path(scratch))
        try:
            yield
            process.wait(_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            pass
        finally:
            process.kill()
            process.wait()
        _log_outcome(report, what, ignored=set() if whole else _CAUSED_BY_SAMPLING)


def _start(target: Path, report: Path, cache: Path) -> subprocess.Popen[bytes]:
    program = [sys.executable, "-c", "from bids_validator_deno import cli; cli()"]
    arguments = [str(target.absolute()), "--format", "json", "--ignoreWarnings"]
    environment = os.environ | {"DENO_DIR": str(cache), "DENO_NO_UPDATE_CHECK": "1", "NO_COLOR": "1"}
    quiet = subprocess.DEVNULL
    with report.open("wb") as outcome:
        return subprocess.Popen(program + arguments, env=environment, stdin=quiet, stdout=outcome, stderr=quiet)


def _linked_sample(root: Path, participants: Sequence[str], target: Path) -> Path:
    """Build a dataset of links to the top-level files and to some participants' files."""
    top = [path for path in root.iterdir() if not path.name.startswith("sub-") and path.is_file()]
    sampled = [path for folder in participants for path in (root / folder).rglob("*") if not path.is_dir()]
    for path in (*top, *sampled):
        link = target / path.relative_to(root)
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(path.absolute())
    return target


def _log_outcome(report: Path, what: str, ignored: set[str]) -> None:
    try:
        issues = json.loads(report.read_text(encoding="utf-8"))["issues"]["issues"]
    except (OSError, ValueError, KeyError):
        log.warning("The BIDS validator did not finish, so %s was not validated.", what)
        return
    codes = Counter(issue["code"] for issue in issues if issue["severity"] == "error" and issue["code"] not in ignored)
    if codes:
        log.warning(
            "The BIDS validator found %s in %s (%s). The run goes on; bids-validator-deno lists them.",
            counted(codes.total(), "error"),
            what,
            listing(codes, 5),
        )
    else:
        log.info("The BIDS validator found no errors in %s.", what)
