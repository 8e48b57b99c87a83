"""Fitting a model again under permuted labels."""

from collections.abc import Sequence

import numpy as np

from bids_psyclass.analysis.calibration import calibrate
from bids_psyclass.analysis.candidates import Candidate, score
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.arrays import FloatArray, IntArray, LabelArray, SiteNames
from bids_psyclass.statistics.calibration import changes_decisions, no_calibration
from bids_psyclass.statistics.significance import count_hits


def exchangeable_groups(folds: Sequence[Fold], sites: SiteNames, persons: IntArray | None = None) -> IntArray:
    """Diagnoses are shuffled within a site, and within a fold so that the folds stay stratified.

    With one person a fold there is nothing to keep, and they are shuffled within the site.
    """
    groups = np.unique(sites, return_inverse=True)[1] * (len(folds) + 1)
    singly = all(len(set(fold.test if persons is None else persons[fold.test])) == 1 for fold in folds)
    for number, fold in enumerate(folds, 1):
        groups[fold.test] += 1 if singly else number
    return groups


def permuted_hits(candidate: Candidate, fold: Fold, labellings: LabelArray) -> FloatArray:
    """For each labelling, the hits among the fold's test people.

    Shuffling within sites leaves each site's case mix alone, so the label-free steps are done once.
    Aligning sites on their controls is not one of them.
    """
    model, training = candidate.observe(fold.train, labellings[0, fold.train])
    test = candidate.test_inputs(model, fold.test)[0]
    hits = []
    for labels in labellings:
        if candidate.controls is not None:
            model, training = candidate.observe(fold.train, labels[fold.train])
            test = candidate.test_inputs(model, fold.test)[0]
        calibration = no_calibration(candidate.setup.n_outputs)
        if changes_decisions(labels, candidate.confounds):
            calibration = calibrate(model, training, labels[fold.train], fold.seed, coverage=0.9)[0]
        model.learn(training, labels[fold.train], fold.seed)
        hits.append(count_hits(score(model, calibration, test).adjusted, labels[fold.test]))
    return np.array(hits)
