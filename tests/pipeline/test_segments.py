"""The default model learns from segments of each recording."""

import json

import mne
import numpy as np
import pytest

import bids_psyclass
from bids_psyclass.analysis import examples
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.recordings import InMemoryRecording
from bids_psyclass.models.base import ExampleSet
from bids_psyclass.models.classical.ensemble import Ensemble
from bids_psyclass.signal.measures.spectra import cross_spectrum, segment_spectra
from tests.datasets import EIGHT, copied, dataset, eeg, group, metric, record, table, text_of
from tests.models.test_contract import fitted, new_model, prepared, probabilities, two_classes

QUICK, SENTENCE = ("--markers", "none", "--folds", 3), "each recording as 4 equal segments"


def segments(out):
    return record(out)["Models"][0]["options"]["segments"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("segments")
    bids = dataset(root / "bids", n_each=9, duration_s=30, effect=0)
    return bids, group(bids, root / "out", *QUICK)


def test_the_segments_make_up_the_whole_spectrum():
    signal = eeg(EIGHT, duration_s=30)
    parts, whole = segment_spectra(signal, 45, 4), cross_spectrum(signal, 45)
    assert [part.n_windows for part in parts] == [8, 7, 7, 7]
    np.testing.assert_allclose(sum(part.matrices * part.n_windows for part in parts) / 29, whole.matrices, atol=1e-9)
    assert [part.n_windows for part in segment_spectra(eeg(EIGHT, duration_s=3), 45, 4)] == [1] * 4


def test_four_copies_are_regularised_like_one():
    signals, labels = two_classes(12)
    for name in ("bandpower", "riemann"):
        model = new_model(name, signals[0])
        once = prepared(model, signals)
        copies = ExampleSet.of_one_site([own.repeat(4, axis=0) for own in once.examples])
        found = [probabilities(fitted(model, people, labels), once) for people in (once, copies)]
        np.testing.assert_allclose(*found, atol=0.01)


def test_fingerprints_give_nothing_away_and_python_gives_the_same_numbers(study):
    bids, out = study
    assert segments(out) == 4 and SENTENCE in text_of(out) and metric(out, "auc").ci_low < 0.5
    assert json.loads((out / "models/main/ensemble/model.json").read_text())["Options"] == {"segments": 4}
    raws = [bids_psyclass.clean(mne.io.read_raw(path)) for path in sorted(bids.glob("sub-*/eeg/*_eeg.[ev]*[fr]"))]
    rows = table(out, "predictions").sort_values("participant_id").reset_index()
    result = bids_psyclass.evaluate(bids_psyclass.Classifier(), raws, rows.diagnosis, rows.participant_id, folds=3)
    column = next(name for name in rows if name.endswith("control"))
    np.testing.assert_allclose(
        result.table("predictions").sort_values("participant_id")[column], rows[column], atol=1e-4
    )


def test_a_pooled_site_without_signals_leaves_everyone_whole(study, tmp_path):
    site = copied(study[1], tmp_path / "site")
    for path in site.glob("sub-*/eeg/*_eeg.edf"):
        path.unlink()
    own = dataset(tmp_path / "own", duration_s=30, seed=3)
    out = group(own, tmp_path / "out", "--pool", site, *QUICK)
    assert segments(out) == 1 and "whole recordings take the place of 4 segments" in text_of(out)
    assert SENTENCE not in text_of(out)
    model, other = group(own, tmp_path / "model", *QUICK), dataset(tmp_path / "other", seed=4)
    out = group(other, tmp_path / "applied", "--pool", site, "--apply-model", model, *QUICK)
    assert "learned from segments of recordings, and sees whole ones" in text_of(out)


@pytest.mark.parametrize(
    ("n", "duration_s", "given", "expected"),
    [(200, 30, {}, 4), (201, 30, {}, 1), (20, 20, {}, 1), (201, 20, {"segments": 2}, 2)],
)
def test_large_cohorts_and_short_recordings_stay_whole_unless_asked(n, duration_s, given, expected):
    signal = eeg(EIGHT, duration_s=duration_s)
    setup = new_model("ensemble", signal, options=given).setup
    recordings = [InMemoryRecording(signal, setup.band, (), "none")]
    model = Ensemble(examples.reviewed_setup(Ensemble, setup, [recordings] * n)[0])
    assert len(examples.examples_of(model, ModelChannels(signal.montage, False), recordings * 2)) == expected
