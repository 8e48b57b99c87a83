"""`--label-rule`: classes from comparisons of columns. Rules are parsed, never evaluated as code."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

from bids_psyclass.dataset.participants import ID, Participants
from bids_psyclass.dataset.tables import label_key, to_measure, to_number
from bids_psyclass.errors import DataError, UsageError, listing

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISON = re.compile(r"([^<>=!]++)(<=|>=|==|!=|<|>|=)([^<>=!]++)")


@dataclass(frozen=True)
class Comparison:
    column: str
    sign: str
    value: str

    def holds(self, cell: str | None) -> bool:
        """No comparison holds for a missing value."""
        if cell is None:
            return False
        if self.sign not in _ORDERINGS:
            return (label_key(cell) == label_key(self.value)) != (self.sign == "!=")
        number = to_measure(cell)
        if number is None:
            raise DataError(
                f"The column {self.column} holds {cell!r}, which --label-rule cannot compare. Write a number or n/a."
            )
        return bool(_ORDERINGS[self.sign](number, to_number(self.value) or 0))


@dataclass(frozen=True)
class Rule:
    """A class for those to whom all the comparisons apply."""

    name: str
    comparisons: tuple[Comparison, ...]


def parse_rule(text: str) -> Rule:
    name, _, condition = text.replace("≥", ">=").replace("≤", "<=").partition(":")
    matches = [_COMPARISON.fullmatch(part.strip()) for part in re.split(r"(?i)&+|\sand\s", condition)]
    comparisons = [Comparison(match[1].strip(), match[2], match[3].strip().strip("'\"")) for match in matches if match]
    numeric = all(to_number(item.value) is not None for item in comparisons if item.sign in _ORDERINGS)
    if not name.strip() or len(comparisons) < len(matches) or not numeric:
        raise UsageError(
            f"--label-rule cannot read {text!r}. Write CLASS:COLUMN>=NUMBER or CLASS:COLUMN==TEXT, in quotation marks; "
            "join conditions with &, and give a class two rules for either-or."
        )
    return Rule(name.strip(), tuple(comparisons))


def require_fitting(rules: Sequence[Rule], tables: Sequence[Participants]) -> None:
    """Refuse a rule that fits nobody in any of the tables, and a word in a rule that nobody has."""
    for rule in rules:
        people = [
            cells
            for table in tables
            for cells in zip(*(table.table.column(item.column) for item in rule.comparisons), strict=True)
        ]
        values = [set(filter(None, own)) for own in zip(*people, strict=True)]
        unknown = any(
            item.sign == "!=" and to_number(item.value) is None and label_key(item.value) not in map(label_key, own)
            for item, own in zip(rule.comparisons, values, strict=True)
        )
        if unknown or not any(all(map(Comparison.holds, rule.comparisons, cells)) for cells in people):
            written = "&".join(f"{item.column}{item.sign}{item.value}" for item in rule.comparisons)
            found = {item.column: _in_brief(own) for item, own in zip(rule.comparisons, values, strict=True)}
            raise UsageError(
                f"--label-rule {rule.name}:{written} {'names a value that nobody has' if unknown else 'fits nobody'} "
                f"({'; '.join(f'{column} holds {held}' for column, held in found.items())}). Correct it."
            )


def _in_brief(values: set[str]) -> str:
    numbers = [number for value in values if (number := to_measure(value)) is not None]
    if len(numbers) == len(values) > 8:
        return f"{min(numbers):g} to {max(numbers):g}"
    return listing(sorted(values)) or "nothing"


def apply_rules(rules: Sequence[Rule], participants: Participants) -> tuple[tuple[str, ...], dict[str, str | None]]:
    """The columns that the rules use, and each person's class, or None where no rule fits."""
    columns = {
        item.column: participants.require(item.column, "--label-rule") for rule in rules for item in rule.comparisons
    }
    for column in columns.values():
        participants.readable(column)
    labels: dict[str, str | None] = {}
    for row in participants.table.rows:
        fitting = [
            rule.name for rule in rules if all(item.holds(row[columns[item.column]]) for item in rule.comparisons)
        ]
        if len(set(map(label_key, fitting))) > 1:
            raise DataError(
                f"{row[ID]} fits the rules of {listing(fitting)}. Make the rules of --label-rule exclude each other."
            )
        labels[str(row[ID])] = fitting[0] if fitting else None
    return tuple(dict.fromkeys(columns.values())), labels
