"""One signal, written in random mixes of all that should not matter."""

import os
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import resample

from bids_psyclass.errors import DataError
from bids_psyclass.signal.montage import OLD_NAMES, TEN_TWENTY
from tests.datasets import eeg
from tests.raw_files import brainvision, edf, eeglab, events, read, sidecar

OLD = {new: old for old, new in OLD_NAMES.items()}
SCALES = {"uV": 1, "mV": 1e-3, "nV": 1e3}
#: Each fault, with what its skip must say.
FAULTS = {
    "slow": "too low for a band",
    "bipolar": "only bipolar",
    "dead": "channels are bad",
    "unnamed": "known position",
}


def leads(rng, root, potentials, fault):
    """By label, in one of several references."""
    scalp, (left, right) = (
        dict(zip(TEN_TWENTY, potentials, strict=True)),
        eeg(("T9", "T10"), duration_s=30, seed=1).data,
    )
    if fault == "bipolar":
        return {f"{a}-{b}": scalp[a] - scalp[b] for a, b in pairwise(TEN_TWENTY)}
    if fault == "unnamed":
        return {f"X{n}": row for n, row in enumerate(potentials)}
    if fault == "dead":
        return {name: row * (n > 8) for n, (name, row) in enumerate(scalp.items())}
    kind = rng.choice(["average", "linked", "sides", "lead", "sidecar", "flat"])
    if kind == "average":
        return {f"{name}-AV": row - potentials.mean(axis=0) for name, row in scalp.items()}
    if kind == "linked":
        return {f"{name}-LE": row - (left + right) / 2 for name, row in scalp.items()}
    if kind == "sides":
        ears = {name: ("A2", right) if name[-1] in "2468" else ("A1", left) for name in scalp}
        return {f"{name}-{ears[name][0]}": row - ears[name][1] for name, row in scalp.items()} | {"A2-A1": right - left}
    site = rng.choice(["Cz", "Pz", "Fz"])
    if kind != "lead":
        sidecar(root, EEGReference=rng.choice(["{}", "Recorded against {}; ground at AFz"]).format(site))
    suffix = f"-{site}" if kind == "lead" else ""
    return {name + suffix: row - scalp[site] for name, row in scalp.items() if name != site or kind == "flat"}


def write_mix(rng, root, potentials, fault):
    """Returns the second at which the signal starts."""
    form, rate = rng.choice(["edf", "bdf", "vhdr", "set"]), 64 if fault == "slow" else rng.choice([128, 200, 250, 512])
    channels = leads(rng, root, potentials, fault) | {"ECG": 300 * rng.standard_normal(3840)}
    prefix, case = rng.choice(["", "EEG ", "POL ", "{n}-", "Amp_"]), rng.choice([str, str.upper, str.lower])
    spellings = OLD if rng.random() < 0.5 else {}
    order = [list(channels)[i] for i in rng.permutation(len(channels))]
    labels = [
        prefix.format(n=n) + case(spellings.get(name[:2], name[:2]) + name[2:]) for n, name in enumerate(order, 1)
    ]
    own_rates = form in ("edf", "bdf") and fault != "slow"
    rates = [int(rate * rng.choice([1, 2], p=[0.8, 0.2]) if own_rates else rate) for _ in order]
    units = ["uV" if form == "set" else str(rng.choice(list(SCALES), p=[0.6, 0.2, 0.2])) for _ in order]
    before, after = rng.choice([0, 12, 40], 2)
    filler = rng.choice(["zeros", "other state", "provocation"])
    rows = []
    for name, hz, unit in zip(order, rates, units, strict=True):
        row = resample(channels[name], 30 * hz)
        outer = np.tile(row[::-1], 2) * (filler != "zeros")
        rows.append(np.r_[outer[: before * hz], row, outer[: after * hz]] * SCALES[unit])
    other = "Eyes open" if filler == "other state" else "Hyperventilation"
    marks = [(0, other)] if before and filler != "zeros" else []
    marks += [(int(before), "Eyes closed"), *([(int(before) + 30, other)] if after and filler != "zeros" else [])]
    listed = [mark for mark in marks if rng.random() < 0.5]
    embedded = [mark for mark in marks if mark not in listed or rng.random() < 0.3]
    events(root, (1, "a note"), *listed)
    if form == "vhdr":
        brainvision(root, rows, labels, rate, units, [f"Comment,{text},{at * rate + 1},1,0" for at, text in embedded])
    elif form == "set":
        eeglab(root, rows, labels, rate, embedded)
    else:
        edf(root, rows, labels, rates, units, embedded or None, bdf=form == "bdf")
    return before


@pytest.mark.parametrize("seed", range(int(os.environ.get("MIXES", 60))))
def test_the_same_cleaned_signal_or_the_true_cause(tmp_path, data, plain, seed):
    rng = np.random.default_rng(seed)
    fault = rng.choice(list(FAULTS)) if rng.random() < 0.2 else None
    start = write_mix(rng, tmp_path, data, fault)
    if fault:
        with pytest.raises(DataError, match=FAULTS[fault]):
            read(tmp_path)
        return
    found = read(tmp_path)
    assert (found.recording.eye_state, found.cleaned.bad_channels) == ("closed", {})
    assert (found.kept[0][0], found.kept[-1][1]) == pytest.approx((start, start + 30), abs=0.05)
    found.cleaned.signal.data[:, :3840] = found.cleaned.signal.data[:, start * 128 : (start + 30) * 128].copy()
    assert found.error(plain) < 0.01
