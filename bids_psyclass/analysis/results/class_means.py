"""What each class looks like: its mean spectrum, band power and connectivity."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, repeat
from typing import Any

import numpy as np

from bids_psyclass.analysis.data import Data, Eeg
from bids_psyclass.analysis.summaries import Summary
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About
from bids_psyclass.execution.runner import Runner
from bids_psyclass.features.connectivity import DIRECTED, connectivity_of
from bids_psyclass.statistics.intervals import Mean


@dataclass(frozen=True)
class SpectrumRow:
    class_: str = column(About.CLASS)
    frequency: float = column("Frequency in Hz")
    value: float = column("Share of the power in one Hz, averaged over channels, in dB; the class mean")
    ci_low: float = column(About.LOW)
    ci_high: float = column(About.HIGH)


@dataclass(frozen=True)
class BandPowerRow:
    class_: str = column(About.CLASS)
    channel: str = column(About.CHANNEL)
    band: str = column(About.BAND)
    value: float = column("The band's share of the channel's power; the class mean")


@dataclass(frozen=True)
class ConnectivityRow:
    class_: str = column(About.CLASS)
    band: str = column(About.BAND)
    channel: str = column(About.CHANNEL)
    other: str = column("The second channel")
    value: float = column("Coherence; the class mean")


@dataclass(frozen=True)
class ConnectivityMeanRow:
    class_: str = column(About.CLASS)
    measure: str = column("The measure of connectivity")
    band: str = column(About.BAND)
    channel: str = column("The channel; for te, the source")
    other: str = column("The second channel. Only imcoh and te have each pair in both orders")
    n: int = column("Participants who have the measure")
    value: float = column("The class mean")


TABLES = {
    "spectra": SpectrumRow,
    "bandpower": BandPowerRow,
    "connectivity": ConnectivityRow,
    "connectivitymeans": ConnectivityMeanRow,
}


@dataclass(frozen=True)
class ClassMeans:
    spectra: list[SpectrumRow]
    bandpower: list[BandPowerRow]
    connectivity: list[ConnectivityRow]
    connectivitymeans: list[ConnectivityMeanRow]


def compute(data: Data, summaries: Sequence[Summary], runner: Runner) -> ClassMeans | None:
    if not data.eeg:
        return None
    means = ClassMeans([], [], [], list(_connectivity(data.eeg, data.target, runner)))
    channels, bands = data.eeg.channels.montage.names, [band.name for band in data.eeg.bands]
    pairs = list(combinations(channels, 2))
    for name, rows in data.target.members().items():
        members = [summaries[row] for row in rows.tolist()]
        for frequency, values in zip(
            members[0].freqs, np.transpose([item.spectrum_db for item in members]), strict=True
        ):
            mean = Mean.of(values, np.ones(len(values)), 1)
            means.spectra.append(SpectrumRow(name, frequency, mean.value, *mean.interval()))
        for (band, channel), value in np.ndenumerate(np.mean([item.band_shares for item in members], axis=0)):
            means.bandpower.append(BandPowerRow(name, channels[channel], bands[band], value))
        for (band, pair), value in np.ndenumerate(np.mean([item.coherence for item in members], axis=0, dtype=float)):
            means.connectivity.append(ConnectivityRow(name, bands[band], *pairs[pair], value))
    return means


def _connectivity(eeg: Eeg, target: Target[Any], runner: Runner) -> Iterator[ConnectivityMeanRow]:
    """Average every measure. Only sums are kept, since everyone's matrices may not fit in memory."""
    channels = eeg.channels.montage.names
    sums, counts = dict[tuple[int, str], FloatArray](), Counter[tuple[int, str]]()
    measured = runner.map(
        partial(connectivity_of, eeg.channels, eeg.bands, eeg.measures), eeg.recordings, "Connectivity"
    )
    for index, by_measure in zip(target.class_index.tolist(), measured, strict=True):
        for measure, matrices in by_measure.items():
            sums[index, measure] = sums.get((index, measure), 0) + matrices
            counts[index, measure] += 1
    for (index, measure), n in sorted(counts.items()):
        pairs = ~np.eye(len(channels), dtype=bool) if measure in DIRECTED else ~np.tri(len(channels), dtype=bool)
        firsts, seconds = ([channels[place] for place in places] for places in np.nonzero(pairs))
        for band, totals in zip(eeg.bands, sums[index, measure], strict=True):
            row = partial(ConnectivityMeanRow, target.classes[index], measure, band.name)
            yield from map(row, firsts, seconds, repeat(n), (totals[pairs] / n).tolist())
