"""`--source-maps`: an image of band power for each recording."""

from collections.abc import Sequence
from functools import partial

from bids_psyclass.bands import Band
from bids_psyclass.derivatives.nifti import METHOD, SPACE, image_bytes
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.derivatives.rows import sidecar
from bids_psyclass.derivatives.storage import checksums, intact, read_record, record_bytes
from bids_psyclass.explain import sources
from bids_psyclass.pipeline.run import Processed, Run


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
    files = {names.name("sourcepower.nii.gz", space=SPACE): image}
    record = sidecar({}, **METHOD) | {
        "Description": "Power of the estimated current, one volume per band",
        "Units": "nAm²",
        "BandsHz": {band.name: [band.low, band.high] for band in bands},
        "Sources": [names.uri("csd.npz")],
        "Key": _key(names, quality),
        "Outputs": checksums(files),
    }
    names.write(names.path("sourcepower.json", space=SPACE), record_bytes(record), files)
