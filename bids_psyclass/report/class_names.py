"""Classes by the dataset's words for them, such as "Alzheimer Disease" for A. Only what is shown is renamed."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import INTERACTION, STATE, Tables
from bids_psyclass.statistics.findings import CONTROL

T = TypeVar("T")

_LONGEST_CODE, _LONGEST_WORDS = 4, 40
#: Fields of records and rows that hold a class, those that hold several, and those with classes among other words.
_WHOLE = {"diagnosis", "class_", "predicted", "against", "positive_class", "first", "second", "patients"}
_WHOLE |= {"cases", "reference", "within", "classes", "classes_present", "probabilities", "beyond", "order", "state"}
_AMONG_WORDS = {"contrast", "contrasts", "change", "scope"}
_UNTOUCHED = {"settings", "preprocessing", "protocol", "used", "models", "class_wording", "patienteffects"}


@dataclass(frozen=True)
class ClassNames:
    words: Mapping[str, str]  #: by code

    @classmethod
    def of(cls, record: AnalysisRecord, tables: Tables) -> "ClassNames":
        """Take the wording for each class that is a short code, unless it is long or would make two classes alike.

        If a code is also part of another name, as A is of the score HAM-A, all classes keep their codes.
        """
        others = " ".join(_other_names(record, tables))
        if _replaced(others, dict.fromkeys(record.class_wording.keys() - {CONTROL}, "")) != others:
            return cls({})
        stated = {code: re.sub(r"(?i)\s+group$", "", text.strip(" .")) for code, text in record.class_wording.items()}
        shown = Counter(text.casefold() for text in (*stated.values(), *record.classes))
        return cls(
            {
                code: text
                for code, text in stated.items()
                if len(code) <= _LONGEST_CODE < len(text) <= _LONGEST_WORDS and shown[text.casefold()] == 1
            }
        )

    def coded(self, text: str) -> str:
        return _replaced(text, {words: code for code, words in self.words.items()})

    def in_words(self, value: T) -> T:
        """Rename the classes in a record or in tables."""
        return self._renamed(value, "") if self.words else value

    def _renamed(self, value: Any, field: str) -> Any:
        if isinstance(value, str):
            if field in _AMONG_WORDS and (field != "scope" or value.startswith(("class:", "pair:"))):
                return _replaced(value, self.words)
            return self.words.get(value, value) if field in _WHOLE else value
        if field in _UNTOUCHED:
            return value
        if isinstance(value, list | tuple):
            return type(value)(self._renamed(item, field) for item in value)
        if isinstance(value, dict):
            return {
                self._renamed(key, field): self._renamed(item, key if key in _UNTOUCHED else "")
                for key, item in value.items()
            }
        if is_dataclass(value) and not isinstance(value, type):
            return replace(
                value, **{own.name: self._renamed(getattr(value, own.name), own.name) for own in fields(value)}
            )
        return value


def _other_names(record: AnalysisRecord, tables: Tables) -> Iterator[str]:
    """List the scores, and the diagnoses of a study of states. They stand in the same fields as classes do."""
    yield from (record.target or "", *record.evaluation.correlate)
    for row in tables.optional.get("effects", ()):
        if row.kind == STATE and row.within:
            yield row.within
        elif row.kind == INTERACTION:
            yield row.contrast.replace(row.change, "")


def _replaced(text: str, changes: Mapping[str, str]) -> str:
    pattern = "|".join(map(re.escape, sorted(changes, key=len, reverse=True)))
    return re.sub(rf"(?<!\w)({pattern})(?!\w)", lambda found: changes[found[0]], text) if changes else text
