"""Reading a dataset's participants with every column that a run's settings name."""

import logging
from pathlib import Path

from bids_psyclass.cohort.rules import parse_rule, parse_where
from bids_psyclass.dataset.index import Dataset
from bids_psyclass.dataset.participants import (
    ID,
    SESSION,
    Participants,
    read_participants,
    with_labels_file,
    with_phenotype,
    with_rows_for,
)
from bids_psyclass.dataset.sessions import ENTITY_COLUMNS, with_sessions
from bids_psyclass.dataset.tables import Table
from bids_psyclass.errors import DataError
from bids_psyclass.settings.options import Settings

log = logging.getLogger(__name__)


def participants_for(dataset: Dataset, settings: Settings, level: str) -> Participants:
    """Read the tables. The participant level forgives a bad participants.tsv."""
    labelling, folders = settings.labelling, dataset.participant_ids
    try:
        participants = read_participants(dataset.root, folders)
    except DataError as error:
        if level == "group":
            raise
        log.warning("%s The group level will need it.", error)
        participants = Participants(with_rows_for(Table("participants.tsv", (ID,), ()), folders), {})
    rules = [*map(parse_rule, labelling.label_rule), *map(parse_where, settings.selection.where)]
    ids = folders if rules else dataset.people(settings.selection.participant_label)
    participants = with_sessions(participants, dataset.root, folders, ids)
    if labelling.labels:
        participants = with_labels_file(participants, Path(labelling.labels), dataset.root, folders)
    named = [labelling.label_column, labelling.target, labelling.site_column, labelling.person_column]
    named += [
        item.column for rule in rules for item in rule.comparisons if item.column not in (*ENTITY_COLUMNS, SESSION)
    ]
    named += [*settings.evaluation.confounds, *settings.evaluation.columns]
    return with_phenotype(participants, dataset.root, folders, filter(None, named))
