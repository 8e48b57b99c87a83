"""Reading covariates: columns of the participants' tables, and facts about their recordings."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from statistics import fmean

import numpy as np

from bids_psyclass.analysis.covariates import UNKNOWN_WORDS, Covariate, Covariates, level_of
from bids_psyclass.arrays import FloatArray
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.eligibility import compares_eye_states
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.dataset.dates import written_day
from bids_psyclass.dataset.participants import AGE_COLUMNS, SEX_COLUMNS, Participants
from bids_psyclass.dataset.sidecars import lookup
from bids_psyclass.dataset.tables import column_key, label_key, to_measure, to_number
from bids_psyclass.derivatives.model_record import Coding
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.errors import DataError, listing
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.signal.cleaning.indices import INDEX_WORDS, INDICES, OF_EYE_STATE
from bids_psyclass.statistics.findings import ARTEFACTS

#: A channel is audited by itself if so many observations have it interpolated. The commonest few are.
_LEAST_INTERPOLATED, _MOST_CHANNELS = 5, 6
_FACTS: dict[str, tuple[str, Callable[[Quality], float | None]]] = {
    "date": (
        "the recording date",
        lambda quality: date.fromisoformat(quality.date).toordinal() if quality.date else None,
    ),
    "channel_count": ("the number of channels in the file", lambda quality: quality.original_channel_count),
    "sampling_rate": ("the sampling rate", lambda quality: round(quality.original_sfreq_hz or 0)),
    "mains_power": ("mains noise", lambda quality: quality.mains_power_db),
    "muscle_power": ("muscle noise (power in 35–47 Hz)", lambda quality: quality.muscle_power_db),
    "channels_interpolated": ("the number of interpolated channels", lambda quality: len(quality.interpolated)),
    "share_rejected": ("the share of signal rejected", lambda quality: quality.rejected_share),
}
#: What the audit measures of every recording, in words.
FACT_WORDS = {name: words for name, (words, _) in _FACTS.items()} | INDEX_WORDS
FACT_WORDS |= {"eye_state": "the marked eye state", "reference": "the recorded reference"}
FACT_WORDS |= {"duration": "the amount of usable signal"}


@dataclass(frozen=True)
class Columns:
    """The datasets' tables, looked up for some units. Each is a dataset and the keys of its rows there."""

    tables: Mapping[str, Participants]
    units: Sequence[Sequence[tuple[str, str]]]

    @classmethod
    def of(cls, datasets: Sequence[Contribution], cohort: Cohort) -> "Columns":
        tables = {dataset.name: dataset.participants for dataset in datasets}
        return cls(tables, [[(entry.dataset, entry.names.stem) for entry in unit.entries] for unit in cohort.units])

    def cells(self, *names: str) -> list[str | None]:
        """Give each unit's value: the mean of its recordings' numbers, or their words joined by +."""
        return list(map(_joined, self.all_cells(*names)))

    def all_cells(self, *names: str) -> list[list[str]]:
        """Give, for each unit, what its recordings have in the first of the names that its table has."""
        found = {
            dataset: table.values(column)
            for dataset, table in self.tables.items()
            if (column := table.table.find(*names))
        }
        return [[cell for dataset, key in keys if (cell := found.get(dataset, {}).get(key))] for keys in self.units]

    def named(self, names: Sequence[str], sites: Sequence[str], flag: str) -> list[Covariate]:
        """Read the columns that a flag names. `site` means the site, however it is known."""
        found = [
            Covariate.of_categories(name, name, sites)
            if name.lower() == "site"
            else Covariate.of_cells(name, self.cells(name))
            for name in names
        ]
        for covariate in found:
            if covariate.is_identifier:
                raise DataError(
                    f"{flag} names {covariate.name}, which has {len(covariate.levels)} different words for "
                    f"{len(self.units)} participants. Name a column of numbers or of a few categories."
                )
        return found

    def coded_as(self, codings: Sequence[Coding], sites: Sequence[str]) -> list[Covariate]:
        """Read the confounds that a saved model was trained with. What is not known counts as its cohort's mean."""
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
    words = {level_of(cell): cell for cell in cells if level_of(cell) not in UNKNOWN_WORDS}
    if len(words) > 1 and not any(written_day(cell) or to_measure(cell) is not None for cell in cells):
        return "+".join(words[level] for level in sorted(words))
    return next(iter(cells), None)


def _ages(columns: Columns) -> Covariate:
    """Read the ages in years. A negative age, or one of 999 and more, is a code for a missing one."""
    found = {name: (table, table.table.find(*AGE_COLUMNS) or "") for name, table in columns.tables.items()}
    units = {name: f"{column} {lookup(table.descriptions, column)}".lower() for name, (table, column) in found.items()}
    monthly = {name: bool(re.search(r"^\S*month|'units': 'month", text)) for name, text in units.items()}
    in_a_year = [12 if monthly[keys[0][0]] else 1 for keys in columns.units]
    cells, codes = [], set[str]()
    for written, scale in zip(columns.all_cells(*AGE_COLUMNS), in_a_year, strict=True):
        coded = {cell for cell in written if not 0 <= (to_measure(cell) or 0) / scale < 999}
        cells.append(_joined([cell for cell in written if cell not in coded]))
        codes |= set(map(label_key, coded))
    ages = Covariate.of_cells("age", cells)
    if ages.levels:
        return replace(ages, in_bands=True)
    note = f"An age of {listing(sorted(codes))} is taken as missing." if codes else ""
    return replace(ages, values=ages.values / np.array(in_a_year), note=f"{ages.note} {note}".strip())


def age_and_sex(columns: Columns) -> tuple[Covariate, Covariate]:
    return _ages(columns), Covariate.of_categories("sex", "sex", columns.cells(*SEX_COLUMNS))


def read_covariates(
    datasets: Sequence[Contribution], cohort: Cohort, settings: Evaluation, confounds: Sequence[Covariate]
) -> Covariates:
    """Gather what the tables and the recordings' records say of each unit."""
    columns = Columns.of(datasets, cohort)
    age, sex = age_and_sex(columns)
    # A rule that also asks for an age does not make age the label.
    labels = {column_key(item.labels.defining[0]) for item in datasets if len(item.labels.defining) == 1}
    visited = ["+".join(sorted({entry.site or entry.dataset for entry in unit.entries})) for unit in cohort.units]
    described = dict.fromkeys([*settings.covariates, *settings.confounds, *settings.correlate])
    defining = [
        name for name, usual in (("age", AGE_COLUMNS), ("sex", SEX_COLUMNS)) if labels & set(map(column_key, usual))
    ]
    measured = [1 if all(e.quality.artefacts_db is not None for e in unit.entries) else np.nan for unit in cohort.units]
    return Covariates(
        site=Covariate.of_categories("site", "the site", visited),
        age=age,
        sex=sex,
        defining=(*defining, *(("eye_state", *OF_EYE_STATE) if compares_eye_states(cohort.entries) else ())),
        facts=list(recording_facts(cohort)),
        measured=[Covariate("artefacts", ARTEFACTS, np.array(measured))],
        named=columns.named(settings.covariates, cohort.sites.tolist(), "--covariates"),
        confounds=confounds,
        scores=[Covariate.of_numbers(name, columns.cells(name)) for name in settings.correlate],
        described=[Covariate.of_cells(name, columns.cells(name)) for name in described],
    )


def recording_facts(cohort: Cohort) -> Iterator[Covariate]:
    """Gather what each observation's records say of how it was recorded, and of its artefacts."""
    states = ["+".join(sorted({str(entry.quality.eye_state) for entry in unit.entries})) for unit in cohort.units]
    marked = states if set(states) != {"unmarked"} else [None] * len(states)
    yield Covariate.of_categories("eye_state", FACT_WORDS["eye_state"], marked)
    references = [unit.entries[0].quality.kept_reference for unit in cohort.units]
    if len(set(references) - {None}) > 1:
        yield Covariate.of_categories("reference", FACT_WORDS["reference"], references)
    for name, (wording, fact) in _FACTS.items():
        yield Covariate(name, wording, _means(cohort, fact), artefact="muscle" if name == "muscle_power" else "")
    seconds = [sum(entry.quality.usable_s or 0 for entry in unit.entries) for unit in cohort.units]
    yield Covariate("duration", FACT_WORDS["duration"], np.array(seconds, float))
    for name, (kind, wording) in INDICES.items():
        yield Covariate(name, wording, _means(cohort, partial(_index, name)), artefact=kind)
    counts = Counter(
        name for unit in cohort.units for name in sorted({n for e in unit.entries for n in e.quality.interpolated})
    )
    for name, n in counts.most_common(_MOST_CHANNELS):
        if n >= _LEAST_INTERPOLATED:
            values = _means(cohort, partial(_is_interpolated, name))
            yield Covariate(f"interpolated:{name}", f"a bad electrode at {name}", values, artefact="electrodes")


def _index(name: str, quality: Quality) -> float | None:
    return (quality.artefacts_db or {}).get(name)


def _is_interpolated(channel: str, quality: Quality) -> float:
    return float(channel in quality.interpolated)


def _means(cohort: Cohort, fact: Callable[[Quality], float | None]) -> FloatArray:
    known = ([value for entry in unit.entries if (value := fact(entry.quality)) is not None] for unit in cohort.units)
    return np.array([fmean(values) if values else np.nan for values in known])
