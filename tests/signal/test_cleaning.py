from dataclasses import replace

import numpy as np
import pytest

from bids_psyclass.errors import DataError
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.signal import filtering
from bids_psyclass.signal.cleaning.steps import clean
from bids_psyclass.signal.measures.fingerprint import copy_correlations, decode
from bids_psyclass.signal.measures.spectra import cross_spectrum
from bids_psyclass.signal.montage import spline_matrix
from bids_psyclass.signal.raw import RawSignal
from bids_psyclass.signal.recording import Span
from bids_psyclass.simulate.signals import scalp_pattern
from tests.datasets import eeg, planted


def cleaned(signal, breaks=(), **settings):
    source = RawSignal(
        lambda a, b: signal.data[:, a:b].copy(), signal.data.shape[1], signal.sfreq, signal.montage, breaks=breaks
    )
    return clean(source, Cleaning(**settings))


@pytest.mark.parametrize(("fault", "reason"), [(0, "flat"), (150, "noisy"), (np.nan, "missing values")])
def test_a_bad_channel_is_interpolated(fault, reason):
    signal = eeg()
    whole = cleaned(signal).signal.data[9]
    signal.data[9] = fault * np.random.default_rng(1).standard_normal(signal.data.shape[1])
    result = cleaned(signal)
    assert result.bad_channels == {"Cz": reason}
    assert np.corrcoef(result.signal.data[9], whole)[0, 1] > 0.5


def test_too_many_bad_channels_are_refused():
    signal = eeg()
    signal.data[:7] = 0
    with pytest.raises(DataError, match="too many to interpolate"):
        cleaned(signal)


@pytest.mark.parametrize("gain", [1, 10, 1e6, 1e-6])
def test_rejection_adapts_to_the_gain(gain):
    signal = eeg()
    signal.data[3, 1300:1330] += 400 * np.hanning(30)
    assert cleaned(signal.with_data(signal.data * gain)).signal.excluded == (Span(10, 11, "BAD_amplitude"),)


def test_no_filter_or_window_crosses_a_break():
    signal, breaks = eeg(sfreq=256), (Span(9.5, 9.5, "BAD_boundary"),)
    jumped = signal.data.copy()
    jumped[:, int(9.5 * 256) :] += np.arange(19)[:, None] * 1000
    result = cleaned(signal.with_data(jumped), breaks).signal
    np.testing.assert_allclose(result.data, cleaned(signal, breaks).signal.data, atol=1e-6)
    assert not any(start < 9.5 * 128 < start + 256 for start in result.window_starts(2, 1))


def test_resampling_in_pieces_changes_nothing(monkeypatch):
    signal = eeg(sfreq=500)
    whole = cleaned(signal).signal.data
    monkeypatch.setattr(filtering, "_PIECE_VALUES", 30_000)
    np.testing.assert_allclose(cleaned(signal).signal.data, whole, atol=0.01)


def test_mains_is_found_in_the_signal_and_notched():
    signal = eeg(sfreq=256)
    signal.data[:] += np.arange(19)[:, None] * np.sin(2 * np.pi * 60 * np.arange(signal.data.shape[1]) / 256)
    result = cleaned(signal, sfreq=256, h_freq=70)
    power = cross_spectrum(result.signal, 70).power.mean(axis=1)
    assert result.noise.mains_hz == 60 and power[120] < 3 * power[110]


@pytest.mark.parametrize(
    ("method", "sfreq", "gain"), [("eog", 256, 1), ("iclabel", 256, 1), ("iclabel", 95, 1), ("iclabel", 256, 1e-6)]
)
def test_ica_removes_blinks_and_keeps_alpha(method, sfreq, gain):
    signal = eeg(sfreq=sfreq, duration_s=40)
    times = np.arange(signal.data.shape[1]) / sfreq
    blinks = sum(200 * np.exp(-0.5 * ((times - onset) / 0.08) ** 2) for onset in np.arange(1.3, 40, 2.7))
    pattern = scalp_pattern(signal.montage, np.array([0, 0.72, -0.25]), np.array([0, 0.8, 0.6]))
    blinking, truth = (
        signal.with_data(gain * (signal.data + pattern[:, None] * blinks)),
        cleaned(signal, reject="none").signal.data,
    )
    result = cleaned(blinking, ica=method, reject="none")
    assert "eye" in result.components
    assert (result.signal.data - truth)[0].std() < 0.3 * (cleaned(blinking, reject="none").signal.data - truth)[0].std()
    assert np.corrcoef(result.signal.data[-1], truth[-1])[0, 1] > 0.9


def test_the_fingerprint_survives_rescaling_cutting_and_resampling():
    from scipy.signal import resample_poly

    signal = eeg(sfreq=256, duration_s=60)
    copy = replace(signal, data=7 * resample_poly(signal.data[:, 1337:12000], 25, 32, axis=1), sfreq=200)
    traces = [decode(cleaned(other).fingerprint) for other in (signal, copy, eeg(sfreq=256, duration_s=60, seed=1))]
    found = copy_correlations(traces[0], traces[1:])
    assert found[0] > 0.8 and found[1] == 0


@pytest.mark.parametrize(("low", "high"), [(8, 12), (30, 45)])
def test_a_narrow_filter_changes_neither_the_bad_channels_nor_the_amplitude(low, high):
    signal = planted(0, [3], uv=25)
    usual, narrow = cleaned(signal), cleaned(signal, l_freq=low, h_freq=high)
    assert narrow.bad_channels == usual.bad_channels and narrow.amplitude_uv == pytest.approx(
        usual.amplitude_uv, rel=0.25
    )


def test_a_reference_near_the_vertex_is_interpolated_if_the_cap_lacks_it():
    signal = eeg()
    true, others = cleaned(signal, reference=("Cz",)), [name for name in signal.montage.names if name != "Cz"]
    found = cleaned(signal.picked(others), reference=("cz",))
    plain = cleaned(signal.picked(others), reference=("none",)).signal
    at_vertex = spline_matrix(plain.montage.positions, np.array([[0, 0, 1]])) @ plain.data
    np.testing.assert_allclose(found.signal.data, plain.data - at_vertex, atol=1e-3)
    assert found.notes == ("The new reference is not in the montage, and is interpolated (Cz).",) and not true.notes
    with pytest.raises(DataError, match="no channel M1"):
        cleaned(signal, reference=("M1",))


@pytest.mark.parametrize(("duration_s", "noted"), [(20, True), (70, False)])
def test_ica_on_too_little_signal_is_noted(duration_s, noted):
    signal = eeg(duration_s=duration_s)
    times = np.arange(signal.data.shape[1]) / signal.sfreq
    blinks = 200 * np.exp(-0.5 * ((times % 2.7 - 1.3) / 0.08) ** 2)
    pattern = scalp_pattern(signal.montage, np.array([0, 0.72, -0.25]), np.array([0, 0.8, 0.6]))
    result = cleaned(signal.with_data(signal.data + pattern[:, None] * blinks), ica="eog", reject="none")
    assert result.components and any("too short for a stable ICA" in note for note in result.notes) == noted
