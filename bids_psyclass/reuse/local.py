"""Aligning a saved model on the controls of another clinic. No patient is needed, and the weights stay as they are."""

from dataclasses import dataclass, field, replace

import numpy as np

from bids_psyclass.analysis.candidates import AppliedCandidate, Fitted, Outputs
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, SiteNames
from bids_psyclass.derivatives.analysis_record import Alignment
from bids_psyclass.derivatives.model_record import ModelRecord
from bids_psyclass.models.base import ExampleSet
from bids_psyclass.models.scoring import mean_probabilities
from bids_psyclass.statistics.calibration import Calibration
from bids_psyclass.statistics.findings import CONTROL
from bids_psyclass.statistics.intervals import wilson

LEAST_LOCAL_CONTROLS = 5
_SPECIFICITY_RANGE = (0.5, 0.95)


def aimed_specificity(record: ModelRecord) -> float:
    """Give the share of controls that the model classified correctly at home, where all classes counted the same."""
    return float(np.clip(record.metrics["balanced_accuracy"][0] or 0, *_SPECIFICITY_RANGE))


def local_calibration(record: ModelRecord, raw: FloatArray, confounds: FloatArray) -> Calibration:
    """Recalibrate a model on its raw outputs for some local controls."""
    assert record.calibration
    control = record.classes.index(CONTROL)
    return record.calibration.on_controls(raw, confounds, control, aimed_specificity(record), record.coverage)


@dataclass(frozen=True, eq=False)
class LocalCandidate(AppliedCandidate):
    """A saved model that scores each participant after it is aligned on all the other local controls."""

    record: ModelRecord = field(kw_only=True, compare=False)
    reference: IntArray = field(kw_only=True)  #: the controls' rows

    def predict(self, fitted: Fitted, inputs: ExampleSet, test: IntArray) -> Outputs:
        rows = self.reference[self.store.counts[self.reference] > 0]
        known = mean_probabilities(fitted.model, fitted.model.inputs(self.examples(rows)))[0]
        outputs, units = fitted.predict(inputs), self.participants[test]
        outputs = replace(outputs, adjusted=outputs.adjusted.copy())
        left_out = np.where(np.isin(units, self.participants[rows]), units, -1)
        for unit in np.unique(left_out):
            others, own = self.participants[rows] != unit, left_out == unit
            calibration = local_calibration(self.record, known[others], self.confounds[rows[others]])
            scores = calibration.scores(outputs.raw[own], inputs.confounds[own])
            outputs.adjusted[own], outputs.calibrated[own] = scores, calibration.calibrated(scores)
            outputs.sets[own] = calibration.sets(scores)
        return outputs.doubting(self.novel[test])


def alignment_of(model: ModelResults, sites: SiteNames) -> Alignment | None:
    """Summarise a model's predictions if it was aligned here."""
    if not isinstance(candidate := model.candidate, LocalCandidate):
        return None
    predictions, record = model.predictions, candidate.record
    called = predictions.adjusted[0].argmax(axis=1) == record.classes.index(CONTROL)
    is_control, units = np.isin(predictions.rows, candidate.reference), candidate.participants[predictions.rows]
    people = model.target.participants[predictions.rows]

    def share(right: BoolArray, among: BoolArray) -> tuple[float, ...]:
        value = float(right[among].mean()) if among.any() else None
        return () if value is None else tuple(round(end, 4) for end in (value, *wilson(value, len(set(units[among])))))

    return Alignment(
        tuple(sorted(set(sites[candidate.reference].tolist()))),
        len(set(people[is_control])),
        round(aimed_specificity(record), 4),
        share(called, is_control),
        len(set(people[~is_control])),
        share(~called, ~is_control),
    )
