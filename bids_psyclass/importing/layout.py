"""Where recordings go in a BIDS dataset, and the tables of its participants, sessions and scans."""

import logging
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from bids_psyclass.dataset.participants import LASTING_COLUMNS
from bids_psyclass.dataset.tables import column_key
from bids_psyclass.derivatives.storage import table_bytes
from bids_psyclass.errors import DataError, UsageError, listing
from bids_psyclass.grouping import grouped
from bids_psyclass.importing.columns import is_birth_column

log = logging.getLogger(__name__)

Facts = dict[str, str | None]
#: The key column of each kind of table.
KEYS = {"participants": "participant_id", "sessions": "session_id", "scans": "filename"}
#: These are often filled in a participant's first row only.
_LASTING = (*LASTING_COLUMNS, "dx", "site")
_ABOUT_THE_PARTICIPANT = ("sex", "gender", "diagnosis", "dx", "group")


@dataclass(frozen=True)
class Place:
    """A recording's entities, as bare labels. Those that it lacks are empty."""

    subject: str
    session: str = ""
    task: str = "rest"
    acq: str = ""
    run: str = ""

    @property
    def participant_id(self) -> str:
        return f"sub-{self.subject}"

    @property
    def visit(self) -> str:
        """The folder that holds `eeg`."""
        return f"{self.participant_id}/ses-{self.session}" if self.session else self.participant_id

    @property
    def name(self) -> str:
        entities = {"sub": self.subject, "ses": self.session, "task": self.task, "acq": self.acq, "run": self.run}
        return "_".join(f"{key}-{label}" for key, label in entities.items() if label)

    @property
    def stem(self) -> str:
        return f"{self.visit}/eeg/{self.name}"

    @property
    def unnumbered(self) -> "Place":
        return replace(self, run="")

    @property
    def rows(self) -> dict[str, tuple[str, str]]:
        """The path of each table that describes the recording, and its row there, by the table's key column."""
        participant, visit = self.participant_id, self.visit
        rows = {
            "participant_id": ("participants.tsv", participant),
            "session_id": (f"{participant}/{participant}_sessions.tsv", f"ses-{self.session}"),
            "filename": (f"{visit}/{visit.replace('/', '_')}_scans.tsv", f"eeg/{self.name}_eeg.vhdr"),
        }
        return {key: row for key, row in rows.items() if self.session or key != "session_id"}


def bare_label(text: str, entity: str) -> str:
    return re.sub(rf"(?i)^{entity}-|(?<=\d)\.0$", "", unicodedata.normalize("NFKD", text))


def labels_for(texts: Sequence[str], entity: str) -> list[str]:
    """Make labels of letters and digits. Ids that differ must stay apart; other labels take one spelling."""
    labels, meant = [], dict[str, tuple[str, str]]()
    for text in texts:
        bare = bare_label(text, entity)
        label = re.sub("[^A-Za-z0-9]", "", bare)[:40]
        if text and not label:
            raise UsageError(f"{text} cannot be a label of {entity}-. Use Latin letters and digits.")
        first, label = meant.setdefault(label.casefold(), (bare, label))
        if first != bare and (entity == "sub" or first.casefold().rstrip(".") != bare.casefold().rstrip(".")):
            raise UsageError(f"{first} and {bare} would both become {entity}-{label}. Spell them alike, or rename one.")
        labels.append(label)
    return labels


def places_for(texts: Sequence[Sequence[str]], runs: Iterable[str]) -> list[Place]:
    """Make a place for each recording. `texts` has four columns: the subjects, sessions, tasks and acquisitions."""
    labels = map(labels_for, texts, ("sub", "ses", "task", "acq"))
    return [Place(sub, ses, task or "rest", acq, run) for sub, ses, task, acq, run in zip(*labels, runs, strict=True)]


def numbered(places: Sequence[Place], taken: Collection[Place] = (), always: bool = False) -> list[Place]:
    """Give the next free run to each place that has none, unless it stands alone."""
    sizes = Counter(place.unnumbered for place in (*places, *taken))
    given = [place for place in places if place.run]
    used = {replace(place, run=str(int(place.run or 1))) for place in (*taken, *given)}
    found = []
    for place in places:
        if not place.run and (always or sizes[place] > 1):
            place = next(free for n in range(1, len(used) + 2) if (free := replace(place, run=str(n))) not in used)
            used.add(place)
        found.append(place)
    return found


def filled_in(facts: Mapping[Place, Facts]) -> dict[Place, Facts]:
    """Fill each gap with the one value of its session or, in a column that lasts, of its participant."""
    filled = {place: dict(row) for place, row in facts.items()}
    for group in grouped(facts, lambda place: place.visit).values():
        for column, values in _values(group, facts).items():
            if len(values) > 1 and column_key(column) in _ABOUT_THE_PARTICIPANT:
                raise DataError(
                    f"The rows of {group[0].visit} differ in {column} ({listing(values.values())}). "
                    "Correct the id or the value, or tell the rows apart in a session column."
                )
            _fill(filled, group, column, values)
    for group in grouped(facts, lambda place: place.subject).values():
        for column, values in _values(group, facts).items():
            _fill(filled, group, column, values if column_key(column) in _LASTING else {})
    return filled


def joined_rows(places: Sequence[Place], rows: Sequence[Facts]) -> list[Facts]:
    """Fill the gaps in the import table's rows from the participant's other rows, where these agree.

    Any value holds for its session. One that lasts, such as a diagnosis or a birthday, holds for all sessions.
    """
    filled = [dict(row) for row in rows]
    for by_visit in (True, False):
        keys = [place.visit if by_visit else place.subject for place in places]
        for group in grouped(range(len(rows)), keys.__getitem__).values():
            for column in rows[group[0]]:
                values = {value.casefold(): value for i in group if (value := rows[i][column])}
                gaps = [i for i in group if not filled[i][column]]
                if len(values) == 1 and (by_visit or column_key(column) in _LASTING or is_birth_column(column)):
                    for i in gaps:
                        (filled[i][column],) = values.values()
                elif len(values) > 1 and column_key(column) in _ABOUT_THE_PARTICIPANT and not by_visit:
                    log.warning(
                        "The rows of %s differ in %s (%s). Each keeps its own value%s.",
                        *(places[group[0]].participant_id, column, listing(values.values())),
                        ", and those without one stay empty" * bool(gaps),
                    )
    return filled


def ids_apart_by_zeros(subjects: Iterable[str]) -> list[list[str]]:
    """Group the ids that differ only in leading zeros, which a spreadsheet drops."""
    alike = grouped(sorted(set(subjects)), lambda label: re.sub(r"(?<!\d)0+(?=\d)", "", label.casefold()))
    return [labels for labels in alike.values() if len(labels) > 1]


def tables_of(facts: Mapping[Place, Facts]) -> dict[str, "FactsTable"]:
    """Put each column into the highest table in which it has one value a row. The tables go by their paths."""
    columns = list(dict.fromkeys(column for row in facts.values() for column in row))
    participants, visits = grouped(facts, lambda place: place.subject), grouped(facts, lambda place: place.visit)

    def steady(column: str, groups: Mapping[str, list[Place]]) -> bool:
        values = ({facts[place].get(column) for place in group} for group in groups.values())
        return column != "acq_time" and all(len(distinct) == 1 for distinct in values)

    by_key: dict[str, list[str]] = {key: [] for key in KEYS.values()}
    for column in columns:
        level = "participants" if steady(column, participants) else "sessions" if steady(column, visits) else "scans"
        by_key[KEYS[level]].append(column)
    tables: dict[str, FactsTable] = {}
    for place in sorted(facts, key=lambda place: [row for _, row in place.rows.values()]):
        for key, (name, row) in place.rows.items():
            table = tables.setdefault(name, FactsTable(key, by_key[key], {}))
            table.rows.setdefault(row, {column: facts[place].get(column) for column in table.columns})
    return tables


@dataclass(frozen=True)
class FactsTable:
    key: str
    columns: list[str]
    rows: dict[str, Facts]

    @property
    def content(self) -> bytes:
        return table_bytes([self.key, *self.columns], ((name, *row.values()) for name, row in self.rows.items()))


def _values(group: Sequence[Place], facts: Mapping[Place, Facts]) -> dict[str, dict[str, str]]:
    """Collect each column's different values, by their lower-case spelling."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for place in group:
        for column, value in facts[place].items():
            if value:
                found[column].setdefault(value.casefold(), value)
    return {column: values for column, values in found.items() if column != "acq_time"}


def _fill(facts: dict[Place, Facts], group: Sequence[Place], column: str, values: dict[str, str]) -> None:
    if len(values) == 1:
        for place in group:
            (facts[place][column],) = values.values()
