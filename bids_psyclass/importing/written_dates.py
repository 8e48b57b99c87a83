"""Recognising dates, months and clock times, however they are written."""

import re
import unicodedata
from datetime import date

#: What follows a number that is a quantity.
UNIT = r" ?(?:[km]?hz|m?s|msec|sec|min|[mμuk]?g|ml|[mμu]v|iu|%)(?![a-z])"

_MONTH_NAMES = """
    jan feb mar apr may jun jul aug sep sept oct nov dec
    january february march april june july august september october november december
    januar janner februar marz maerz mrz mai juni juli okt oktober dez dezember januari februari maart mei augustus
    janv janvier fevr fevrier mars avr avril juin juil juillet aout septembre octobre novembre decembre
    ene enero febrero marzo abr abril mayo junio julio agosto septiembre octubre noviembre dic diciembre
    gennaio febbraio aprile maggio giugno luglio settembre ottobre dicembre
    febr marts maj augusti janeiro fevereiro marco maio junho julho setembro outubro novembro dezembro
    январ[ья] феврал[ья] марта? апрел[ья] ма[ия] июн[ья] июл[ья] августа? сентябр[ья] октябр[ья] ноябр[ья] декабр[ья]
"""
_NAMED = rf"(?<![^\W\d_])(?:{'|'.join(_MONTH_NAMES.split())})(?![^\W\d_])"
_YEAR, _MM, _DD = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_M = rf"(?:{_MM}|[1-9])"
_DATE = re.compile(
    rf"(?<![\d.])(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d){{1,2}}|{_YEAR}{_MM}[0-3]\d(\d{{4,6}})?"
    rf"|{_NAMED}[-/.,_ ]*(\d\d?(st|nd|rd|th)?[-/., ]+|de )?{_YEAR}|\d\d?[-/. ]?{_NAMED}[-/. ]?(\d\d){{1,2}})"
    r"(?!\d|\.\d)"
)
_MONTH = re.compile(
    rf"(?<!\d)(?<!\d[.,])({_YEAR}([-/._m]| ?年 ?){_M}|{_M} ?[/._] ?{_YEAR}|{_MM}[- ]{_YEAR}|{_YEAR}{_MM}"
    rf"|{_NAMED}[-/.'’ ]{{0,2}}\d\d?|(\d\d?|{_YEAR})[-/. ]{{0,2}}{_NAMED})(?!\d|[.,]\d|{UNIT})"
)
_DIGITS = re.compile(
    rf"{_YEAR}{_M}|{_M}{_YEAR}|\d\d{_MM}{_DD}|({_DD}{_MM}|{_MM}{_DD})(19|20)?\d\d|{_YEAR}{_MM}{_DD}\d*"
)
CLOCK_TIME = re.compile(
    r"(?<![\d:])(?:(?:[01]?\d|2[0-3])(?::| ?h ?)(?P<minute>[0-5]\d)(?:[:m][0-5]\d(?:[.,]\d+)?)?"
    r"(?: ?(?:[ap]\.?m\b\.?|uhr|h\b))?"
    r"|\d\d?(?:\.[0-5]\d)? ?(?:[ap]\.?m\b\.?|uhr))(?!\d)",
    re.IGNORECASE,
)
_SERIAL_ZERO, _FIRST_SERIAL_DAY = date(1899, 12, 30), date(1950, 1, 1)


def folded(text: str) -> str:
    """Put a text in lower case, without accents."""
    if text.isascii():
        return text.lower()
    return "".join(
        letter for letter in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(letter)
    )


def has_date(text: str) -> bool:
    """Tell whether a text holds a date, or is a `ses-`, `task-` or `acq-` label that holds a month.

    Elsewhere a month such as 202103 or MAR21 does not count, since a participant's id may look the same.
    """
    if label := re.fullmatch(r"(?:ses|task|acq)-(\w+)", text):
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label[1])
        numbers = re.findall(rf"(?<!\d)\d{{5,}}(?!\d|{UNIT})", spaced.lower())
        return has_date(spaced) or has_month(spaced) or any(map(could_be_date, numbers))
    return bool(_DATE.search(folded(text)))


def has_month(text: str) -> bool:
    """Tell whether a text holds a month with its year or its day, as in 03/2021 or Mar-21."""
    return bool(_MONTH.search(folded(text)))


def could_be_date(cell: str) -> bool:
    """Tell whether a cell can be read as a date or a month, though alone it may as well be something else."""
    if re.fullmatch(rf"{_NAMED}\.?|{_M}[.,]{_YEAR}|{_YEAR}[.,]{_M}|0[1-9][/.]\d\d|1[0-2]/[12]\d", folded(cell)):
        return True
    if not (number := re.fullmatch(r"(\d{5,14})([.,]\d+)?", cell)):
        return False
    first, last = ((day - _SERIAL_ZERO).days for day in (_FIRST_SERIAL_DAY, date(date.today().year + 2, 1, 1)))
    is_unix_time = re.fullmatch(r"1\d{9}(\d{3})?", number[1])
    return bool(first <= int(number[1]) <= last or is_unix_time or _DIGITS.fullmatch(cell.removesuffix(".0")))
