"""Removal of artefact components, found by independent component analysis (Picard)."""

from dataclasses import dataclass

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.signal.cleaning import iclabel
from bids_psyclass.signal.cleaning.picard import Components, independent_components
from bids_psyclass.signal.filtering import band_pass
from bids_psyclass.signal.recording import Signal

MOST_COMPONENTS, MOST_EYE_COMPONENTS = 30, 3
EYE_CORRELATION = 0.7
#: Share of an eye component's squared scalp pattern that must lie on the frontal third of the head.
FRONTAL_SHARE = 0.5
ICLABEL_CERTAINTY = 0.8
_FITTED_S = 600
#: The usual rule for a stable ICA: this many samples for each entry of the unmixing matrix.
_SAMPLES_AN_ENTRY = 20


@dataclass(frozen=True, eq=False)
class Removal:
    """The matrix that removes the components from average-referenced channels, and what each one was."""

    matrix: FloatArray
    labels: tuple[str, ...]
    mixing: FloatArray  #: of those components, shape (n_channels, n_removed)
    unmixing: FloatArray
    notes: tuple[str, ...] = ()

    @classmethod
    def of_nothing(cls, n_channels: int) -> "Removal":
        return cls(np.eye(n_channels), (), np.empty((n_channels, 0)), np.empty((0, n_channels)))


def remove_eye_components(signal: Signal, eog: FloatArray) -> Removal:
    """Remove frontal components that correlate with the EOG, shape (n_eog, n_times), or else with frontal channels.

    `signal` is average-referenced and passes 1 Hz and up, which ICA needs.
    """
    components = independent_components(_fitted(signal), MOST_COMPONENTS, orthogonal=True)
    mixing, unmixing = components.mixing, components.unmixing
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
    return _removal(components, dict.fromkeys(chosen, "eye"), signal)


def remove_labelled_components(wide: Signal, scale: str = "eeglab") -> Removal:
    """Remove the components that ICLabel is sure are artefacts. `wide` is average-referenced, 1 to 100 Hz."""
    data = _fitted(wide)
    components = independent_components(data, MOST_COMPONENTS, orthogonal=False)
    # EEGLAB gives each scalp map a root mean square of 1, so that a source has its size at the scalp in µV.
    sizes = np.sqrt(np.mean(components.mixing**2, axis=0))[:, None] if scale == "eeglab" else 1
    found = iclabel.class_probabilities(
        components.mixing, sizes * components.unmixing @ data, wide.montage, round(wide.sfreq)
    )
    labels = {i: iclabel.CLASSES[row.argmax()] for i, row in enumerate(found) if row.max() >= ICLABEL_CERTAINTY}
    return _removal(components, {i: label for i, label in labels.items() if label not in ("brain", "other")}, wide)


def _fitted(signal: Signal) -> FloatArray:
    return signal.usable()[:, : round(_FITTED_S * signal.sfreq)]


def _frontal_stand_ins(signal: Signal) -> FloatArray:
    """Derive a surrogate EOG: vertical from the two most frontal channels, horizontal from those beside the eyes."""
    positions = signal.montage.positions
    blink = signal.data[np.argsort(-positions[:, 1])[:2]].mean(axis=0)
    left, right = (int(np.argmax(positions @ [side * 0.8, 0.6, -0.1])) for side in (-1, 1))
    return np.array([blink, signal.data[left] - signal.data[right]])


def _removal(components: Components, labels: dict[int, str], fitted: Signal) -> Removal:
    chosen = list(labels)
    mixing, unmixing = components.mixing[:, chosen], components.unmixing[chosen]
    too_short = chosen and fitted.usable_s * fitted.sfreq < _SAMPLES_AN_ENTRY * len(components.unmixing) ** 2
    notes = ("It is too short for a stable ICA, so the removed components may hold brain signal.",) if too_short else ()
    return Removal(np.eye(len(mixing)) - mixing @ unmixing, tuple(labels.values()), mixing, unmixing, notes)
