"""The folder of a model that was aligned on local controls: the saved model, with a new calibration and norm."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from bids_psyclass.analysis.analyse import Analysis
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.saved_norm import SavedNorm, traits_of
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import Alignment
from bids_psyclass.derivatives.model_record import ModelRecord
from bids_psyclass.derivatives.storage import record_bytes
from bids_psyclass.execution.runner import Runner
from bids_psyclass.models.base import State
from bids_psyclass.models.parts.views import RelativePower
from bids_psyclass.models.storage import RECORD, WEIGHTS, SavedModel, with_arrays
from bids_psyclass.pipeline.group.enrolment import rosters_of
from bids_psyclass.pipeline.group.notes import kept_references
from bids_psyclass.pipeline.group.schemes.local import novelty_among
from bids_psyclass.pipeline.run import Run
from bids_psyclass.records import to_json
from bids_psyclass.report.card import local_card
from bids_psyclass.reuse.local import local_calibration
from bids_psyclass.reuse.matching import norm_plan
from bids_psyclass.reuse.recognition import remembered
from bids_psyclass.reuse.training_cohort import moved_to, training_hashes
from bids_psyclass.statistics.findings import CONTROL


def local_model_files(
    run: Run, runner: Runner, datasets: Sequence[Contribution], cohort: Cohort, analysis: Analysis, alignment: Alignment
) -> dict[str, bytes]:
    """Make the files, by their paths in the output folder. The model remembers the controls as it does its cohort."""
    saved, data, model = run.saved, analysis.data, analysis.models[0]
    assert saved
    controls, salt = np.flatnonzero(data.controls), saved.record.salt
    entries = [entry for row in controls for entry in cohort.units[row].entries]
    ids = [
        (roster, sorted({entry.participant_id for entry in entries if entry.dataset == name}))
        for name, roster in rosters_of(run, datasets).items()
    ]
    arrays = {
        "novelty": novelty_among(saved, data, runner)[0],
        "cohort": _cohort(saved, data),
        "hashes": np.union1d(saved.arrays["hashes"], training_hashes((e.quality.fingerprint for e in entries), salt)),
    }
    arrays |= {"people": remembered(ids, salt, saved)} if "people" in saved.arrays else {}
    arrays |= {"norm": _norm(saved, data, runner)} if "norm" in saved.arrays else {}
    raw = model.predictions.raw[0][np.searchsorted(model.predictions.rows, controls)]
    calibration = local_calibration(saved.record, raw, model.candidate.confounds[controls])
    aligned = replace(
        saved.record,
        calibration=calibration,
        alignment=alignment,
        disclosure=None,
        kept_references=kept_references(cohort),
    )
    weights, record = with_arrays((saved.folder / WEIGHTS).read_bytes(), aligned, arrays)
    assert isinstance(record, ModelRecord)
    folder = AnalysisFiles(run.output.root, run.settings.execution.analysis).model_folder(model.name)
    files = {WEIGHTS: weights, "README.md": local_card(record).encode(), RECORD: record_bytes(to_json(record))}
    return {f"{folder}/{name}": content for name, content in files.items()}


def _cohort(saved: SavedModel, data: Data) -> State:
    assert data.eeg
    spectra = map(data.eeg.channels.mean_cross_spectrum, compress(data.eeg.recordings, data.controls))
    profiles = np.array(list(map(RelativePower(saved.setup).measure, spectra)))
    return moved_to(saved.arrays["cohort"], profiles, saved.classes.index(CONTROL))


def _norm(saved: SavedModel, data: Data, runner: Runner) -> State:
    assert data.eeg
    norm, controls = SavedNorm.restored(saved.arrays["norm"]), data.controls
    found = runner.map(norm_plan(saved, norm).markers, list(compress(data.eeg.recordings, controls)), "Local norm")
    values = np.array([[markers.get(name, np.nan) for name in norm.record.markers] for markers in found])
    traits = traits_of(data.covariates.age, data.covariates.sex, data.sites.tolist(), norm.record.sites)
    return replace(norm, norm=norm.norm.aligned(values, traits.among(controls))).state()
