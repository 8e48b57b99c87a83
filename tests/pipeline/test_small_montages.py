"""Headsets with few electrodes, and cohorts with different montages."""

import json
from dataclasses import replace

import mne
import numpy as np
import pytest

import bids_psyclass
from bids_psyclass.signal.montage import TEN_TWENTY
from bids_psyclass.simulate.cohort import Site, write_dataset
from tests.datasets import EIGHT, app, dataset, group, people, record, status, table, text_of

FOREHEAD, MUSE = ("Fp1", "Fpz", "Fp2"), ("TP9", "AF7", "AF8", "TP10")
EMOTIV = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")
QUICK = ("--model", "bandpower", "--folds", 2)
AS_IS = ("--reject", "none")


@pytest.mark.parametrize(("channels", "reference"), [(FOREHEAD, "none"), (MUSE, "none"), (EMOTIV, "average")])
def test_a_headset_is_used_whole_on_a_reference_that_suits_it(tmp_path, channels, reference):
    bids = dataset(tmp_path / "bids", n_each=4, channels=channels)
    out = group(bids, tmp_path / "out", *QUICK)
    stored, text = record(out), text_of(out)
    assert set(stored["Positions"]) == set(channels) and stored["Preprocessing"]["reference"] == [reference]
    assert table(out, "markers").coh_alpha_all.between(0.05, 0.99).all()
    assert ("so the recorded one is kept" in text) == (reference == "none")
    assert ("no frontal alpha asymmetry" in text) == ("asymmetry_alpha_frontal" not in table(out, "markers"))
    assert "all that the recordings shared" in text
    assert app(bids, tmp_path / "next", "participant", "--apply-model", out, "--participant-label", "01") == 0
    assert len(list((tmp_path / "next").glob("sub-01/eeg/*_predictions.tsv"))) == 1


def test_a_reference_that_was_given_stays_and_mirror_images_give_no_coherence(tmp_path):
    bids = dataset(tmp_path / "bids", n_each=4, channels=FOREHEAD)
    assert app(bids, tmp_path / "out", "participant", "--reference", "average") == 0
    out = group(bids, tmp_path / "out", *QUICK, "--channels", "Fp1", "Fp2")
    kinds = {name.partition("_")[0] for name in table(out, "markers")}
    assert "relpower" in kinds and not kinds & {"coh", "wpli", "cohclustering", "asymmetry"}
    assert "The two are mirror images" in text_of(out) and "markers of the central" in text_of(out)


def test_a_full_cap_gets_no_such_note(tmp_path):
    text = text_of(group(dataset(tmp_path / "bids", n_each=4, channels=TEN_TWENTY), tmp_path / "out", *QUICK))
    assert "channels give no" not in text and "too few or too close" not in text


def test_clean_keeps_a_headsets_reference_too():
    person = people(1, channels=MUSE)[0]
    raw = mne.io.RawArray(person.data * 1e-6, mne.create_info(list(MUSE), person.sfreq, "eeg"), verbose=False)
    sums = [bids_psyclass.clean(raw, **given).get_data().sum(axis=0).std() for given in ({}, {"reference": "average"})]
    assert sums[0] > 1e-6 > 1000 * sums[1]


def test_wpli_is_on_one_reference_when_unlike_caps_are_pooled(tmp_path):
    full = people(3, channels=TEN_TWENTY, sites=[Site("full", 128)], seed=1)
    few = [replace(one, data=one.data[[TEN_TWENTY.index(name) for name in EIGHT]], channels=EIGHT) for one in full]
    for name, cohort in (("full", full), ("few", few)):
        assert app(write_dataset(tmp_path / f"{name}-bids", cohort), tmp_path / name, "participant", *AS_IS) == 0
    here = dataset(tmp_path / "bids", n_each=3)

    def wpli(site, name):
        options = ("--model", "none", "--markers", "connectivity", "--pool", tmp_path / site, "--analysis", name)
        rows = table(group(here, tmp_path / "out", *AS_IS, *options), "markers", name).query("site == 'full'")
        return rows.filter(regex="^wpli_.*_all").to_numpy()

    # The caps may interpolate a bad channel differently.
    assert np.quantile(np.abs(wpli("full", "signals") - wpli("few", "alike")), 0.75) < 0.001
    for path in (tmp_path / "full").rglob("*.edf"):
        path.unlink()
    assert np.isnan(wpli("full", "spectra")).all() and "are missing for 6 participants" in text_of(
        tmp_path / "out", "spectra"
    )


def test_kept_references_that_differ_are_named_and_audited(tmp_path):
    bids = dataset(tmp_path / "bids", channels=FOREHEAD)
    for path in sorted(bids.glob("sub-*/eeg/*_eeg.json")):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"EEGReference": "A1"}))
    assert "these differ" not in text_of(group(bids, tmp_path / "alike", *QUICK))
    for path in sorted(bids.glob("sub-*/eeg/*_eeg.json"))[::2]:
        path.write_text(json.dumps(json.loads(path.read_text()) | {"EEGReference": "Cz"}))
    out = group(bids, tmp_path / "out", *QUICK)
    assert "these differ (A1, CZ)" in text_of(out) and status(out, "confound:reference") == "warn"
    assert "reference was A1." in (tmp_path / "alike/models/main/bandpower/README.md").read_text()
    applied = tmp_path / "applied"
    assert app(bids, applied, "participant", "--apply-model", tmp_path / "alike") == 0
    warned = ["to a recording against CZ" in path.read_text() for path in sorted(applied.glob("sub-*.html"))]
    assert warned[:4] == [True, False, True, False]
