"""The folder of a final model: its weights, its record and its card."""

import json
from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from bids_psyclass.analysis.assessment import Assessment
from bids_psyclass.analysis.model_results import FinalFit, ModelResults
from bids_psyclass.analysis.norms import SavedNorm
from bids_psyclass.analysis.summaries import Summary
from bids_psyclass.analysis.target import ScoreTarget
from bids_psyclass.derivatives.model_record import Blueprint, Coding, LearnedScore, ModelRecord, Protocol
from bids_psyclass.derivatives.output import SOFTWARE
from bids_psyclass.derivatives.storage import digest, record_bytes
from bids_psyclass.execution.workers import on_one_thread
from bids_psyclass.models.base import State
from bids_psyclass.models.storage import RECORD, WEIGHTS, SavedModel
from bids_psyclass.pipeline.group.enrolment import rosters_of
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.pipeline.settling import preprocessing_record
from bids_psyclass.records import from_json, to_json
from bids_psyclass.report.card import model_card
from bids_psyclass.report.verdict import verdict_in_words
from bids_psyclass.reuse.disclosure import measure_disclosure
from bids_psyclass.reuse.novelty import MOST_PEOPLE, fit_novelty, tangent_measure
from bids_psyclass.reuse.recognition import remembered
from bids_psyclass.reuse.training_cohort import summarise_cohort, training_hashes
from bids_psyclass.signal.recording import spread
from bids_psyclass.statistics.calibration import Calibration, fit_calibration
from bids_psyclass.statistics.regression import ScoreCalibration


def _salt(study: Study, origin: SavedModel | None) -> str:
    """Derive the salt from the cohort, so that a rerun gives the same files. It is saved, so it hides no id."""
    return origin.record.salt if origin else digest(sorted(entry.quality.fingerprint for entry in study.cohort.entries))


def _one_unit_each(study: Study) -> list[int]:
    """A person's other state would explain them too well. The states take turns, so that all are represented."""
    persons = study.target.persons
    own = [np.flatnonzero(persons == person) for person in spread(np.unique(persons), MOST_PEOPLE)]
    return [int(units[turn % len(units)]) for turn, units in enumerate(own)]


def cohort_arrays(
    study: Study, summaries: Sequence[Summary], origin: SavedModel | None, norm: SavedNorm | None
) -> State:
    """What is saved of the cohort beside a model's weights. `origin` is the model that it learned on from."""
    hashes = training_hashes((entry.quality.fingerprint for entry in study.cohort.entries), _salt(study, origin))
    profiles = np.array([summary.profile for summary in summaries])
    setup, sample = study.candidates[0].setup, _one_unit_each(study)
    recordings = [[entry.names for entry in study.cohort.units[place].entries] for place in sample]
    measured = study.cache.workers.results(partial(tangent_measure, study.channels, setup), recordings)
    ids = [
        (roster, sorted({entry.participant_id for entry in study.cohort.entries if entry.dataset == name}))
        for name, roster in rosters_of(study.run, study.datasets).items()
    ]
    return {
        **({"norm": norm.state()} if norm else {}),
        "novelty": on_one_thread(partial(fit_novelty, setup), np.array(list(measured))),
        "people": remembered(ids, _salt(study, origin), origin),
        "cohort": summarise_cohort(profiles, study.target.groups, len(study.target.classes)),
        "hashes": np.union1d(hashes, origin.arrays["hashes"]) if origin else hashes,
    }


def _only_simulated(study: Study, origin: SavedModel | None) -> bool:
    """Check that every dataset is simulated, and so were those of the model that was fine-tuned."""
    outputs = [dataset.pooled.output if dataset.pooled else study.run.output for dataset in study.datasets]
    before = origin is None or bool(origin.record.disclosure and origin.record.disclosure.simulated)
    return before and all(output.simulated for output in outputs)


def model_folder_files(
    study: Study, results: ModelResults, final: FinalFit, assessment: Assessment, origin: SavedModel | None
) -> dict[str, bytes]:
    """By their names in the folder. The model is calibrated on the first repeat's out-of-fold scores."""
    evaluation, metrics = study.evaluation, assessment.metrics[results.name]
    evidence, confounds = assessment.evidence[results.name], results.candidate.confounds[results.predictions.units]
    target = study.target
    calibration = fit_calibration(results.predictions.raw[0], results.scorer.labels, confounds, evaluation.coverage)
    score = None
    if isinstance(target, ScoreTarget) and isinstance(calibration, ScoreCalibration):
        score = LearnedScore(target.column, target.cut, calibration)
    blueprint = from_json(Blueprint, json.loads(final.blueprint))
    disclosure = measure_disclosure(
        results,
        final,
        calibration,
        simulated=_only_simulated(study, origin),
        has_norm=evaluation.normative,
        has_site_means=blueprint.harmonization != "none",
    )
    record = ModelRecord(
        **vars(blueprint),
        description=results.candidate.kind.described(target.is_score),
        software=SOFTWARE,
        classes=study.target.classes,
        positive_class=study.target.positive,
        people=Counter(
            target.classes[group] for group, _ in dict.fromkeys(zip(target.groups, target.persons, strict=True))
        ),
        sites=tuple(sorted(set(study.cohort.sites.tolist()))),
        datasets=tuple(dataset.name for dataset in study.datasets),
        simulated=study.run.output.simulated,
        fine_tuned=origin is not None,
        preprocessing=preprocessing_record(study.run.settings),
        confounds=tuple(Coding(covariate.name, covariate.levels, covariate.varies) for covariate in study.confounds),
        calibration=calibration if isinstance(calibration, Calibration) else None,
        target=score,
        coverage=evaluation.coverage,
        protocol=Protocol(evaluation.cv, evaluation.repeats),
        metrics={metric.name: [metric.value, metric.low, metric.high] for metric in metrics if metric.scope == "all"},
        audit_warnings=tuple(sorted({check.name for check in assessment.checks if check.warns})),
        salt=_salt(study, origin),
        verdict=evidence.verdict,
        normative=evaluation.normative,
        verdict_text=verdict_in_words(evidence, seen=evidence.verdict == "invalid"),
        disclosure=disclosure,
    )
    return {WEIGHTS: final.weights, "README.md": model_card(record).encode(), RECORD: record_bytes(to_json(record))}
