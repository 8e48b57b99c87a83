"""What an analysis is computed from, as digests that show later whether any of it has changed."""

from collections.abc import Mapping
from dataclasses import dataclass

from bids_psyclass.cohort.entries import DATE_COLUMNS
from bids_psyclass.cohort.labels import LABEL_COLUMNS, diagnosis_column
from bids_psyclass.cohort.rules import parse_rule, parse_where
from bids_psyclass.dataset.participants import AGE_COLUMNS, SEX_COLUMNS, Participants
from bids_psyclass.dataset.review import Review, decisions_on
from bids_psyclass.dataset.sidecars import lookup
from bids_psyclass.dataset.tables import column_key, label_key, to_number
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.storage import digest
from bids_psyclass.settings.options import Settings

_FACTS = (
    *("status", "date", "time", "eye_state", "original_sfreq_hz", "original_channel_count", "duration_s"),
    *("mains_power_db", "muscle_power_db"),
)


@dataclass(frozen=True)
class DatasetInputs:
    """One dataset's part in an analysis."""

    table: Participants  #: with a row a recording
    recordings: Mapping[str, Quality | None]  #: by stem; None if the derivatives are not those of the raw files
    review: Review

    def digests(self, settings: Settings) -> dict[str, str]:
        """Digest each kind of input. Columns, rows and sidecar entries that the analysis does not read are ignored."""
        stems, columns = sorted(self.recordings), columns_used(settings, self.table)
        return {
            "participants": digest(stems),
            **{kind: digest([self._column(name, stems) for name in names]) for kind, names in columns.items()},
            "review": digest([[decision.cells for decision in decisions_on(self.review, stem)] for stem in stems]),
            "recordings": digest([_content(self.recordings[stem]) for stem in stems]),
        }

    def _column(self, name: str, stems: list[str]) -> object:
        values = self.table.values(name)
        cells = [_spelling(values.get(stem) or "") for stem in stems]
        used, entry = set(map(label_key, cells)), lookup(self.table.descriptions, name)
        levels = {key: text for key, text in self.table.levels(name).items() if label_key(key) in used and key != text}
        units = str(lookup(entry, "Units") or "").casefold() if isinstance(entry, dict) else ""
        return column_key(name), cells, levels, "" if units.startswith("y") else units


def columns_used(settings: Settings, participants: Participants) -> dict[str, list[str]]:
    """Return the columns of a table that give an analysis's labels, and those that give its covariates."""
    labelling, evaluation, table = settings.labelling, settings.evaluation, participants.table
    rules = [*map(parse_rule, labelling.label_rule), *map(parse_where, settings.selection.where)]
    labels = [labelling.target, labelling.person_column, *(item.column for rule in rules for item in rule.comparisons)]
    if not (labelling.label_rule or labelling.label_entity):
        usual = sorted(
            filter(None, map(table.find, LABEL_COLUMNS)),
            key=lambda column: (column not in participants.added, participants.by_session(column)),
        )
        labels.append(table.find(*filter(None, [labelling.label_column, *usual])))
    labels.append(diagnosis_column(participants, labelling, list(filter(None, labels[-1:]))))
    covariates = [
        *evaluation.columns,
        table.find(*filter(None, [labelling.site_column, "site"])),
        *(table.find(*names) for names in (AGE_COLUMNS, SEX_COLUMNS, filter(participants.by_session, DATE_COLUMNS))),
    ]
    return {
        kind: sorted({column for name in names if name and (column := table.find(name))}, key=column_key)
        for kind, names in (("labels", labels), ("covariates", covariates))
    }


def _spelling(cell: str) -> str:
    """Spell a number in one way, since a spreadsheet may save 58 as 58.0, and an analysis reads both alike."""
    return " ".join(cell.split()) if to_number(cell) is None else label_key(cell)


def _content(quality: Quality | None) -> object:
    """Pick what stays the same when a recording is only processed again, or gets a further measure."""
    if quality is None:
        return None
    signals = [output for name, output in sorted(quality.outputs.items()) if name.endswith(("_csd.npz", "_eeg.edf"))]
    return signals, [getattr(quality, name) for name in _FACTS]
