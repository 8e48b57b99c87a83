"""The primary markers: those that a study set out to test."""

from collections.abc import Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase

from bids_psyclass.errors import UsageError, listing

#: The measures that reviews of resting EEG in psychiatry report most. The list is fixed, and fits no dataset.
DEFAULT_PRIMARY = (
    *("relpower_delta_all", "relpower_theta_all", "relpower_alpha_all", "relpower_beta_all", "thetabeta_all"),
    *("alphapeak_all", "exponent_all", "asymmetry_alpha_frontal", "coh_theta_all", "coh_alpha_all"),
)


def primary_markers(markers: Sequence[str], patterns: Sequence[str]) -> tuple[str, ...]:
    """Find the markers that some names or globs match, in any letter case. Without any, take the default ones."""
    if not patterns:
        return tuple(name for name in DEFAULT_PRIMARY if name in markers)
    found = []
    for pattern in patterns:
        matching = [name for name in markers if fnmatchcase(name.casefold(), pattern.casefold())]
        if pattern not in markers and not matching:
            raise UsageError(
                f"--primary names {pattern}, which matches no marker. The nearest are "
                f"{listing(_nearest(pattern, markers))}. Correct it, or add its group with --markers."
            )
        found += [pattern] if pattern in markers else matching
    return tuple(dict.fromkeys(found))


def _nearest(pattern: str, markers: Sequence[str]) -> list[str]:
    whole_head = [name for name in markers if pattern.casefold() in name and name.endswith("_all")]
    return whole_head[:3] or get_close_matches(pattern, markers, n=3, cutoff=0)
