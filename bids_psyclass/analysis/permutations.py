"""The permutation test: fitting a model again under shuffled labels."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bids_psyclass.analysis.calibration import calibrate
from bids_psyclass.analysis.candidates import Candidate, Fitted
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.splits import Fold, first_repeat
from bids_psyclass.arrays import FloatArray, IntArray, LabelArray, SiteNames
from bids_psyclass.execution.runner import Runner
from bids_psyclass.statistics.calibration import changes_decisions, no_calibration
from bids_psyclass.statistics.significance import count_hits, permutation_p, shuffled


def permutation_test(results: ModelResults, n_permutations: int, seed: int, runner: Runner) -> float:
    """Give the p-value of the first repeat's balanced accuracy, or squared error."""
    candidate, labels, rows = results.candidate, results.target.labels, results.predictions.rows
    # The permutations are calibrated only where that matters, and the true labelling must be scored as they are.
    adjusted = not candidate.learns or changes_decisions(labels, candidate.confounds)
    outputs = (results.predictions.adjusted if adjusted else results.predictions.raw)[0]
    folds, numbers = first_repeat(results.folds), range(1, n_permutations + 1)
    blocks = exchangeable_blocks(folds, candidate.sites, candidate.participants)
    if candidate.learns:
        size = 2 if candidate.is_network else 100
        batches = [numbers[start : start + size] for start in range(0, len(numbers), size)]
        tasks = [partial(_permute, candidate, fold, labels, blocks, seed, batch) for batch in batches for fold in folds]
        parts = runner.do(tasks, np.ndarray, f"Permutations of {candidate.name}")
        hits = [np.sum(parts[start : start + len(folds)], axis=0) for start in range(0, len(parts), len(folds))]
    else:
        labellings = (shuffled(labels, blocks, seed, number, candidate.participants) for number in numbers)
        hits = [count_hits(outputs, labelling[rows]) for labelling in labellings]
    return permutation_p(np.vstack([count_hits(outputs, labels[rows]), *hits]), results.target.hit_totals(labels[rows]))


def exchangeable_blocks(folds: Sequence[Fold], sites: SiteNames, participants: IntArray) -> IntArray:
    """Number the blocks within which labels are shuffled: a site, and a fold so that the folds stay stratified.

    With one participant a fold there is nothing to keep, and the blocks are the sites.
    """
    blocks = np.unique(sites, return_inverse=True)[1] * (len(folds) + 1)
    singly = all(len(set(participants[fold.test])) == 1 for fold in folds)
    for number, fold in enumerate(folds, 1):
        blocks[fold.test] += 1 if singly else number
    return blocks


def _permute(
    candidate: Candidate, fold: Fold, labels: LabelArray, blocks: IntArray, seed: int, numbers: range
) -> FloatArray:
    """Count the hits among the fold's test rows under each of some permutations.

    Shuffling within sites leaves each site's case mix alone, so the label-free steps are done once.
    Aligning sites on their controls is not one of them.
    """
    hits = list[FloatArray]()
    for number in numbers:
        labelling = shuffled(labels, blocks, seed, number, candidate.participants)
        if not hits or candidate.controls is not None:
            model, training = candidate.observe(fold.train, labelling[fold.train])
            test = candidate.test_inputs(model, fold.test)[0]
        calibration = no_calibration(candidate.setup.n_outputs)
        if changes_decisions(labelling, candidate.confounds):
            calibration = calibrate(model, training, labelling[fold.train], fold.seed, coverage=0.9)[0]
        model.learn(training, labelling[fold.train], fold.seed)
        hits.append(count_hits(Fitted(model, calibration).predict(test).adjusted, labelling[fold.test]))
    return np.array(hits)
