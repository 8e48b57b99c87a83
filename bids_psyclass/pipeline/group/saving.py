"""The folder of a final model: its weights, its record and its card."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from bids_psyclass.derivatives.output import SOFTWARE
from bids_psyclass.derivatives.storage import digest, record_bytes
from bids_psyclass.evaluation.audit import Check
from bids_psyclass.evaluation.calibration import Calibration
from bids_psyclass.evaluation.training_cohort import summarise_cohort, training_hashes
from bids_psyclass.explain.summaries import Summary
from bids_psyclass.models.base import State
from bids_psyclass.models.registry import model_class
from bids_psyclass.models.storage import RECORD, WEIGHTS
from bids_psyclass.pipeline.group.folds import Outcome
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.pipeline.participant.jobs import preprocessing_record
from bids_psyclass.report.card import model_card
from bids_psyclass.statistics.metrics import Metric


def _salt(study: Study) -> str:
    """It follows from the whole cohort, so a rerun gives the same files and nobody can make a table in advance."""
    saved = study.run.saved
    return (
        str(saved.record["Salt"])
        if saved
        else digest(sorted(entry.quality.fingerprint for entry in study.cohort.entries))
    )


def cohort_arrays(study: Study, summaries: Sequence[Summary]) -> State:
    """What is saved of the cohort beside a model's weights."""
    cohort, saved = study.cohort, study.run.saved
    hashes = training_hashes((entry.quality.fingerprint for entry in cohort.entries), _salt(study))
    return {
        "cohort": summarise_cohort(
            np.array([summary.profile for summary in summaries]), cohort.labels, len(cohort.classes)
        ),
        "hashes": np.union1d(hashes, saved.arrays["hashes"]) if saved else hashes,
    }


def model_folder_files(
    study: Study, outcome: Outcome, metrics: Sequence[Metric], checks: Sequence[Check]
) -> dict[str, bytes]:
    """By their names in the folder. The model is calibrated on the first repeat's out-of-fold scores."""
    assert outcome.final is not None
    cohort, settings = study.cohort, study.run.settings
    calibration = Calibration.fit(outcome.predictions.raw[0], outcome.scorer.labels, settings.evaluation.coverage)
    record = json.loads(str(outcome.final["record"])) | {
        "Description": model_class(outcome.trial.model).description,
        "Software": SOFTWARE,
        "Classes": cohort.classes,
        "PositiveClass": cohort.positive,
        "People": Counter(person.diagnosis for person in cohort.people),
        "Sites": sorted(set(cohort.sites.tolist())),
        "Datasets": [source.name for source in study.sources],
        "Simulated": study.run.output.simulated,
        "FineTuned": study.run.saved is not None,
        "Preprocessing": preprocessing_record(settings),
        "Confounds": [{"name": covariate.name, "levels": covariate.levels} for covariate in study.confounds],
        "Calibration": asdict(calibration),
        "Coverage": settings.evaluation.coverage,
        "Protocol": {"cv": settings.evaluation.cv, "repeats": settings.evaluation.repeats},
        "Metrics": {
            metric.name: [metric.value, metric.low, metric.high] for metric in metrics if metric.scope == "all"
        },
        # Only the names: the audit's sentences can hold ids.
        "AuditWarnings": sorted({check.name for check in checks if check.warns}),
        "Salt": _salt(study),
    }
    return {
        WEIGHTS: outcome.final["weights"].tobytes(),
        "README.md": model_card(record).encode(),
        RECORD: record_bytes(record),
    }
