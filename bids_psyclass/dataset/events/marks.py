"""What the wording of an event or a task's name means: an eye state, a provocation, a break or a bad span."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

CLOSED, OPEN = "closed", "open"
PROVOCATIONS = HYPERVENTILATION, PHOTIC = "hyperventilation", "photic stimulation"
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
_SHORT = {CLOSED: re.compile(r"ec|closed?|eyes?c|yf|зг|гз"), OPEN: re.compile(r"eo|open(ed)?|eyes?o|yo|ог|го")}
_PROVOCATIONS = {
    HYPERVENTILATION: re.compile(r"h[yi]per ?(vent|pn)|over ?breath|\b(hvt?|hpn|гв)\b|гипервент|过度换气|過呼吸"),
    PHOTIC: re.compile(
        r"photic|(ph|f)oto ?e?stim|\bstrob|\bflash|\bflicker|\b(ips|sli|р?фс)\b|\b(ps|photo|foto) \d+ hz"
        r"|фотостим|闪光|光刺激"
    ),
}
#: These may stand between a subject and a word that bears on it.
_LINK = (
    r"(?: (?:of|the|is|was|has|been|stim\w*|rest(?:ing)?|state|block|period|phase|cond\w*|recording|segment|\d+|hz))*"
)
_ENDING = r"(?:end(?:s|ed|e)?|stop(?:s|p|ped)?|offset|finish(?:ed)?|fin|complete[d]?)"
# These patterns see a label's clauses, with @ for its subject and | between them.
_ENDS = re.compile(
    rf"\b{_ENDING}{_LINK} @|^{_ENDING} \| @|@{_LINK} (?:{_ENDING}|off|done|over)\b"
    rf"|@{_LINK} \| (?:{_ENDING}|off|done|over){_LINK}(?: \||$)"
)
_START = re.compile(r"\b(start(s|ed)?|begin(s|ning)?|onset|until|till)\b")
_DENIED = re.compile(
    r"\b(no|not|non|without|cannot|unable|\w+n t|refus\w+|omit\w*|skip\w*)( \w+){0,3} @"
    r"|@.*\b(not (done|performed|possible|attempted)|refus\w+|omit\w*|skip\w*|defer\w*|contraindicated)\b"
)
_CLAUSE = re.compile(r"[,;:()\[\]]|\.\s|\s[-–]+\s|\s(?:and|with|but)\s")
_REST = re.compile(r"^rest(?!r|or|art|au)|resting|(?<!inte)(?<!fo)(?<!ar)rest\d*$|^rs(eeg)?\d*$", re.IGNORECASE)
_BREAK = re.compile(
    r"^((bad|edge) )?boundary$|^new segment|^dc correction|discontinu|^break cnt$|^(data|recording|signal) (gap|break)"
    r"|^(recording|acquisition|rec) (pause|resume|restart)|^(pause|resume|restart)d? (recording|acquisition|rec)$|^gap$"
)
_BAD = re.compile(r"^bad\b(?: (?:interval|segment|span|data)\b)?")
_ARTEFACT = re.compile(r"\bart[ie]facts?\b|\bcalibrat\w*|^cal\b|\bimpedance\w*(?: (?:check|test|measurement))?")
#: A heartbeat's artefact lasts as long as the recording.
_HARMLESS = re.compile(r"\b(no|non|without|free|removed|corrected|cleaned|rejected|e[ck]g|pulse|cardiac)\b")


@dataclass(frozen=True)
class Meaning:
    """`subject` is an eye state, a provocation, `BREAK`, `BAD`, or `REST` for the end of whatever state holds."""

    subject: str
    ends: bool = False
    starts: bool = False  #: whether it says in so many words that its subject begins


def is_rest(task: str) -> bool:
    """Whether a task is named for rest, or for an eye state and nothing else."""
    if is_provoked(task):
        return False
    others = re.sub(r"eyes?|clos\w\w?|open(ed)?|\be[co]\b", "", _FILLER.sub(" ", _without_state(_words(task))))
    return bool(_REST.search(task) or (stated_eye_state(task) and len(others.strip()) <= 2))


def is_provoked(task: str) -> bool:
    return any(pattern.search(_words(task)) for pattern in _PROVOCATIONS.values())


def _without_state(words: str) -> str:
    for pattern in _STATES.values():
        words = re.sub(rf"(?:{pattern.pattern})(?:ed|sen|s|es?|[aeio]{{0,2}}[dt][aeio]s?)?", " ", words)
    return words


def stated_eye_state(text: str) -> str | None:
    """Find the eye state that a text names; None unless it names exactly one."""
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
def meanings_of(label: str, lasting: bool = False) -> tuple[Meaning, ...]:
    """Parse all that an event's label means. `lasting` is whether the event has a duration."""
    # BrainVision markers come as Type/Description, once they have passed through MNE.
    text = re.sub(r"(?i)^(comment|stimulus|response|marker|annotation|event|note|user\w*)/", "", label[:300].strip())
    words, closing = _words(text), text.startswith("/")
    clauses = " | ".join(filter(None, map(_words, _CLAUSE.split(text))))
    if _BREAK.search(words):
        return (Meaning(BREAK),)
    if _BAD.search(words):
        return (_about(BAD, _masked(_BAD, clauses), closing),)
    found = []
    if _ARTEFACT.search(words) and not _HARMLESS.search(words):
        artefact = _about(BAD, _masked(_ARTEFACT, clauses), closing)
        # Without a duration it only opens a span that another event closes.
        opening = artefact.starts or re.search(r"\b(cal|impedance)", words)
        if opening or artefact.ends:
            found.append(replace(artefact, starts=not artefact.ends))
        found = [Meaning(BAD)] if lasting and not artefact.ends and not artefact.starts else found
    for name, pattern in _PROVOCATIONS.items():
        masked = _masked(pattern, clauses)
        if "@" in masked and not _DENIED.search(masked) and not re.search(r"\b(before|pre) @", masked):
            found.append(_about(name, masked, closing or bool(re.search(r"\b(post|after|nach) @", masked))))
    if state := stated_eye_state(text):
        masked = _masked(_STATES[state], clauses)
        masked = masked if "@" in masked else re.sub(rf"\b({_SHORT[state].pattern})\b", "@", clauses)
        if not _DENIED.search(masked):
            found.append(_about(state, masked, closing))
    elif _mentions_both_states(words) or (not found and _ends_rest(words, closing)):
        found.append(Meaning(REST, ends=True))
    return tuple(found)


def _ends_rest(words: str, closing: bool) -> bool:
    plain = re.fullmatch(rf"(rest(ing)?|state|baseline|block|recording|of|the|\d+|\s|{_ENDING})+", words)
    return bool(plain and (closing or re.search(_ENDING, words.replace("rest", ""))))


def _mentions_both_states(words: str) -> bool:
    """Whether the words name a test during which neither state holds, as in `eyes open/close`."""
    return bool(re.fullmatch(r"eyes? (open\w* (and )?clos\w+|clos\w+ (and )?open\w*)( test)?", words))


def _masked(subject: re.Pattern[str], clauses: str) -> str:
    return re.sub(r"\w*@\w*", "@", subject.sub("@", clauses))


def _about(subject: str, masked: str, ends: bool) -> Meaning:
    starts = any(
        _START.search(clause) for clause in masked.split("|") if "@" in clause or _START.fullmatch(clause.strip())
    )
    ends = ends or (bool(_ENDS.search(masked)) and not starts)
    return Meaning(subject, ends, starts and not ends)


def _words(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\d)(?=\D)|(?<=\D)(?=\d)", " ", text[:300])
    plain = "".join(letter for letter in unicodedata.normalize("NFD", spaced) if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))


def decoded_mark(content: bytes) -> str:
    """Decode an annotation. Text that is not UTF-8 is read in whichever usual encoding makes it a known wording."""
    content = content.split(b"\0")[0]
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    if content.isascii() or meanings_of(text):
        return text.strip(" ")
    readings = (content.decode(codec, "replace") for codec in ("cp1251", "cp932", "gbk", "big5", "cp949"))
    return next(filter(meanings_of, readings), text).strip(" ")
