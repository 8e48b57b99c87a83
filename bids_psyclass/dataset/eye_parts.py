"""Eye states in recordings' names. A file that holds both is analysed as two parts, which `acq` tells apart."""

import re

from bids_psyclass.dataset.events.marks import CLOSED, OPEN, stated_eye_state
from bids_psyclass.dataset.sidecars import entities, loose_parts

#: What each part's `acq` label ends in.
PARTS = {CLOSED: "PartEyesClosed", OPEN: "PartEyesOpen"}
_PART = re.compile(f"(?:_acq-)?(?:{'|'.join(PARTS.values())})(?=_|$)")


def named_eye_state(name: str, session: str | None = None) -> str | None:
    """Return `closed` or `open` if a file's name says so."""
    labels = entities(name)
    session = labels.get("ses", "") if session is None else session
    # A session called `open` may be a trial's open phase.
    session = session if re.search(r"(?i:eye|^e[co]\d*$)|E[CO]", session) else ""
    loose = [part for part in name.split("_") if part in loose_parts(name)]
    texts = (labels.get("task", ""), labels.get("acq", ""), session, " ".join(loose))
    return next(filter(None, map(stated_eye_state, texts)), None)


def with_part(labels: dict[str, str], state: str) -> dict[str, str]:
    """Give the entities of one eye state's part of a recording, in the order of BIDS."""
    leading = {key: label for key, label in labels.items() if key in ("sub", "ses", "task")}
    return leading | {"acq": ""} | labels | {"acq": labels.get("acq", "") + PARTS[state]}


def whole_of(stem: str) -> str:
    """Name the recording that a stem is a part of. Any other stem stays as it is."""
    return _PART.sub("", stem)
