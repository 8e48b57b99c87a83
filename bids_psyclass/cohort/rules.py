"""`--label-rule` and `--where`: comparisons of columns. Rules are parsed, never evaluated as code."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from bids_psyclass.dataset.participants import ID, SESSION, Participants, session_key
from bids_psyclass.dataset.tables import column_key, label_key, means_missing, to_measure, to_number
from bids_psyclass.errors import DataError, UsageError, listing

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SESSION_KEYS = column_key(SESSION), column_key("session")
_COMPARISON = re.compile(r"([^<>=!]++)(<=|>=|==|!=|<|>|=)([^<>=!]++)")
_GLOB = re.compile(r"([^<>=!~]++)(!?~)([^<>=]++)")


@dataclass(frozen=True)
class Comparison:
    column: str
    sign: str
    value: str

    @property
    def asks_for_missing(self) -> bool:
        return "~" not in self.sign and self.sign not in _ORDERINGS and means_missing(self.value)

    def holds(self, cell: str | None) -> bool:
        """Compare a cell. Only `==n/a` holds for a missing value."""
        if self.asks_for_missing:
            return (cell is None) != (self.sign == "!=")
        if cell is None:
            return False
        if "~" in self.sign:
            return fnmatchcase(cell.casefold(), self.value.casefold()) != (self.sign == "!~")
        if self.sign not in _ORDERINGS:
            key = session_key if column_key(self.column) in _SESSION_KEYS else label_key
            return (key(cell) == key(self.value)) != (self.sign == "!=")
        number = to_measure(cell)
        if number is None:
            raise DataError(
                f"The column {self.column} holds {cell!r}, which a rule cannot compare. Write a number or n/a."
            )
        return bool(_ORDERINGS[self.sign](number, to_number(self.value) or 0))

    def excludes_nothing(self, cells: set[str]) -> bool:
        """Tell whether it rules out a word that nobody has, which is then probably misspelt."""
        negative = self.sign.startswith("!") and to_number(self.value) is None and not self.asks_for_missing
        return negative and all(map(self.holds, cells))


@dataclass(frozen=True)
class Rule:
    """It fits those to whom all the comparisons apply. One of `--where` has no name, and one of a class has."""

    name: str
    comparisons: tuple[Comparison, ...]

    @property
    def flag(self) -> str:
        return "--label-rule" if self.name else "--where"

    def __str__(self) -> str:
        condition = "&".join(f"{item.column}{item.sign}{item.value}" for item in self.comparisons)
        return f"{self.name}:{condition}" if self.name else condition

    def fits(self, table: Participants) -> list[bool]:
        """Tell for each row whether the rule fits it."""
        columns = [table.readable(table.require(item.column, self.flag)).values() for item in self.comparisons]
        return [all(map(Comparison.holds, self.comparisons, cells)) for cells in zip(*columns, strict=True)]


def parse_rule(text: str) -> Rule:
    name, _, condition = text.partition(":")
    if not name.strip() or not (comparisons := _comparisons(condition)):
        raise UsageError(
            f"--label-rule cannot read {text!r}. Write CLASS:COLUMN>=NUMBER or CLASS:COLUMN==TEXT, in quotation marks; "
            "join conditions with &, and give a class two rules for either-or."
        )
    return Rule(name.strip(), comparisons)


def parse_where(text: str) -> Rule:
    if not (comparisons := _comparisons(text)):
        raise UsageError(
            f"--where cannot read {text!r}. Write COLUMN>=NUMBER, COLUMN==TEXT or COLUMN~GLOB, in quotation marks; "
            "join conditions with &, and give two rules for either-or."
        )
    return Rule("", comparisons)


def _comparisons(condition: str) -> tuple[Comparison, ...]:
    """Parse a condition's comparisons, or return none if one cannot be read."""
    parts = re.split(r"(?i)&+|\sand\s", condition.replace("≥", ">=").replace("≤", "<="))
    matches = [_GLOB.fullmatch(part.strip()) or _COMPARISON.fullmatch(part.strip()) for part in parts]
    found = [Comparison(match[1].strip(), match[2], match[3].strip().strip("'\"")) for match in matches if match]
    numeric = all(to_number(item.value) is not None for item in found if item.sign in _ORDERINGS)
    return tuple(found) if numeric and len(found) == len(matches) else ()


def require_fitting(rules: Sequence[Rule], tables: Sequence[Participants]) -> None:
    """Refuse a rule that fits nobody in any of the tables, and a word in a rule that nobody has."""
    for rule in rules:
        values = [
            {cell for table in tables for cell in table.table.column(item.column) if cell} for item in rule.comparisons
        ]
        fitting = [any(rule.fits(table)) for table in tables]
        unknown = any(item.excludes_nothing(cells) for item, cells in zip(rule.comparisons, values, strict=True))
        if unknown or not any(fitting):
            found = {item.column: _in_brief(cells) for item, cells in zip(rule.comparisons, values, strict=True)}
            raise UsageError(
                f"{rule.flag} {rule} {'names a value that nobody has' if unknown else 'fits nobody'} "
                f"({'; '.join(f'{column} holds {held}' for column, held in found.items())}). Correct it."
            )


def _in_brief(values: set[str]) -> str:
    numbers = [number for value in values if (number := to_measure(value)) is not None]
    if len(numbers) == len(values) > 8:
        return f"{min(numbers):g} to {max(numbers):g}"
    return listing(sorted(values)) or "nothing"


def apply_rules(rules: Sequence[Rule], participants: Participants) -> tuple[tuple[str, ...], dict[str, str | None]]:
    """Return the columns that the rules use, and each row's class, or None where no rule fits."""
    columns = [participants.require(item.column, rule.flag) for rule in rules for item in rule.comparisons]
    labels: dict[str, str | None] = {}
    for (key, subject), *fits in zip(
        participants.values(ID).items(), *(rule.fits(participants) for rule in rules), strict=True
    ):
        fitting = [rule.name for rule, fit in zip(rules, fits, strict=True) if fit]
        if len(set(map(label_key, fitting))) > 1:
            raise DataError(
                f"{subject} fits the rules of {listing(fitting)}. Make the rules of --label-rule exclude each other."
            )
        labels[key] = fitting[0] if fitting else None
    return tuple(dict.fromkeys(columns)), labels


def unchosen(where: Sequence[str], table: Participants) -> set[str]:
    """Return the keys of the rows that fit no rule of `--where`, if it has any."""
    fits = [parse_where(text).fits(table) for text in where]
    return {key for key, *row in zip(table.row_keys, *fits, strict=True) if where and not any(row)}
