"""What channels' labels say: each one's electrode, and the one that it was measured against."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from bids_psyclass.signal.montage import EARS, standard_name

LEFT_EAR, RIGHT_EAR, LINKED, AVERAGE, SOME_REFERENCE = "A1", "A2", "linked ears", "the average", "REF"
_REFERENCES = {
    LEFT_EAR: re.compile(r"[AM]1|LM|LPA"),
    RIGHT_EAR: re.compile(r"[AM]2|RM|RPA|RE"),
    LINKED: re.compile(r"LE|AA|[AM](12|21)|LINKED.*|LNK|EARS|([AM][12]){2}"),
    AVERAGE: re.compile(r"AR|AV[EGR]?|AVERAGE|AVE?REF|CAR"),
    SOME_REFERENCE: re.compile(r"REF\d*|RF|CMS|GND|ORG|COM(MON)?"),
}
_USUAL_PREFIX = re.compile(r"EEG|POL|CH(AN(NEL)?)?")
_BETWEEN_ELECTRODES = re.compile(r"[-–—−/:]")
_LOOK_ALIKES = str.maketrans("АСМОРТΑΜΟΡΤ", "ACMOPTAMOPT")
_SOCKET = re.compile(r"([A-Z])(\d{1,3})", re.ASCII)


@dataclass(frozen=True)
class Lead:
    """A channel's electrodes, in upper case and with T3 as T7. `against` is empty if the label names only one."""

    electrode: str
    against: str = ""
    extras: int = 0  #: how many words of the label are neither


def parse_leads(labels: Sequence[str]) -> list[Lead]:
    """Parse channel labels into leads.

    They are read together, since only the others distinguish a prefix (`1-F7`) from an electrode (`T1-F7`).
    """
    split = list(map(_words, labels))
    firsts = [words[0][1] if words else "" for words in split]
    seconds = {words[1][1] for words in split if len(words) > 1 and on_scalp(words[1][1])}
    if are_sockets(firsts) and len(seconds) > len(labels) / 2:
        split = [words[1:] or words for words in split]
    lasts = {words[-1][1] for words in split if len(words) > 1}
    if sum(is_socket(word) and not standard_name(word) for word in lasts) > max(len(labels) / 3, 2):
        split = [words[:-1] if len(words) > 1 and is_socket(words[-1][1]) else words for words in split]
    followers = defaultdict(set)
    for words in split:
        if place := _first_site(words):
            followers[_shape(words[:place])].add(words[place][1])
    prefixes = {shape for shape, sites in followers.items() if sum(map(on_scalp, sites)) >= min(3, len(labels))}
    leads = [_lead(words, prefixes) for words in split]
    # LE stands for linked ears, unless RE stands beside it.
    if any(word == "RE" for words in split for _, word in words[1:]):
        leads = [
            Lead(lead.electrode, LEFT_EAR, lead.extras) if len(words) > 1 and words[-1][1] == "LE" else lead
            for lead, words in zip(leads, split, strict=True)
        ]
    return _with_letter_o(leads)


def on_scalp(name: str) -> bool:
    return (standard_name(name) or "A1") not in EARS


@lru_cache(4096)
def reference_named(word: str) -> str:
    """Normalise the spelling of a usual reference. Any other electrode is spelled as in a `Lead`."""
    usual = next((name for name, pattern in _REFERENCES.items() if pattern.fullmatch(word)), None)
    return usual or _spelled(word)


def are_sockets(names: Sequence[str]) -> bool:
    """Whether names such as C3 only number an amplifier's banks, as the names beside them show."""
    banks = defaultdict(set)
    for match in filter(None, map(_SOCKET.fullmatch, names)):
        banks[match[1]].add(int(match[2]))
    full = {letter for letter, numbers in banks.items() if len(numbers) >= max(0.75 * max(numbers), 4)}
    numbered = [name for name in names if _SOCKET.fullmatch(name)]
    no_sites = [name for name in numbered if name[0] in full & set("ABCFOP") and not standard_name(name)]
    sites = [name for name in names if on_scalp(name) and not (name in numbered and name[0] in full)]
    return (len(no_sites) >= 2 and len(sites) < len(no_sites) / 2) or (bool(full) and not sites)


def is_socket(name: str) -> bool:
    return bool(_SOCKET.fullmatch(name))


@lru_cache(4096)
def _words(label: str) -> Sequence[tuple[str, str]]:
    """Split a label into words, each with the separator before it. Words that are run together are parted."""
    text = re.sub(r"(?<=[AM][12]) ?[+/&,] ?(?=[AM][12])", "", label[:100].upper())
    text = re.sub(r"\bVERTEX([ _]REF(ERENCE)?)?\b", "CZ", text)
    words = []
    for separator, word in re.findall(r"([\W_]*)([^\W_]+'?)", text.strip("'\" ")):
        latin = word.translate(_LOOK_ALIKES)
        first, *rest = _parted(latin if latin.isascii() else word)
        words += [(separator, first), *(("-", part) for part in rest)]
    while len(words) > 1 and _USUAL_PREFIX.fullmatch(words[0][1]):
        words = words[1:]
    return tuple(words)


def _parted(word: str) -> list[str]:
    """Split a run-together word: EEGFP1 is FP1, and FP1A1 is FP1 against A1."""
    bare = re.sub(r"^(EEG|POL|CH(AN)?|\d+)(?=[A-Z])", "", word)
    if standard_name(word) or any(pattern.fullmatch(word) for pattern in _REFERENCES.values()):
        return [word]
    if standard_name(bare):
        return [bare]
    for cut in range(len(bare) - 2, 1, -1):
        first, second = bare[:cut], bare[cut:]
        if standard_name(first) and (standard_name(second) or reference_named(second) in _REFERENCES):
            return [first, second]
    return [bare if word.startswith("EEG") else word]


def _first_site(words: Sequence[tuple[str, str]]) -> int | None:
    return next((place for place, (_, word) in enumerate(words) if standard_name(word)), None)


def _shape(words: Sequence[tuple[str, str]]) -> str:
    return re.sub(r"\d+", "#", " ".join(word for _, word in words))


def _lead(words: Sequence[tuple[str, str]], prefixes: set[str]) -> Lead:
    if not words:
        return Lead("")
    place = _first_site(words) or 0
    if not place and words[0][1].isdigit() and len(words) > 1 and is_socket(words[1][1]):
        return _lead(words[1:], prefixes)
    if place and _BETWEEN_ELECTRODES.search(words[place][0]) and _shape(words[:place]) not in prefixes:
        place = 0
    electrode, rest = words[place][1], words[place + 1 :]
    if not standard_name(electrode):
        # Custom names, such as `Grid 1`, are distinguished by all their words.
        end = next((i for i, (gap, word) in enumerate(rest) if _is_second(gap, word, custom=True)), len(rest))
        electrode, rest = " ".join([electrode, *(word for _, word in rest[:end])]), rest[end:]
    # T3/T7 gives one electrode's two names.
    seconds = [
        word
        for gap, word in rest
        if _is_second(gap, word) and (word == electrode or _spelled(word) != _spelled(electrode))
    ]
    against = reference_named(seconds[0]) if seconds else ""
    return Lead(_spelled(electrode), against, place + len(rest) - bool(against))


def _is_second(separator: str, word: str, custom: bool = False) -> bool:
    known = standard_name(word) or reference_named(word) in _REFERENCES
    return bool(
        known or (_BETWEEN_ELECTRODES.search(separator) and not word.isdigit() and (not custom or is_socket(word)))
    )


def _spelled(word: str) -> str:
    return (standard_name(word) or word).upper()


def _with_letter_o(leads: list[Lead]) -> list[Lead]:
    """Correct 01 and 02 to O1 and O2, where they stand among 10-20 names."""
    names = {lead.electrode for lead in leads}
    if sum(map(on_scalp, names)) <= len(names) / 2 or names & {"O1", "O2", "03"}:
        return leads
    typed = {"01": "O1", "02": "O2"}
    return [Lead(typed.get(lead.electrode, lead.electrode), lead.against, lead.extras) for lead in leads]
