"""
From an MNE Raw to markers
==========================

``clean`` and ``compute_markers`` apply the command line's steps to one recording in memory.
"""

# %%
# This recording has 1/f noise from 40 sources, a posterior alpha rhythm at 10 Hz, and a loose electrode at C3.
import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.signal import lfilter

import bids_psyclass

names = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P3", "Pz", "P4", "O1", "O2"]
info = mne.create_info(names, 250, "eeg").set_montage("easycap-M1")
positions = np.array([channel["loc"][:3] for channel in info["chs"]])
rng, times = np.random.default_rng(0), np.arange(60 * 250) / 250


def field(centre):
    return np.exp(-np.sum((positions - centre) ** 2, axis=1) / 0.07**2)


fields = np.column_stack([field(centre) for centre in rng.normal(0, 0.05, (40, 3))])
data = fields @ lfilter([1], [1, -0.95], rng.normal(0, 3e-6, (40, len(times))))
data += np.outer(field(positions[-2:].mean(axis=0)), 20e-6 * np.sin(2 * np.pi * 10 * times))
data[names.index("C3")] += rng.normal(0, 300e-6, len(times))
raw = mne.io.RawArray(data, info, verbose=False)

# %%
# Cleaning interpolates the bad channel.
cleaned = bids_psyclass.clean(raw)
figure, axes = plt.subplots(2, sharex=True, layout="constrained")
for axis, title, recording in zip(axes, ("Raw", "Cleaned"), (raw, cleaned), strict=True):
    signal, seconds = recording.get_data("C3", tmin=10, tmax=14, units="uV", return_times=True)
    axis.plot(seconds, signal[0], linewidth=0.7)
    axis.set(title=title, ylabel="C3 (µV)")
axes[1].set_xlabel("Time (s)")

# %%
# The markers have the names of the columns of ``markers.tsv``.
markers = bids_psyclass.compute_markers(cleaned)
print(markers[["alphapeak_occipital", "relpower_alpha_occipital", "relpower_alpha_frontal"]].round(2))
