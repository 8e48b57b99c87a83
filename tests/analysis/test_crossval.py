from dataclasses import replace

import numpy as np
import pytest

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.cross_validation import Explaining, score_fold
from bids_psyclass.analysis.splits import make_folds
from bids_psyclass.cohort import duplicates
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.execution.store import ExampleStore
from bids_psyclass.settings.options import Evaluation
from tests.datasets import eeg
from tests.models.test_contract import new_model, prepared, two_classes
from tests.signal.test_cleaning import cleaned


@pytest.mark.parametrize(("name", "harmonize"), [("ensemble", "auto"), ("ensemble", "combat"), ("muchfnet", "center")])
def test_a_prediction_depends_on_no_test_persons_diagnosis_or_signal(name, harmonize):
    signals, labels = two_classes(16)
    model = new_model(name, signals[0], harmonize=harmonize, max_epochs=1)
    examples, sites = list(prepared(model, signals).examples), np.repeat(["a", "b"], 8)
    candidate = Candidate(
        name, type(model), model.setup, ExampleStore.in_memory(examples), sites, np.arange(16.0)[:, None], np.arange(16)
    )
    fold = make_folds(labels, sites, Evaluation(folds=4))[0]

    def scores(candidate, test_labels):
        explaining = Explaining(np.arange(4), test_labels, [model.setup.band], None)
        return score_fold(candidate, fold, labels[fold.train], 0.8, explaining).outputs.calibrated

    first = scores(candidate, labels[fold.test])
    examples[fold.test[-1]] = examples[fold.train[0]]
    changed = scores(replace(candidate, store=ExampleStore.in_memory(examples)), 1 - labels[fold.test])
    np.testing.assert_allclose(changed[:-1], first[:-1], atol=1e-6)
    assert not np.allclose(changed[-1], first[-1], atol=1e-6)


def test_a_large_cohorts_shortcut_finds_a_cut_copy(monkeypatch):
    signals = [eeg(duration_s=40, seed=seed) for seed in range(12)]
    signals.append(signals[3].with_data(3 * signals[3].data[:, 640:3840]))
    results = map(cleaned, signals)
    qualities = [
        Quality("", "", "used", fingerprint=item.fingerprint, raw_spectrum=item.noise.spectrum) for item in results
    ]
    monkeypatch.setattr(duplicates, "ALL_PAIRS_UP_TO", 2)
    assert [(copy.first, copy.second) for copy in duplicates.find_copies(qualities)] == [(3, 12)]
