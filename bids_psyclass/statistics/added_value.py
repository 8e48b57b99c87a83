"""Test whether a model's output predicts the target beyond the covariates.

The test is a score test in a logistic model of the class on the covariates (Pepe et al. 2013 show that it tests the
same hypothesis as a difference in AUC, which itself has no usable null distribution). The output is first freed of
the same covariates, so the test holds if either of the two fits is right (Shah and Peters 2020).
"""

import numpy as np
import sklearn
from scipy.stats import f, norm, t
from sklearn.linear_model import LogisticRegression

from bids_psyclass.arrays import FloatArray, IntArray, LabelArray, are_scores
from bids_psyclass.statistics.curves import CurvedDesign
from bids_psyclass.statistics.intervals import Dependence, person_sums, repeated


def log_scores(probabilities: FloatArray) -> FloatArray:
    """Compute centred log probabilities, averaged over any repeats; shape (n_participants, n_classes).

    A predicted score, which is one column, is only averaged.
    """
    if probabilities.shape[-1] == 1:
        return probabilities.reshape(-1, *probabilities.shape[-2:]).mean(axis=0)
    logs = np.log(probabilities + 0.02).reshape(-1, *probabilities.shape[-2:]).mean(axis=0)
    return logs - logs.mean(axis=1, keepdims=True)


def fit_logistic(design: FloatArray, labels: IntArray, weights: FloatArray | None = None) -> LogisticRegression:
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        return LogisticRegression(max_iter=3000).fit(design, labels, weights)


def added_value_p(
    scores: FloatArray,
    labels: LabelArray,
    design: CurvedDesign,
    dependence: Dependence,
    participants: IntArray | None = None,
) -> float:
    """Compute the one-sided p-value of the score test for added value. Without covariates, it tests against chance."""
    if len(np.unique(labels)) < 2:
        return 1.0
    if are_scores(labels):
        return _added_to_score_p(scores, labels, design, dependence, participants)
    present, classes = np.unique(labels, return_inverse=True)
    truth, scores = np.eye(len(present))[classes], scores[:, present]
    columns = np.column_stack([np.zeros(len(classes)), design.with_steps_in(scores).scaled(4, 2)])
    expected = fit_logistic(columns, classes).predict_proba(columns)
    columns[:, 0] = 100
    residuals = np.column_stack(
        [_residuals(column, columns, share * (1 - share)) for column, share in zip(scores.T, expected.T, strict=True)]
    )
    residuals -= (residuals * expected).sum(axis=1, keepdims=True)
    variance = dependence.null_effect * len(classes) / (len(classes) - 1) * (expected * residuals**2).sum()
    if repeated(participants):
        # A participant's traits cancel between their states, or add up, and only their sums show which.
        variance = dependence.null_effect * (person_sums((truth * residuals).sum(axis=1), participants) ** 2).sum()
    degrees = len(classes) - np.linalg.matrix_rank(columns)
    if degrees < 1 or variance < 1e-12:
        return 1.0
    return float(norm.sf((truth * residuals).sum() / np.sqrt(variance)))


def _added_to_score_p(
    scores: FloatArray, labels: FloatArray, design: CurvedDesign, dependence: Dependence, participants: IntArray | None
) -> float:
    """Test the covariance of observed and predicted scores, both residualised (generalised covariance measure)."""
    columns = np.column_stack([np.full(len(labels), 100.0), design.with_steps_in(scores).scaled(4, 2)])
    truth, predicted = (
        _residuals(values / (values.std() or 1), columns, np.ones(len(labels))) for values in (labels, scores[:, 0])
    )
    products, degrees = person_sums(truth * predicted, participants), len(labels) - np.linalg.matrix_rank(columns)
    if degrees < 2 or min(truth.var(), predicted.var()) < 1e-8:
        return 1.0
    variance = max(products.var() * len(products), (truth @ truth) * (predicted @ predicted) / len(labels))
    return float(t.sf(products.sum() / np.sqrt(dependence.null_effect * variance * len(labels) / degrees), degrees))


def _residuals(values: FloatArray, columns: FloatArray, weights: FloatArray) -> FloatArray:
    """Regress the columns out by weighted least squares.

    The fit is all but unpenalised, since any of the covariates' effect that is left would count as added.
    """
    weighted = columns.T * weights
    return values - columns @ np.linalg.solve(weighted @ columns + 1e-3 * np.eye(len(weighted)), weighted @ values)


def explained_share(scores: FloatArray, design: CurvedDesign) -> tuple[float, float]:
    """Compute the adjusted R² of the scores on the covariates, and the p-value of its F-test."""
    columns = np.column_stack([np.ones(len(scores)), design.scaled(1, 1)])
    fitted, _, rank, _ = np.linalg.lstsq(columns, scores, rcond=1e-8)
    total, rest = ((scores - scores.mean(axis=0)) ** 2).sum(), ((scores - columns @ fitted) ** 2).sum()
    if not 1 < rank < len(scores) or total < 1e-12:
        return 0.0, 1.0
    noise = max(rest, 1e-12) / (len(scores) - rank)
    p = f.sf((total - rest) / (rank - 1) / noise, rank - 1, len(scores) - rank)
    return max(float(1 - noise / (total / (len(scores) - 1))), 0.0), float(p)
