"""The built-in models as scikit-learn estimators on cleaned MNE Raws."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import mne
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from bids_psyclass.analysis.candidates import Candidate, Fitted, Outputs
from bids_psyclass.analysis.data import Data, Eeg
from bids_psyclass.analysis.examples import examples_of, reviewed_setup, store_examples
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.analysis.target import Target
from bids_psyclass.api.arguments import ArgumentError, checked_options, errors_in_python_words
from bids_psyclass.api.signals import WIDEST_FILTER, as_recording
from bids_psyclass.api.tables import column_of, table_data
from bids_psyclass.arrays import FloatArray
from bids_psyclass.cohort.channels import choose_channels
from bids_psyclass.errors import listing
from bids_psyclass.execution.runner import Runner
from bids_psyclass.execution.workers import on_one_thread
from bids_psyclass.features.recordings import InMemoryRecording
from bids_psyclass.models.base import ExampleSet, Model
from bids_psyclass.models.registry import model_class, model_names
from bids_psyclass.models.setups import new_setup
from bids_psyclass.report.exclusions import exclusion_in_words
from bids_psyclass.reuse.matching import lacking_channels
from bids_psyclass.settings.options import OPTIONS, Cleaning, Settings

log = logging.getLogger(__name__)

_PARAMETERS = """Parameters
    ----------
    model : str
        The name of a built-in model, as for ``--model``.
    options : dict, optional
        The model's options, as in the config file's ``[models.NAME]``.
    channels : str or list of str, optional
        ``"10-20"`` (the default), ``"all"`` or channel names, as for ``--channels``.
    band : str, optional
        The one band that the model sees, such as ``"alpha"`` or ``"4-20"``.
    max_epochs : int, optional
        The most passes that a network makes over its training windows.
    device : {"auto", "cpu", "cuda"}
        Where a network trains.
    random_state : int, optional
        The seed of the model and of its calibration's folds. None counts as 0."""


class BuiltInEstimator(BaseEstimator):
    """What `Classifier` and `Regressor` share. It runs the code that the group level runs in each fold."""

    #: Whoever fits it need not weight the classes.
    balances_classes = True

    def __init__(
        self,
        model: str = "ensemble",
        *,
        options: Mapping[str, object] | None = None,
        channels: str | Sequence[str] | None = None,
        band: str | None = None,
        max_epochs: int | None = None,
        device: str = "auto",
        random_state: int | None = 0,
    ) -> None:
        self.model = model
        self.options = options
        self.channels = channels
        self.band = band
        self.max_epochs = max_epochs
        self.device = device
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def _fit(self, X: Sequence[mne.io.BaseRaw], y: pd.Series, is_score: bool) -> Target[Any]:
        recordings = read_recordings(X)
        settings = settings_of(self, recordings, {"random_seed": self.random_state})
        with errors_in_python_words():
            data = table_data(list(X), y, None, None, None, settings, is_score)
            data, candidate = on_recordings(data, recordings, settings)
            everyone = Fold(np.arange(len(y)), np.empty(0, int), seed=settings.evaluation.random_seed)
            fitted = on_one_thread(partial(candidate.fit, everyone, data.target.labels), settings.evaluation.coverage)
        assert data.eeg
        self._fitted: Fitted = replace(fitted, training=None, inner=None)
        self._channels, self._cleaning = data.eeg.channels, recordings[0].cleaning
        self.channels_ = list(self._channels.montage.names)
        return data.target

    def _outputs(self, X: Sequence[mne.io.BaseRaw]) -> Outputs:
        check_is_fitted(self)
        model, examples = self._fitted.model, []
        assert isinstance(model, Model)
        for row, recording in enumerate(read_recordings(X, self._cleaning)):
            if exclusion := lacking_channels(recording.montage(), self._channels.montage)[1]:
                raise ArgumentError(f"X[{row}] cannot be predicted: {exclusion_in_words(exclusion)}.")
            examples.append(examples_of(model, self._channels, [recording]).astype(np.float32))
        _require_long_enough(model, list(map(len, examples)))
        return on_one_thread(self._fitted.predict, model.inputs(ExampleSet.of_one_site(examples)))


class Classifier(ClassifierMixin, BuiltInEstimator):
    __doc__ = f"""Classify participants from their cleaned resting EEG, by any built-in model.

    The classes count equally in training, and the probabilities are calibrated by inner cross-validation.
    ``X`` is a list with one cleaned Raw for each participant, all with the same filter and sampling rate.

    {_PARAMETERS}

    Attributes
    ----------
    classes_ : numpy.ndarray
        The labels, in the order of the columns of ``predict_proba``.
    channels_ : list of str
        The channels that the model sees.

    Examples
    --------
    >>> search = GridSearchCV(bids_psyclass.Classifier(), {{"model": ["bandpower", "riemann"]}})
    >>> search.fit(cleaned_raws, y).best_params_
    """

    def fit(self, X: Sequence[mne.io.BaseRaw], y: Any) -> Self:
        """Train and calibrate the model.

        Parameters
        ----------
        X : list of mne.io.Raw
            One cleaned recording for each participant.
        y : array-like of shape (n_participants,)
            Their classes.

        Returns
        -------
        Classifier
            This estimator.
        """
        labels = column_of(y, "y", as_list(X))
        target = self._fit(X, labels, is_score=False)
        self.classes_, firsts = np.unique(labels.to_numpy(), return_index=True)
        self._columns = target.labels[firsts]
        return self

    def predict_proba(self, X: Sequence[mne.io.BaseRaw]) -> FloatArray:
        """Give the calibrated probability of each class, as if all classes were equally common.

        Parameters
        ----------
        X : list of mne.io.Raw
            Cleaned recordings.

        Returns
        -------
        numpy.ndarray of shape (n_recordings, n_classes)
            The columns are in the order of ``classes_``.
        """
        return self._outputs(X).calibrated[:, self._columns]

    def predict(self, X: Sequence[mne.io.BaseRaw]) -> np.ndarray:
        """Give the most probable class of each recording.

        Parameters
        ----------
        X : list of mne.io.Raw
            Cleaned recordings.

        Returns
        -------
        numpy.ndarray of shape (n_recordings,)
            Labels from ``classes_``.
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


class Regressor(RegressorMixin, BuiltInEstimator):
    __doc__ = f"""Predict a score, such as a symptom rating, from cleaned resting EEG, by any built-in model.

    The predictions are calibrated by inner cross-validation.
    ``X`` is a list with one cleaned Raw for each participant, all with the same filter and sampling rate.

    {_PARAMETERS}

    Attributes
    ----------
    channels_ : list of str
        The channels that the model sees.

    Examples
    --------
    >>> cross_val_score(bids_psyclass.Regressor("bandpower"), cleaned_raws, ages, scoring="r2")
    """

    def fit(self, X: Sequence[mne.io.BaseRaw], y: Any) -> Self:
        """Train and calibrate the model.

        Parameters
        ----------
        X : list of mne.io.Raw
            One cleaned recording for each participant.
        y : array-like of shape (n_participants,)
            Their scores.

        Returns
        -------
        Regressor
            This estimator.
        """
        self._fit(X, column_of(y, "y", as_list(X)), is_score=True)
        return self

    def predict(self, X: Sequence[mne.io.BaseRaw]) -> FloatArray:
        """Predict the score of each recording.

        Parameters
        ----------
        X : list of mne.io.Raw
            Cleaned recordings.

        Returns
        -------
        numpy.ndarray of shape (n_recordings,)
            Scores in the unit of ``y``.
        """
        return self._outputs(X).calibrated[:, 0]


def as_list(X: Any) -> list[Any]:
    """Check that X is a sequence of recordings, and not a table or a single recording."""
    is_column = getattr(X, "ndim", None) == 1 and getattr(X, "dtype", None) == np.dtype(object)
    if not (isinstance(X, list | tuple) or is_column) or not len(X):
        found = "an empty one" if isinstance(X, list) else type(X).__name__
        raise ArgumentError(
            f"X must be a list of one or more cleaned MNE Raws, not {found}. "
            "For a table of features, use an estimator of scikit-learn."
        )
    return list(X)


def read_recordings(X: Any, wanted: Cleaning | None = None) -> list[InMemoryRecording]:
    """Copy cleaned Raws, and check that all have one rate and filter: that of `wanted`, or else of the first."""
    recordings = [as_recording(raw, f"X[{row}]") for row, raw in enumerate(as_list(X))]
    usual, whose = (
        (_cleaning_in_words(wanted), "the training data")
        if wanted
        else (_cleaning_in_words(recordings[0].cleaning), "X[0]")
    )
    for row, recording in enumerate(recordings):
        if (found := _cleaning_in_words(recording.cleaning)) != usual:
            raise ArgumentError(
                f"X[{row}] is {found}, unlike {whose} ({usual}). Clean all recordings with the same options."
            )
    return recordings


def _cleaning_in_words(cleaning: Cleaning) -> str:
    reference = "" if cleaning.average_reference else "not "
    passband = f"{cleaning.l_freq:g}–{cleaning.h_freq:g} Hz"
    return f"sampled at {cleaning.sfreq} Hz, filtered to {passband} and {reference}average-referenced"


def settings_of(
    estimator: BuiltInEstimator, recordings: Sequence[InMemoryRecording], more: Mapping[str, object]
) -> Settings:
    """Make the settings of a group level that would fit this estimator on these recordings."""
    kind = type(estimator).__name__
    with errors_in_python_words():
        names = model_names([estimator.model], f"{kind}(model)") if isinstance(estimator.model, str) else ()
    if len(names) != 1:
        raise ArgumentError(f"{kind}(): model must be the name of one built-in model, not {estimator.model!r}.")
    if not isinstance(estimator.options or {}, Mapping):
        raise ArgumentError(f"{kind}(): options must be a dictionary, not {type(estimator.options).__name__}.")
    given = {name: getattr(estimator, name) for name in ("channels", "band", "max_epochs", "device")}
    given |= {"model": names, "models": {names[0]: dict(estimator.options or {})}, **more}
    # The recordings are cleaned already, so their filter is not held to the limits of ours.
    return replace(checked_options(kind, given, OPTIONS, WIDEST_FILTER), cleaning=recordings[0].cleaning)


def on_recordings(data: Data, recordings: Sequence[InMemoryRecording], settings: Settings) -> tuple[Data, Candidate]:
    """Add a recording for each observation to some data, and set the settings' one model on them."""
    montages = [(f"X[{row}]", recording.montage()) for row, recording in enumerate(recordings)]
    channels, notes = choose_channels(montages, settings.training.channels, settings.cleaning)
    (name,), kind = settings.training.model, model_class(settings.training.model[0])
    each = [[recording] for recording in recordings]
    setup, remarks = reviewed_setup(kind, new_setup(name, settings, channels.montage, data.target.n_outputs), each)
    for note in (*notes, *(f"For {name}, {remark}." for remark in remarks)):
        log.warning("%s", note)
    first, measures = recordings[0], settings.measures.connectivity
    eeg = Eeg(each, channels, first.passband, first.bands, setup.band, measures)
    store = store_examples(Runner(), model := kind(setup), channels, eeg.recordings, name)
    _require_long_enough(model, store.counts.tolist())
    data = replace(data, eeg=eeg)
    return data, Candidate.on(data, name, kind, setup, store)


def _require_long_enough(model: Model, n_examples: Sequence[int]) -> None:
    if short := [f"X[{row}]" for row, n in enumerate(n_examples) if not n]:
        raise ArgumentError(
            f"The model needs {model.window_s:g} s of continuous clean signal, and finds less in {listing(short, 4)}. "
            "Leave such recordings out, or choose another model."
        )
