"""A saved model applied to single recordings. No prediction depends on who else is in the job."""

import logging
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band, bands_within
from bids_psyclass.cohort.channels import Channels
from bids_psyclass.cohort.covariates import Columns, design_matrix
from bids_psyclass.cohort.entries import TOO_SHORT
from bids_psyclass.cohort.labels import read_sites
from bids_psyclass.derivatives.analysis import TABLES, as_label, described, probability_columns
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.derivatives.storage import (
    digest,
    intact,
    json_bytes,
    read_record,
    record_bytes,
    table_bytes,
    write_atomically,
    write_files,
)
from bids_psyclass.errors import listing
from bids_psyclass.evaluation.calibration import Calibration
from bids_psyclass.evaluation.crossval import score
from bids_psyclass.evaluation.training_cohort import Placing, was_in_training
from bids_psyclass.explain.saliency import explain, saliency_rows
from bids_psyclass.models.base import Model, People
from bids_psyclass.models.parts.views import RelativePower
from bids_psyclass.models.storage import SavedModel, load_model
from bids_psyclass.notes import said_once
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.signal.cleaning.loading import MAX_BAD_SHARE
from bids_psyclass.signal.montage import Montage

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Application:
    """One model for one recording."""

    folder: Path
    label: str
    names: Derivative
    quality: Quality
    site: str
    confounds: FloatArray
    bands: tuple[Band, ...]
    seal: str

    @property
    def key(self) -> str:
        return digest(self.seal, self.quality.outputs, self.site, self.confounds.tolist())

    def finished(self) -> dict[str, Any] | None:
        record = read_record(self.names.applied(self.label, "predictions.json"))
        return record if record and record["Key"] == self.key and intact(self.names.folder, record["Outputs"]) else None


def apply_to_recordings(run: Run, saved: SavedModel, used: Processed) -> int:
    """Returns how many recordings could not be scored."""
    dataset, known = run.output.source_name, read_sites(run.participants, run.settings.labelling)
    sites = [known.get(quality.participant_id, dataset) for _, quality in used]
    if note := note_on_site_names(saved, dataset, sites):
        log.warning("%s", note)
    columns = Columns({dataset: run.participants}, [[(dataset, quality.participant_id)] for _, quality in used])
    confounds = design_matrix(columns.coded_as(saved.record["Confounds"], sites), len(used))
    label, band = as_label(saved.name) + saved.record["WeightsSha256"][:6], saved.setup.band
    bands, seal = bands_within(run.settings.bands, band.low, band.high), digest(saved.record)
    jobs = [
        Application(saved.folder, label, names, quality, site, own, bands, seal)
        for (names, quality), site, own in zip(used, sites, confounds, strict=True)
    ]
    earlier = [job.finished() for job in jobs]
    fresh = iter(
        list(
            run.workers.map(
                _apply, [job for job, record in zip(jobs, earlier, strict=True) if not record], "Predictions"
            )
        )
    )
    records = [record or next(fresh) for record in earlier]
    warnings = [(job.quality.file, text) for job, own in zip(jobs, records, strict=True) for text in own["Warnings"]]
    for text in said_once(warnings):
        log.warning("%s", text)
    return sum(not record["Outputs"] for record in records)


def note_on_site_names(saved: SavedModel, dataset: str, sites: Iterable[str]) -> str:
    """Sites are known by name alone, and names such as 1 or A may mean other clinics in another dataset."""
    known = sorted(set(sites) & set(saved.record["Sites"]))
    if not known or dataset in saved.record["Datasets"]:
        return ""
    return f"A site with a training site's name is taken to be that site: {listing(known)}. Rename any that is not."


def saved_channels(saved: SavedModel) -> Channels:
    return Channels(saved.setup.montage, saved.record["Preprocessing"]["reference"][0].lower() == "average")


def lacking_channels(cap: Montage, wanted: Montage) -> tuple[list[str], str | None]:
    """The model's channels that a cap does not cover, and the reason if they are too many to interpolate."""
    covered = cap.covered(wanted)
    lacking = [name for name in wanted.names if name not in covered]
    too_many = len(lacking) > MAX_BAD_SHARE * len(wanted)
    return (
        lacking,
        f"it lacks {len(lacking)} of the model's {len(wanted)} channels ({listing(lacking, 6)})" if too_many else None,
    )


@lru_cache(1)
def _restored(folder: Path, _seal: str) -> tuple[SavedModel, Model]:
    saved = load_model(folder)
    return saved, saved.restored(saved.setup)


def _apply(job: Application) -> dict[str, Any]:
    saved, model = _restored(job.folder, job.seal)
    channels = saved_channels(saved)
    lacking, reason = lacking_channels(job.names.montage(), channels.montage)
    examples = np.empty(0) if reason else channels.examples(model, [job.names])
    record: dict[str, Any] = {"Model": saved.name, "Key": job.key, "Sources": [job.names.uri("quality.json")]}
    if len(examples):
        files, about = _scored(job, saved, model, People([examples], np.array([job.site]), job.confounds[None]))
        interpolated = (
            [f"The model's channels {listing(lacking)} are interpolated from a sparse cap."] if lacking else []
        )
        record |= about | {
            "Warnings": interpolated + about["Warnings"],
            "Outputs": write_files(job.names.folder, files),
        }
    else:
        reason = reason or f"it is {TOO_SHORT} {saved.name}, which needs {model.window_s:g} s of clean signal"
        record |= {"Warnings": [f"The model cannot score this recording: {reason}."], "Outputs": {}}
        for ending in ("predictions.tsv", "saliency.tsv", "saliency.json"):
            job.names.applied(job.label, ending).unlink(missing_ok=True)
    write_atomically(job.names.applied(job.label, "predictions.json"), record_bytes(record))
    return record


def _scored(
    job: Application, saved: SavedModel, model: Model, person: People
) -> tuple[dict[str, bytes], dict[str, Any]]:
    classes, inputs = np.array(saved.classes), model.inputs(person)
    scores = score(model, Calibration(**saved.record["Calibration"]), inputs)
    predicted = scores["probabilities"].argmax(axis=1)
    columns = {name: TABLES["predictions"][name] for name in ("participant_id", "model", "predicted", "prediction_set")}
    columns |= probability_columns(saved.classes)
    row = [
        job.quality.participant_id,
        saved.name,
        classes[predicted[0]],
        "|".join(classes[scores["sets"][0]]),
        *scores["probabilities"][0],
    ]
    explained = explain(model, inputs, predicted, job.bands)
    saliency = saliency_rows(saved.name, explained, predicted, saved.classes, model.setup.montage.names, job.bands)
    contents = {
        "predictions.tsv": table_bytes(list(columns), [row]),
        "saliency.tsv": table_bytes(list(TABLES["saliency"]), saliency),
        "saliency.json": json_bytes(
            described(TABLES["saliency"] | {"class": "The predicted class"}, Sources=[job.names.uri("quality.json")])
        ),
    }
    files = {job.names.applied(job.label, ending).name: content for ending, content in contents.items()}
    return files, described(columns) | _context(job, saved, model)


def _context(job: Application, saved: SavedModel, model: Model) -> dict[str, Any]:
    """Where the recording falls among the training cohort, and what limits the prediction."""
    cohort = saved.arrays["cohort"]
    placing = Placing.of(RelativePower(model.setup).measure(saved_channels(saved).cross_spectrum(job.names)), cohort)
    warnings, notes = [], []
    if placing.novel:
        warnings.append(
            f"This recording is unlike anything in the training cohort (distance {placing.distance:.1f}, "
            f"limit {placing.limit:.1f}). Do not rely on its prediction."
        )
    if was_in_training(job.quality.fingerprint, saved.arrays["hashes"], saved.record["Salt"]):
        warnings.append("This recording was in the training data, so its prediction says nothing about new people.")
    if job.site not in saved.record["Sites"]:
        notes.append(
            "The model has not seen this site. A lone recording is not centred, and the set's coverage is not promised."
        )
    ellipses = {"means": cohort["class_means"].tolist(), "covariances": cohort["class_covariances"].tolist()}
    return {
        "Classes": saved.classes,
        "Coverage": saved.record["Coverage"],
        "Placing": asdict(placing) | ellipses,
        "Positions": dict(zip(model.setup.montage.names, model.setup.montage.positions.round(4).tolist(), strict=True)),
        "Warnings": warnings,
        "Notes": notes,
    }
