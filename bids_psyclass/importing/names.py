"""A participant's name, and the words that are made from it, such as jsmith."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import permutations, product

from bids_psyclass.importing.annotations import USUAL_WORDS
from bids_psyclass.importing.written_dates import folded
from bids_psyclass.signal.montage import standard_name

_NO_NAME = USUAL_WORDS | {
    *("sub", "subject", "ses", "session", "visit", "site", "case", "control", "healthy", "main", "male", "female"),
    *("anonymous", "anon", "unknown", "name", "na", "xx", "id", "nr", "pt", "mr", "mrs", "ms", "dr", "jr"),
    *("al", "da", "de", "di", "du", "el", "la"),
}
_CYRILLIC = zip(
    "абвгдеёжзийклмнопрстуфхцчшщъыьэюяії",
    "a,b,v,g,d,e,e,zh,z,i,y,k,l,m,n,o,p,r,s,t,u,f,kh,ts,ch,sh,shch,,y,,e,yu,ya,i,i".split(","),  # noqa: SIM905
    strict=True,
)
_LATIN = str.maketrans({"ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "ı": "i"} | dict(_CYRILLIC))
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"})
_CAPITAL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_LETTERS = re.compile(r"[^\W\d_]+")
#: A name of so many letters is still recognised with so many others before or after it. A shorter one is not.
_LONG_NAME, _AFFIX = 5, 3
#: A header's free text could have any number of words, and each pair of them is combined.
_MOST_PARTS = 8


@dataclass(frozen=True)
class Name:
    """The parts of a name, each in all of its spellings."""

    parts: tuple[frozenset[str], ...]

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Name":
        """Read a name from some texts. Those that end in a number, or have digits in every word, are codes."""
        words = []
        for text in texts:
            if re.fullmatch(r"\D+\d{1,3}", text) or all(re.search(r"\d", word) for word in text.split()):
                continue
            # Short words beside a number are those of a code, as in `HC 12 female`.
            shortest = 3 if re.search(r"\d", text) else 1
            for word in _LETTERS.findall(unicodedata.normalize("NFC", _decoded(text))):
                words += [part for part in (*_CAPITAL.split(word), word) if len(part) >= shortest]
        if len(set(words)) == 1 and len(words[0]) == 2 and words[0].isupper():
            words = list(words[0])
        distinct = list(dict.fromkeys(map(str.lower, words)))
        unusual = [word for word in distinct if folded(word) not in _NO_NAME]
        # Sharp is a name in `John Sharp`, whereas `healthy control` holds none.
        usual = (
            [word for word in distinct if folded(word) in _NO_NAME] if any(len(word) > 1 for word in unusual) else []
        )
        return cls(tuple(map(_spellings, [*unusual, *usual][:_MOST_PARTS])))

    @property
    def initials(self) -> set[str]:
        letters = [min(part)[0] for part in self.parts]
        return {"".join(order) for n in (2, 3) for order in permutations(letters, n)}

    def words(self, birth_numbers: Sequence[str] = ()) -> set[str]:
        """List the name's parts and their combinations, and its initials with the year or date of birth."""
        found = {spelling for part in self.parts for spelling in part if len(spelling) > 1}
        for pair in permutations(self.parts, 2):
            for one, other in product(*pair):
                joined = {one + other, one[:2] + other[:2], one[:3] + other[:3]}
                found |= {word for word in joined if len(word) > 3}
                found |= {one[0] + other, other + one[0]} if len(other) > 1 else set()
        for initials, number in product(self.initials, birth_numbers):
            found |= {initials + number, number + initials}
        return found - _NO_NAME


def name_words(texts: Iterable[str | None]) -> set[str]:
    """List the words in some texts that could be a name, be made from one, or be a patient code.

    They have no case or accents, and are to be compared with a participant's `names_of`.
    """
    text = re.sub(r"[^\W_]+", lambda word: "" if standard_name(word[0]) else word[0], " , ".join(filter(None, texts)))
    plain = folded(f"{text} , {_CAPITAL.sub(' ', text)}")
    words = {word for word in _LETTERS.findall(plain) if len(word) > 1} - _NO_NAME
    cores = {core for word in words for core in _cores(word)}
    numbered = (r"(?<![a-z])[a-z]{2,3}[-_ ]?\d+", r"(?<!\d)\d+[a-z]{2,3}(?![a-z])", r"\d{4,}")
    return words | cores | {re.sub("[-_ ]", "", word) for pattern in numbered for word in re.findall(pattern, plain)}


def _cores(word: str) -> list[str]:
    """List what is left of a word without a few letters, or a usual word, at either end."""
    cores = []
    for cut in range(1, min(len(word) - _LONG_NAME, 16) + 1):
        for affix, core in ((word[:cut], word[cut:]), (word[-cut:], word[:-cut])):
            if cut <= _AFFIX or affix in _NO_NAME:
                cores.append(core)
    return cores


def _spellings(word: str) -> frozenset[str]:
    """Spell a word as ids do: Müller as muller and mueller, and Søren as the sren that is left in a BIDS label."""
    found = {folded(word), folded(word.translate(_LATIN)), folded(word.translate(_UMLAUTS).translate(_LATIN))}
    shortened = {re.sub("(?<=[aou])e", "", folded(word)), re.sub("[^a-z]", "", folded(word.replace("ß", "")))}
    return frozenset(filter(None, found)) | {short for short in shortened if len(short) > 3}


def _decoded(text: str) -> str:
    """Repair UTF-8 that was read as Latin-1, as an EDF header is."""
    with suppress(UnicodeError):
        return text.encode("latin-1").decode()
    return text
