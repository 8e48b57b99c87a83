"""What the wording of a mark, or of a task's name, says: an eye state, a provocation, a break or a bad span."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

CLOSED, OPEN = "closed", "open"
PROVOCATIONS = ("hyperventilation", "photic stimulation")
BREAK, BAD, REST = "break", "bad", "rest"

# The patterns see lower-case words without accents, one space apart.
_EYES = r"(?:eyes?|augen|yeux|ojos|occhi|olhos|ogen|глаза?)"
_BETWEEN = r"(?: ?(?:your|the|his|her|their|both|are|were|now|kept|les|los|gli|os|die|de|state))* ?"
_WORDS = {
    CLOSED: r"(?:clos(?!ely|er\b)|shut|geschlossen|schlie|zu\b|ferm|cerra|cierr|chius|fecha|dicht|gesloten|закры)",
    OPEN: r"(?:open|offen|offnen|geoffnet|auf\b|ouv|abiert|abr[eia]|apert|abert|откры)",
}
_OTHER_SCRIPTS = {CLOSED: "闭眼|閉眼|闭目", OPEN: "睁眼|開眼|睜眼"}
_STATES = {
    state: re.compile(rf"{_EYES}{_BETWEEN}{word}|{word}[^\W\d]{{0,4}}{_BETWEEN}{_EYES}|{_OTHER_SCRIPTS[state]}")
    for state, word in _WORDS.items()
}
#: A short form names a state only where nothing else stands beside it but these.
_FILLER = re.compile(
    r"rest(ing)?|state|rs(eeg)?|eeg|baseline|task|run|block|cond(ition)?|trial|epoch|segment|period|phase|"
    r"pre|post|start(s|ed)?|begin(s|ning)?|on(set)?|end(s|ed)?|stop(s|ped)?|off(set)?|of|min|sec|\d+|\s"
)
_SHORT = {CLOSED: re.compile(r"ec|closed?|eyes?c|yf"), OPEN: re.compile(r"eo|open(ed)?|eyes?o|yo")}
_PROVOCATIONS = {
    PROVOCATIONS[0]: re.compile(r"h[yi]per ?(vent|pn)|over ?breath|\b(hvt?|hpn)\b|гипервент|过度换气|過呼吸"),
    PROVOCATIONS[1]: re.compile(
        r"photic|(ph|f)oto ?e?stim|\bstrob|\bflash|\bflicker|\b(ips|sli)\b|\b(ps|photo|foto) \d+ hz"
        r"|фотостим|闪光|光刺激"
    ),
}
_END = re.compile(r"\b(end(s|ed|e)?|stop(s|p|ped)?|off(set)?|finish(ed)?|fin|done|over$|complete[d]?)\b")
_START = re.compile(r"\b(start(s|ed)?|begin(s|ning)?|onset|until|till)\b")
_DENIED = re.compile(
    r"\b(no|not|non|without|cannot|unable|\w+n t|refus\w+|omit\w*|skip\w*|defer\w*|contraindicated|before|pre)\b"
)
_REST = re.compile(r"^rest(?!r|or|art|au)|resting|(?<!inte)(?<!fo)(?<!ar)rest\d*$|^rs(eeg)?\d*$", re.IGNORECASE)
_BREAK = re.compile(
    r"^((bad|edge) )?boundary$|^new segment|^dc correction|discontinu|^break cnt$|^(data|recording|signal) (gap|break)"
    r"|^(recording|acquisition|rec) (pause|resume|restart)|^(pause|resume|restart)d? (recording|acquisition|rec)$|^gap$"
)
_BAD = re.compile(r"^bad\b")
_ARTEFACT = re.compile(r"^(?!no |non ).*\bart[ie]facts?\b(?! free)")


@dataclass(frozen=True)
class Meaning:
    """`subject` is an eye state, a provocation, `BREAK`, `BAD`, or `REST` for the end of whatever state holds."""

    subject: str
    ends: bool = False


def is_rest(task: str) -> bool:
    return bool(_REST.search(task) or stated_eye_state(task))


def stated_eye_state(text: str) -> str | None:
    """`closed` or `open` if the wording names one state and not the other."""
    words = _words(text)
    bare, shouted = _FILLER.sub("", words), re.findall(r"(?<![A-Z])E[CO](?![A-Za-z])", text)
    states = [
        state
        for state, short in ((CLOSED, "EC"), (OPEN, "EO"))
        if _STATES[state].search(words) or _SHORT[state].fullmatch(bare) or short in shouted
    ]
    both = "open" in words and "clos" in words
    return states[0] if len(states) == 1 and not both else None


@lru_cache(4096)
def meaning_of(label: str, lasting: bool = False) -> Meaning | None:
    """What a mark's label says, if anything. `lasting` is whether the mark has a duration."""
    # BrainVision markers come as Type/Description, once they have passed through MNE.
    text = re.sub(r"(?i)^(comment|stimulus|response|marker|annotation|event|note|user\w*)/", "", label[:300].strip())
    words = _words(text)
    if _BREAK.search(words):
        return Meaning(BREAK)
    if _BAD.search(words) or (lasting and _ARTEFACT.search(words)):
        return Meaning(BAD)
    ends = (bool(_END.search(words)) and not _START.search(words)) or text.startswith("/")
    provocation = next((name for name, pattern in _PROVOCATIONS.items() if pattern.search(words)), None)
    if provocation and not _DENIED.search(words):
        return Meaning(provocation, ends or bool(re.search(r"\b(post|after|nach)\b", words)))
    if state := stated_eye_state(text):
        return None if _DENIED.search(re.sub(r"\b(pre|before)\b", "", words)) else Meaning(state, ends)
    rest = _END.sub("", words)
    if ends and not re.sub(r"rest(ing)?|state|baseline|block|recording|of|the|\d+|\s", "", rest):
        return Meaning(REST, ends=True)
    return None


def _words(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\d)(?=\D)|(?<=\D)(?=\d)", " ", text[:300])
    plain = "".join(letter for letter in unicodedata.normalize("NFD", spaced) if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))
