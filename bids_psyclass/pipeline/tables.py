"""Reading a dataset's participants with every column that a run's settings name."""

import logging
from itertools import chain
from pathlib import Path

from bids_psyclass.cohort.inputs import columns_used
from bids_psyclass.cohort.rules import parse_rule, parse_where
from bids_psyclass.dataset.index import Dataset
from bids_psyclass.dataset.labels.reading import with_labels_file
from bids_psyclass.dataset.participants import (
    ID,
    SESSION,
    Participants,
    read_participants,
    with_phenotype,
    with_rows_for,
)
from bids_psyclass.dataset.sessions import ENTITY_COLUMNS, by_recording, with_sessions
from bids_psyclass.dataset.tables import Table, column_key
from bids_psyclass.errors import DataError
from bids_psyclass.settings.options import Settings

log = logging.getLogger(__name__)


def participants_for(dataset: Dataset, settings: Settings, level: str) -> Participants:
    """Read the tables. The participant level forgives a bad participants.tsv.

    A column of --labels with conflicting values is an error only if the run uses it.
    """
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
    if participants.conflicts:
        if level == "group":
            named += chain(*columns_used(settings, by_recording(participants, ())).values())
        for key in map(column_key, filter(None, named)):
            if key in participants.conflicts:
                raise DataError(participants.conflicts[key])
    return with_phenotype(participants, dataset.root, folders, filter(None, named))
