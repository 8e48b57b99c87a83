"""Why an analysis does not use a recording. `report/exclusions.py` puts that in words."""

from dataclasses import dataclass
from enum import Enum, auto

from bids_psyclass.dataset.review import EXCLUDE, Decisions
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.settings.options import Inclusion


class Reason(Enum):
    NOT_CLEANED = auto()
    NO_DIAGNOSIS = auto()
    NO_RULE_FITS = auto()
    NO_SCORE = auto()
    CLASS_NOT_CHOSEN = auto()
    CLASS_UNKNOWN_TO_MODEL = auto()
    NOT_CHOSEN = auto()
    IN_REVIEW = auto()
    MIN_DURATION = auto()
    MAX_REJECTED = auto()
    OPEN_EYES = auto()
    FEW_SHARED_CHANNELS = auto()
    LACKS_MODEL_CHANNELS = auto()
    TOO_SHORT = auto()
    DUPLICATE = auto()
    CONFLICTING_LABELS = auto()
    MISFILED = auto()
    IN_TRAINING_DATA = auto()


#: The reasons for which a reviewer or an inclusion criterion excludes a recording that could be cleaned.
BY_CRITERION = (Reason.IN_REVIEW, Reason.MIN_DURATION, Reason.MAX_REJECTED)


@dataclass(frozen=True)
class Exclusion:
    reason: Reason
    subjects: tuple[str, ...] = ()  #: the class, column, model, channels or ids that it concerns, or recorded remarks
    found: float | None = None
    limit: float | None = None


def failed_criterion(quality: Quality, decisions: Decisions, criteria: Inclusion) -> Exclusion | None:
    """Check a recording against its review and the inclusion criteria."""
    if excluding := [decision for decision in decisions if decision.action == EXCLUDE]:
        return Exclusion(Reason.IN_REVIEW, tuple(decision.reason for decision in excluding if decision.reason))
    least_s, most = criteria.min_duration, criteria.max_rejected
    if least_s is not None and quality.usable_s is not None and quality.usable_s < least_s:
        return Exclusion(Reason.MIN_DURATION, found=quality.usable_s, limit=least_s)
    if most is not None and quality.rejected_share is not None and quality.rejected_share > most:
        return Exclusion(Reason.MAX_REJECTED, found=quality.rejected_share, limit=most)
    return None
