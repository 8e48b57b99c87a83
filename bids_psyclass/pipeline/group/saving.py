"""The folders of the final models: each one's weights, record and card."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bids_psyclass.analysis.analyse import Analysis
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.results.norms import Deviations
from bids_psyclass.analysis.score_target import ScoreTarget
from bids_psyclass.arrays import IntArray
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.model_record import Blueprint, Coding, LearnedScore, ModelRecord, Protocol
from bids_psyclass.derivatives.output import SOFTWARE
from bids_psyclass.derivatives.storage import digest, record_bytes
from bids_psyclass.execution.workers import on_one_thread
from bids_psyclass.models.base import State
from bids_psyclass.models.storage import RECORD, WEIGHTS, with_arrays
from bids_psyclass.pipeline.group.enrolment import rosters_of
from bids_psyclass.pipeline.group.notes import kept_references
from bids_psyclass.pipeline.run import Run
from bids_psyclass.pipeline.settling import preprocessing_record
from bids_psyclass.records import from_json, to_json
from bids_psyclass.report.card import model_card
from bids_psyclass.report.verdict import verdict_in_words
from bids_psyclass.reuse.disclosure import measure_disclosure
from bids_psyclass.reuse.novelty import MOST_PEOPLE, fit_novelty, tangent_measure
from bids_psyclass.reuse.recognition import remembered
from bids_psyclass.reuse.training_cohort import summarise_cohort, training_hashes
from bids_psyclass.settings.options import Settings
from bids_psyclass.signal.recording import spread
from bids_psyclass.statistics.calibration import Calibration, fit_calibration
from bids_psyclass.statistics.regression import ScoreCalibration


@dataclass(frozen=True)
class _TrainingCohort:
    """What every model of an analysis keeps of its cohort."""

    arrays: State
    salt: str
    datasets: tuple[str, ...]
    kept_references: tuple[str, ...]
    simulated: bool  #: this run's own dataset
    only_simulated: bool  #: every dataset, and those of a model that was fine-tuned


def model_files(
    run: Run,
    names: AnalysisFiles,
    datasets: Sequence[Contribution],
    cohort: Cohort,
    analysis: Analysis,
    deviations: Deviations | None,
) -> dict[str, bytes]:
    """Make the files of each model that was fitted on everyone, by their paths in the output folder."""
    if not (fitted := [model for model in analysis.models if model.final]):
        return {}
    origin = run.saved
    # The salt follows from the cohort, so that a rerun gives the same files. It is saved, so it hides no id.
    salt = origin.record.salt if origin else digest(sorted(entry.quality.fingerprint for entry in cohort.entries))
    outputs = [dataset.pooled.output if dataset.pooled else run.output for dataset in datasets]
    simulated_before = origin is None or bool(origin.record.disclosure and origin.record.disclosure.simulated)
    training = _TrainingCohort(
        _cohort_arrays(run, datasets, cohort, analysis, salt)
        | ({"norm": deviations.norm.state()} if deviations else {}),
        salt,
        tuple(dataset.name for dataset in datasets),
        kept_references(cohort),
        run.output.simulated,
        simulated_before and all(output.simulated for output in outputs),
    )
    return {
        f"{names.model_folder(model.name)}/{name}": content
        for model in fitted
        for name, content in _folder(model, analysis, training, run.settings).items()
    }


def _cohort_arrays(run: Run, datasets: Sequence[Contribution], cohort: Cohort, analysis: Analysis, salt: str) -> State:
    """Summarise the cohort, so that a saved model can recognise its participants and recordings unlike theirs."""
    target, eeg, setup, origin = analysis.data.target, analysis.data.eeg, analysis.models[0].candidate.setup, run.saved
    assert eeg
    hashes = training_hashes((entry.quality.fingerprint for entry in cohort.entries), salt)
    sample = [eeg.recordings[row] for row in _one_row_each(target.participants)]
    measured = run.workers.results(partial(tangent_measure, eeg.channels, setup), sample)
    ids = [
        (roster, sorted({entry.participant_id for entry in cohort.entries if entry.dataset == name}))
        for name, roster in rosters_of(run, datasets).items()
    ]
    profiles = np.array([summary.profile for summary in analysis.summaries])
    return {
        "novelty": on_one_thread(partial(fit_novelty, setup), np.array(list(measured))),
        "people": remembered(ids, salt, origin),
        "cohort": summarise_cohort(profiles, target.class_index, len(target.classes)),
        "hashes": np.union1d(hashes, origin.arrays["hashes"]) if origin else hashes,
    }


def _one_row_each(participants: IntArray) -> list[int]:
    """Pick one state of each of a sample of participants, in turn. Their other states would explain them too well."""
    by_participant = [np.flatnonzero(participants == number) for number in spread(np.unique(participants), MOST_PEOPLE)]
    return [int(rows[turn % len(rows)]) for turn, rows in enumerate(by_participant)]


def _folder(model: ModelResults, analysis: Analysis, training: _TrainingCohort, settings: Settings) -> dict[str, bytes]:
    """Make one model's files. It is calibrated on the first repeat's out-of-fold outputs."""
    assert model.final
    evaluation, assessment, target, data = settings.evaluation, analysis.assessment, model.target, analysis.data
    evidence, confounds = assessment.evidence[model.name], model.candidate.confounds[model.predictions.rows]
    limits = data.score_range.completed(target.labels)
    calibration = fit_calibration(model.predictions.raw[0], model.scorer.labels, confounds, evaluation.coverage, limits)
    score = None
    if isinstance(target, ScoreTarget) and isinstance(calibration, ScoreCalibration):
        score = LearnedScore(target.column, target.cut, calibration)
    blueprint = from_json(Blueprint, json.loads(model.final.blueprint))
    weights, blueprint = with_arrays(model.final.weights, blueprint, training.arrays)
    in_classes = dict.fromkeys(zip(target.class_index, target.participants, strict=True))
    record = ModelRecord(
        **vars(blueprint),
        description=model.candidate.kind.described(score is not None),
        software=SOFTWARE,
        classes=target.classes,
        positive_class=target.positive,
        people=Counter(target.classes[index] for index, _ in in_classes),
        sites=tuple(sorted(set(data.sites.tolist()))),
        datasets=training.datasets,
        simulated=training.simulated,
        fine_tuned=model.candidate.start is not None,
        preprocessing=preprocessing_record(settings),
        confounds=tuple(Coding(item.name, item.levels, item.varies) for item in data.covariates.confounds),
        calibration=calibration if isinstance(calibration, Calibration) else None,
        target=score,
        coverage=evaluation.coverage,
        protocol=Protocol(evaluation.cv, evaluation.repeats),
        metrics={
            item.name: [item.value, item.low, item.high]
            for item in assessment.metrics[model.name]
            if item.scope == "all"
        },
        audit_warnings=tuple(sorted({check.name for check in assessment.checks if check.warns})),
        salt=training.salt,
        verdict=evidence.verdict,
        unlike_caps=bool(data.eeg and data.eeg.channels.unlike_caps),
        kept_references=training.kept_references,
        normative=evaluation.normative,
        verdict_text=verdict_in_words(evidence, seen=evidence.verdict == "invalid"),
        disclosure=measure_disclosure(
            model,
            model.final,
            calibration,
            simulated=training.only_simulated,
            has_norm=evaluation.normative,
            has_site_means=blueprint.harmonization != "none",
        ),
    )
    return {WEIGHTS: weights, "README.md": model_card(record).encode(), RECORD: record_bytes(to_json(record))}
