"""Each index rises with its own artefact, and no index with a steady change of the spectrum."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.planting import ARTEFACTS, EFFECTS
from bids_psyclass.signal.cleaning.indices import INDICES, artefact_indices
from tests.datasets import eeg

RESTING = [eeg(duration_s=60, seed=seed) for seed in range(4)]


def rise(plant):
    """The mean change of each index, in dB."""
    changes = []
    for seed, signal in enumerate(RESTING):
        changed = replace(signal, data=plant(signal, np.random.default_rng(seed), 1.5))
        before, after = artefact_indices(signal, 45), artefact_indices(changed, 45)
        changes.append([after[name] - before[name] for name in INDICES])
    return dict(zip(INDICES, np.mean(changes, axis=0), strict=True))


@pytest.mark.parametrize(
    ("artefact", "index"),
    [
        ("Jaw muscle", "muscle_temporal"),
        ("Forehead muscle", "muscle_frontal"),
        ("Neck muscle on one side", "muscle_occipital"),
        ("Eye movements", "eye_movements"),
        ("Blinks", "blinks"),
        ("Falling asleep", "drowsiness"),
        ("Dozing in episodes", "alpha_dropouts"),
    ],
)
def test_an_artefact_raises_its_own_index_most(artefact, index):
    found = rise(ARTEFACTS[artefact])
    assert found[index] > 1.5 and max(found, key=found.get) == index


@pytest.mark.parametrize("effect", ["Steady slowing", "More delta"])
def test_a_steady_change_is_no_artefact(effect):
    assert np.abs(list(rise(EFFECTS[effect]).values())).max() < 0.5


def test_an_index_that_cannot_be_measured_is_left_out():
    found = artefact_indices(eeg(("C3", "C4", "O1", "O2"), duration_s=10), 45)
    assert set(found) == {"muscle_occipital", "eye_movements", "blinks"}
