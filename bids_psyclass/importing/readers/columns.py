"""What the columns of a table of samples hold, by their titles or else by their values."""

import re
from enum import Enum

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.channels.leads import on_scalp, parse_leads


class Role(Enum):
    SIGNAL = "signals"
    CLOCK = "clocks"
    COUNTER = "counters"
    MARKER = "markers"
    OTHER = "other measures"


# These see a title in lower case, with its words one space apart.
_TITLES = {
    Role.OTHER: re.compile(
        r"\b([ce]q|hsi|quality|contact|imp(edance)?s?|pow(er)?|delta|theta|alpha|beta|gamma|acc(el\w*)?|gyro\w*|mot"
        r"|mag(net\w*)?|batt\w*|ppg|heart|optics|head band|interpolated|digital|analog|other|not used|pm|fe|mc|rate"
        r"|marker (index|type)|event (date|duration)|mellow|concentration|attention|meditation|horseshoe)\b"
        r"|\b(aux|interpolate)\b|^(gyro|acc)[xyz]$"
    ),
    Role.MARKER: re.compile(r"\b(markers?|triggers?|trig|stim(ulus)?|events?|elements|annotations?)\b|^status$"),
    Role.CLOCK: re.compile(r"time|\b(date|clock|unix|zeit|temps)\b|^(t|sec(onds)?|ms)( [mun]?s)?$"),
    Role.COUNTER: re.compile(r"^$|^unnamed|\b(counter|index|idx|epoch|packets?|package)\b|^samples?\b"),
}


def role_of_title(title: str) -> Role:
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title))).lower()
    return next((role for role, pattern in _TITLES.items() if pattern.search(words)), Role.SIGNAL)


def role_of_values(values: FloatArray) -> Role:
    """A clock only rises. A counter takes equal steps, and may start again."""
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    rises = steps[steps > 0]
    if len(rises) < min(10, max(len(steps), 2)):
        return Role.SIGNAL
    whole = bool((known == known.round()).all())
    if whole and np.mean(steps == np.median(rises)) > 0.9 and known.max() < 1e9 and np.median(rises) <= 2:
        return Role.COUNTER
    return Role.CLOCK if np.mean(steps < 0) < 0.001 or _is_unix_time(known) else Role.SIGNAL


def _is_unix_time(values: FloatArray) -> bool:
    return any(((values > 9e8 * unit) & (values < 4e9 * unit)).all() for unit in (1, 1e3, 1e6, 1e9)) and bool(
        np.corrcoef(values - values[0], np.arange(len(values)))[0, 1] > 0.9
    )


def role_of(title: str | None, values: FloatArray) -> Role:
    """A title that names an electrode is believed. None stands for no title."""
    role = Role.SIGNAL if title is None else role_of_title(title)
    if role is not Role.SIGNAL or (title and names_a_site(title)):
        return role
    # A numbered channel may be flat. A word above a few recurring values is a label, a state or an id.
    is_word = title is not None and not re.search(r"(?i)\d|E[OCKM]G|ref", title)
    return Role.OTHER if is_word and len(np.unique(values)) <= min(32, len(values) / 10) else role_of_values(values)


def names_a_site(title: str) -> bool:
    return on_scalp(parse_leads([title])[0].electrode)
