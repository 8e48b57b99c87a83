"""The rows of the tables that say what each class looks like."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from bids_psyclass.analysis.summaries import Summary
from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.tables import BandPowerRow, ConnectivityMeanRow, ConnectivityRow, SpectrumRow
from bids_psyclass.features.connectivity import DIRECTED, connectivity_of
from bids_psyclass.pipeline.group.inputs import for_each_unit
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.statistics.intervals import Mean


def spectrum_rows(name: str, members: Sequence[Summary]) -> Iterator[SpectrumRow]:
    for frequency, values in zip(members[0].freqs, np.transpose([own.spectrum_db for own in members]), strict=True):
        mean = Mean.of(values, np.ones(len(values)), 1)
        yield SpectrumRow(name, frequency, mean.value, *mean.interval())


def band_power_rows(study: Study, name: str, members: Sequence[Summary]) -> Iterator[BandPowerRow]:
    channels, bands = study.channels.montage.names, study.run.settings.bands
    for (band, channel), value in np.ndenumerate(np.mean([own.band_shares for own in members], axis=0)):
        yield BandPowerRow(name, channels[channel], bands[band].name, value)


def coherence_rows(study: Study, name: str, members: Sequence[Summary]) -> Iterator[ConnectivityRow]:
    pairs, bands = list(combinations(study.channels.montage.names, 2)), study.run.settings.bands
    for (band, pair), value in np.ndenumerate(np.mean([own.coherence for own in members], axis=0, dtype=float)):
        yield ConnectivityRow(name, bands[band].name, *pairs[pair], value)


def connectivity_mean_rows(study: Study) -> Iterator[ConnectivityMeanRow]:
    """Only sums are kept, since everyone's matrices may not fit in memory."""
    channels, bands = study.channels.montage.names, study.run.settings.bands
    step = partial(connectivity_of, study.channels, bands, study.measures)
    sums, counts = dict[tuple[int, str], FloatArray](), Counter[tuple[int, str]]()
    people = for_each_unit(study.cache.workers, study.cohort, step, "Connectivity")
    for group, found in zip(study.target.groups.tolist(), people, strict=True):
        for measure, matrices in found.items():
            sums[group, measure] = sums.get((group, measure), 0) + matrices
            counts[group, measure] += 1
    for (group, measure), n in sorted(counts.items()):
        name = study.target.classes[group]
        for (band, first, second), total in np.ndenumerate(sums[group, measure]):
            if first < second or (first > second and measure in DIRECTED):
                yield ConnectivityMeanRow(
                    name, measure, bands[band].name, channels[first], channels[second], n, float(total / n)
                )
