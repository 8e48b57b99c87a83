"""A saved model applied to single recordings. No prediction depends on who else is in the job."""

import logging
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bids_psyclass.analysis.candidates import Fitted
from bids_psyclass.analysis.covariates import design_matrix
from bids_psyclass.analysis.examples import examples_of
from bids_psyclass.analysis.saved_norm import SavedNorm, traits_of
from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band, bands_within
from bids_psyclass.cohort.covariates import Columns, age_and_sex
from bids_psyclass.cohort.exclusions import Exclusion, Reason
from bids_psyclass.cohort.labels import read_sites
from bids_psyclass.dataset.sessions import by_recording
from bids_psyclass.derivatives.analysis import as_label
from bids_psyclass.derivatives.markers import marker_descriptions, wide_bytes
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.derivatives.rows import descriptions, rows_bytes, sidecar
from bids_psyclass.derivatives.storage import checksums, digest, intact, json_bytes, read_record, record_bytes
from bids_psyclass.derivatives.tables import RecordingPredictionRow, RecordingScoreRow
from bids_psyclass.errors import listing
from bids_psyclass.explain.saliency import explain, saliency_rows
from bids_psyclass.models.base import ExampleSet, Model
from bids_psyclass.models.custom.code import Code
from bids_psyclass.models.parts.views import RelativePower
from bids_psyclass.models.storage import ModelReference, SavedModel
from bids_psyclass.notes import said_once
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.report.alignment import alignment_in_words
from bids_psyclass.report.deviations import shown_deviations
from bids_psyclass.report.exclusions import exclusion_in_words
from bids_psyclass.reuse.matching import (
    lacking_channels,
    norm_plan,
    note_on_references,
    note_on_site_names,
    saved_channels,
)
from bids_psyclass.reuse.novelty import Novelty, note_on_novelty, novelty_of
from bids_psyclass.reuse.recognition import Roster, known_people
from bids_psyclass.reuse.training_cohort import Placing, was_in_training
from bids_psyclass.signal.measures.spectra import CrossSpectrum
from bids_psyclass.statistics.norms import Traits
from bids_psyclass.version import __version__

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Application:
    """One model for one recording."""

    model: ModelReference
    label: str
    names: Derivative
    quality: Quality
    site: str
    confounds: FloatArray
    bands: tuple[Band, ...]
    device: str
    code: Code | None
    trained_on: bool  #: whether the model was trained on this participant
    traits: Traits | None  #: if the model has a norm
    is_local: bool  #: whether the model is one of this output folder's

    @property
    def key(self) -> str:
        traits = [values.tolist() for values in vars(self.traits).values()] if self.traits else []
        inputs = (self.model.seal, self.quality.outputs, self.site, self.confounds.tolist(), self.trained_on)
        return digest(*inputs, __version__, self.is_local, *traits)

    def finished(self) -> dict[str, Any] | None:
        record = read_record(self.names.applied(self.label, "predictions.json"))
        return record if record and record["Key"] == self.key and intact(self.names.folder, record["Outputs"]) else None


def apply_to_recordings(run: Run, saved: SavedModel, used: Processed) -> int:
    """Score the recordings, and return how many could not be scored."""
    table = by_recording(run.participants, (names.stem for names, _ in used))
    dataset, known = run.output.source_name, read_sites(table, run.settings.labelling)
    sites = [known.get(names.stem, dataset) for names, _ in used]
    roster = Roster.of(run.output, run.participants)
    if note := note_on_site_names(saved, dataset, roster, sites):
        log.warning("%s", note)
    columns = Columns({dataset: table}, [[(dataset, names.stem)] for names, _ in used])
    confounds = design_matrix(columns.coded_as(saved.record.confounds, sites), len(used))
    label, band = as_label(saved.name) + saved.record.weights_sha256[:6], saved.setup.band
    bands = bands_within(run.settings.bands, band.low, band.high)
    trained = known_people(roster, saved)
    if note := note_on_novelty(saved):
        log.warning("%s", note)
    norm = SavedNorm.restored(saved.arrays["norm"]) if "norm" in saved.arrays else None
    traits = traits_of(*age_and_sex(columns), sites, norm.record.sites) if norm else None
    jobs = [
        Application(
            model=saved.reference,
            label=label,
            names=names,
            quality=quality,
            site=site,
            confounds=row,
            bands=bands,
            device=run.settings.training.device,
            code=saved.code,
            trained_on=quality.participant_id in trained,
            is_local=saved.folder.resolve().is_relative_to((run.output.root / "models").resolve()),
            traits=traits and traits.among(np.array([place])),
        )
        for place, ((names, quality), site, row) in enumerate(zip(used, sites, confounds, strict=True))
    ]
    earlier = [job.finished() for job in jobs]
    missing = [job for job, record in zip(jobs, earlier, strict=True) if not record]
    fresh = iter(list(run.workers.map(_apply, missing, "Predictions")))
    records = [record or next(fresh) for record in earlier]
    warnings = [
        (job.quality.file, text)
        for job, record in zip(jobs, records, strict=True)
        for text in (*record["Warnings"], *record.get("Deviations", {}).get("Warnings", ()))
    ]
    for text in said_once(warnings):
        log.warning("%s", text)
    return sum(not record["Outputs"] for record in records)


@lru_cache(1)
def _restored(reference: ModelReference, device: str, code: Code | None) -> tuple[SavedModel, Model]:
    saved = replace(reference.shared(), code=code)
    return saved, saved.restored(replace(saved.setup, device=device))


def _apply(job: Application) -> dict[str, Any]:
    saved, model = _restored(job.model, job.device, job.code)
    channels = saved_channels(saved)
    lacking, reason = lacking_channels(job.names.montage(), channels.montage)
    examples = np.empty(0) if reason else examples_of(model, channels, [job.names])
    record: dict[str, Any] = {"Model": saved.title, "Key": job.key, "Sources": [job.names.uri("quality.json")]}
    record |= {"ModelDigest": job.model.seal, "ModelOfThisFolder": job.is_local}
    files: dict[str, bytes] = {}
    if len(examples):
        files, about = _scored(job, saved, model, ExampleSet([examples], np.array([job.site]), job.confounds[None]))
        interpolated = (
            [f"The model's channels {listing(lacking)} are interpolated from a sparse montage."] if lacking else []
        )
        record |= about | {"Warnings": interpolated + about["Warnings"], "Outputs": checksums(files)}
    else:
        too_short = Exclusion(Reason.TOO_SHORT, (saved.name,), limit=model.window_s)
        why = exclusion_in_words(reason) if reason else f"it is {exclusion_in_words(too_short)}"
        record |= {"Warnings": [f"The model cannot score this recording: {why}."], "Outputs": {}}
    job.names.write(job.names.applied(job.label, "predictions.json"), record_bytes(record), files)
    return record


def _scored(
    job: Application, saved: SavedModel, model: Model, examples: ExampleSet
) -> tuple[dict[str, bytes], dict[str, Any]]:
    inputs, sources = model.inputs(examples), [job.names.uri("quality.json")]
    csd = saved_channels(saved).cross_spectrum(job.names)
    novelty = novelty_of(csd, model.setup, saved.arrays)
    scores = Fitted(model, saved.record.calibrator).predict(inputs).doubting(np.array([novelty.novel]))
    who, novel = (job.quality.participant_id, saved.title), "true" if novelty.novel else "false"
    row: RecordingPredictionRow | RecordingScoreRow
    if saved.record.target:
        predicted = (scores.calibrated[:, 0] > saved.record.target.cut).astype(int)
        value, low, high = map(float, (*scores.calibrated[0], *scores.sets[0]))
        row = RecordingScoreRow(*who, value, low, high, novel)
    else:
        predicted = scores.calibrated.argmax(axis=1)
        row = RecordingPredictionRow(*who, **vars(scores.answer(0, saved.classes)), novel=novel)
    explained = explain(model, inputs, predicted, job.bands)
    saliency = list(
        saliency_rows(saved.title, explained, predicted, saved.classes, model.setup.montage.names, job.bands)
    )
    contents = {"predictions.tsv": rows_bytes([row])}
    if saliency:
        described = descriptions(saliency[0]) | {"class": "The predicted class"}
        contents["saliency.tsv"] = rows_bytes(saliency)
        contents["saliency.json"] = json_bytes(sidecar(described, Sources=sources))
    deviations, shown = _deviations(job, saved, job.traits) if job.traits else ({}, {})
    contents |= deviations
    files = {job.names.applied(job.label, ending).name: content for ending, content in contents.items()}
    return files, sidecar(descriptions(row)) | _context(job, saved, csd, novelty) | shown


def _deviations(job: Application, saved: SavedModel, traits: Traits) -> tuple[dict[str, bytes], dict[str, Any]]:
    norm = SavedNorm.restored(saved.arrays["norm"])
    record, found = norm.record, norm_plan(saved, norm).markers([job.names])
    values = norm.norm.deviations(np.array([[found.get(name, np.nan) for name in record.markers]]), traits)
    described = {"participant_id": "The participant's id"} | marker_descriptions(record.markers, deviations=True)
    files = {
        "deviations.tsv": wide_bytes(["participant_id"], [[job.quality.participant_id]], record.markers, values),
        "deviations.json": json_bytes(sidecar(described, Sources=[job.names.uri("quality.json")])),
    }
    return files, {"Deviations": shown_deviations(norm, values[0], saved.setup.montage, norm.limits(traits, 0))}


def _context(job: Application, saved: SavedModel, csd: CrossSpectrum, novelty: Novelty) -> dict[str, Any]:
    """Say where the recording falls among the training cohort, and what limits the prediction."""
    cohort = saved.arrays["cohort"]
    placing = replace(Placing.of(RelativePower(saved.setup).measure(csd), cohort), **vars(novelty))
    warnings, notes = [], []
    if novelty.novel:
        known = "the local controls" if saved.record.alignment else "anything in the training cohort"
        warnings.append(
            f"This recording is unlike {known} (distance {placing.distance:.2f}, "
            f"limit {placing.limit:.2f}), so nothing is ruled out. Do not rely on its prediction."
        )
    data = "the training data" + " or among the local controls" * bool(saved.record.alignment)
    if was_in_training(job.quality.fingerprint, saved):
        warnings.append(f"This recording was in {data}, so its prediction says nothing about new participants.")
    elif job.trained_on:
        warnings.append(f"This participant was in {data}, so the prediction says nothing about new participants.")
    if note := note_on_references(saved, [job.quality.kept_reference]):
        warnings.append(note)
    if saved.record.verdict not in (None, "supported"):
        notes.append(f"Of the model's own validation: {saved.record.verdict_text}")
    if alignment := saved.record.alignment:
        notes.append(f"{alignment_in_words(alignment)} This holds only for recordings that are made as those were.")
    elif job.site not in saved.record.sites:
        notes.append(
            "The model has not seen this site. A lone recording is not centred, and the set's coverage is not promised."
        )
    ellipses = {"means": cohort["class_means"].tolist(), "covariances": cohort["class_covariances"].tolist()}
    return {
        "Classes": saved.classes,
        "Target": saved.record.target and saved.record.target.column,
        "Coverage": saved.record.coverage,
        "Placing": asdict(placing) | ellipses,
        "Positions": saved.setup.montage.rounded(),
        "Warnings": warnings,
        "Notes": notes,
    }
