"""From recordings to the participants who take part."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.eligibility import in_one_eye_state
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.cohort.units import Cohort, assemble
from bids_psyclass.errors import DataError, listing
from bids_psyclass.models.parts.sites import MIN_TRAINING_SITE
from bids_psyclass.pipeline.group.schemes.base import Enrolment, MontageOf, Scheme
from bids_psyclass.pipeline.run import Run
from bids_psyclass.report.exclusions import exclusion_in_words
from bids_psyclass.reuse.recognition import Roster
from bids_psyclass.statistics.findings import CONTROL
from bids_psyclass.statistics.norms import LEAST_CONTROLS


def rosters_of(run: Run, datasets: Sequence[Contribution]) -> dict[str, Roster]:
    """Make each dataset's roster, by its name. This run's dataset comes first."""
    return {
        dataset.name: Roster.of(dataset.pooled.output, dataset.pooled.participants)
        if dataset.pooled
        else Roster.of(run.output, run.participants)
        for dataset in datasets
    }


def eligible_cohort(scheme: Scheme, entries: Sequence[Entry]) -> tuple[Cohort, list[str]]:
    entries, notes = in_one_eye_state(entries, scheme.settings.eyes.eyes)
    cohort = assemble(entries)
    try:
        scheme.target(cohort)
    except DataError as error:
        # What was left out may be why the rest does not do.
        raise DataError(" ".join([*notes, str(error)])) from None
    settings, n = scheme.settings, len(set(cohort.persons[cohort.controls]))
    needs = {"--normative": LEAST_CONTROLS if settings.evaluation.normative else 0}
    needs["--harmonize controls"] = (
        MIN_TRAINING_SITE if settings.sites.harmonize == "controls" and not scheme.origin else 0
    )
    for flag, least in needs.items():
        if n < least:
            exclusions = [entry.omitted for entry in cohort.omitted if entry.omitted and entry.diagnosis == CONTROL]
            reasons = sorted(set(map(exclusion_in_words, exclusions)))
            advice = (
                f"Others are left out: {listing(reasons)}." if reasons else "Name theirs with --label-map NAME=control."
            )
            raise DataError(f"{flag} needs {least} controls, and finds {n}. {advice}")
    return cohort, notes


def enrol(scheme: Scheme, entries: Sequence[Entry], montage_of: MontageOf, rosters: Mapping[str, Roster]) -> Enrolment:
    cohort, notes = eligible_cohort(scheme, entries)
    enrolment = scheme.enrol(cohort, montage_of, rosters)
    scheme.target(enrolment.cohort)
    return replace(enrolment, notes=(*notes, *enrolment.notes))
