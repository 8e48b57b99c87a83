"""The words for why a recording is not used."""

from bids_psyclass.cohort.exclusions import Exclusion, Reason
from bids_psyclass.errors import listing

#: For each reason, its row in the flow of participants, and the text for one recording where that says more.
_WORDS = {
    Reason.NOT_CLEANED: ("no usable recording", "{subject}"),
    Reason.NO_DIAGNOSIS: ("no diagnosis", None),
    Reason.NO_RULE_FITS: ("no rule fits", None),
    Reason.NO_SCORE: ("no {subject}", None),
    Reason.CLASS_NOT_CHOSEN: ("class {subject} not chosen", None),
    Reason.CLASS_UNKNOWN_TO_MODEL: ("class {subject} unknown to the model", None),
    Reason.NOT_CHOSEN: ("not chosen by --where", None),
    Reason.IN_REVIEW: ("excluded in review", "excluded in review{remarks}"),
    Reason.MIN_DURATION: (
        "excluded by --min-duration",
        "excluded by --min-duration: {found:g} s remain, and {limit:g} s are needed",
    ),
    Reason.MAX_REJECTED: (
        "excluded by --max-rejected",
        "excluded by --max-rejected: {found_percent:.4g}% is rejected, and {limit_percent:g}% may be",
    ),
    Reason.OPEN_EYES: ("open eyes only", "its eyes are open, and the cohort's are closed"),
    Reason.FEW_SHARED_CHANNELS: (
        "too few of the channels",
        "it has only {found} of the {limit} channels that the others share",
    ),
    Reason.LACKS_MODEL_CHANNELS: (
        "too few of the channels",
        "it lacks {found} of the model's {limit} channels ({some})",
    ),
    Reason.TOO_SHORT: ("too short for a model", "too short for {subject}, which needs {limit:g} s of clean signal"),
    Reason.DUPLICATE: ("a duplicate of another participant's recording", "a duplicate of the recording of {subject}"),
    Reason.MISFILED: ("a recording that is filed twice", "one recording is filed twice: {subjects}"),
    Reason.CONFLICTING_LABELS: (
        "one participant with conflicting diagnoses",
        "one participant with conflicting diagnoses: {subjects}",
    ),
    Reason.IN_TRAINING_DATA: ("in the model's training data", None),
}


def exclusion_in_words(exclusion: Exclusion) -> str:
    kind, detail = _WORDS[exclusion.reason]
    return _filled(detail or kind, exclusion)


def kind_in_words(exclusion: Exclusion) -> str:
    """Name an exclusion without its ids and figures, so that like ones can be counted."""
    return _filled(_WORDS[exclusion.reason][0], exclusion)


def _filled(template: str, exclusion: Exclusion) -> str:
    subjects, found, limit = exclusion.subjects, exclusion.found or 0, exclusion.limit or 0
    return template.format(
        subject=next(iter(subjects), ""),
        subjects=listing(subjects),
        some=listing(subjects, 6),
        remarks=f": {'; '.join(subjects)}" if subjects else "",
        found=found,
        limit=limit,
        found_percent=100 * found,
        limit_percent=100 * limit,
    )
