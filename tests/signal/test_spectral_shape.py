"""Spectral measures where a filter, a slowed rhythm or mere noise could mislead them."""

import json
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

from bids_psyclass.bands import Band
from bids_psyclass.signal.markers.complexity import complexity_markers
from bids_psyclass.signal.markers.groups import OF_RELEASE_0_2
from bids_psyclass.signal.markers.spectral import spectral_markers
from bids_psyclass.signal.measures.spectra import PowerSpectra, cross_spectrum
from bids_psyclass.signal.measures.spectral_shape import (
    alpha_peak,
    dominant_frequency,
    highest_alpha_maximum,
    lowpass_hz,
)
from bids_psyclass.signal.montage import TEN_TWENTY, standard_montage
from bids_psyclass.signal.recording import Signal
from bids_psyclass.simulate.cohort import write_dataset
from tests.datasets import STEM, app, eeg, group, people, single, table, text_of, write_table

FREQS, PASSBAND = np.arange(1, 91) / 2, Band("", 0.5, 45)


def spectrum(*peaks):
    """Each peak is a frequency, and how many times the aperiodic part it adds."""
    bumps = sum(size * np.exp(-0.5 * ((FREQS - hz) / 0.8) ** 2) for hz, size in peaks)
    return PowerSpectra(FREQS, ((1 + bumps) / FREQS**1.3)[:, None])


def filtered(data, hz):
    return mne.filter.filter_data(data, 128, None, hz, verbose="error")


@pytest.mark.parametrize(
    ("peaks", "alpha", "dominant"),
    [
        ([(10, 8)], 10, 10),
        ([(6, 8), (12, 1.2)], np.nan, 6),
        ([(6, 12), (12, 6)], np.nan, 6),
        ([(6, 12), (10.5, 3)], np.nan, 6),
        ([(4.5, 12), (10, 6)], 10, 4.5),
        ([(5, 1), (10, 8)], 10, 10),
        ([], np.nan, np.nan),
    ],
)
def test_a_slowed_rhythm_is_dominant_and_its_harmonic_is_no_alpha_peak(peaks, alpha, dominant):
    found = [measure(spectrum(*peaks), PASSBAND)[0] for measure in (alpha_peak, dominant_frequency)]
    np.testing.assert_allclose(found, [alpha, dominant], atol=0.2)


def test_earlier_norms_keep_their_alpha_peak():
    assert highest_alpha_maximum(spectrum((6, 8), (12, 1.2)), PASSBAND)[0] == pytest.approx(12, abs=0.3)


def test_a_filter_is_found_and_a_beta_rhythm_is_none():
    signal = eeg(duration_s=40)
    assert lowpass_hz(cross_spectrum(signal, 45)) is None and lowpass_hz(spectrum((10, 50), (22, 60))) is None
    for hz in (20, 30):
        csd = cross_spectrum(signal.with_data(filtered(signal.data, hz)), 45)
        assert lowpass_hz(csd) == pytest.approx(hz, abs=2)
        bands = [Band("alpha", 8, 13)]
        assert np.isnan(spectral_markers(csd, bands, PASSBAND)["exponent_all"])
        assert spectral_markers(csd, bands, PASSBAND, OF_RELEASE_0_2)["exponent_all"] > 2


def test_one_class_with_a_filter_gets_no_other_exponent(tmp_path):
    cohort = people(effect=0, duration_s=30)
    cut = [
        replace(one, data=filtered(one.data, 30)) if one.columns["diagnosis"] == "control" else one for one in cohort
    ]
    options = ("--model", "none", "--markers", "spectral")
    plain = group(write_dataset(tmp_path / "a", cohort), tmp_path / "plain", *options)
    out = group(write_dataset(tmp_path / "b", cut), tmp_path / "out", *options)
    errors = (table(out, "markers").exponent_all - table(plain, "markers").exponent_all).abs()
    assert errors.notna().all() and errors.max() < 0.2
    assert "everyone's aperiodic fit ends there" in text_of(out).replace("&#39;", "'")
    assert "low-pass filter" not in text_of(plain)


@pytest.mark.parametrize(("low", "high", "expected"), [(0.5, 35, 35), (35, 0.5, 35), (0.5, 70, None)])
def test_a_filter_that_is_only_stated_ends_the_fit_too(tmp_path, low, high, expected):
    single(tmp_path / "bids", eeg().data)
    rows = ((name, "EEG", "uV", low, high) for name in TEN_TWENTY)
    write_table(tmp_path / f"bids/{STEM}_channels.tsv", ("name", "type", "units", "low_cutoff", "high_cutoff"), *rows)
    assert app(tmp_path / "bids", tmp_path / "out", "participant") == 0
    stem = tmp_path / f"out/{STEM}_desc-preproc"
    assert json.loads(stem.with_name(f"{stem.name}_quality.json").read_text())["lowpass_hz"] == expected
    assert set(pd.read_csv(f"{stem}_bandpower.tsv", sep="\t").aperiodic_high) == {expected or 40}


def test_white_noise_has_a_fluctuation_exponent_of_one_half():
    noise = Signal(np.random.default_rng(0).standard_normal((19, 128 * 300)), 128, standard_montage(TEN_TWENTY))
    assert complexity_markers(noise)["dfa_alpha_all"] == pytest.approx(0.5, abs=0.02)
    assert complexity_markers(noise, OF_RELEASE_0_2)["dfa_alpha_all"] == pytest.approx(0.58, abs=0.02)
