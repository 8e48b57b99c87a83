"""How much a final model gives back about its training participants, and whether it may be published."""

from collections.abc import Iterator, Sequence

import numpy as np

from bids_psyclass.analysis.model_results import FinalFit, ModelResults
from bids_psyclass.arrays import FloatArray, IntArray, LabelArray, are_scores
from bids_psyclass.derivatives.model_record import Disclosure, Obstacle, Recovery
from bids_psyclass.statistics.calibration import Calibration
from bids_psyclass.statistics.membership import losses, membership_auc
from bids_psyclass.statistics.regression import ScoreCalibration

#: The limits for a model that discloses little. They are conventions, and guarantee nothing.
HIGHEST_AUC, LEAST_A_SITE = 0.6, 20


def measure_disclosure(
    results: ModelResults,
    final: FinalFit,
    calibration: Calibration | ScoreCalibration,
    *,
    simulated: bool,
    has_norm: bool,
    has_site_means: bool,
) -> Disclosure:
    """Compare the saved model's answers for its training participants with their out-of-fold answers."""
    target, candidate = results.target, results.candidate
    units = final.rows
    labels, groups, persons = target.labels[units], target.class_index[units], target.participants[units]
    unseen_raw, unseen_answers = _out_of_fold(results, units)
    answers = calibration.calibrated(calibration.scores(final.in_sample, candidate.confounds[units]))
    # Whoever has the folder can undo the calibration, so the test reads the model's own outputs.
    members, others = losses(final.in_sample, labels), losses(unseen_raw, labels)

    def auc_among(chosen: IntArray) -> tuple[float, ...]:
        found = membership_auc(members[chosen], others[chosen], len(np.unique(persons[chosen])))
        return tuple(round(value, 4) for value in found)

    by_class = {target.classes[group]: auc_among(np.flatnonzero(groups == group)) for group in np.unique(groups)}
    return Disclosure(
        n_participants=len(np.unique(persons)),
        n_labels=len(units),
        sampled=len(units) < len(target.labels),
        in_sample=_recovery(answers, labels),
        out_of_fold=_recovery(unseen_answers, labels),
        membership_auc=auc_among(np.arange(len(units))),
        membership_auc_by_class=by_class,
        simulated=simulated,
        obstacles=tuple(_obstacles(results, list(by_class.values()), has_norm, has_site_means)),
    )


def _out_of_fold(results: ModelResults, units: IntArray) -> tuple[FloatArray, FloatArray]:
    """Collect the units' raw and calibrated outputs of the first repeat, with those of the held-out group."""
    first = [(fold, result.outputs) for fold, result in results.each_fold() if fold.repeat == 1]
    tested, rows = np.unique(np.concatenate([fold.test for fold, _ in first]), return_index=True)
    rows = rows[np.searchsorted(tested, units)]
    return (
        np.concatenate([scores.raw for _, scores in first])[rows],
        np.concatenate([scores.calibrated for _, scores in first])[rows],
    )


def _recovery(answers: FloatArray, labels: LabelArray) -> Recovery:
    if not are_scores(labels):
        return Recovery(correct=int((answers.argmax(axis=1) == labels).sum()))
    predicted = answers[:, 0]
    r = round(float(np.corrcoef(predicted, labels)[0, 1]), 4) if np.ptp(predicted) and np.ptp(labels) else None
    return Recovery(mae=float(f"{np.abs(predicted - labels).mean():.5g}"), r=r)


def _obstacles(
    results: ModelResults, aucs: Sequence[tuple[float, ...]], has_norm: bool, has_site_means: bool
) -> Iterator[Obstacle]:
    """List what keeps a model from counting as one that discloses little."""
    candidate = results.candidate
    if any(value > HIGHEST_AUC for value, _, _ in aucs):
        yield "memorises"
    elif any(high > HIGHEST_AUC for _, _, high in aucs) or len(aucs) < len(results.target.present):
        yield "uncertain"
    sizes = [
        len(np.unique(results.target.participants[candidate.sites == site])) for site in np.unique(candidate.sites)
    ]
    if has_site_means and min(sizes) < LEAST_A_SITE:
        yield "small_site"
    if has_norm:
        yield "norm"
    if candidate.setup.code:
        yield "own_code"
    if candidate.start:
        yield "fine_tuned"
