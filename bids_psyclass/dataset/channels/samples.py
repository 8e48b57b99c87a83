"""The used channels' samples, at one rate, in µV and against one reference. No other channel is read."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.channels.resolver import FileChannels
from bids_psyclass.dataset.channels.table import Listed
from bids_psyclass.dataset.formats.contents import SignalFile, StoredChannel
from bids_psyclass.dataset.limits import MAX_SFREQ_HZ, require_plausible_header
from bids_psyclass.errors import listing
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.signal.filtering import read_at_rate
from bids_psyclass.signal.raw import MAX_BAD_SHARE

_MICROVOLTS = {
    1.0: re.compile(r"(u|µ|μ|â[µμ]|mu|mk|mc|mi[ck]ro|\?|(\ufffd[0-9a-f]{2})+) ?v(olts?)?|мкв"),
    1e3: re.compile(r"(m|milli) ?v(olts?)?|мв"),
    1e6: re.compile(r"v(olts?)?"),
    1e-3: re.compile(r"(n|nano) ?v(olts?)?"),
}
_PROBES, _PROBE_SAMPLES = 12, 256


@dataclass(frozen=True, eq=False)
class Samples:
    """A reader of the samples at `places`. A channel without a place is zero, and one sampled too slowly is missing."""

    signals: SignalFile
    places: tuple[int | None, ...]
    microvolts: dict[int, float]  #: in one unit of each channel that is read
    repairs: dict[int, dict[int, float]]
    sfreq: float
    n_times: int
    keep_hz: float
    too_slow: tuple[int, ...]

    def read(self, start: int, stop: int) -> FloatArray:
        by_length, stored = defaultdict(list), dict[int, FloatArray]()
        for place in self.microvolts:
            by_length[self.signals.channels[place].n_times].append(place)
        with np.errstate(over="ignore", invalid="ignore"):
            for length, places in by_length.items():
                read, ratio = partial(self.signals.read, places), Fraction(self.n_times, length)
                rows = read_at_rate(read, start, stop, self.sfreq / ratio, ratio, self.keep_hz)
                stored |= dict(zip(places, rows, strict=True))
            values = np.zeros((len(self.places), stop - start))
            for row, channel in zip(values, self.places, strict=True):
                if channel in self.too_slow:
                    row[:] = np.nan
                elif channel is not None:
                    np.multiply(stored[channel], self.microvolts[channel], out=row)
                    for other, weight in self.repairs.get(channel, {}).items():
                        row += weight * self.microvolts[other] * stored[other]
        return values


def open_samples(
    signals: SignalFile, listed: Sequence[Listed], channels: FileChannels, cleaning: Cleaning
) -> tuple[Samples, list[str]]:
    """Open the scalp channels, then any EOG that is needed, with a note for each guess."""
    scalp = [place for place in channels.places if place is not None]
    slowest = _slowest_used([signals.channels[place] for place in scalp], cleaning.h_freq)
    too_slow = [place for place in scalp if signals.channels[place].sfreq < slowest.sfreq]
    eog = [i for i in channels.eog_places if cleaning.ica == "eog" and signals.channels[i].sfreq <= MAX_SFREQ_HZ]
    helpers = [other for terms in channels.repairs.values() for other in terms]
    eeg = [place for place in dict.fromkeys([*scalp, *helpers]) if place not in too_slow]
    for place in eeg:
        require_plausible_header(len(eeg), signals.channels[place].sfreq)
    microvolts, notes = microvolts_of(signals, listed, eeg)
    if len(rates := sorted({signals.channels[place].sfreq for place in scalp})) > 1:
        notes.append(
            f"Its EEG channels have different sampling rates ({listing(f'{hz:g}' for hz in rates)} Hz). "
            "They are brought to the lowest that holds the band."
        )
    samples = Samples(
        signals=signals,
        places=(*channels.places, *eog),
        microvolts=microvolts | {place: in_microvolts(signals.channels[place].unit) or 1.0 for place in eog},
        repairs=channels.repairs,
        sfreq=slowest.sfreq,
        n_times=slowest.n_times,
        keep_hz=cleaning.h_freq,
        too_slow=tuple(too_slow),
    )
    return samples, notes


def _slowest_used(scalp: Sequence[StoredChannel], h_freq: float) -> StoredChannel:
    """Find the channel that sets the rate. A few too slow for the band are interpolated; many cause a skip."""
    fast = [channel for channel in scalp if channel.sfreq > 2 * h_freq]
    enough = len(scalp) - len(fast) <= MAX_BAD_SHARE * len(scalp)
    return min(fast if enough else scalp, key=lambda channel: channel.sfreq)


def typical_range(signals: SignalFile, place: int) -> float:
    """Probe a channel's median range where it is not flat, in its stored unit. Zero if it is flat throughout."""
    n_times = signals.channels[place].n_times
    length = min(_PROBE_SAMPLES, n_times)
    starts = np.linspace(0, n_times - length, _PROBES).astype(int).tolist()
    with np.errstate(over="ignore", invalid="ignore"):
        ranges = np.array([np.ptp(signals.read([place], start, start + length)) for start in starts])
    live = ranges[np.isfinite(ranges) & (ranges > 0)]
    return float(np.median(live)) if len(live) else 0.0


def in_microvolts(text: str) -> float | None:
    spelling = text.strip(" []()").lower()
    return next((factor for factor, pattern in _MICROVOLTS.items() if pattern.fullmatch(spelling)), None)


def microvolts_of(
    signals: SignalFile, listed: Sequence[Listed], places: list[int]
) -> tuple[dict[int, float], list[str]]:
    """Find each channel's factor to µV: from the header, else the table, else the other channels.

    A unit unlike the others' must fit the samples.
    """
    stated = {
        place: in_microvolts(signals.channels[place].unit) or in_microvolts(listed[place].unit) for place in places
    }
    counts = Counter(filter(None, stated.values()))
    if not counts:
        return dict.fromkeys(places, 1.0), ["Nothing gives the unit of its samples, so they are taken to be in µV."]
    usual = counts.most_common(1)[0][0]
    factors = {place: factor or usual for place, factor in stated.items()}
    odd, rescaled = [place for place in places if stated[place] != usual], []
    peers = [place for place in places if stated[place] == usual][:8] if odd else []
    levels = [level * usual for place in peers if (level := typical_range(signals, place))]
    for place in odd:
        range_uv = typical_range(signals, place) * factors[place]
        thousands = (np.log10(np.median(levels)) - np.log10(range_uv)) / 3 if range_uv and levels else 0.0
        if 0 < abs(round(thousands, 0)) <= 3 and abs(thousands - round(thousands)) < 0.3:
            factors[place] *= 1000.0 ** round(thousands)
            rescaled.append(place)
    guessed = {
        "Some channels have no unit, and get that of the others": [
            i for i in odd if not stated[i] and i not in rescaled
        ],
        "The unit of some channels does not fit their samples, so they are scaled to the others": rescaled,
    }
    return factors, [
        f"{text} ({listing((listed[i].name for i in affected), 6)})." for text, affected in guessed.items() if affected
    ]
