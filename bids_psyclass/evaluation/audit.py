"""The rows of the audit, and its checks of the recordings themselves."""

from dataclasses import dataclass

import numpy as np

from bids_psyclass.cohort.units import Cohort, Duplicate
from bids_psyclass.derivatives.quality import PLAUSIBLE_UV
from bids_psyclass.errors import counted, listing

_APART = 5


@dataclass(frozen=True)
class Check:
    """One row of audit.tsv."""

    name: str
    warns: bool
    value: float | None
    detail: str
    checked: bool = True

    @property
    def status(self) -> str:
        if not self.checked:
            return "unchecked"
        return "warn" if self.warns else "ok"


def check_duplicates(cohort: Cohort) -> list[Check]:
    if not cohort.duplicates:
        return [Check("duplicate", False, None, "No recording appears under two ids.")]
    return [Check("duplicate", True, round(found.correlation, 3), _told(found)) for found in cohort.duplicates]


def _told(found: Duplicate) -> str:
    pair = (found.kept, found.copy)
    apart = found.kept.dataset != found.copy.dataset
    first, second = (f"{entry.participant_id} of {entry.dataset}" if apart else entry.participant_id for entry in pair)
    outcome = "Their diagnoses conflict, so both are left out." if found.conflicting else "It counts once."
    return f"{first} and {second} hold the same recording. {outcome}"


def check_amplitude(cohort: Cohort) -> Check:
    amplitudes = [entry.quality.amplitude_uv or 0.0 for entry in cohort.entries]
    middle = float(np.median(amplitudes))
    odd = [entry for entry in cohort.entries if entry.quality.implausible_amplitude]
    apart = [
        entry for entry, own in zip(cohort.entries, amplitudes, strict=True) if not 1 / _APART < own / middle < _APART
    ]
    if apart and not odd:
        detail = (
            f"The amplitude of {listing((entry.participant_id for entry in apart), 4)} is over {_APART} times off the "
            f"cohort's {middle:.3g} µV, so the unit may be wrong. "
            "The models do not depend on it, but absolute power does."
        )
        return Check("amplitude", True, middle, detail)
    if not odd:
        return Check("amplitude", False, middle, "Amplitudes are plausible for scalp EEG.")
    typical = float(np.median([entry.quality.amplitude_uv or 0.0 for entry in odd]))
    who = (
        "all recordings"
        if len(odd) == len(amplitudes)
        else f"{counted(len(odd), 'recording')} ({listing((entry.participant_id for entry in odd), 4)})"
    )
    detail = (
        f"In {who} the typical amplitude, {typical:.3g} µV, lies outside the "
        f"{PLAUSIBLE_UV[0]:g}–{PLAUSIBLE_UV[1]:g} µV "
        "of scalp EEG, so the unit may be wrong. The models do not depend on it, but absolute power does."
    )
    return Check("amplitude", True, typical, detail)
