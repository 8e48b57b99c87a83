"""Match the ids that a table writes to the dataset's folders, also where they have a prefix such as `sch_`."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from bids_psyclass.dataset.participants import loose_id, match_ids
from bids_psyclass.errors import DataError, in_words, listing

_SUB = re.compile(r"(?i)^sub[-_–]")
_PREFIXED = re.compile(r"([^\W\d_]+(?:[-_– ][^\W\d_]+)*)[-_–#. ]*(\d+)")
_NAMED = re.compile(r"(?i)(?<![^\W_])sub[-_–]([^\W_]+)")
_FILE = re.compile(r"(?i)\.(edf|bdf|gdf|set|fdt|vhdr|eeg|fif|cnt|mff|mat|eea|dat|raw|txt|csv)$")


@dataclass(frozen=True)
class Folders:
    """The ids of the dataset's participants who have a folder."""

    ids: Sequence[str]

    @cached_property
    def by_key(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for folder in self.ids:
            found.setdefault(loose_id(folder), []).append(folder)
        return found

    @cached_property
    def _prefixes(self) -> set[str]:
        return {_prefix(folder.removeprefix("sub-")) for folder in self.ids}

    def fit(self, text: str) -> str | None:
        """Return the key of the folder that an id fits, as it stands or by its number alone."""
        key = loose_id(self.number_of(text) or _SUB.sub("", text))
        return key if key in self.by_key else None

    def named_in(self, text: str) -> set[str]:
        """Return the keys of the folders that a text names in full, as `sub-05_task-rest_eeg.edf` does."""
        return set(map(loose_id, _NAMED.findall(text))) & self.by_key.keys()

    def fit_file(self, text: str) -> str | None:
        """Return the key of the folder whose id starts a file's name, as in `raw/P_05_rest.edf`."""
        if not _FILE.search(text):
            return None
        words = re.split(r"[-_ .]", re.split(r"[/\\]", text)[-1], maxsplit=2)
        return self.fit(words[0]) or self.fit("_".join(words[:2]))

    def number_of(self, text: str) -> str | None:
        """Return the number of an id whose prefix no folder has. Any other prefix is part of the id."""
        parts = None if _SUB.match(text) else _PREFIXED.fullmatch(text)
        return parts[2] if parts and _prefix(text) not in self._prefixes else None


def _prefix(text: str) -> str:
    parts = _PREFIXED.fullmatch(text)
    return loose_id(parts[1]) if parts else ""


def matched_ids(sheets: Mapping[str, Collection[str]], folders: Folders, source: str) -> dict[str, str]:
    """Map each id of a file's sheets to a participant, and refuse ids with different prefixes that fit one folder."""
    found: dict[str, str] = {}
    claims: dict[str, dict[str, str]] = defaultdict(dict)
    for name, ids in sheets.items():
        numbers = {text: number for text in ids if folders.fit(text) and (number := folders.number_of(text))}
        plain = [text for text in ids if text not in numbers]
        found |= zip(plain, match_ids(plain, folders.ids, name), strict=True)
        # A sheet that has both 2 and P2 means two participants, so P is part of its ids.
        taken = {found[text] for text in plain}
        alike = {text: folders.by_key[loose_id(number)] for text, number in numbers.items()}
        meaningful = {_prefix(text) for text, fitting in alike.items() if taken.intersection(fitting)}
        for text, fitting in alike.items():
            if _prefix(text) in meaningful:
                found[text] = f"sub-{text}"
            elif len(fitting) > 1:
                raise DataError(
                    f"{name}: the id {text} fits the folders {listing(fitting)}. Spell it as its folder is."
                )
            else:
                found[text] = fitting[0]
                claims[fitting[0]].setdefault(_prefix(text), text)
    if clashes := [f"{in_words([*ids.values()])} fit {folder}" for folder, ids in claims.items() if len(ids) > 1]:
        raise DataError(
            f"{source} has different ids that fit the same folder: {listing(clashes, 3)}. "
            "Add a column participant_id that spells each id as its folder is."
        )
    return found
