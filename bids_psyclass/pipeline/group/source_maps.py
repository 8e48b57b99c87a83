"""`--source-maps` at the group level: t-maps of each diagnosis against controls."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.derivatives.analysis import AnalysisFiles, as_label
from bids_psyclass.derivatives.analysis_record import StatMap
from bids_psyclass.derivatives.nifti import METHOD, SPACE, image_bytes
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.derivatives.rows import sidecar
from bids_psyclass.derivatives.storage import json_bytes
from bids_psyclass.explain import sources
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.pipeline.group.inputs import for_each_unit
from bids_psyclass.pipeline.group.study import Study


@dataclass(frozen=True)
class GroupMaps:
    files: dict[str, bytes]  #: the images with their sidecars
    index: list[StatMap]
    notes: list[str]


def group_maps(study: Study, analysis: AnalysisFiles) -> GroupMaps:
    """Each class is set against the first, which is control."""
    if not study.run.settings.measures.source_maps:
        return GroupMaps({}, [], [])
    bands, classes, labels = study.run.settings.bands, study.target.classes, study.target.groups
    step = partial(_log_relative_power, study.channels, bands)
    values = np.array(list(for_each_unit(study.cache.workers, study.cohort, step, "Source power")))
    sites = np.unique(study.cohort.sites, return_inverse=True)[1]
    files, index, notes = dict[str, bytes](), [], []
    first, *others = study.target.present
    for label in others:
        name, against, chosen = classes[label], classes[first], np.isin(labels, (first, label))
        if not set(sites[labels == label]) & set(sites[labels == first]):
            notes.append(f"There is no source map of {name}, since no site has both {name} and {against}.")
            continue
        chosen, blocks = study.target.comparable(chosen, sites)
        t, p = sources.t_map(values[chosen], labels[chosen] == label, blocks, study.evaluation.random_seed)
        alike = sum(as_label(other) == as_label(name) for other in classes) > 1
        contrast = f"{as_label(name)}{label if alike else ''}Vs{as_label(against).capitalize()}"
        for place, band in enumerate(bands):
            stem = analysis.relative(f"space-{SPACE}_contrast-{contrast}_band-{band.name}")
            subject = f"Log relative power in {band}, {name} less {against}"
            corrected = f"p over all points and bands, from {sources.PERMUTATIONS} permutations"
            files |= _image(analysis, f"{stem}_stat-t", t, place, 0.0, f"{subject}: Student's t within sites or people")
            files |= _image(analysis, f"{stem}_stat-p", p, place, 1.0, f"{subject}: {corrected}")
            index.append(StatMap(name, against, band.name, *(f"{stem}_stat-{stat}_statmap.nii.gz" for stat in "tp")))
    return GroupMaps(files, index, notes)


def _log_relative_power(channels: ModelChannels, bands: Sequence[Band], recordings: Sequence[Derivative]) -> FloatArray:
    return sources.log_relative(sources.source_power(channels.mean_cross_spectrum(recordings), bands)).ravel()


def _image(
    analysis: AnalysisFiles, stem: str, values: FloatArray, band: int, outside: float, description: str
) -> dict[str, bytes]:
    grid = sources.grid_mm()
    about = sidecar({}, Description=description, Sources=[f"bids::{analysis.relative('quality.tsv')}"], **METHOD)
    return {
        f"{stem}_statmap.nii.gz": image_bytes(
            grid, sources.SPACING_MM, values.reshape(len(grid), -1)[:, band], outside
        ),
        f"{stem}_statmap.json": json_bytes(about),
    }
