"""Stretches without a signal, in a file of any gain."""

import numpy as np
import pytest

from bids_psyclass.errors import DataError
from tests.raw_files import eeglab, read

NOISE = np.random.default_rng(0).standard_normal((19, 90 * 128))
PADDINGS = {
    "zeros": 0 * NOISE,
    "saturated": np.sign(NOISE[:, :1]) * 3276.7 + 0 * NOISE,
    "amplifier noise": 0.3 * NOISE,
    "loud noise": 3 * NOISE,
    "hum and noise": 40 * NOISE + 500 * np.sin(2 * np.pi * 50 * np.arange(90 * 128) / 128),
    "calibration": 50 * np.sin(2 * np.pi * 10 * np.arange(90 * 128) / 128) + 0.1 * NOISE,
    "missing": np.nan * NOISE,
    "largest number": 0 * NOISE + 3e38,
}


@pytest.mark.parametrize("reject", ["auto", "none"])
@pytest.mark.parametrize("padding", PADDINGS)
def test_padding_changes_no_judgement_of_the_rest(tmp_path, data, plain, padding, reject):
    eeglab(tmp_path, np.hstack([data, PADDINGS[padding]]))
    found = read(tmp_path, reject=reject)
    cleaned = found.cleaned
    assert (cleaned.bad_channels, cleaned.rescaled_by) == ({}, 1) and found.error(plain) < 0.01
    assert found.kept[0][0] == 0 and found.kept[-1][1] == pytest.approx(30, abs=1)
    assert cleaned.amplitude_uv == pytest.approx(plain.cleaned.amplitude_uv, rel=0.03)
    assert cleaned.noise.muscle_db == pytest.approx(plain.cleaned.noise.muscle_db, abs=0.5)
    assert ("flat or hold only noise" in found.notes) == (padding not in ("missing", "largest number"))


@pytest.mark.parametrize("gain", [1e-6, 1e3])
def test_padding_with_an_offset_and_a_wrong_unit(tmp_path, data, plain, gain):
    eeglab(tmp_path, np.hstack([data + 100 * NOISE[:, :1], 0 * NOISE]) * gain)
    found = read(tmp_path)
    assert found.error(plain) < 0.01 and found.cleaned.rejected_share == pytest.approx(0.75)


def test_one_channels_dropout_is_left_out_and_its_long_one_interpolated(tmp_path, data):
    data[2, 1280:1408] = 0
    data[5, 2000:] = 7
    eeglab(tmp_path, data)
    found = read(tmp_path)
    assert (found.kept, found.cleaned.bad_channels) == ([(0, 10), (11, 30)], {"F4": "often flat"})


def test_many_channels_that_drop_out_together_cost_only_that_time(tmp_path, data):
    data[:8, 20 * 128 :] = 0
    eeglab(tmp_path, data)
    found = read(tmp_path)
    assert (found.kept, found.cleaned.bad_channels) == ([(0, 20)], {})


def test_one_huge_channel_does_not_make_the_others_flat(tmp_path, data):
    data[4] = 1e8 * NOISE[0, :3840]
    eeglab(tmp_path, data)
    assert read(tmp_path).cleaned.bad_channels == {"Fz": "noisy"}


@pytest.mark.parametrize(
    ("rows", "value", "cause"),
    [(19, 0, "flat throughout"), (19, np.nan, "missing throughout"), (12, 5, "12 of its 19")],
)
def test_no_signal_is_a_skip_that_says_so(tmp_path, data, rows, value, cause):
    data[:rows] = value
    eeglab(tmp_path, data)
    with pytest.raises(DataError, match=cause):
        read(tmp_path)
