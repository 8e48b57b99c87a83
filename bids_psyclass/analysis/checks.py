"""The rows of the audit, and its checks of the recordings themselves."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from bids_psyclass.cohort.exclusions import EXCLUSIONS
from bids_psyclass.cohort.units import Cohort, Duplicate
from bids_psyclass.derivatives.quality import PLAUSIBLE_UV
from bids_psyclass.errors import counted, listing
from bids_psyclass.statistics.association import association_p

_APART, _UNEVEN = 5, 0.01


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


def check_exclusions(cohort: Cohort) -> list[Check]:
    """A row for each recording that a reviewer or a criterion excludes. `confound:skipped` weighs them by class."""
    pooled = len({entry.dataset for entry in (*cohort.entries, *cohort.omitted)}) > 1
    analysed = {(entry.dataset, entry.participant_id) for entry in cohort.entries}
    checks = []
    for entry in (entry for entry in cohort.omitted if str(entry.omitted).startswith(EXCLUSIONS)):
        name = entry.names.stem.rpartition("/")[2] + (f" of {entry.dataset}" if pooled else "")
        others = (
            " Its person takes part with another recording."
            if (entry.dataset, entry.participant_id) in analysed
            else ""
        )
        checks.append(Check("excluded", False, None, f"{name} is {str(entry.omitted).rstrip('.')}.{others}"))
    return checks


def check_edits(cohort: Cohort) -> list[Check]:
    """A reviewer who can guess the diagnosis may clean one class more than another."""
    edited = [unit for unit in cohort.units if any(entry.quality.edits for entry in unit.entries)]
    if not edited:
        return []
    detail = f"A review changed the cleaning of {counted(len({unit.person for unit in edited}), 'person', 'people')}"
    if cohort.units[0].score is not None:
        return [Check("review", False, len(edited), f"{detail}.")]
    totals, changed = Counter(cohort.diagnoses), Counter(unit.diagnosis for unit in edited)
    table = np.array([[n - changed[name] for name, n in totals.items()], [changed[name] for name in totals]])
    uneven = association_p(table, np.eye(2)) < _UNEVEN
    detail += f" ({listing(f'{changed[name]} of {n} {name}' for name, n in sorted(totals.items()))})."
    if uneven:
        detail += " One class was changed more often, so the model may learn the review."
    return [Check("review", uneven, len(edited), detail)]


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
