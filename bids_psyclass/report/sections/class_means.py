"""The figures of each class's spectrum, band power and connectivity."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bids_psyclass.analysis.results.class_means import ConnectivityMeanRow, ConnectivityRow, SpectrumRow
from bids_psyclass.arrays import FloatArray
from bids_psyclass.grouping import grouped
from bids_psyclass.report.charts import Axis, Chart, colour
from bids_psyclass.report.images import Grid, Scale, matrix_grid, scalp_grid
from bids_psyclass.report.saliency import bands_in, maps_by_class, pivot
from bids_psyclass.report.sections import Page
from bids_psyclass.signal.montage import Montage

_UNITS = {"coh": "Coherence", "imcoh": "Imaginary coherence", "plv": "PLV", "wpli": "wPLI", "aec": "AEC", "te": "TE"}


def shown(page: Page) -> dict[str, Any] | None:
    if not page.rows("spectra"):
        return None
    shares, measures = page.rows("bandpower"), grouped(page.rows("connectivitymeans"), lambda row: row.measure)
    return {
        "spectra": _class_spectra(page.rows("spectra"), page.record.classes),
        "band_power": scalp_grid(
            maps_by_class(shares, page.montage, lambda row: row.value), bands_in(shares), page.montage
        ),
        "coherence": _connectivity(page.rows("connectivity"), page.montage, "coh"),
        "measures": {name: _connectivity(rows, page.montage, name) for name, rows in measures.items() if name != "coh"},
    }


def _class_spectra(rows: Sequence[SpectrumRow], classes: Sequence[str]) -> Chart:
    chart = Chart(
        "Mean spectrum of each class",
        Axis("Frequency (Hz)", 0, max(row.frequency for row in rows) + 0.5),
        Axis.around("Relative power (dB)", np.array([row.value for row in rows])),
    )
    for name, members in grouped(rows, lambda row: row.class_).items():
        freqs, values, lows, highs = np.array(
            [(row.frequency, row.value, row.ci_low, row.ci_high) for row in members]
        ).T
        chart.area(np.r_[freqs, freqs[::-1]], np.r_[lows, highs[::-1]], colour(classes.index(name)))
        chart.line(freqs, values, colour(classes.index(name)), name)
    return chart


def _connectivity(rows: Sequence[ConnectivityRow | ConnectivityMeanRow], montage: Montage, measure: str) -> list[Grid]:
    """Draw the first class's matrices, and every other class's difference from them."""
    bands, names = list(dict.fromkeys(row.band for row in rows)), montage.names
    given = {
        name: pivot({(row.band, row.channel, row.other): row.value for row in members}, bands, names, names)
        for name, members in grouped(rows, lambda row: row.class_).items()
    }
    (first, base), *others = ((name, np.where(np.isnan(half), half.mT, half)) for name, half in given.items())
    differences = {f"{name} − {first}": values - base for name, values in others}
    scale = _scale_of(measure, base)
    grids = [matrix_grid({first: base}, bands, names, scale, _UNITS[measure])]
    return grids + (
        [matrix_grid(differences, bands, names, Scale.signed(np.array(list(differences.values()))), "Difference")]
        if others
        else []
    )


def _scale_of(measure: str, values: FloatArray) -> Scale:
    if measure == "coh":
        return Scale(0, 1)
    return Scale.signed(values) if measure == "imcoh" else Scale.over(values)
