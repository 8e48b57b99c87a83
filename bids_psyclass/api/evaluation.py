"""The public functions on a cohort: evaluating an estimator, and the effect sizes of features."""

import logging
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.base import is_classifier, is_regressor
from sklearn.utils import get_tags

from bids_psyclass.analysis.analyse import analyse
from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.harmonisation import controls_aside
from bids_psyclass.analysis.primary import primary_markers
from bids_psyclass.analysis.questions import main_question
from bids_psyclass.analysis.results.effects import effects_of
from bids_psyclass.analysis.splits import without_scoring
from bids_psyclass.api.arguments import ArgumentError, checked_options, errors_in_python_words
from bids_psyclass.api.estimators import BuiltInEstimator, as_list, on_recordings, read_recordings, settings_of
from bids_psyclass.api.evaluation_result import EvaluationResult, as_frame
from bids_psyclass.api.splits import given_folds, usual_folds
from bids_psyclass.api.tables import (
    column_of,
    count_rows,
    looks_like_score,
    require_aligned,
    table_data,
    with_duplicates_joined,
)
from bids_psyclass.cohort.entries import LEAST_SCORED
from bids_psyclass.derivatives.tables import EffectRow
from bids_psyclass.errors import listing
from bids_psyclass.execution.runner import Runner
from bids_psyclass.execution.store import ExampleStore
from bids_psyclass.execution.workers import on_one_thread
from bids_psyclass.models.base import Setup
from bids_psyclass.models.custom.table import TableEstimator
from bids_psyclass.models.parts.sites import MIN_TRAINING_SITE
from bids_psyclass.report.notes import on_aligning, on_confounds, on_folds
from bids_psyclass.report.sections import effects
from bids_psyclass.settings.options import Settings

log = logging.getLogger(__name__)

_OPTIONS = (
    *("cv", "folds", "repeats", "holdout", "permutations", "random_seed"),
    *("confounds", "harmonize", "positive_class", "coverage", "prevalence", "learning_curve"),
)


def evaluate(
    estimator: Any, X: Any, y: Any, groups: Any = None, sites: Any = None, covariates: Any = None, **options: Any
) -> EvaluationResult:
    """Cross-validate an estimator by participant, and test whether it adds to the covariates.

    This is the group level's own analysis. In each fold a clone of the estimator is fitted, and calibrated by inner
    cross-validation as if the classes were equally common, so it is fitted up to six times a fold.

    Parameters
    ----------
    estimator : scikit-learn classifier or regressor
        Any estimator, pipeline or search. Put scaling, imputation and feature selection inside it.
    X : array-like of shape (n_observations, n_features), or list of mne.io.Raw
        Any table that the estimator takes, or cleaned recordings for `Classifier` and `Regressor`.
    y : array-like of shape (n_observations,)
        The classes, or a regressor's scores. A label such as ``HC`` or ``healthy`` is reported as ``control``.
    groups : array-like of shape (n_observations,), optional
        The participant or cluster of each row. A group stays on one side of every split, and is the unit of
        confidence intervals and tests. By default each row is one participant.
    sites : array-like of shape (n_observations,), optional
        The site of each row. Folds are balanced by site, and the model must add to it.
    covariates : pandas.DataFrame or dict of columns, optional
        What the model must add to, as numbers or categories. NaN is unknown. Without columns named ``age`` and
        ``sex``, the best verdict is ``unchecked``.
    **options
        The command line's ``cv``, ``folds``, ``repeats``, ``holdout``, ``permutations``, ``random_seed``,
        ``confounds``, ``harmonize``, ``positive_class``, ``coverage``, ``prevalence`` and ``learning_curve``.
        ``cv`` also takes a scikit-learn splitter or a list of splits. A table is harmonised across sites only if
        ``harmonize`` is given.

    Returns
    -------
    EvaluationResult
        The verdict, the tables and the report.

    Raises
    ------
    PsyclassError
        If an argument is wrong. It is a ``ValueError`` too.

    Examples
    --------
    >>> model = make_pipeline(StandardScaler(), LogisticRegression())
    >>> result = bids_psyclass.evaluate(model, X, y, sites=table["site"], covariates=table[["age", "sex"]])
    >>> result.verdict, result.table("metrics")
    """
    is_score, splitter = _predicts_scores(estimator), None
    require_aligned(X=X, y=y, groups=groups, sites=sites, covariates=covariates)
    if isinstance(cv := options.get("cv"), int | np.integer) and options.get("folds") is None:
        options |= {"folds": int(cv), "cv": None}
    elif not isinstance(cv, str | None):
        if clashing := [name for name in ("folds", "repeats", "holdout") if options.get(name) is not None]:
            raise ArgumentError(f"evaluate(): {clashing[0]} has no effect with a cv of your own. Leave it out.")
        splitter, options = cv, options | {"cv": None}
    if options.get("positive_class") is not None:
        options |= {"positive_class": str(options["positive_class"])}
    if isinstance(estimator, BuiltInEstimator) and options.get("random_seed") is None:
        options |= {"random_seed": estimator.random_state}
    settings = checked_options("evaluate", options, _OPTIONS)
    with errors_in_python_words():
        X = as_list(X) if isinstance(estimator, BuiltInEstimator) else X.tocsr() if issparse(X) else X
        labels, (groups, duplicates) = column_of(y, "y", X), with_duplicates_joined(X, groups)
        for note in duplicates:
            log.warning("%s", note)
        data = table_data(X, labels, groups, sites, covariates, settings, is_score)
        if is_score:
            _require_score_options(data, settings)
        data, notes = _aligning(data, settings)
        if isinstance(estimator, BuiltInEstimator):
            recordings = read_recordings(X)
            settings = settings_of(estimator, recordings, options)
            data, candidate = on_recordings(data, recordings, settings)
        else:
            settings = replace(settings, sites=replace(settings.sites, harmonize=options.get("harmonize") or "none"))
            candidate = _on_table(estimator, X, labels, data, settings.sites.harmonize)
        if splitter is None:
            folds = usual_folds(data, settings.evaluation)
            notes += on_folds(folds, data.target, settings.evaluation)
        else:
            folds = given_folds(splitter, X, data, settings.evaluation.random_seed)
            settings = replace(settings, evaluation=replace(settings.evaluation, cv="given", repeats=folds[-1].repeat))
        step = partial(analyse, data, [candidate], without_scoring(folds, data.aside), settings.evaluation)
        try:
            analysis = on_one_thread(step, Runner())
        except ValueError as error:
            if not data.eeg and re.search("NaN|infinity|missing", str(error)) and (lacking := _columns_with_gaps(X)):
                raise ArgumentError(
                    f"X has missing or infinite values (in {lacking}), and the estimator failed. Impute them inside "
                    "it, as in make_pipeline(SimpleImputer(), estimator), or drop those columns."
                ) from error
            raise
    n_features = None if data.eeg else _count_features(X)
    return EvaluationResult(
        analysis, settings, (*duplicates, *notes, *on_confounds(data.covariates.confounds)), n_features
    )


def _predicts_scores(estimator: Any) -> bool:
    if isinstance(estimator, type) or not all(hasattr(estimator, name) for name in ("fit", "__sklearn_tags__")):
        raise ArgumentError(
            f"estimator must be a scikit-learn estimator such as LogisticRegression(), not {estimator!r:.60}."
        )
    if not is_classifier(estimator) and not is_regressor(estimator):
        raise ArgumentError(
            f"estimator must be a classifier or a regressor, and {type(estimator).__name__} is neither."
        )
    if any(type(part).__name__ == "FrozenEstimator" for part in (estimator, *estimator.get_params().values())):
        raise ArgumentError("estimator is or holds a FrozenEstimator, which may have seen the test rows. Unfreeze it.")
    if get_tags(estimator).input_tags.pairwise:
        raise ArgumentError("estimator takes a precomputed kernel or distances. Give it the features and a kernel.")
    return bool(is_regressor(estimator))


def _count_features(X: Any) -> int:
    """Count the values of a row, or give 0 where the rows are other things, such as recordings."""
    if hasattr(X, "shape"):
        return int(np.prod(X.shape[1:])) if len(X.shape) > 1 else 0
    return int(np.size(X[0])) if isinstance(X[0], list | tuple | np.ndarray) else 0


def _require_score_options(data: Data, settings: Settings) -> None:
    if (n := len(set(data.target.participants))) < LEAST_SCORED:
        raise ArgumentError(f"y needs the scores of {LEAST_SCORED} participants or more, and has those of {n}.")
    for name, value in (
        ("positive_class", settings.labelling.positive_class),
        ("prevalence", settings.evaluation.prevalence),
    ):
        if value is not None:
            raise ArgumentError(f"evaluate(): {name} is for classes, and the estimator is a regressor. Leave it out.")


def _aligning(data: Data, settings: Settings) -> tuple[Data, list[str]]:
    """Set aside the controls who align an unseen site, if sites are harmonised on their controls."""
    if settings.sites.harmonize != "controls":
        return data, []
    if (n := len(set(data.target.participants[data.controls]))) < MIN_TRAINING_SITE:
        raise ArgumentError(
            f"harmonize='controls' needs {MIN_TRAINING_SITE} participants whose y is 'control', and finds {n}."
        )
    unseen = set(data.sites.tolist()) if settings.evaluation.cv == "site" else set()
    aside, too_few = controls_aside(data, unseen, settings.evaluation.random_seed, learns=True)
    data = replace(data, aside=aside)
    return data, list(on_aligning(data, too_few))


def _on_table(estimator: Any, X: Any, y: pd.Series, data: Data, harmonize: str) -> Candidate:
    if harmonize != "none" and not np.isfinite(_numbers(X, "harmonize").to_numpy()).all():
        raise ArgumentError(f"harmonize needs X without missing values, and it has some in {_columns_with_gaps(X)}.")
    last = getattr(estimator, "_final_estimator", estimator)
    # The estimator sees the user's own labels, which its class weights or scorers may name.
    firsts = np.unique(data.target.class_index, return_index=True)[1]
    classes = None if data.target.column else np.array(y.iloc[firsts].tolist())
    given = {"estimator": estimator, "table": X, "sites": data.sites, "classes": classes}
    setup = Setup.for_table(data.target.n_outputs, given, harmonize)
    rows = ExampleStore.in_memory(np.arange(len(data.sites), dtype=np.float32).reshape(-1, 1, 1))
    return Candidate.on(data, type(last).__name__, TableEstimator, setup, rows)


def _numbers(X: Any, needed_by: str) -> pd.DataFrame:
    try:
        frame = pd.DataFrame(X)
        return pd.DataFrame(frame.to_numpy(float, na_value=np.nan), columns=frame.columns)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"{needed_by} needs X to be a table of numbers: {error}") from None


def _columns_with_gaps(X: Any) -> str:
    if not isinstance(X, pd.DataFrame | np.ndarray) or X.ndim != 2:
        return ""
    frame = pd.DataFrame(X)
    gaps = frame.columns[(frame.isna() | frame.isin([np.inf, -np.inf])).any()]
    return f"the {'columns' if len(gaps) > 1 else 'column'} {listing(gaps, 4)}" if len(gaps) else ""


def compute_effects(
    X: Any, y: Any, sites: Any = None, covariates: Any = None, primary: Any = None, *, random_seed: int = 0
) -> pd.DataFrame:
    """Estimate the effect size of each feature, as in ``effects.tsv``.

    Each effect is Hedges' g, adjusted for the covariates and estimated within each site. The row ``all`` is their
    inverse-variance mean, and the p-values are corrected over all features by max-T permutation.

    Parameters
    ----------
    X : pandas.DataFrame or array-like of shape (n_participants, n_features)
        Numbers, with one row for each participant. NaN is missing.
    y : array-like of shape (n_participants,)
        Classes, of which each pair is compared; or a score. Numbers are a
        score unless they have two values, or are integers with at most five.
    sites : array-like of shape (n_participants,), optional
        The site of each row.
    covariates : pandas.DataFrame or dict of columns, optional
        What the effects are adjusted for. A row that lacks one is left out. A covariate that over a fifth of a class
        lacks at a site is not used there, and a warning is logged.
    primary : str or list of str, optional
        The features that the study set out to test, as names or globs. ``p_family`` corrects them by themselves, and
        the others get ``q_fdr``. The default is those of the ten default markers that ``X`` has.
    random_seed : int
        The seed of the permutations.

    Returns
    -------
    pandas.DataFrame
        A row for each feature and contrast with the site ``all``, and with several sites one for each site too.

    Raises
    ------
    PsyclassError
        If an argument is wrong. It is a ``ValueError`` too.

    Examples
    --------
    >>> effects = bids_psyclass.compute_effects(X, y, covariates=table[["age", "sex"]])
    >>> effects.query("site == 'all' and p_corrected < 0.05")
    """
    settings = checked_options(
        "compute_effects", {"primary": primary, "random_seed": random_seed}, ["primary", "random_seed"]
    )
    count_rows(X)
    require_aligned(X=X, y=y, sites=sites, covariates=covariates)
    numbers, labels = _numbers(X, "compute_effects()"), column_of(y, "y", X)
    names = list(map(str, numbers.columns))
    if len(set(names)) < len(names) or np.isinf(numbers.to_numpy()).any():
        raise ArgumentError(
            "X needs columns with distinct names and without infinite values. Use NaN for what is missing."
        )
    with errors_in_python_words():
        data = table_data(X, labels, None, sites, covariates, settings, looks_like_score(labels))
        tested = primary_markers(names, settings.evaluation.primary)
    # Effects have no unit, but what counts as constant must not depend on one.
    varies = numbers.max() - numbers.min() > 1e-12 * numbers.abs().max()
    standard = ((numbers - numbers.mean()) / numbers.std().where(varies)).to_numpy()
    step = partial(effects_of, [main_question(data, standard, np.ones(len(labels), bool))], names, tested)
    found = on_one_thread(step, settings.evaluation.random_seed)
    for note in filter(None, [*(item.note for item in data.covariates.audited), *effects.notes(found, data)]):
        log.warning("%s", note)
    if found.effects and (lacking := sorted(set(names) - {row.marker for row in found.effects}, key=names.index)):
        log.warning("These features are constant or mostly missing, and have no effect: %s.", listing(lacking))
    return as_frame(found.effects, EffectRow)
