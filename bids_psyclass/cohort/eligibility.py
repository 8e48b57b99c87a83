"""Rules that need the whole cohort: one eye state for all, and no sparse montage that costs everyone channels."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from bids_psyclass.cohort.channels import candidate_channels
from bids_psyclass.cohort.entries import MIN_CLASS_SIZE, Entry
from bids_psyclass.cohort.exclusions import Exclusion, Reason
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.dataset.events.marks import CLOSED, OPEN, stated_eye_state
from bids_psyclass.errors import DataError, counted, listing
from bids_psyclass.features.channels import MIN_CHANNELS
from bids_psyclass.signal.montage import Montage

#: At most this share of the participants, or one, is left out for their montages.
_MOST_SPARSE = 0.1


def compares_eye_states(entries: Sequence[Entry]) -> bool:
    """Tell whether the classes are named for open and for closed eyes."""
    classes = {str(entry.diagnosis) for entry in entries if entry.score is None}
    return set(map(stated_eye_state, classes)) >= {OPEN, CLOSED}


def in_one_eye_state(entries: Sequence[Entry], eyes: str) -> tuple[list[Entry], list[str]]:
    """Leave out the recordings with open eyes, if `eyes` is `auto` and some others have closed ones."""
    usable = [entry for entry in entries if not entry.omitted]
    opened = [entry for entry in usable if entry.quality.eye_state == OPEN]
    if eyes != "auto" or not opened or not any(entry.quality.eye_state == CLOSED for entry in usable):
        return list(entries), []
    if compares_eye_states(usable):
        return list(entries), []
    before, after = _class_sizes(usable), _class_sizes([entry for entry in usable if entry.quality.eye_state != OPEN])
    if lost := sorted(name for name, n in before.items() if after[name] < min(n, MIN_CLASS_SIZE)):
        counts = listing(f"{before[name] - after[name]} of the {before[name]} participants of {name}" for name in lost)
        raise DataError(
            f"Some recordings have closed eyes, and {counts} have only open ones. Without those the class is lost, and "
            "with them the model would learn the eye state. Use --eyes open if everyone has open eyes, leave the class "
            "out with --classes, or use --eyes any if the eye state is a confound that you accept."
        )
    reason = Exclusion(Reason.OPEN_EYES)
    kept = [replace(e, omitted=reason) if not e.omitted and e.quality.eye_state == OPEN else e for e in entries]
    pooled = len({entry.dataset for entry in entries}) > 1
    who = dict.fromkeys(f"{e.participant_id} of {e.dataset}" if pooled else e.participant_id for e in opened)
    which = counted(len(opened), "recording with open eyes is", "recordings with open eyes are")
    return kept, [f"Closed eyes are analysed, so {which} left out: {listing(who)}. --label-entity eyes compares both."]


def _class_sizes(entries: Sequence[Entry]) -> Counter[str]:
    participants = {
        (entry.dataset, entry.person or entry.participant_id, entry.diagnosis)
        for entry in entries
        if entry.score is None
    }
    return Counter(str(diagnosis) for _, _, diagnosis in participants)


def without_sparse_montages(
    cohort: Cohort, wanted: Sequence[str], montage_of: Callable[[Entry], Montage]
) -> tuple[Cohort, list[str]]:
    """Leave out the few participants who lack over half of the channels that the others share."""
    distinct = list(dict.fromkeys(map(montage_of, cohort.entries)))
    candidates, named = candidate_channels(distinct, wanted)
    if named:
        return cohort, []
    covered = {montage: set(montage.covered(candidates)) for montage in distinct}
    held = [set.intersection(*(covered[montage_of(entry)] for entry in unit.entries)) for unit in cohort.units]
    most = max(1, int(_MOST_SPARSE * len(held)))
    usual = {name for name, n in Counter(name for names in held for name in names).items() if n >= len(held) - most}
    poor = {i: n for i, names in enumerate(held) if (n := len(names & usual)) < max(len(usual) / 2, MIN_CHANNELS)}
    if not 0 < len(poor) <= most:
        return cohort, []
    reasons = {i: Exclusion(Reason.FEW_SHARED_CHANNELS, found=n, limit=len(usual)) for i, n in poor.items()}
    who = listing(cohort.units[i].person for i in poor)
    return cohort.without(reasons), [f"Left out for lacking most of the channels that the others share: {who}."]
