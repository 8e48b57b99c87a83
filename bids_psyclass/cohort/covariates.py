"""What is known of each person besides their EEG: columns of their table, and facts about their recordings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from statistics import fmean

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.dataset.participants import Participants
from bids_psyclass.dataset.tables import label_key, to_measure, to_number
from bids_psyclass.derivatives.model_record import Coding
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.errors import DataError, listing

_SEXES = {"male": "m", "man": "m", "female": "f", "woman": "f"}
_MOST_LEVELS = 50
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

    @classmethod
    def of_categories(
        cls, name: str, wording: str, cells: Sequence[str | None], levels: Sequence[str] = ()
    ) -> "Covariate":
        keys = [cell and _SEXES.get(label_key(cell), label_key(cell)) for cell in cells]
        places = {level: place for place, level in enumerate(levels or sorted(set(filter(None, keys))))}
        return cls(name, wording, np.array([places.get(key or "", np.nan) for key in keys]), tuple(places))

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
        """Numbers if most cells are, else categories."""
        known = list(filter(None, cells))
        numeric = sum(to_measure(cell) is not None for cell in known) > len(known) / 2
        return cls.of_numbers(name, cells) if numeric else cls.of_categories(name, name, cells)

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
    """The datasets' tables, looked up for some people. Each person is a dataset and their ids in it."""

    tables: Mapping[str, Participants]
    people: Sequence[Sequence[tuple[str, str]]]

    @classmethod
    def of(cls, datasets: Sequence[Contribution], cohort: Cohort) -> "Columns":
        tables = {dataset.name: dataset.participants for dataset in datasets}
        return cls(tables, [[(entry.dataset, entry.participant_id) for entry in unit.entries] for unit in cohort.units])

    def cells(self, *names: str) -> list[str | None]:
        """Each person's first value in the first of the names that their table has."""
        found = {
            dataset: table.values(column)
            for dataset, table in self.tables.items()
            if (column := table.table.find(*names))
        }
        return [
            next(filter(None, (found.get(dataset, {}).get(key) for dataset, key in ids)), None) for ids in self.people
        ]

    def confounds(self, names: Sequence[str], sites: Sequence[str]) -> list[Covariate]:
        """The columns of `--confounds`. `site` means the site, however it is known."""
        found = [
            Covariate.of_categories(name, name, sites)
            if name.lower() == "site"
            else Covariate.of_cells(name, self.cells(name))
            for name in names
        ]
        for covariate in found:
            if len(covariate.levels) > min(_MOST_LEVELS, len(self.people) / 2):
                raise DataError(
                    f"--confounds names {covariate.name}, which has {len(covariate.levels)} different words for "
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


def audited_covariates(cohort: Cohort, columns: Columns) -> list[Covariate]:
    """The things that are not brain activity, and might still tell the diagnosis."""
    eye_states = ["+".join(sorted({str(entry.quality.eye_state) for entry in unit.entries})) for unit in cohort.units]
    found = [
        Covariate.of_categories("site", "the site", cohort.sites.tolist()),
        Covariate.of_cells("age", columns.cells("age", "age_years")),
        Covariate.of_categories("sex", "sex", columns.cells("sex", "gender")),
        Covariate.of_categories("eye_state", "the marked eye state", eye_states),
    ]
    for name, (wording, fact) in _FACTS.items():
        known = [
            [value for entry in unit.entries if (value := fact(entry.quality)) is not None] for unit in cohort.units
        ]
        found.append(Covariate(name, wording, np.array([fmean(values) if values else np.nan for values in known])))
    return found
