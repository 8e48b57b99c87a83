"""The figures of what the classes look like, and of what the models see in them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from bids_psyclass.report.charts import Axis, Chart, Estimate, colour, estimates
from bids_psyclass.report.images import Grid, Scale, brain_slices, matrix_map, scalp_grid
from bids_psyclass.report.performance import estimate
from bids_psyclass.report.saliency import Row, grouped, numbers, pivot
from bids_psyclass.signal.montage import Montage

_MOST_DOTS = 500


def class_spectra(rows: Sequence[Row], classes: Sequence[str]) -> Markup:
    chart = Chart(
        Axis("Frequency (Hz)", 0, numbers(rows, "frequency").max() + 0.5),
        Axis.around("Relative power (dB)", numbers(rows)),
    )
    for name, own in grouped(rows, "class").items():
        freqs, ink = numbers(own, "frequency"), colour(classes.index(name))
        chart.area(np.r_[freqs, freqs[::-1]], np.r_[numbers(own, "ci_low"), numbers(own, "ci_high")[::-1]], ink)
        chart.line(freqs, numbers(own), ink, name)
    return chart.draw("Mean spectrum of each class")


def coherence(rows: Sequence[Row], montage: Montage) -> list[Grid]:
    """The first class's matrices, and every other class's difference from them."""
    bands, names = list(grouped(rows, "band")), montage.names
    upper = {
        name: pivot(own, {"band": bands, "channel": names, "other": names})
        for name, own in grouped(rows, "class").items()
    }
    (first, base), *others = ((name, np.fmax(values, values.mT)) for name, values in upper.items())
    differences = {f"{name} − {first}": values - base for name, values in others}
    grids = [_matrices({first: base}, bands, names, Scale(0, 1))]
    return grids + (
        [_matrices(differences, bands, names, Scale.signed(np.array(list(differences.values()))))] if others else []
    )


def _matrices(rows: Mapping[str, Any], columns: Sequence[str], names: Sequence[str], scale: Scale) -> Grid:
    maps = {
        name: [
            matrix_map(matrix, names, names, scale, f"{name} {column}")
            for matrix, column in zip(values, columns, strict=True)
        ]
        for name, values in rows.items()
    }
    return Grid(columns, maps, [scale.key()])


def inner_weights(rows: Sequence[Row], montage: Montage) -> Grid | Markup:
    """One kind of row of attention.tsv: matrices, scalp maps or a chart of regions."""
    kind, by_class, names = rows[0]["kind"], grouped(rows, "class"), montage.names
    scale = Scale.signed(numbers(rows)) if kind.endswith("evidence") else Scale.over(numbers(rows))
    if kind.startswith("connectivity"):
        return _matrices(
            {"": [pivot(own, {"name": names, "other": names}) for own in by_class.values()]},
            list(by_class),
            names,
            scale,
        )
    if kind.startswith("channel"):
        values = np.nan_to_num(pivot(rows, {"name": names, "class": list(by_class)}), nan=max(scale.low, 0))
        return scalp_grid({"": values}, list(by_class), montage, scale)
    marks = [
        Estimate(
            f"{row['name']}, {row['class']}",
            float(row["value"]),
            0,
            float(row["value"]),
            colour(list(by_class).index(row["class"])),
        )
        for own in grouped(rows, "name").values()
        for row in own
    ]
    return estimates(marks, Axis.around("Mean over the class", np.r_[0, numbers(rows)]), 0, kind)


def embedding(rows: Sequence[Row], classes: Sequence[str]) -> Markup:
    method = "UMAP" if rows[0]["method"] == "umap" else "Component"
    chart = Chart(
        Axis.around(f"{method} 1", numbers(rows, "x"), ""), Axis.around(f"{method} 2", numbers(rows, "y"), ""), left=24
    )
    for name, own in grouped(rows, "diagnosis").items():
        own = own[:: -(-len(own) // _MOST_DOTS)]
        chart.dots(numbers(own, "x"), numbers(own, "y"), colour(classes.index(name)), name)
    return chart.draw("Held-out people by their features")


def correlations(rows: Sequence[Row], classes: Sequence[str]) -> Markup:
    marks = [
        estimate(f"{row['class'][:14]}, {row['against']}", row, "rho", colour(classes.index(row["class"])))
        for row in rows
    ]
    return estimates(marks, Axis("Spearman's ρ", -1, 1), 0, "Correlations")


def source_maps(root: Path, index: Sequence[Mapping[str, str]]) -> Grid:
    from bids_psyclass.derivatives.nifti import read_image

    volumes = [(entry, read_image(root / entry["t"])[0], read_image(root / entry["p"])[0]) for entry in index]
    scale = Scale.signed(np.array([t for _, t, _ in volumes]))
    rows: dict[str, list[Markup]] = {}
    for entry, t, p in volumes:
        rows.setdefault(entry["band"], []).append(
            brain_slices(t, (p < 0.05).astype(float), scale, f"{entry['class']} {entry['band']}")
        )
    return Grid(list(dict.fromkeys(f"{entry['class']} − {entry['against']}" for entry in index)), rows, [scale.key()])
