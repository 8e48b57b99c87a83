"""`--target`: a number for each row of the tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from bids_psyclass.cohort.exclusions import Exclusion, Reason
from bids_psyclass.cohort.labels import Labels
from bids_psyclass.dataset.participants import Participants
from bids_psyclass.dataset.sessions import person_of
from bids_psyclass.dataset.sidecars import lookup
from bids_psyclass.dataset.tables import to_measure, to_number, without_grouping
from bids_psyclass.errors import DataError, listing
from bids_psyclass.settings.options import Labelling
from bids_psyclass.statistics.score_range import UNLIMITED, ScoreRange

#: A value this many times the range of the middle 80% beyond it may be a code for "missing", such as 999.
_FAR = 3
_CODES = {-9999, -999, -99, -9, -1, 88, 98, 99, 777, 888, 998, 999, 9999}


def with_scores(labels: Sequence[Labels], tables: Sequence[Participants], settings: Labelling) -> list[Labels]:
    """Add the scores to the labels. A row needs a class too only with --classes or --label-rule."""
    name, found = str(settings.target), []
    if not any(table.table.find(name) for table in tables):
        tables[0].require(name, "--target, or add the column")
    declared = _declared_range(tables, name)
    for labelled, table in zip(labels, tables, strict=True):
        column = table.table.find(name) or name
        cells = dict(zip(table.row_keys, without_grouping(table.table.column(column)), strict=True))
        scores = {key: number for key, cell in cells.items() if (number := to_measure(cell)) is not None}
        if len(scores) < sum(map(bool, cells.values())) / 2:
            words = listing(sorted(set(filter(None, cells.values()))), 6)
            raise DataError(
                f"--target needs numbers, and {column} holds {words}. Write them without units. "
                "For classes, use --label-column."
            )
        unlabelled = dict.fromkeys(cells.keys() - scores.keys(), Exclusion(Reason.NO_SCORE, (column,)))
        if settings.classes or settings.label_rule:
            unlabelled |= labelled.unlabelled
        found.append(
            replace(
                labelled,
                diagnosis=labelled.diagnosis if labelled.columns != (column,) or settings.label_rule else {},
                unlabelled=unlabelled,
                notes=(*labelled.notes, *_notes(column, cells, scores), *_on_range(column, scores, declared)),
                varying=labelled.varying or table.by_session(column),
                scores=scores,
                target=column,
                score_range=UNLIMITED if declared.is_empty else declared,
            )
        )
    return found


def _declared_range(tables: Sequence[Participants], column: str) -> ScoreRange:
    """Read a column's Minimum and Maximum from the sidecars. Where datasets differ, the wider limit counts."""
    entries = [entry for table in tables if isinstance(entry := lookup(table.descriptions, column), dict)]
    minima, maxima = (
        [number for entry in entries if (number := to_number(str(lookup(entry, key)))) is not None]
        for key in ("Minimum", "Maximum")
    )
    return ScoreRange(min(minima, default=None), max(maxima, default=None))


def _on_range(column: str, scores: Mapping[str, float], declared: ScoreRange) -> Iterator[str]:
    if declared.is_empty:
        yield f"The sidecar's Minimum of {column} is not below its Maximum, so both are ignored."
        return
    values = np.array(list(scores.values()))
    beyond = compress(scores.items(), declared.clipped(values) != values)
    if outside := sorted({f"{value:g} of {person_of(key)}" for key, value in beyond}):
        yield (
            f"{column} has values beyond its sidecar's Minimum or Maximum ({listing(outside, 4)}), "
            "which no prediction passes. Correct the values or the limits."
        )


def _notes(column: str, cells: Mapping[str, str | None], scores: Mapping[str, float]) -> Iterator[str]:
    if odd := {cell: to_measure(cell) for cell in cells.values() if cell and to_number(cell) is None}:
        read = listing((f"{cell} as {'missing' if value is None else f'{value:g}'}" for cell, value in odd.items()), 4)
        yield f"The column {column} is read with {read}."
    if not scores:
        yield f"Nobody has a value of {column}, so all are left out."
    elif suspect := _apart(list(scores.values())):
        far = {f"{value:g} of {person_of(key)}" for key, value in scores.items() if value in suspect}
        yield f"{column} has values far from the rest ({listing(sorted(far), 4)}). If one means missing, write n/a."


def _apart(values: Sequence[float]) -> set[float]:
    """Find the values far from the bulk, and the usual codes for a missing value where they stand alone."""
    rest = [value for value in values if value not in _CODES] or values
    low, high = np.quantile(rest, [0.1, 0.9], method="nearest")
    reach, least, most = _FAR * (high - low) or np.inf, min(rest), max(rest)
    return {
        value
        for value in values
        if not low - reach < value < high + reach
        or (value in _CODES and (value < 0 <= least or not 2 * least - most <= value <= 1.5 * most - least / 2))
    }
