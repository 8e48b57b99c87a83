"""The overview of a cohort's quality, with the outliers first. It is given no diagnosis, so that a review is blind."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from urllib.parse import quote

import numpy as np
from markupsafe import Markup

from bids_psyclass.arrays import FloatArray
from bids_psyclass.cohort.exclusions import failed_criterion
from bids_psyclass.dataset.review import Review, cells_by_recording, decisions_on
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.report.charts import Axis, Chart, colour
from bids_psyclass.report.exclusions import exclusion_in_words
from bids_psyclass.report.html import render
from bids_psyclass.settings.options import Inclusion

#: An outlier lies so many robust standard deviations from the median.
_OUTLYING = 3.5
_LEAST_RECORDINGS, _MOST_ROWS, _MOST_DOTS = 5, 1000, 300


@dataclass(frozen=True)
class _Measure:
    title: str
    pattern: str
    of: Callable[[Quality], float | None]
    least_sd: float  #: where most recordings are alike, a small difference is still no outlier
    worse: int = 1  #: 1 if more is worse, -1 if less is, 0 if either is
    logarithmic: bool = False

    def distances(self, values: FloatArray) -> FloatArray:
        """Measure robust z-scores towards the worse side. Zero where a value is unknown, or there are too few."""
        values = np.log10(np.maximum(values, 1e-12)) if self.logarithmic else values
        if np.isfinite(values).sum() < _LEAST_RECORDINGS:
            return np.zeros(len(values))
        offsets = values - np.nanmedian(values)
        scores = np.nan_to_num(offsets / max(1.4826 * np.nanmedian(np.abs(offsets)), self.least_sd))
        return np.maximum(self.worse * scores, 0) if self.worse else np.abs(scores)


_MEASURES = (
    _Measure("Kept (s)", ".0f", lambda quality: quality.usable_s, 0.07, -1, logarithmic=True),
    _Measure("Rejected", ".0%", lambda quality: quality.rejected_share, 0.04),
    _Measure("Channels interpolated", ".0%", lambda quality: len(quality.interpolated) / len(quality.channels), 0.04),
    _Measure("Amplitude (µV)", ".3g", lambda quality: quality.amplitude_uv, 0.1, 0, logarithmic=True),
    _Measure("Muscle (dB)", ".0f", lambda quality: quality.muscle_power_db, 2),
    _Measure("Mains (dB)", ".0f", lambda quality: quality.mains_power_db, 5),
)


def overview_page(
    output: Output, desc: str, qualities: Mapping[str, Quality], review: Review, criteria: Inclusion
) -> str:
    values = np.array(
        [[measure.of(quality) if quality.used else None for quality in qualities.values()] for measure in _MEASURES],
        float,
    )
    distances = np.array([measure.distances(row) for measure, row in zip(_MEASURES, values, strict=True)])
    rows = [
        {
            "name": stem.rpartition("/")[2],
            "page": f"{quote(quality.participant_id)}.html",
            "quality": quality,
            "excluded": (found := failed_criterion(quality, decisions_on(review, stem), criteria))
            and exclusion_in_words(found),
            "cells": list(zip(_MEASURES, row, far > _OUTLYING, strict=True)),
        }
        for (stem, quality), row, far in zip(qualities.items(), values.T, distances.T, strict=True)
    ]
    worst = np.where([quality.used for quality in qualities.values()], distances.max(axis=0, initial=0), math.inf)
    return render(
        "overview.html",
        title=f"Quality: {output.source_title}",
        simulated=output.simulated,
        desc=desc,
        n_recordings=len(rows),
        n_skipped=int(np.isinf(worst).sum()),
        n_outliers=int((np.isfinite(worst) & (worst > _OUTLYING)).sum()),
        comparable=np.isfinite(worst).sum() >= _LEAST_RECORDINGS,
        n_excluded=sum(bool(row["excluded"]) for row in rows),
        heads=[measure.title for measure in _MEASURES],
        rows=[rows[place] for place in np.argsort(-worst, kind="stable")[:_MOST_ROWS]],
        charts=[
            _spread(*parts) for parts in zip(_MEASURES, values, distances, strict=True) if np.isfinite(parts[1]).any()
        ],
        decisions=cells_by_recording(review, [str(row["name"]) for row in rows if row["name"] in review]),
    )


def _spread(measure: _Measure, values: FloatArray, distances: FloatArray) -> Markup:
    """Draw a dot for each recording, at a height that only keeps the dots apart."""
    pattern = ".0%" if measure.pattern.endswith("%") else "g"
    axis = Axis(measure.title, 0, max(1.1 * float(np.nanmax(values)), 0.1), pattern) if pattern != "g" else None
    chart = Chart(axis or Axis.around(measure.title, values), Axis("", -0.1, 1.1, ""), 100, 16)
    heights, far = np.arange(len(values)) * 0.618 % 1, distances > _OUTLYING
    for shown, ink in ((np.flatnonzero(~far)[:: 1 + len(values) // _MOST_DOTS], 0), (np.flatnonzero(far), 1)):
        chart.dots(values[shown], heights[shown], colour(ink), radius=2.5)
    return chart.draw(measure.title)
