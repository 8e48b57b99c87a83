"""How each recording stands in its cohort: its quality measures as robust z-scores, and what its page says of it."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.cohort.exclusions import failed_criterion
from bids_psyclass.dataset.review import Review, decisions_on
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.errors import listing
from bids_psyclass.report.exclusions import exclusion_in_words
from bids_psyclass.report.html import figure
from bids_psyclass.settings.options import Inclusion

#: An outlier lies so many robust standard deviations from the median.
OUTLYING = 3.5
LEAST_RECORDINGS = 5


@dataclass(frozen=True)
class Measure:
    title: str
    pattern: str
    of: Callable[[Quality], float | None]
    least_sd: float  #: where most recordings are alike, a small difference is still no outlier
    worse: int = 1  #: 1 if more is worse, -1 if less is, 0 if either is
    logarithmic: bool = False

    def distances(self, values: FloatArray) -> FloatArray:
        """Measure robust z-scores towards the worse side. Zero where a value is unknown, or there are too few."""
        values = np.log10(np.maximum(values, 1e-12)) if self.logarithmic else values
        if np.isfinite(values).sum() < LEAST_RECORDINGS:
            return np.zeros(len(values))
        offsets = values - np.nanmedian(values)
        scores = np.nan_to_num(offsets / max(1.4826 * np.nanmedian(np.abs(offsets)), self.least_sd))
        return np.maximum(self.worse * scores, 0) if self.worse else np.abs(scores)


MEASURES = (
    Measure("Kept (s)", ".0f", lambda quality: quality.usable_s, 0.07, -1, logarithmic=True),
    Measure("Rejected", ".0%", lambda quality: quality.rejected_share, 0.04),
    Measure("Channels interpolated", ".0%", lambda quality: len(quality.interpolated) / len(quality.channels), 0.04),
    Measure("Amplitude (µV)", ".3g", lambda quality: quality.amplitude_uv, 0.1, 0, logarithmic=True),
    Measure("Muscle (dB)", ".0f", lambda quality: quality.muscle_power_db, 2),
    Measure("Mains (dB)", ".0f", lambda quality: quality.mains_power_db, 5),
)


def measured(qualities: Mapping[str, Quality]) -> tuple[FloatArray, FloatArray]:
    """Give the values and their robust z-scores; each of shape (n_measures, n_recordings)."""
    values = np.array(
        [[measure.of(quality) if quality.used else None for quality in qualities.values()] for measure in MEASURES],
        float,
    )
    return values, np.array([measure.distances(row) for measure, row in zip(MEASURES, values, strict=True)])


def twins_of(duplicates: Sequence[Sequence[str]]) -> dict[str, list[str]]:
    """Name the other recordings that hold each duplicate's signal, by its stem."""
    twins = defaultdict(list)
    for pair in duplicates:
        for stem, other in (pair, pair[::-1]):
            twins[stem].append(other.rpartition("/")[2])
    return dict(twins)


def remarks_on(
    qualities: Mapping[str, Quality], review: Review, criteria: Inclusion, duplicates: Sequence[Sequence[str]]
) -> dict[str, list[str]]:
    """Say, by their stems, which recordings are excluded, duplicates or outliers. `duplicates` are pairs of stems."""
    remarks = defaultdict[str, list[str]](list)
    for stem, quality in qualities.items():
        if found := failed_criterion(quality, decisions_on(review, stem), criteria):
            remarks[stem].append(f"This recording is {exclusion_in_words(found).rstrip('.')}.")
    for stem, others in twins_of(duplicates).items():
        remarks[stem].append(
            f"This is a duplicate: it holds the same signal as {listing(others, 4)}. An analysis counts the signal at "
            "most once."
        )
    stems, (values, distances) = list(qualities), measured(qualities)
    for row, column in np.argwhere(distances > OUTLYING):
        measure = MEASURES[row]
        own, usual = (figure(value, measure.pattern) for value in (values[row, column], np.nanmedian(values[row])))
        remarks[stems[column]].append(
            f"It is an outlier in “{measure.title}”: {own}, where the cohort's median is {usual}."
        )
    return dict(remarks)
