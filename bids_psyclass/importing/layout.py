"""Where recordings go in a BIDS dataset, and the tables of its people, sessions and scans."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bids_psyclass.dataset.tables import column_key, read_table
from bids_psyclass.derivatives.storage import table_bytes, unguarded, write_if_changed
from bids_psyclass.errors import DataError, UsageError, listing

Facts = dict[str, str | None]
#: These are often filled in a person's first row only.
_LASTING = ("age", "sex", "gender", "handedness", "diagnosis", "dx", "group", "site")
_ABOUT_THE_PERSON = ("sex", "gender", "diagnosis", "dx", "group")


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


def labels_for(texts: Sequence[str], entity: str) -> list[str]:
    """Letters and digits only. Two ids that differ must not become one person; other labels take one spelling."""
    labels, meant = [], dict[str, tuple[str, str]]()
    for text in texts:
        bare = re.sub(rf"(?i)^{entity}-|(?<=\d)\.0$", "", unicodedata.normalize("NFKD", text))
        label = re.sub("[^A-Za-z0-9]", "", bare)[:40]
        if text and not label:
            raise UsageError(f"{text} cannot be a label of {entity}-. Use Latin letters and digits.")
        first, label = meant.setdefault(label.casefold(), (bare, label))
        if first != bare and (entity == "sub" or first.casefold().rstrip(".") != bare.casefold().rstrip(".")):
            raise UsageError(f"{first} and {bare} would both become {entity}-{label}. Spell them alike, or rename one.")
        labels.append(label)
    return labels


def numbered(places: Sequence[Place], taken: Collection[Place] = (), always: bool = False) -> list[Place]:
    """Those without a run get the next free one, unless they stand alone."""
    sizes = Counter(place.unnumbered for place in (*places, *taken))
    used = {replace(place, run=str(int(place.run or 1))) for place in (*taken, *(own for own in places if own.run))}
    found = []
    for place in places:
        if not place.run and (always or sizes[place] > 1):
            place = next(free for n in range(1, len(used) + 2) if (free := replace(place, run=str(n))) not in used)
            used.add(place)
        found.append(place)
    return found


def read_facts(root: Path, places: Iterable[Place]) -> dict[Place, Facts]:
    """What the dataset's tables say of each recording. Users may have edited them."""
    people = _rows(root / "participants.tsv", "participant_id")
    return {
        place: people.get(place.participant_id, {})
        | _stated(_rows(_sessions_path(root, place), "session_id").get(f"ses-{place.session}", {}))
        | _stated(_rows(_scans_path(root, place), "filename").get(_scan(place), {}))
        for place in places
    }


def filled_in(facts: Mapping[Place, Facts]) -> dict[Place, Facts]:
    """A gap takes the one value of its session, or of its person in a column that lasts."""
    filled = {place: dict(own) for place, own in facts.items()}
    for group in _grouped(facts, "visit").values():
        for column, values in _values(group, facts).items():
            if len(values) > 1 and column_key(column) in _ABOUT_THE_PERSON:
                raise DataError(
                    f"The rows of {group[0].visit} differ in {column} ({listing(values.values())}). "
                    "Correct the id or the value, or tell the rows apart in a session column."
                )
            _fill(filled, group, column, values)
    for group in _grouped(facts, "participant_id").values():
        for column, values in _values(group, facts).items():
            _fill(filled, group, column, values if column_key(column) in _LASTING else {})
    return filled


def write_tables(root: Path, facts: Mapping[Place, Facts], with_scans: bool = True) -> list[str]:
    """Each column goes to the highest table in which it has one value a row. Returns those of the scans."""
    columns = list(dict.fromkeys(column for own in facts.values() for column in own))
    people, visits = _grouped(facts, "participant_id"), _grouped(facts, "visit")

    def steady(column: str, groups: Mapping[str, list[Place]]) -> bool:
        return column != "acq_time" and all(len({facts[own].get(column) for own in g}) == 1 for g in groups.values())

    of_people = [column for column in columns if steady(column, people)]
    of_sessions = [column for column in columns if column not in of_people and steady(column, visits)]
    of_scans = [column for column in columns if column not in (*of_people, *of_sessions)]
    rows = {person: facts[group[0]] for person, group in people.items()}
    _write(root / "participants.tsv", "participant_id", of_people, rows)
    for group in people.values():
        if sessions := {f"ses-{place.session}": facts[place] for place in group if place.session}:
            _write(_sessions_path(root, group[0]), "session_id", of_sessions, sessions)
    if with_scans:
        for group in visits.values():
            _write(_scans_path(root, group[0]), "filename", of_scans, {_scan(place): facts[place] for place in group})
    return [column for column in of_scans if column != "acq_time"]


def _grouped(places: Iterable[Place], by: str) -> dict[str, list[Place]]:
    groups = defaultdict(list)
    for place in places:
        groups[getattr(place, by)].append(place)
    return groups


def _values(group: Sequence[Place], facts: Mapping[Place, Facts]) -> dict[str, dict[str, str]]:
    """Each column's different values, by their lower-case spelling."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for place in group:
        for column, value in _stated(facts[place]).items():
            found[column].setdefault(str(value).casefold(), str(value))
    return {column: values for column, values in found.items() if column != "acq_time"}


def _fill(facts: dict[Place, Facts], group: Sequence[Place], column: str, values: dict[str, str]) -> None:
    if len(values) == 1:
        for place in group:
            (facts[place][column],) = values.values()


def _stated(facts: Facts) -> Facts:
    return {column: value for column, value in facts.items() if value}


def _rows(path: Path, key: str) -> dict[str, Facts]:
    if not path.exists():
        return {}
    table = read_table(path, [key])
    return {
        str(name): {column: cell and unguarded(cell) for column, cell in row.items() if column != table.find(key)}
        for name, row in zip(table.column(key), table.rows, strict=True)
    }


def _write(path: Path, key: str, columns: Sequence[str], rows: Mapping[str, Facts]) -> None:
    body = [(name, *map(rows[name].get, columns)) for name in sorted(rows)]
    write_if_changed(path, table_bytes([key, *columns], body))


def _sessions_path(root: Path, place: Place) -> Path:
    return root / place.participant_id / f"{place.participant_id}_sessions.tsv"


def _scans_path(root: Path, place: Place) -> Path:
    return root / place.visit / f"{place.visit.replace('/', '_')}_scans.tsv"


def _scan(place: Place) -> str:
    return f"eeg/{place.name}_eeg.vhdr"
