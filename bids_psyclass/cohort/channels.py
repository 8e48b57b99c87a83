"""Choosing the channels that a cohort's recordings share."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.errors import DataError, listing
from bids_psyclass.features.channels import MIN_CHANNELS, ModelChannels
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.signal.montage import TEN_TWENTY, Montage, standard_montage, standard_name

#: Caps are alike if they share this much of the largest one's channels, since their averages then hardly differ.
_ALIKE = 0.9


def stored_montages() -> Callable[[Entry], Montage]:
    """Make a function that gives a recording's montage, reading each dataset's set of channels once."""
    known: dict[tuple[str, ...], Montage] = {}

    def montage_of(entry: Entry) -> Montage:
        key = (entry.dataset, *entry.quality.channels)
        return known.get(key) or known.setdefault(key, entry.names.montage())

    return montage_of


def candidate_channels(montages: Sequence[Montage], wanted: Sequence[str]) -> tuple[Montage, bool]:
    """Return the channels that `--channels` stands for, and whether it names them one by one."""
    montages = list(dict.fromkeys(montages))
    keyword = wanted[0].lower().replace("-", "") if len(wanted) == 1 else ""
    positions = dict(
        pair for montage in reversed(montages) for pair in zip(montage.names, montage.positions, strict=True)
    )
    if keyword == "all":
        names = list(dict.fromkeys(name for montage in sorted(montages, key=len) for name in montage.names))
        return Montage(tuple(positions), np.array(list(positions.values()))).pick(names), False
    if keyword != "1020":
        return _named(wanted, positions), True
    smallest = min(montages, key=len)
    others = [
        name
        for name, position in zip(smallest.names, smallest.positions, strict=True)
        if name not in TEN_TWENTY and all(montage.covers(name, position) for montage in montages)
    ]
    # A montage that is smaller than the 10-20 system has no channel to spare.
    usual, extra = standard_montage(TEN_TWENTY), smallest.pick(others if len(smallest) < len(TEN_TWENTY) else [])
    return Montage(usual.names + extra.names, np.vstack([usual.positions, extra.positions])), False


def choose_channels(
    montages: Sequence[tuple[str, Montage]], wanted: Sequence[str], cleaning: Cleaning
) -> tuple[ModelChannels, list[str]]:
    """Apply `--channels` to the participants' montages, with a note if some cost everyone else channels."""
    wearers = {montage: participant for participant, montage in reversed(montages)}
    candidates, named = candidate_channels([montage for _, montage in montages], wanted)
    covered = {montage: montage.covered(candidates) for montage in dict.fromkeys(montage for _, montage in montages)}
    lacking = {montage: [name for name in candidates.names if name not in has] for montage, has in covered.items()}
    gaps = [f"{wearers[montage]} lacks {listing(names, 8)}" for montage, names in lacking.items() if names]
    shared = [name for name in candidates.names if not any(name in names for names in lacking.values())]
    if len(cleaning.reference_channels) == 1:
        # A lone reference channel is zero throughout.
        flat = standard_name(cleaning.reference[0]) or cleaning.reference[0]
        shared = [name for name in shared if name != flat]
    if named and gaps:
        everywhere = [name for name in montages[0][1].names if all(name in montage.names for montage in wearers)]
        raise DataError(
            f"--channels names channels that not everyone has: {gaps[0]} (everyone has: {listing(everywhere, 32)}). "
            "Leave them out."
        )
    if len(shared) < MIN_CHANNELS:
        raise DataError(
            f"The models need {MIN_CHANNELS} channels, and the recordings share {len(shared)} of those chosen"
            f"{' (' + gaps[0] + ')' if gaps else ''}. Try --channels all, "
            "or leave participants out with --participant-label."
        )
    uneven = len({tuple(names) for names in lacking.values()}) > 1
    note = f"The models see only the {len(shared)} channels that everyone has: {'; '.join(gaps[:3])}."
    names = [set(montage.names) for montage in wearers]
    unlike = len(set.intersection(*names)) < _ALIKE * max(map(len, names))
    channels = ModelChannels(candidates.pick(shared), cleaning.average_reference, unlike_caps=unlike)
    return channels, [note] * uneven + list(_notes_on_few(channels, cleaning))


def _notes_on_few(channels: ModelChannels, cleaning: Cleaning) -> Iterator[str]:
    if channels.montage.suits_average or cleaning.reference_channels:
        return
    few = f"The channels ({listing(channels.montage.names, 8)}) are too few or too close for an average reference"
    if not channels.average_reference:
        yield f"{few}, so the recorded one is kept. Their markers cannot be compared with those on another reference."
    else:
        mirrored = " The two are mirror images, so they give no connectivity or asymmetry." * channels.mirrored
        yield f"{few}, which removes what they share.{mirrored} --reference none keeps the recorded one."


def _named(wanted: Sequence[str], known: dict[str, FloatArray]) -> Montage:
    spellings = {name.upper(): name for name in known}
    names = list(dict.fromkeys(spellings.get(name.upper()) or standard_name(name) or name for name in wanted))
    if unknown := [name for name in names if name not in known and not standard_name(name)]:
        raise DataError(
            f"--channels names {listing(unknown)}, which no recording has (found: {listing(known, 20)}). Correct it."
        )
    positions = [known[name] if name in known else standard_montage([name]).positions[0] for name in names]
    return Montage(tuple(names), np.array(positions))
