"""What is added to finished HTML pages: a stamp that shows edits, and the notice that a report is out of date."""

import re
from collections.abc import Sequence
from pathlib import Path

from bids_psyclass.derivatives.ownership import UNKNOWN, Owned, Written
from bids_psyclass.derivatives.storage import checksum
from bids_psyclass.errors import in_words

_STAMP = re.compile(rb"<!-- (\S+) (\w*) -->")
_EARLIER_RELEASE = re.compile(rb'"eyebrow">bids_psyclass 0\.[12]\..*</html>\s*(<!-- \w+ -->)?', re.DOTALL)
_NOTICE = re.compile(rb'<div id="out-of-date" data-changed="([\w ]*)".*?</div>', re.DOTALL)
#: The kinds of input of an analysis, and how a change in each is worded.
CHANGES = {
    "participants": "recordings have been added, removed or chosen otherwise",
    "labels": "labels have changed",
    "covariates": "covariates have changed",
    "review": "the review has changed",
    "recordings": "recordings or their preprocessing may have changed",
    "model": "the applied model has changed",
}


def page_key(path: Path) -> str | None:
    """Return the key that a page was written with, unless it is absent or has been edited."""
    content, _, last = (path.read_bytes() if path.is_file() else b"").rpartition(b"\n")
    stamp = _STAMP.fullmatch(last)
    return stamp[2].decode() if stamp and stamp[1].decode() == checksum(content) else None


def page_checksum(path: Path) -> str:
    """Return a page's checksum if it is as we wrote it. Those of earlier releases are taken to be, if they end so."""
    content = path.read_bytes()
    earlier = _EARLIER_RELEASE.search(content)
    return checksum(content) if page_key(path) is not None or (earlier and earlier.end() == len(content)) else UNKNOWN


def write_page(path: Path, page: str | None, key: str = "") -> None:
    """Replace a page at the top of an output folder, or with None remove it."""
    content = page and page.encode(errors="replace")
    stamped = content + f"\n<!-- {checksum(content)} {key} -->".encode() if isinstance(content, bytes) else None
    known = Written({path.name: page_checksum(path)} if path.is_file() else {})
    Owned(path.parent, path.stem, known=known).update({path.name: stamped}, listed=True)


def changes_in_words(changes: Sequence[str]) -> str:
    return in_words([CHANGES.get(change, f"{change} have changed") for change in changes])


def with_notice(page: bytes, changes: Sequence[str]) -> bytes:
    """Put the notice on a page. Its style is inline, since the reports of earlier releases get it too."""
    notice = (
        f'<div id="out-of-date" data-changed="{" ".join(changes)}" role="alert" style="margin:14px 0;padding:12px 18px;'
        'border:3px solid #b3261e;border-radius:6px;background:#fdecea"><strong>This analysis is out of date.</strong> '
        f"Since it was computed, {changes_in_words(changes)}. Run it again before you use any figure below.</div>"
    )
    before, main, after = without_notice(page).partition(b"<main>")
    added = notice.encode() if changes else b""
    return before + main + added + after if main else added + before


def without_notice(page: bytes) -> bytes:
    return _NOTICE.sub(b"", page, count=1)


def noticed_changes(page: bytes) -> tuple[str, ...]:
    return tuple(found[1].decode().split()) if (found := _NOTICE.search(page)) else ()
