"""The overview of a cohort's quality, with the outliers first. It is given no diagnosis, so that a review is blind."""

import math
from collections.abc import Mapping, Sequence
from urllib.parse import quote

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.cohort.exclusions import failed_criterion
from bids_psyclass.dataset.review import Review, cells_by_recording, decisions_on
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.report.charts import Axis, Chart, colour
from bids_psyclass.report.exclusions import exclusion_in_words
from bids_psyclass.report.html import render
from bids_psyclass.report.standing import LEAST_RECORDINGS, MEASURES, OUTLYING, Measure, measured, twins_of
from bids_psyclass.settings.options import Inclusion

_MOST_ROWS, _MOST_DOTS = 1000, 300


def overview_page(
    output: Output,
    desc: str,
    qualities: Mapping[str, Quality],
    review: Review,
    criteria: Inclusion,
    duplicates: Sequence[Sequence[str]],
) -> str:
    values, distances = measured(qualities)
    twins = twins_of(duplicates)
    rows = [
        {
            "name": stem.rpartition("/")[2],
            "page": f"{quote(quality.participant_id)}.html",
            "quality": quality,
            "twins": twins.get(stem, []),
            "excluded": (found := failed_criterion(quality, decisions_on(review, stem), criteria))
            and exclusion_in_words(found),
            "cells": list(zip(MEASURES, row, far > OUTLYING, strict=True)),
        }
        for (stem, quality), row, far in zip(qualities.items(), values.T, distances.T, strict=True)
    ]
    worst = np.where([quality.used for quality in qualities.values()], distances.max(axis=0, initial=0), math.inf)
    # Duplicates and recordings with a warning follow the outliers.
    is_doubtful = [bool(stem in twins or own.all_notes or own.implausible_amplitude) for stem, own in qualities.items()]
    doubt = np.maximum(worst, OUTLYING * np.array(is_doubtful))
    return render(
        "overview.html",
        title=f"Quality: {output.source_title}",
        simulated=output.simulated,
        folder=output.folder_id,
        desc=desc,
        n_recordings=len(rows),
        n_skipped=int(np.isinf(worst).sum()),
        n_outliers=int((np.isfinite(worst) & (worst > OUTLYING)).sum()),
        comparable=np.isfinite(worst).sum() >= LEAST_RECORDINGS,
        n_excluded=sum(bool(row["excluded"]) for row in rows),
        n_duplicates=len(twins),
        heads=[measure.title for measure in MEASURES],
        rows=[rows[place] for place in np.argsort(-doubt, kind="stable")[:_MOST_ROWS]],
        charts=[
            _spread(*parts) for parts in zip(MEASURES, values, distances, strict=True) if np.isfinite(parts[1]).any()
        ],
        decisions=cells_by_recording(review, [str(row["name"]) for row in rows if row["name"] in review]),
    )


def _spread(measure: Measure, values: FloatArray, distances: FloatArray) -> Chart:
    """Draw a dot for each recording, at a height that only keeps the dots apart."""
    pattern = ".0%" if measure.pattern.endswith("%") else "g"
    axis = Axis(measure.title, 0, max(1.1 * float(np.nanmax(values)), 0.1), pattern) if pattern != "g" else None
    chart = Chart(measure.title, axis or Axis.around(measure.title, values), Axis("", -0.1, 1.1, ""), 100)
    heights, far = np.arange(len(values)) * 0.618 % 1, distances > OUTLYING
    for shown, ink in ((np.flatnonzero(~far)[:: 1 + len(values) // _MOST_DOTS], 0), (np.flatnonzero(far), 1)):
        chart.dots(values[shown], heights[shown], colour(ink), radius=2.5)
    return chart
