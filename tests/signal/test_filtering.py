"""Our filters against SciPy's."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import convolve, resample_poly

from bids_psyclass.signal import filtering
from bids_psyclass.signal.montage import standard_montage
from bids_psyclass.signal.recording import Signal


@pytest.mark.parametrize("sfreq", [95, 200, 256, 500, 499.7, 2048, 5000])
@pytest.mark.parametrize("n_times", [2, 9, 6001])
def test_resampling_is_scipys(sfreq, n_times):
    values, ratio = np.random.default_rng(0).normal(size=(3, n_times)), Fraction(128 / sfreq).limit_denominator(2000)
    up, down = ratio.numerator, ratio.denominator
    taps = filtering._antialias_taps(sfreq, 128, 45, up)
    expected = resample_poly(values, up, down, axis=1, window=taps, padtype="reflect")
    np.testing.assert_allclose(filtering._polyphase(values, up, down, taps), expected, atol=1e-12)


@pytest.mark.parametrize("n_times", [1, 2, 300, 7001, 120_000])
def test_the_band_pass_is_a_convolution(n_times):
    values, taps = np.random.default_rng(0).normal(50, size=(2, n_times)), filtering._band_taps(128, 0.5, 45, (40,))
    padded = np.pad(values - values.mean(axis=1, keepdims=True), [(0, 0), (len(taps) // 2,) * 2], mode="reflect")
    found = filtering.band_pass(Signal(values, 128, standard_montage(["C3", "C4"])), 0.5, 45, [40])
    np.testing.assert_allclose(found.data, convolve(padded, taps[None], "valid"), atol=1e-12)
