"""The figures of what the classes look like, and of what the models see in them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.analysis_record import StatMap
from bids_psyclass.derivatives.tables import (
    AttentionRow,
    ConnectivityMeanRow,
    ConnectivityRow,
    CorrelationRow,
    EmbeddingRow,
    GradCamRow,
    SpectrumRow,
)
from bids_psyclass.report.charts import Axis, Chart, Estimate, colour, estimates
from bids_psyclass.report.images import Grid, Scale, brain_slices, matrix_map, scalp_grid
from bids_psyclass.report.saliency import grouped, pivot
from bids_psyclass.signal.montage import Montage

_MOST_DOTS = 500


def class_spectra(rows: Sequence[SpectrumRow], classes: Sequence[str]) -> Markup:
    chart = Chart(
        Axis("Frequency (Hz)", 0, max(row.frequency for row in rows) + 0.5),
        Axis.around("Relative power (dB)", np.array([row.value for row in rows])),
    )
    for name, own in grouped(rows, lambda row: row.class_).items():
        freqs, values, lows, highs = np.array([(row.frequency, row.value, row.ci_low, row.ci_high) for row in own]).T
        chart.area(np.r_[freqs, freqs[::-1]], np.r_[lows, highs[::-1]], colour(classes.index(name)))
        chart.line(freqs, values, colour(classes.index(name)), name)
    return chart.draw("Mean spectrum of each class")


def connectivity(rows: Sequence[ConnectivityRow | ConnectivityMeanRow], montage: Montage, measure: str) -> list[Grid]:
    """The first class's matrices, and every other class's difference from them."""
    bands, names = list(dict.fromkeys(row.band for row in rows)), montage.names
    given = {
        name: pivot({(row.band, row.channel, row.other): row.value for row in own}, bands, names, names)
        for name, own in grouped(rows, lambda row: row.class_).items()
    }
    (first, base), *others = ((name, np.where(np.isnan(own), own.mT, own)) for name, own in given.items())
    differences = {f"{name} − {first}": values - base for name, values in others}
    scale = _scale_of(measure, base)
    grids = [_matrices({first: base}, bands, names, scale)]
    return grids + (
        [_matrices(differences, bands, names, Scale.signed(np.array(list(differences.values()))))] if others else []
    )


def gradcam(rows: Sequence[GradCamRow], montage: Montage) -> Grid:
    freqs = list(dict.fromkeys(f"{row.frequency:g}" for row in rows))
    scale, by_class = Scale.over(np.array([row.value for row in rows])), grouped(rows, lambda row: row.class_)
    maps = [
        matrix_map(
            pivot({(row.channel, f"{row.frequency:g}"): row.value for row in own}, montage.names, freqs),
            montage.names,
            freqs,
            scale,
            f"Grad-CAM of {name}",
        )
        for name, own in by_class.items()
    ]
    return Grid(list(by_class), {"": maps}, [scale.key()])


def _scale_of(measure: str, values: FloatArray) -> Scale:
    if measure == "coh":
        return Scale(0, 1)
    return Scale.signed(values) if measure == "imcoh" else Scale.over(values)


def _matrices(rows: Mapping[str, Any], columns: Sequence[str], names: Sequence[str], scale: Scale) -> Grid:
    maps = {
        name: [
            matrix_map(matrix, names, names, scale, f"{name} {column}")
            for matrix, column in zip(values, columns, strict=True)
        ]
        for name, values in rows.items()
    }
    return Grid(columns, maps, [scale.key()])


def inner_weights(rows: Sequence[AttentionRow], montage: Montage) -> Grid | Markup:
    """One kind of row of attention.tsv: matrices, scalp maps or a chart of regions."""
    kind, by_class, names = rows[0].kind, grouped(rows, lambda row: row.class_), montage.names
    classes, values = list(by_class), np.array([row.value for row in rows])
    scale = Scale.signed(values) if kind.endswith("evidence") else Scale.over(values)
    if kind.startswith("connectivity"):
        matrices = [pivot({(row.name, row.other): row.value for row in own}, names, names) for own in by_class.values()]
        return _matrices({"": matrices}, classes, names, scale)
    if kind.startswith("channel"):
        weights = pivot({(row.name, row.class_): row.value for row in rows}, names, classes)
        return scalp_grid({"": np.nan_to_num(weights, nan=max(scale.low, 0))}, classes, montage, scale)
    marks = [
        Estimate(f"{row.name}, {row.class_}", row.value, 0, row.value, colour(classes.index(row.class_)))
        for own in grouped(rows, lambda row: row.name).values()
        for row in own
    ]
    return estimates(marks, Axis.around("Mean over the class", np.r_[0, values]), 0, kind)


def embedding(rows: Sequence[EmbeddingRow], classes: Sequence[str]) -> Markup:
    method = "UMAP" if rows[0].method == "umap" else "Component"
    xs, ys = np.array([(row.x, row.y) for row in rows]).T
    chart = Chart(Axis.around(f"{method} 1", xs, ""), Axis.around(f"{method} 2", ys, ""), left=24)
    for name, own in grouped(rows, lambda row: row.diagnosis).items():
        shown = own[:: -(-len(own) // _MOST_DOTS)]
        chart.dots([row.x for row in shown], [row.y for row in shown], colour(classes.index(name)), name)
    return chart.draw("Held-out people by their features")


def correlations(rows: Sequence[CorrelationRow], classes: Sequence[str]) -> Markup:
    marks = [
        Estimate(
            f"{row.class_[:14]}, {row.against}", row.rho, row.ci_low, row.ci_high, colour(classes.index(row.class_))
        )
        for row in rows
    ]
    return estimates(marks, Axis("Spearman's ρ", -1, 1), 0, "Correlations")


def source_maps(root: Path, index: Sequence[StatMap]) -> Grid:
    from bids_psyclass.derivatives.nifti import read_image

    volumes = [(entry, read_image(root / entry.t)[0], read_image(root / entry.p)[0]) for entry in index]
    scale = Scale.signed(np.array([t for _, t, _ in volumes]))
    rows: dict[str, list[Markup]] = {}
    for entry, t, p in volumes:
        rows.setdefault(entry.band, []).append(
            brain_slices(t, (p < 0.05).astype(float), scale, f"{entry.class_} {entry.band}")
        )
    return Grid(list(dict.fromkeys(f"{entry.class_} − {entry.against}" for entry in index)), rows, [scale.key()])
