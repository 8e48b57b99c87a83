"""Choosing the channels that a cohort's recordings share."""

from collections.abc import Callable, Sequence

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.errors import DataError, listing
from bids_psyclass.features.channels import MIN_CHANNELS, ModelChannels
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.signal.montage import TEN_TWENTY, Montage, standard_montage, standard_name


def stored_caps() -> Callable[[Entry], Montage]:
    """Gives a recording's cap, reading each dataset's set of channels once."""
    known: dict[tuple[str, ...], Montage] = {}

    def cap_of(entry: Entry) -> Montage:
        key = (entry.dataset, *entry.quality.channels)
        return known.get(key) or known.setdefault(key, entry.names.montage())

    return cap_of


def candidate_channels(caps: Sequence[Montage], wanted: Sequence[str]) -> tuple[Montage, bool]:
    """The channels that `--channels` stands for, and whether it names them one by one."""
    caps = list(dict.fromkeys(caps))
    keyword = wanted[0].lower().replace("-", "") if len(wanted) == 1 else ""
    own = {name: position for cap in reversed(caps) for name, position in zip(cap.names, cap.positions, strict=True)}
    if keyword == "all":
        names = list(dict.fromkeys(name for cap in sorted(caps, key=len) for name in cap.names))
        return Montage(tuple(own), np.array(list(own.values()))).pick(names), False
    return (standard_montage(TEN_TWENTY), False) if keyword == "1020" else (_named(wanted, own), True)


def choose_channels(
    caps: Sequence[tuple[str, Montage]], wanted: Sequence[str], cleaning: Cleaning
) -> tuple[ModelChannels, list[str]]:
    """Apply `--channels` to people's caps. Also returns a note if some cost everyone else channels."""
    wearers = {cap: person for person, cap in reversed(caps)}
    candidates, named = candidate_channels([cap for _, cap in caps], wanted)
    covered = {cap: cap.covered(candidates) for cap in dict.fromkeys(cap for _, cap in caps)}
    lacking = {cap: [name for name in candidates.names if name not in own] for cap, own in covered.items()}
    gaps = [f"{wearers[cap]} lacks {listing(names, 8)}" for cap, names in lacking.items() if names]
    shared = [name for name in candidates.names if not any(name in names for names in lacking.values())]
    if len(cleaning.reference_channels) == 1:
        # A lone reference channel is zero throughout.
        flat = standard_name(cleaning.reference[0]) or cleaning.reference[0]
        shared = [name for name in shared if name != flat]
    if named and gaps:
        everywhere = [name for name in caps[0][1].names if all(name in cap.names for cap in wearers)]
        raise DataError(
            f"--channels names channels that not everyone has: {gaps[0]} (everyone has: {listing(everywhere, 32)}). "
            "Leave them out."
        )
    if len(shared) < MIN_CHANNELS:
        raise DataError(
            f"The models need {MIN_CHANNELS} channels, and the recordings share {len(shared)} of those chosen"
            f"{' (' + gaps[0] + ')' if gaps else ''}. Try --channels all, or leave people out with --participant-label."
        )
    uneven = len({tuple(names) for names in lacking.values()}) > 1
    notes = (
        [f"The models see only the {len(shared)} channels that everyone has: {'; '.join(gaps[:3])}."] if uneven else []
    )
    return ModelChannels(candidates.pick(shared), cleaning.average_reference), notes


def _named(wanted: Sequence[str], own: dict[str, FloatArray]) -> Montage:
    spellings = {name.upper(): name for name in own}
    names = list(dict.fromkeys(spellings.get(name.upper()) or standard_name(name) or name for name in wanted))
    if unknown := [name for name in names if name not in own and not standard_name(name)]:
        raise DataError(
            f"--channels names {listing(unknown)}, which no recording has (found: {listing(own, 20)}). Correct it."
        )
    return Montage(
        tuple(names), np.array([own[name] if name in own else standard_montage([name]).positions[0] for name in names])
    )
