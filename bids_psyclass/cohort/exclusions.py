"""Recordings that could be cleaned, and that a reviewer or a criterion excludes."""

from bids_psyclass.dataset.review import EXCLUDE, Decisions
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.settings.options import Inclusion

#: How the reasons start.
EXCLUSIONS = IN_REVIEW, BY_DURATION, BY_REJECTION = (
    *("excluded in review", "excluded by --min-duration", "excluded by --max-rejected"),
)


def exclusion(quality: Quality, decisions: Decisions, criteria: Inclusion) -> str | None:
    if excluding := [own for own in decisions if own.action == EXCLUDE]:
        reasons = "; ".join(own.reason for own in excluding if own.reason)
        return f"{IN_REVIEW}: {reasons}" if reasons else IN_REVIEW
    least_s, most = criteria.min_duration, criteria.max_rejected
    if least_s is not None and quality.usable_s is not None and quality.usable_s < least_s:
        return f"{BY_DURATION}: {quality.usable_s:g} s remain, and {least_s:g} s are needed"
    if most is not None and quality.rejected_share is not None and quality.rejected_share > most:
        return f"{BY_REJECTION}: {100 * quality.rejected_share:.4g}% is rejected, and {100 * most:g}% may be"
    return None
