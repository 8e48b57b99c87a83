"""What is known of each person besides their EEG: columns of their table, and facts about their recordings."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from statistics import fmean

import numpy as np

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.dataset.ages import OLDEST_AGE
from bids_psyclass.dataset.dates import written_day
from bids_psyclass.dataset.participants import AGE_COLUMNS, SEX_COLUMNS, Participants
from bids_psyclass.dataset.sidecars import lookup
from bids_psyclass.dataset.tables import column_key, label_key, to_measure, to_number
from bids_psyclass.derivatives.model_record import Coding
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.errors import DataError, listing

_SEXES = {"male": "m", "man": "m", "female": "f", "woman": "f"}
_MOST_LEVELS = 50
_UNKNOWN = {
    "unknown",
    "u",
    "unk",
    "missing",
    "unspecified",
    "not reported",
    "not known",
    "undisclosed",
    "prefer not to say",
}
#: A covariate counts as known if this share of every class has it.
_KNOWN_SHARE = 0.8
_FACTS: dict[str, tuple[str, Callable[[Quality], float | None]]] = {
    "date": (
        "the recording date",
        lambda quality: date.fromisoformat(quality.date).toordinal() if quality.date else None,
    ),
    "channel_count": ("the number of channels in the file", lambda quality: quality.original_channel_count),
    "sampling_rate": ("the sampling rate", lambda quality: round(quality.original_sfreq_hz or 0)),
    "duration": ("the length of the recording", lambda quality: quality.duration_s),
    "mains_power": ("mains noise", lambda quality: quality.mains_power_db),
    "muscle_power": ("muscle noise (power in 35–47 Hz)", lambda quality: quality.muscle_power_db),
    "channels_interpolated": ("the number of interpolated channels", lambda quality: len(quality.interpolated)),
    "share_rejected": ("the share of signal rejected", lambda quality: quality.rejected_share),
}


@dataclass(frozen=True, eq=False)
class Covariate:
    """A value a person: a number, or with `levels` the place of a category. NaN is missing."""

    name: str
    wording: str
    values: FloatArray
    levels: tuple[str, ...] = ()
    note: str = ""
    spellings: tuple[str, ...] = ()  #: of the levels, as the table first has them

    @classmethod
    def of_categories(
        cls, name: str, wording: str, cells: Sequence[str | None], levels: Sequence[str] = ()
    ) -> "Covariate":
        keys = [cell and _level(cell) for cell in cells]
        keys = [None if key in _UNKNOWN and name.lower() != "site" else key for key in keys]
        places = {level: place for place, level in enumerate(levels or sorted(set(filter(None, keys))))}
        written = dict(zip(reversed(keys), reversed(cells), strict=True))
        values = np.array([places.get(key or "", np.nan) for key in keys])
        return cls(name, wording, values, tuple(places), spellings=tuple(written.get(key) or key for key in places))

    @classmethod
    def of_numbers(cls, name: str, cells: Sequence[str | None]) -> "Covariate":
        odd = {cell: to_measure(cell) for cell in cells if cell and to_number(cell) is None}
        read = listing((f"{cell} as {'missing' if value is None else f'{value:g}'}" for cell, value in odd.items()), 4)
        return cls(
            name,
            name,
            np.array([to_measure(cell) for cell in cells], float),
            note=read and f"The column {name} is read with {read}.",
        )

    @classmethod
    def of_cells(cls, name: str, cells: Sequence[str | None]) -> "Covariate":
        """Days or numbers if the cells are, else categories."""
        known = list(filter(None, cells))
        if known and all(map(written_day, known)):
            return cls(name, name, np.array([day.toordinal() if day else np.nan for day in map(written_day, cells)]))
        numeric = sum(to_measure(cell) is not None for cell in known) > len(known) / 2
        return cls.of_numbers(name, cells) if numeric else cls.of_categories(name, name, cells)

    @property
    def varies(self) -> bool:
        return len(np.unique(self.values)) > 1

    def known_in(self, classes: IntArray) -> bool:
        return all(np.isfinite(self.values[classes == own]).mean() >= _KNOWN_SHARE for own in np.unique(classes))

    @property
    def design(self) -> FloatArray:
        """Columns for a regression: the number, or an indicator for each level."""
        if not self.levels:
            return self.values[:, None]
        return np.where(np.isnan(self.values)[:, None], np.nan, self.values[:, None] == np.arange(len(self.levels)))


def design_matrix(covariates: Sequence[Covariate], n_people: int) -> FloatArray:
    return np.hstack([np.empty((n_people, 0)), *(covariate.design for covariate in covariates)])


@dataclass(frozen=True)
class Columns:
    """The datasets' tables, looked up for some units. Each is a dataset and the keys of its rows there."""

    tables: Mapping[str, Participants]
    people: Sequence[Sequence[tuple[str, str]]]

    @classmethod
    def of(cls, datasets: Sequence[Contribution], cohort: Cohort) -> "Columns":
        tables = {dataset.name: dataset.participants for dataset in datasets}
        return cls(tables, [[(entry.dataset, entry.names.stem) for entry in unit.entries] for unit in cohort.units])

    def cells(self, *names: str) -> list[str | None]:
        """Each unit's value: the mean of its recordings' numbers, or their words joined by +."""
        return list(map(_joined, self.all_cells(*names)))

    def all_cells(self, *names: str) -> list[list[str]]:
        """For each unit, what its recordings have in the first of the names that its table has."""
        found = {
            dataset: table.values(column)
            for dataset, table in self.tables.items()
            if (column := table.table.find(*names))
        }
        return [[cell for dataset, key in keys if (cell := found.get(dataset, {}).get(key))] for keys in self.people]

    def named(self, names: Sequence[str], sites: Sequence[str], flag: str) -> list[Covariate]:
        """The columns that a flag names. `site` means the site, however it is known."""
        found = [
            Covariate.of_categories(name, name, sites)
            if name.lower() == "site"
            else Covariate.of_cells(name, self.cells(name))
            for name in names
        ]
        for covariate in found:
            if len(covariate.levels) > min(_MOST_LEVELS, len(self.people) / 2):
                raise DataError(
                    f"{flag} names {covariate.name}, which has {len(covariate.levels)} different words for "
                    f"{len(self.people)} people. Name a column of numbers or of a few categories."
                )
        return found

    def coded_as(self, codings: Sequence[Coding], sites: Sequence[str]) -> list[Covariate]:
        """The confounds that a saved model was trained with. What is not known counts as its cohort's mean."""
        found = []
        for coding in codings:
            name, levels = coding.name, coding.levels
            cells = list(sites) if name.lower() == "site" else self.cells(name)
            found.append(
                Covariate.of_categories(name, name, cells, levels) if levels else Covariate.of_numbers(name, cells)
            )
        return found


def _joined(cells: Sequence[str]) -> str | None:
    numbers = [number for cell in cells if (number := to_number(cell)) is not None]
    if len(set(numbers)) > 1:
        return repr(fmean(numbers))
    words = {_level(cell): cell for cell in cells if _level(cell) not in _UNKNOWN}
    if len(words) > 1 and not any(written_day(cell) or to_measure(cell) is not None for cell in cells):
        return "+".join(words[level] for level in sorted(words))
    return next(iter(cells), None)


def _level(cell: str) -> str:
    return _SEXES.get(label_key(cell), label_key(cell))


def _ages(columns: Columns) -> Covariate:
    """In years. A negative age, or one of 999 and more, is a code for a missing one."""
    found = {name: (own, own.table.find(*AGE_COLUMNS) or "") for name, own in columns.tables.items()}
    units = {name: f"{column} {lookup(own.descriptions, column)}".lower() for name, (own, column) in found.items()}
    monthly = {name: bool(re.search(r"^\S*month|'units': 'month", text)) for name, text in units.items()}
    in_a_year = [12 if monthly[keys[0][0]] else 1 for keys in columns.people]
    cells, codes = [], set[str]()
    for own, scale in zip(columns.all_cells(*AGE_COLUMNS), in_a_year, strict=True):
        coded = {cell for cell in own if not 0 <= (to_measure(cell) or 0) / scale < 999}
        cells.append(_joined([cell for cell in own if cell not in coded]))
        codes |= set(map(label_key, coded))
    ages = Covariate.of_cells("age", cells)
    if ages.levels:
        return ages
    note = f"An age of {listing(sorted(codes))} is taken as missing." if codes else ""
    return replace(ages, values=ages.values / np.array(in_a_year), note=f"{ages.note} {note}".strip())


def audited_name(named: Covariate) -> str:
    """A column with the name of one of the audit's facts, such as the duration of an illness, is another thing."""
    name = named.name.lower()
    if name in ("age", "sex", "site"):
        return name
    return f"column:{named.name}" if name in (*_FACTS, "eye_state", "joint", "skipped", "order") else named.name


def demographics(columns: Columns, defining: Sequence[str] = ()) -> list[Covariate]:
    """Age and sex, unless one of them is among the `defining` columns, which are the label."""
    keys = set(map(column_key, defining))
    found = {
        AGE_COLUMNS: _ages(columns),
        SEX_COLUMNS: Covariate.of_categories("sex", "sex", columns.cells(*SEX_COLUMNS)),
    }
    return [item for names, item in found.items() if not keys & set(map(column_key, names))]


def subgroups(covariates: Sequence[Covariate], units: IntArray) -> dict[str, BoolArray]:
    """By scope, who of some units is of each sex, and in each half of the ages, or each third of a large cohort's."""
    found: dict[str, BoolArray] = {}
    for item in (item for item in covariates if item.name in ("sex", "age")):
        values = item.values[units]
        known = values[np.isfinite(values)]
        groups = {spelling: values == place for place, spelling in enumerate(item.spellings)}
        if len(known) and not item.levels:
            edges = np.quantile(known, [1 / 3, 2 / 3] if len(known) >= 90 else [0.5])
            bands = np.where(np.isfinite(values), np.searchsorted(edges, values), -1)
            members = [bands == band for band in np.unique(bands[bands >= 0])]
            groups = _age_bands(values, members)
        groups = {name: own for name, own in groups.items() if own.any()}
        found |= {f"{item.name}:{name}": own for name, own in groups.items() if 1 < len(groups) <= 5}
    return found


def _age_bands(ages: FloatArray, members: Sequence[BoolArray]) -> dict[str, BoolArray]:
    """Name each band by its range. An age over 89 is not spelled out, so bands of only such ages become one."""
    found: dict[str, BoolArray] = {}
    for own in members:
        ends = (f"{OLDEST_AGE}+" if age > OLDEST_AGE else f"{age:.3g}" for age in (ages[own].min(), ages[own].max()))
        name = "-".join(ends)
        found[name] = found.get(name, own) | own
    return found


def audited_covariates(
    cohort: Cohort, columns: Columns, named: Sequence[Covariate], defining: Sequence[str]
) -> list[Covariate]:
    """The things that are not brain activity, and might still tell the label. `defining` columns are the label."""
    states = ["+".join(sorted({str(entry.quality.eye_state) for entry in unit.entries})) for unit in cohort.units]
    marked = states if set(states) != {"unmarked"} else [None] * len(states)
    visited = ["+".join(sorted({entry.site or entry.dataset for entry in unit.entries})) for unit in cohort.units]
    found = [
        Covariate.of_categories("site", "the site", visited),
        *demographics(columns, defining),
        Covariate.of_categories("eye_state", "the marked eye state", marked),
    ]
    for name, (wording, fact) in _FACTS.items():
        known = [
            [value for entry in unit.entries if (value := fact(entry.quality)) is not None] for unit in cohort.units
        ]
        found.append(Covariate(name, wording, np.array([fmean(values) if values else np.nan for values in known])))
    for item in named:
        if audited_name(item) not in {other.name for other in found}:
            found.append(replace(item, name=audited_name(item)))
    return found
