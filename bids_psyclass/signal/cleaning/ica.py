"""Removal of artefact components, found by independent component analysis (Picard)."""

import warnings
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.signal.filtering import band_pass
from bids_psyclass.signal.montage import Montage
from bids_psyclass.signal.recording import Signal

MOST_COMPONENTS, MOST_EYE_COMPONENTS = 30, 3
EYE_CORRELATION = 0.7
#: Share of an eye component's squared scalp pattern that must lie on the frontal third of the head.
FRONTAL_SHARE = 0.5
ICLABEL_CERTAINTY = 0.8
_ICLABEL_CLASSES = ("brain", "muscle", "eye", "heart", "mains", "channel noise", "other")
_FITTED_S = 600


@dataclass(frozen=True, eq=False)
class Removal:
    """The matrix that removes the components from average-referenced channels, and what each one was."""

    matrix: FloatArray
    labels: tuple[str, ...]
    mixing: FloatArray  #: of those components, shape (n_channels, n_removed)
    unmixing: FloatArray

    @classmethod
    def of_nothing(cls, n_channels: int) -> "Removal":
        return cls(np.eye(n_channels), (), np.empty((n_channels, 0)), np.empty((0, n_channels)))


def remove_eye_components(signal: Signal, eog: FloatArray) -> Removal:
    """Components that are frontal and follow the EOG, shape (n_eog, n_times), or else the frontal channels.

    `signal` is average-referenced and passes 1 Hz and up, which ICA needs.
    """
    mixing, unmixing = _matrices(_fit(signal, extended=False)[0])
    eyes = eog if len(eog) else _frontal_stand_ins(signal)
    both = band_pass(signal.with_data(np.vstack([unmixing @ signal.data, eyes])), 1, 10).usable()
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.nan_to_num(np.atleast_2d(np.corrcoef(both)))[: len(unmixing), len(unmixing) :]
    following = np.abs(correlation).max(axis=1, initial=0)
    # Under an average reference, occipital alpha shows in the frontal channels too. Its pattern gives it away.
    patterns = (mixing - np.median(mixing, axis=0)) ** 2
    frontal = patterns[signal.montage.positions[:, 1] > 0.5].sum(axis=0) / patterns.sum(axis=0)
    following[frontal < FRONTAL_SHARE] = 0
    chosen = [int(i) for i in np.argsort(-following)[:MOST_EYE_COMPONENTS] if following[i] >= EYE_CORRELATION]
    return _removal(mixing, unmixing, dict.fromkeys(chosen, "eye"))


def remove_labelled_components(wide: Signal) -> Removal:
    """Components that ICLabel is sure are artefacts. `wide` is average-referenced and passes 1 to 100 Hz."""
    from mne_icalabel.iclabel import iclabel_label_components

    ica, raw = _fit(wide, extended=True)
    with warnings.catch_warnings(), mne.use_log_level("error"):
        # It warns unless the filter and reference were applied through MNE's own Raw methods.
        warnings.simplefilter("ignore")
        probabilities = iclabel_label_components(raw, ica, inplace=False)
    labels = {
        i: _ICLABEL_CLASSES[row.argmax()] for i, row in enumerate(probabilities) if row.max() >= ICLABEL_CERTAINTY
    }
    return _removal(*_matrices(ica), {i: label for i, label in labels.items() if label not in ("brain", "other")})


def _fit(signal: Signal, extended: bool) -> tuple[Any, Any]:
    data = signal.usable()[:, : round(_FITTED_S * signal.sfreq)]
    raw = mne.io.RawArray(data * 1e-6, _info(signal.montage, signal.sfreq), verbose="error")
    variances = np.linalg.eigvalsh(np.cov(data))
    rank = int((variances > 1e-8 * variances[-1]).sum())
    ica = mne.preprocessing.ICA(
        min(rank, MOST_COMPONENTS),
        method="picard",
        random_state=0,
        max_iter=300,
        fit_params={"ortho": not extended, "extended": True, "tol": 1e-5},
        verbose="error",
    )
    with warnings.catch_warnings():
        # Near-Gaussian components keep turning long after the artefacts, which matter here, have settled.
        warnings.filterwarnings("ignore", "Picard did not converge")
        return ica.fit(raw, verbose="error"), raw


def _info(montage: Montage, sfreq: float) -> Any:
    info = mne.create_info(list(montage.names), sfreq, "eeg")
    positions = dict(zip(montage.names, 0.095 * montage.positions, strict=True))
    return info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"), verbose="error")


def _matrices(ica: Any) -> tuple[FloatArray, FloatArray]:
    """Mixing (n_channels, n_components) and unmixing (n_components, n_channels), up to a common scale."""
    return ica.get_components(), ica.unmixing_matrix_ @ ica.pca_components_[: ica.n_components_]


def _frontal_stand_ins(signal: Signal) -> FloatArray:
    """Blinks from the two most frontal channels, and glances from the channels beside the eyes."""
    positions = signal.montage.positions
    blink = signal.data[np.argsort(-positions[:, 1])[:2]].mean(axis=0)
    left, right = (int(np.argmax(positions @ [side * 0.8, 0.6, -0.1])) for side in (-1, 1))
    return np.array([blink, signal.data[left] - signal.data[right]])


def _removal(mixing: FloatArray, unmixing: FloatArray, labels: dict[int, str]) -> Removal:
    chosen = list(labels)
    mixing, unmixing = mixing[:, chosen], unmixing[chosen]
    return Removal(np.eye(len(mixing)) - mixing @ unmixing, tuple(labels.values()), mixing, unmixing)
