"""From recordings to the people who take part."""

from collections.abc import Sequence
from dataclasses import replace

from bids_psyclass.cohort.eligibility import in_one_eye_state
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.cohort.units import Cohort, assemble
from bids_psyclass.errors import DataError
from bids_psyclass.pipeline.group.schemes.base import CapOf, Enrolment, Scheme


def eligible_cohort(scheme: Scheme, entries: Sequence[Entry]) -> tuple[Cohort, list[str]]:
    entries, notes = in_one_eye_state(entries, scheme.settings.eyes.eyes)
    cohort = assemble(entries)
    try:
        scheme.target(cohort)
    except DataError as error:
        # What was left out may be why the rest does not do.
        raise DataError(" ".join([*notes, str(error)])) from None
    return cohort, notes


def enrol(scheme: Scheme, entries: Sequence[Entry], cap_of: CapOf, dataset: str) -> Enrolment:
    """`dataset` is the name of this run's own."""
    cohort, notes = eligible_cohort(scheme, entries)
    enrolment = scheme.enrol(cohort, cap_of, dataset)
    scheme.target(enrolment.cohort)
    return replace(enrolment, notes=(*notes, *enrolment.notes))
