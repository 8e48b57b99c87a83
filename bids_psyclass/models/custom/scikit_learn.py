"""Fitting any scikit-learn estimator with balanced classes, and reading its outputs."""

import warnings
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn import config_context
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from bids_psyclass.arrays import FloatArray, IntArray, LabelArray
from bids_psyclass.errors import UsageError


def seeded(estimator: Any, seed: int) -> Any:
    """Set every `random_state` that the user left open."""
    parameters = estimator.get_params().items()
    return estimator.set_params(
        **{key: seed for key, value in parameters if key.endswith("random_state") and value is None}
    )


def fit_balanced(
    estimator: Any,
    features: Any,
    labels: LabelArray,
    weights: FloatArray,
    n_outputs: int,
    classes: np.ndarray | None = None,
    groups: IntArray | None = None,
) -> FloatArray:
    """Fit so that each class counts the same: by sample weights, or else by the returned factors on its outputs.

    The estimator gets `classes` in place of their numbers, and a search that splits by group gets `groups`.
    """
    (step, last), factors, more = _last_step(estimator), np.ones(n_outputs), dict[str, Any]()
    balances = any(value is not None for key, value in estimator.get_params().items() if key.endswith("class_weight"))
    balances |= any(getattr(part, "balances_classes", False) for part in (estimator, *estimator.get_params().values()))
    if not balances and has_fit_parameter(last, "sample_weight"):
        more = {f"{step}sample_weight": weights}
    elif not balances and n_outputs > 1 and hasattr(estimator, "predict_proba"):
        factors = 1 / np.maximum(np.bincount(labels, minlength=n_outputs), 1)
    if groups is not None and "Group" in type(getattr(last, "cv", None)).__name__:
        more[f"{step}groups"] = groups
    with warnings.catch_warnings(), config_context(enable_metadata_routing=False):
        warnings.simplefilter("ignore", FutureWarning)
        estimator.fit(features, labels if classes is None else classes[labels], **more)
    return factors


def predict_balanced(
    estimator: Any, features: Any, factors: FloatArray, source: str, classes: np.ndarray | None = None
) -> FloatArray:
    """Return probabilities as if the classes were equally common, or scores; shape (n_rows, n_outputs)."""
    outputs = _outputs(estimator, features, np.arange(len(factors)) if classes is None else classes)
    if not np.isfinite(outputs).all():
        raise UsageError(f"{source} predicts values that are no numbers. Fix its code or its options.")
    outputs = outputs * factors
    return outputs / outputs.sum(axis=1, keepdims=True) if len(factors) > 1 else outputs


def _last_step(estimator: Any) -> tuple[str, Any]:
    """Return a pipeline's last step, with the prefix that addresses it."""
    if not isinstance(estimator, Pipeline):
        return "", estimator
    name, step = estimator.steps[-1]
    prefix, last = _last_step(step)
    return f"{name}__{prefix}", last


def _outputs(estimator: Any, features: Any, classes: np.ndarray) -> FloatArray:
    n_rows = features.shape[0] if hasattr(features, "shape") else len(features)
    if len(classes) == 1:
        return np.reshape(estimator.predict(features), (n_rows, 1))
    outputs = np.zeros((n_rows, len(classes)))

    def places(labels: Any) -> IntArray:
        return (np.asarray(labels).reshape(-1, 1) == classes).argmax(axis=1)

    if hasattr(estimator, "predict_proba"):
        outputs[:, places(estimator.classes_)] = estimator.predict_proba(features)
    elif hasattr(estimator, "decision_function"):
        margins = estimator.decision_function(features)
        outputs[:, places(estimator.classes_)] = softmax(
            np.outer(margins, [0, 1]) if margins.ndim == 1 else margins, axis=1
        )
    else:
        outputs[np.arange(n_rows), places(estimator.predict(features))] = 1
    return outputs
