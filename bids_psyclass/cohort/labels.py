"""From the table of participants to each participant's class and site."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from bids_psyclass.cohort.exclusions import Exclusion, Reason
from bids_psyclass.cohort.rules import apply_rules, parse_rule, require_fitting
from bids_psyclass.dataset.participants import SESSION, Participants
from bids_psyclass.dataset.sessions import ENTITY_COLUMNS, entity_of, person_of
from bids_psyclass.dataset.tables import label_key, to_number
from bids_psyclass.errors import NoDiagnosisError, UsageError, listing
from bids_psyclass.settings.options import Labelling
from bids_psyclass.statistics.findings import CONTROL
from bids_psyclass.statistics.score_range import UNLIMITED, ScoreRange

LABEL_COLUMNS = ("diagnosis", "dx", "group", "condition", "type")
_CONTROL_WORDS = {"hc", "hcs", "healthy", "control", "controls", "ctl", "ctrl", "ctr", "nc", "cn", "hv", "normal"}
_FILLER_WORDS = {"group", "subject", "subjects", "participant", "participants", "volunteer", "volunteers"}


@dataclass(frozen=True)
class Labels:
    """By the key of a table's row: the class where there is one, why a row is left out, the sites and the ids."""

    columns: tuple[str, ...]  #: those that define the classes
    diagnosis: dict[str, str]
    unlabelled: dict[str, Exclusion]
    site: dict[str, str]
    person: dict[str, str]
    wording: dict[str, str]  #: by class, what the table's sidecar says that its labels mean
    notes: tuple[str, ...]
    varying: bool = False  #: whether one participant may have several labels
    scores: dict[str, float] = field(default_factory=dict)  #: with --target, and then a row needs no class
    target: str | None = None
    group: dict[str, str] = field(default_factory=dict)  #: the diagnosis, where the label is a state
    score_range: ScoreRange = UNLIMITED  #: of the target, as the sidecars of all the datasets declare it

    @property
    def labelled(self) -> set[str]:
        return (self.scores if self.target else self.diagnosis).keys() - self.unlabelled.keys()

    @property
    def people(self) -> set[str]:
        """Everyone who is listed."""
        return set(map(person_of, self.labelled | self.unlabelled.keys()))

    @property
    def defining(self) -> tuple[str, ...]:
        """The columns that give what is predicted."""
        return (self.target,) if self.target else self.columns


@dataclass(frozen=True)
class _Written:
    """One table's labels as they stand, and the class that each would have."""

    columns: tuple[str, ...]
    labels: dict[str, str | None]
    classes: dict[str, str]
    levels: dict[str, str]
    notes: tuple[str, ...]


def read_labels(tables: Sequence[Participants], settings: Labelling) -> list[Labels]:
    """Read the labels of one or several datasets, in one spelling. Columns are looked for in each."""
    if settings.label_column and not any(table.table.find(settings.label_column) for table in tables):
        tables[0].require(settings.label_column, "--label-column")
    written = [_written(table, settings) for table in tables]
    require_fitting(list(map(parse_rule, settings.label_rule)), tables)
    groups = [
        _of_column(table, diagnosis_column(table, settings, part.columns))
        for table, part in zip(tables, written, strict=True)
    ]
    unified = _unified([part.classes for part in (*written, *groups)], settings.label_map)
    classes, group_names = unified[: len(tables)], unified[len(tables) :]
    # A class may be asked for as a table spells it.
    spellings = {spelling: name for names in classes for label, name in names.items() for spelling in (label, name)}
    kept = {find_class(name, spellings, "--classes") for name in settings.classes} or set(spellings.values())
    sites = _optional_column(tables, settings.site_column, "--site-column", "site")
    persons = _optional_column(tables, settings.person_column, "--person-column")
    found = []
    for table, part, names, site, person in zip(tables, written, classes, sites, persons, strict=True):
        named = {key: names[label] for key, label in part.labels.items() if label}
        unlabelled = dict.fromkeys(
            part.labels.keys() - named, Exclusion(Reason.NO_RULE_FITS if settings.label_rule else Reason.NO_DIAGNOSIS)
        )
        unlabelled |= {
            key: Exclusion(Reason.CLASS_NOT_CHOSEN, (name,)) for key, name in named.items() if name not in kept
        }
        diagnosis = {key: name for key, name in named.items() if name in kept}
        varying, wording = _is_state(table, settings, part.columns), _wording(part, names)
        found.append(Labels(part.columns, diagnosis, unlabelled, site, person, wording, part.notes, varying))
    return [
        replace(labels, group={key: names[label] for key, label in group.labels.items() if label})
        for labels, group, names in zip(found, groups, group_names, strict=True)
    ]


def _is_state(participants: Participants, settings: Labelling, columns: Sequence[str]) -> bool:
    by_recording = (participants.by_session(name) or name in (*ENTITY_COLUMNS, SESSION) for name in columns)
    return bool(settings.label_entity) or any(by_recording)


def diagnosis_column(participants: Participants, settings: Labelling, defining: Sequence[str]) -> str | None:
    """Find the column with each participant's lasting diagnosis, if the `defining` columns give a state."""
    if not _is_state(participants, settings, defining) or settings.label_rule:
        return None
    named = [settings.label_column] if settings.label_entity and settings.label_column else []
    found = (participants.table.find(name) for name in (*named, *LABEL_COLUMNS))
    return next((name for name in found if name and not participants.by_session(name)), None)


def _of_column(participants: Participants, column: str | None) -> _Written:
    if not column:
        return _Written((), {}, {}, {}, ())
    labels, levels = participants.readable(column), participants.levels(column)
    spellings = common_spellings(filter(None, labels.values()))
    merged = [f"{label} as {usual}" for label, usual in spellings.items() if label != usual]
    notes = (f"Labels that differ only in spelling are one class: {listing(merged, 4)}.",) if merged else ()
    return _Written((column,), labels, _class_names(filter(None, labels.values()), levels), levels, notes)


def _wording(written: _Written, names: Mapping[str, str]) -> dict[str, str]:
    """Give the meanings of each class's labels, unless they only repeat its name or the labels."""
    meanings, found = {label_key(key): text.strip() for key, text in written.levels.items()}, defaultdict(set)
    informative = set()
    for label, name in names.items():
        found[name].add(meaning := meanings.get(label_key(label)) or label)
        if label_key(meaning) not in (label_key(name), label_key(label)):
            informative.add(name)
    return {name: listing(sorted(texts)) for name, texts in found.items() if name in informative}


def _written(participants: Participants, settings: Labelling) -> _Written:
    if settings.label_rule:
        columns, labels = apply_rules(list(map(parse_rule, settings.label_rule)), participants)
        return _Written(columns, labels, _class_names(filter(None, labels.values()), {}), {}, ())
    if entity := settings.label_entity:
        labels = {key: entity_of(key, entity) for key in participants.row_keys}
        return _Written((entity,), labels, _class_names(filter(None, labels.values()), {}), {}, ())
    named, notes = settings.label_column, []
    column = named and participants.table.find(named)
    if not column and settings.target and not participants.table.find(*LABEL_COLUMNS):
        return _Written((), dict.fromkeys(participants.row_keys), {}, {}, ())
    if not column:
        column, *others = _label_columns(participants)
        if named:
            notes.append(f"{participants.table.name} has no column {named}, so its diagnoses come from {column}.")
        elif others:
            notes.append(
                f"Diagnoses come from the column {column}, not {listing(others)}; --label-column chooses another."
            )
    written = _of_column(participants, column)
    return replace(written, notes=(*notes, *written.notes))


def _label_columns(participants: Participants) -> list[str]:
    candidates = [column for column in map(participants.table.find, LABEL_COLUMNS) if column]
    if not candidates:
        raise NoDiagnosisError(
            f"{participants.table.name} has no diagnosis column (found: {participants.found()}). "
            "Name one with --label-column, or use --label-rule, --labels, --label-entity or --target."
        )
    return sorted(candidates, key=lambda column: (column not in participants.added, participants.by_session(column)))


def means_control(label: str) -> bool:
    words = set(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label).casefold())) - _FILLER_WORDS
    return bool(words) and (words <= _CONTROL_WORDS or label_key(label) in _CONTROL_WORDS)


def common_spellings(labels: Iterable[str]) -> dict[str, str]:
    """Map each label to the most frequent spelling of those that share its key; of equals, the first."""
    counts = Counter(labels)
    best: dict[str, str] = {}
    for label in sorted(counts, key=lambda label: (-counts[label], len(label))):
        best.setdefault(label_key(label), label)
    return {label: best[label_key(label)] for label in counts}


def _class_names(labels: Iterable[str], levels: Mapping[str, str]) -> dict[str, str]:
    """Map each label, as written, to its class."""
    meanings = {label_key(level): meaning.strip() for level, meaning in levels.items()}
    names = {}
    for label, spelling in common_spellings(labels).items():
        meaning = meanings.get(label_key(label), "")
        if means_control(label) or means_control(meaning):
            names[label] = CONTROL
        else:
            names[label] = meaning if meaning and to_number(label) is not None else spelling
    return names


def _unified(tables: Sequence[dict[str, str]], label_map: Iterable[str]) -> list[dict[str, str]]:
    """Return each table's classes after `--label-map`, with one spelling for all tables."""
    names = {(index, label): name for index, table in enumerate(tables) for label, name in table.items()}
    renamed = dict(names)
    for entry in label_map:
        old, new = (part.strip() for part in entry.rsplit("=", 1))
        # OLD is a label as written, or else the class that it would have.
        matching = [key for key in names if label_key(key[1]) == label_key(old)]
        matching = matching or [key for key, name in names.items() if label_key(name) == label_key(old)]
        if not matching:
            found = listing(sorted({label for _, label in names}))
            raise UsageError(f"--label-map names {old}, which nobody has (found: {found}). Correct it.")
        renamed |= dict.fromkeys(matching, CONTROL if means_control(new) else new)
    unified = {name: " ".join(spelling.split()) for name, spelling in common_spellings(renamed.values()).items()}
    return [{label: unified[renamed[index, label]] for label in table} for index, table in enumerate(tables)]


def notes_on_controls(classes: Collection[str]) -> list[str]:
    if codes := sorted(name for name in classes if to_number(name) is not None):
        more = " If they are scores, use --target or --label-rule." if len(codes) > 3 else ""
        return [
            f"The labels {listing(codes)} are codes that participants.json does not explain, so none is taken as the "
            f"control group. Name them with --label-map CODE=NAME.{more}"
        ]
    if classes and CONTROL not in classes:
        names = listing(sorted(classes))
        return [f"None of {names} is known as a control group. If one is, say so with --label-map NAME=control."]
    return []


def find_class(wanted: str, names: Mapping[str, str], flag: str) -> str:
    """Find the class that a user means, given the class of each known spelling."""
    by_key = {label_key(spelling): name for spelling, name in names.items()}
    found = by_key.get(label_key(wanted)) or (by_key.get(CONTROL) if means_control(wanted) else None)
    if found is None:
        raise UsageError(
            f"{flag} names {wanted}, which nobody has (found: {listing(sorted(set(names.values())))}). Correct it."
        )
    return found


def order_classes(present: Iterable[str], settings: Labelling) -> tuple[tuple[str, ...], str | None]:
    """Sort the classes (control first, then by `--classes` or the alphabet), and name the positive one of two."""
    asked = [label_key(name) for name in settings.classes]

    def rank(name: str) -> tuple[bool, int, str]:
        return (
            name != CONTROL,
            asked.index(label_key(name)) if label_key(name) in asked else len(asked),
            name.casefold(),
        )

    classes = tuple(sorted(set(present), key=rank))
    if settings.positive_class:
        positive = find_class(settings.positive_class, {name: name for name in classes}, "--positive-class")
        if len(classes) > 2:
            raise UsageError(
                f"--positive-class needs two classes, and there are {len(classes)}. Choose two with --classes."
            )
        return classes, positive
    return classes, next(name for name in classes if name != CONTROL) if len(classes) == 2 else None


def in_classes(labels: Labels, classes: Sequence[str]) -> Labels:
    """Respell the labels as a saved model does. Participants of other classes cannot validate it."""
    known = {label_key(name): name for name in classes}
    diagnosis = {key: known[label_key(name)] for key, name in labels.diagnosis.items() if label_key(name) in known}
    others = {
        key: Exclusion(Reason.CLASS_UNKNOWN_TO_MODEL, (name,))
        for key, name in labels.diagnosis.items()
        if key not in diagnosis
    }
    unknown = listing(sorted({labels.diagnosis[key] for key in others}))
    note = (
        f"The model knows {listing(classes)}, so the participants of {unknown} are left out. "
        "--label-map renames a class."
    )
    notes = (*labels.notes, note) if others else labels.notes
    return replace(labels, diagnosis=diagnosis, unlabelled=labels.unlabelled | others, notes=notes)


def read_sites(participants: Participants, settings: Labelling) -> dict[str, str]:
    return _optional_column([participants], settings.site_column, "--site-column", "site")[0]


def _optional_column(tables: Sequence[Participants], named: str | None, flag: str, *usual: str) -> list[dict[str, str]]:
    """Read each table's values of a column, in one spelling. A column that is named must be in at least one."""
    if named and not any(table.table.find(named) for table in tables):
        tables[0].require(named, flag)
    found = []
    for table in tables:
        column = table.table.find(*filter(None, [named]), *usual)
        written = {key: value for key, value in table.readable(column).items() if value} if column else {}
        spellings = common_spellings(written.values())
        found.append({key: " ".join(spellings[value].split()) for key, value in written.items()})
    return found
