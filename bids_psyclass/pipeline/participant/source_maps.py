"""`--source-maps`: an image of band power for each recording, and t-maps of each diagnosis against controls."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.cohort.channels import Channels
from bids_psyclass.derivatives.analysis import Analysis, as_label, described
from bids_psyclass.derivatives.nifti import SPACE, image_bytes
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.derivatives.storage import (
    intact,
    json_bytes,
    read_record,
    record_bytes,
    write_atomically,
    write_files,
)
from bids_psyclass.explain import sources
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.signal.measures.spectra import mean_cross_spectrum

if TYPE_CHECKING:
    from bids_psyclass.pipeline.group.study import Study

_METHOD = {"Method": "eLORETA on a four-sphere head, stretched to the fsaverage template", "SpatialReference": SPACE}


def write_recording_maps(run: Run, used: Processed) -> None:
    missing = [(names, quality) for names, quality in used if not _finished(names, quality)]
    list(run.workers.map(partial(_write_map, run.settings.bands), missing, "Source maps"))


def _key(names: Derivative, quality: Quality) -> list[str]:
    return [quality.settings_key, quality.outputs[names.name("csd.npz")]]


def _finished(names: Derivative, quality: Quality) -> bool:
    record = read_record(names.path("sourcepower.json", space=SPACE))
    return record is not None and record["Key"] == _key(names, quality) and intact(names.folder, record["Outputs"])


def _write_map(bands: Sequence[Band], recording: tuple[Derivative, Quality]) -> None:
    names, quality = recording
    image = image_bytes(sources.grid_mm(), sources.SPACING_MM, sources.source_power(names.cross_spectrum(), bands))
    record = described({}, **_METHOD) | {
        "Description": "Power of the estimated current, one volume a band",
        "Units": "nAm²",
        "BandsHz": {band.name: [band.low, band.high] for band in bands},
        "Sources": [names.uri("csd.npz")],
        "Key": _key(names, quality),
        "Outputs": write_files(names.folder, {names.name("sourcepower.nii.gz", space=SPACE): image}),
    }
    write_atomically(names.path("sourcepower.json", space=SPACE), record_bytes(record))


def _person_map(channels: Channels, bands: Sequence[Band], recordings: Sequence[Derivative]) -> FloatArray:
    csd = mean_cross_spectrum([channels.cross_spectrum(recording) for recording in recordings])
    return sources.log_relative(sources.source_power(csd, bands)).ravel()


def group_maps(study: "Study", analysis: Analysis) -> tuple[dict[str, bytes], list[dict[str, str]]]:
    """The images with their sidecars, and an index of them. Each class is set against the first, which is control."""
    cohort, bands, grid = study.cohort, study.run.settings.bands, sources.grid_mm()
    values = np.array(list(study.for_each_person(partial(_person_map, study.channels, bands), "Source power")))
    labels, sites = cohort.labels, np.unique(cohort.sites, return_inverse=True)[1]
    files, index = {}, []
    reference, *others = np.unique(labels)
    for label in others:
        name, against, chosen = (cohort.classes[label], cohort.classes[reference], np.isin(labels, (reference, label)))
        if not set(sites[labels == label]) & set(sites[labels == reference]):
            study.note(f"There is no source map of {name}, since no site has both {name} and {against}.")
            continue
        maps = sources.t_map(
            values[chosen], labels[chosen] == label, sites[chosen], study.run.settings.evaluation.random_seed
        )
        alike = sum(as_label(other) == as_label(name) for other in cohort.classes) > 1
        contrast = f"{as_label(name)}{label if alike else ''}Vs{as_label(against).capitalize()}"
        for place, band in enumerate(bands):
            index.append({"class": name, "against": against, "band": band.name})
            for stat, statistic, outside in (("t", maps[0], 0.0), ("p", maps[1], 1.0)):
                stem = analysis.relative(f"space-{SPACE}_contrast-{contrast}_band-{band.name}_stat-{stat}_statmap")
                meaning = (
                    "Student's t within sites"
                    if stat == "t"
                    else f"p over all points and bands, from {sources.PERMUTATIONS} permutations"
                )
                about = f"Log relative power in {band}, {name} less {against}: {meaning}"
                files[f"{stem}.nii.gz"] = image_bytes(
                    grid, sources.SPACING_MM, statistic.reshape(len(grid), -1)[:, place], outside
                )
                files[f"{stem}.json"] = json_bytes(
                    described({}, Description=about, Sources=[f"bids::{analysis.relative('quality.tsv')}"], **_METHOD)
                )
                index[-1][stat] = f"{stem}.nii.gz"
    return files, index
