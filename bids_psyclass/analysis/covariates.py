"""What is known of each observation besides the features that the models see."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.dataset.ages import OLDEST_AGE
from bids_psyclass.dataset.dates import written_day
from bids_psyclass.dataset.tables import label_key, to_measure, to_number
from bids_psyclass.errors import listing

_SEXES = {"male": "m", "man": "m", "female": "f", "woman": "f"}
_MOST_LEVELS = 50
_RANGE = re.compile(r"\d\s*([-–]|to)\s*\d")
UNKNOWN_WORDS = {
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


def level_of(cell: str) -> str:
    """Give the key under which the spellings of one category are the same."""
    return _SEXES.get(label_key(cell), label_key(cell))


@dataclass(frozen=True, eq=False)
class Covariate:
    """A value for each observation: a number, or with `levels` the place of a category. NaN is missing."""

    name: str
    wording: str
    values: FloatArray
    levels: tuple[str, ...] = ()
    note: str = ""  #: from whoever read the column
    spellings: tuple[str, ...] = ()  #: of the levels, as the table first has them
    artefact: str = ""  #: the kind of artefact that it measures: muscle, eyes, drowsiness or electrodes
    in_bands: bool = False  #: whether most of its numbers are known only as ranges

    @classmethod
    def of_categories(
        cls, name: str, wording: str, cells: Sequence[str | None], levels: Sequence[str] = ()
    ) -> "Covariate":
        keys = [cell and level_of(cell) for cell in cells]
        keys = [None if key in UNKNOWN_WORDS and name.lower() != "site" else key for key in keys]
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
            in_bands=sum(bool(cell in odd and _RANGE.search(str(cell))) for cell in cells) > sum(map(bool, cells)) / 2,
        )

    @classmethod
    def of_cells(cls, name: str, cells: Sequence[str | None]) -> "Covariate":
        """Read cells as days, months or numbers if they are such, else as categories."""
        if all(re.fullmatch(r"[12]\d{3}-[01]\d", cell) for cell in cells if cell):
            cells = [cell and f"{cell}-01" for cell in cells]
        known = list(filter(None, cells))
        if known and all(map(written_day, known)):
            return cls(name, name, np.array([day.toordinal() if day else np.nan for day in map(written_day, cells)]))
        numeric = sum(to_measure(cell) is not None for cell in known) > len(known) / 2
        return cls.of_numbers(name, cells) if numeric else cls.of_categories(name, name, cells)

    @property
    def cells(self) -> tuple[str | float | None, ...]:
        """The numbers, or the categories as they are spelled."""
        known = (None if np.isnan(value) else value for value in self.values.tolist())
        return tuple(self.spellings[int(value)] if self.levels and value is not None else value for value in known)

    @property
    def varies(self) -> bool:
        return len(np.unique(self.values)) > 1

    @property
    def is_identifier(self) -> bool:
        """Whether it has so many categories that it only names the participants."""
        return len(self.levels) > min(_MOST_LEVELS, len(self.values) / 2)

    def known_in(self, classes: IntArray) -> bool:
        return all(np.isfinite(self.values[classes == label]).mean() >= _KNOWN_SHARE for label in np.unique(classes))

    @property
    def design(self) -> FloatArray:
        """The columns for a regression: the number, or an indicator for each level."""
        if not self.levels:
            return self.values[:, None]
        return np.where(np.isnan(self.values)[:, None], np.nan, self.values[:, None] == np.arange(len(self.levels)))


def design_matrix(covariates: Sequence[Covariate], n_rows: int) -> FloatArray:
    return np.hstack([np.empty((n_rows, 0)), *(covariate.design for covariate in covariates)])


@dataclass(frozen=True, kw_only=True)
class Covariates:
    """An analysis's covariates, by what each is for."""

    site: Covariate
    age: Covariate
    sex: Covariate
    defining: tuple[str, ...] = ()  #: age, sex or facts that are the label, or follow from it
    facts: Sequence[Covariate] = ()  #: of the recordings; a model must add to those that go with the label
    named: Sequence[Covariate] = ()  #: those that a model must add to in any case
    confounds: Sequence[Covariate] = ()  #: those that its output is adjusted for too
    scores: Sequence[Covariate] = ()  #: those that its output is correlated with
    of_patients: Sequence[Covariate] = ()  #: named ones that controls lack, which are tested among the patients
    measured: Sequence[Covariate] = ()  #: NaN where a kind of fact was never measured, which leaves a result unchecked
    described: Sequence[Covariate] = ()  #: those in the table of the cohort, besides age, sex and the site

    @property
    def audited(self) -> list[Covariate]:
        """All that are not brain activity, and might still predict the label."""
        found = {
            item.name: item for item in (self.site, self.age, self.sex, *self.facts) if item.name not in self.defining
        }
        for item in self._rivals:
            found.setdefault(name := self.audited_name(item), replace(item, name=name))
        return list(found.values())

    @property
    def required(self) -> set[str]:
        """The audited names of age, sex and the named columns."""
        return {"age", "sex", *map(self.audited_name, self._rivals)}

    @property
    def _rivals(self) -> list[Covariate]:
        apart = {item.name.lower() for item in self.of_patients}
        return [item for item in (*self.named, *self.confounds) if item.name.lower() not in apart]

    @property
    def adjusted_for(self) -> list[Covariate]:
        return [item for item in self.confounds if item.varies]

    def audited_name(self, named: Covariate) -> str:
        """Keep a column apart from a check or fact of its name, such as the duration of an illness."""
        name = named.name.lower()
        if name in ("age", "sex", "site"):
            return name
        taken = {"date", "day", "joint", "skipped", "order", *(fact.name for fact in self.facts)}
        return f"column:{named.name}" if name in taken else named.name


def subgroups(covariates: Sequence[Covariate], rows: IntArray) -> dict[str, BoolArray]:
    """Split some rows by sex, and by the halves of age, or its thirds in a large cohort. Keys are scopes."""
    found: dict[str, BoolArray] = {}
    for item in (item for item in covariates if item.name in ("sex", "age")):
        values = item.values[rows]
        known = values[np.isfinite(values)]
        groups = {spelling: values == place for place, spelling in enumerate(item.spellings)}
        if len(known) and not item.levels:
            edges = np.quantile(known, [1 / 3, 2 / 3] if len(known) >= 90 else [0.5])
            bands = np.where(np.isfinite(values), np.searchsorted(edges, values), -1)
            members = [bands == band for band in np.unique(bands[bands >= 0])]
            groups = _age_bands(values, members)
        groups = {name: chosen for name, chosen in groups.items() if chosen.any()}
        found |= {f"{item.name}:{name}": chosen for name, chosen in groups.items() if 1 < len(groups) <= 5}
    return found


def _age_bands(ages: FloatArray, members: Sequence[BoolArray]) -> dict[str, BoolArray]:
    """Name each band by its range. An age over 89 is not spelled out, so bands of only such ages become one."""
    found: dict[str, BoolArray] = {}
    for chosen in members:
        ends = (
            f"{OLDEST_AGE}+" if age > OLDEST_AGE else f"{age:.3g}" for age in (ages[chosen].min(), ages[chosen].max())
        )
        name = "-".join(ends)
        found[name] = found.get(name, chosen) | chosen
    return found
