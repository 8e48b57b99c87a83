"""A cohort as the arrays and tables that an analysis takes."""

from collections.abc import Collection
from typing import Any

import numpy as np

from bids_psyclass.analysis.covariates import Covariates
from bids_psyclass.analysis.data import Data, Eeg, Observation
from bids_psyclass.analysis.order import Order
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import IntArray
from bids_psyclass.cohort.checks import check_recordings
from bids_psyclass.cohort.units import Cohort, Unit


def data_of(cohort: Cohort, target: Target[Any], covariates: Covariates, eeg: Eeg, pooled: Collection[str]) -> Data:
    """Gather a cohort's data. `pooled` names the datasets whose derivatives are another site's."""
    moments = [
        min(
            (f"{entry.quality.date} {entry.quality.time}" for entry in unit.entries if entry.quality.date), default=None
        )
        for unit in cohort.units
    ]
    return Data(
        observations=[_observation(unit, pooled) for unit in cohort.units],
        target=target,
        sites=cohort.sites,
        covariates=covariates,
        eeg=eeg,
        sessions=[_observation(session, pooled) for _, session in cohort.sessions()],
        n_unusable=_count_unusable(cohort, target),
        order=Order.of(target, moments),
        checks=check_recordings(cohort),
    )


def _observation(unit: Unit, pooled: Collection[str]) -> Observation:
    return Observation(
        participant_id=unit.participant_id,
        dataset=unit.dataset,
        person=unit.person,
        site=unit.site,
        diagnosis=unit.entries[0].diagnosis,
        session=unit.entity("session"),
        task=unit.entity("task"),
        pooled=unit.dataset in pooled,
        group=unit.entries[0].group,
    )


def _count_unusable(cohort: Cohort, target: Target[Any]) -> IntArray:
    """Count, by class, the participants of whom no recording could be used."""
    used = {(entry.id, entry.label) for entry in cohort.entries}
    lost = {(entry.id, entry.label) for entry in cohort.omitted if entry.unusable}
    classes = [target.class_of(*label) for _, label in lost - used]
    return np.array(list(map(classes.count, target.classes)))
