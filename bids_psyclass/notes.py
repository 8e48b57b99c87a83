"""Merge the notes that many recordings share."""

import re
from collections import defaultdict
from collections.abc import Iterable

from bids_psyclass.errors import counted, listing

#: What differs between two notes of one kind: file names, figures, and details in parentheses.
_DETAILS = re.compile(r"\S*sub-\S+|\(.*\)|\d[\d.,]*")


def said_once(notes: Iterable[tuple[str, str]], dataset: str = "") -> list[str]:
    """Write one sentence for each kind of note, the most frequent first. Each note comes with its recording's file."""
    kinds: dict[str, dict[str, str]] = defaultdict(dict)
    for file, text in notes:
        kinds[_DETAILS.sub("", text)].setdefault(file, text)
    where, sentences = f" of {dataset}" if dataset else "", []
    for texts in sorted(kinds.values(), key=len, reverse=True):
        file, text = next(iter(texts.items()))
        if len(texts) == 1:
            sentences.append(f"{file.rpartition('/')[2]}{where}: {text}")
            continue
        ids = listing(dict.fromkeys(name.partition("/")[0] for name in texts), 3)
        example = ", as in the first" if len(set(texts.values())) > 1 else ""
        sentences.append(f"{counted(len(texts), 'recording')}{where} ({ids}){example}: {text}")
    return sentences
