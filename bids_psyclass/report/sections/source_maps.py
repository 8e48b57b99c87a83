"""The source maps as NIfTI images, and their slices in the report."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.results.source_maps import SourceMaps
from bids_psyclass.derivatives.analysis import AnalysisFiles, as_label
from bids_psyclass.derivatives.analysis_record import StatMap
from bids_psyclass.derivatives.nifti import METHOD, SPACE, image_bytes, read_image
from bids_psyclass.derivatives.rows import sidecar
from bids_psyclass.derivatives.storage import json_bytes
from bids_psyclass.explain import sources
from bids_psyclass.report.images import BrainSlices, Cell, Grid, Scale
from bids_psyclass.report.sections import Page


def shown(page: Page) -> dict[str, Any] | None:
    return {"sources": _source_maps(page.root, page.record.statmaps)} if page.root and page.record.statmaps else None


def notes(result: SourceMaps, data: Data) -> Iterator[str]:
    (first, *others), classes = data.target.present, data.target.classes
    for name in (classes[label] for label in others if label not in result.t):
        yield f"There is no source map of {name}, since no site has both {name} and {classes[first]}."


def files(result: SourceMaps, data: Data, names: AnalysisFiles) -> dict[str, bytes]:
    images = {}
    for label, place, entry in _index(result, data, names):
        subject = f"Log relative power in {result.bands[place]}, {entry.class_} less {entry.against}"
        for path, values, outside, statistic in (
            (entry.t, result.t, 0.0, "Student's t within sites or participants"),
            (entry.p, result.p, 1.0, f"p over all points and bands, from {sources.PERMUTATIONS} permutations"),
        ):
            origin = [f"bids::{names.relative('quality.tsv')}"]
            about = sidecar({}, Description=f"{subject}: {statistic}", Sources=origin, **METHOD)
            images[path] = image_bytes(sources.grid_mm(), sources.SPACING_MM, values[label][place], outside)
            images[path.removesuffix("nii.gz") + "json"] = json_bytes(about)
    return images


def facts(result: SourceMaps, data: Data, names: AnalysisFiles) -> dict[str, Any]:
    return {"statmaps": tuple(entry for _, _, entry in _index(result, data, names))}


def _index(result: SourceMaps, data: Data, names: AnalysisFiles) -> Iterator[tuple[int, int, StatMap]]:
    """Name the images of each class and band."""
    classes = data.target.classes
    against = classes[data.target.present[0]]
    for label in result.t:
        name = as_label(classes[label])
        ambiguous = sum(as_label(other) == name for other in classes) > 1
        contrast = f"{name}{label if ambiguous else ''}Vs{as_label(against).capitalize()}"
        for place, band in enumerate(result.bands):
            stem = names.relative(f"space-{SPACE}_contrast-{contrast}_band-{band.name}")
            paths = (f"{stem}_stat-{statistic}_statmap.nii.gz" for statistic in "tp")
            yield label, place, StatMap(classes[label], against, band.name, *paths)


def _source_maps(root: Path, index: Sequence[StatMap]) -> Grid:
    volumes = [(entry, read_image(root / entry.t)[0], read_image(root / entry.p)[0]) for entry in index]
    scale = Scale.signed(np.array([t for _, t, _ in volumes]))
    rows: dict[str, list[Cell]] = {}
    for entry, t, p in volumes:
        rows.setdefault(entry.band, []).append(
            BrainSlices(t, (p < 0.05).astype(float), scale, f"{entry.class_} {entry.band}")
        )
    return Grid(
        list(dict.fromkeys(f"{entry.class_} − {entry.against}" for entry in index)), rows, [scale], "Student's t"
    )
