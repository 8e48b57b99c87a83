"""Our markers against the field's libraries."""

import mne
import networkx as nx
import numpy as np
import pytest

from bids_psyclass.bands import Band
from bids_psyclass.settings.resolve import build
from bids_psyclass.signal.filtering import band_pass
from bids_psyclass.signal.markers.aperiodic import LEAST_HEIGHT, MOST_PEAKS, WIDTHS_HZ, fit_spectra
from bids_psyclass.signal.markers.complexity import (
    complexity_markers,
    detrended_fluctuation,
    lempel_ziv,
    permutation_entropy,
)
from bids_psyclass.signal.markers.connectivity import clustering, efficiency
from bids_psyclass.signal.markers.microstates import explained_variance, fit_templates, microstate_markers, peak_maps
from bids_psyclass.signal.markers.spectral import spectral_markers
from bids_psyclass.signal.measures.spectra import cross_spectrum
from bids_psyclass.signal.montage import TEN_TWENTY, standard_montage, unit
from bids_psyclass.signal.recording import Signal
from tests.datasets import eeg, planted


def test_the_aperiodic_fit_is_specparams():
    from specparam import SpectralGroupModel

    csd = cross_spectrum(eeg(duration_s=120), 45)
    freqs, power = csd.freqs[Band("", 2, 40.5).holds(csd.freqs)], csd.power[Band("", 2, 40.5).holds(csd.freqs)].T
    theirs = SpectralGroupModel(
        peak_width_limits=WIDTHS_HZ, max_n_peaks=MOST_PEAKS, min_peak_height=LEAST_HEIGHT, verbose=False
    )
    theirs.fit(freqs, power)
    ours = fit_spectra(freqs, power)
    differences = np.abs(np.column_stack([ours.offset, ours.exponent]) - theirs.get_params("aperiodic"))
    assert np.median(differences) < 0.005 and differences.max() < 0.05


def test_a_known_spectrum_is_recovered():
    freqs = np.arange(2, 40.5, 0.5)
    found = fit_spectra(freqs, 10 ** (1.2 - 1.5 * np.log10(freqs) + 0.8 * np.exp(-0.5 * (freqs - 10) ** 2))[None])
    assert (found.offset[0], found.exponent[0], found.peaks.max()) == pytest.approx((1.2, 1.5, 0.8), abs=0.01)


def test_spectral_markers_find_a_planted_rhythm():
    csd = cross_spectrum(planted(0, [TEN_TWENTY.index("F4")], hz=9, uv=30, duration_s=60), 45)
    found = spectral_markers(csd, build({}).bands, Band("", 0.5, 45))
    assert found["asymmetry_alpha_frontal"] > 1 and found["alphapeak_F4"] == pytest.approx(9, abs=0.4)
    assert found["alphapeak_O1"] == pytest.approx(10, abs=0.4) and found["peakpower_alpha_F4"] > 1
    assert sum(found[f"relpower_{band.name}_all"] for band in build({}).bands) == pytest.approx(1)


def test_complexity_is_antropys():
    import antropy

    series = np.ascontiguousarray(eeg().data[:4])
    assert permutation_entropy(series) == pytest.approx([antropy.perm_entropy(row, normalize=True) for row in series])
    for length in (2, 64, 65, 256, series.shape[1]):
        bits = np.vstack([series[:, :length] > 0, np.ones(length, bool), np.arange(length) % 70 == 0])
        assert lempel_ziv(bits).tolist() == list(map(antropy.lziv_complexity, bits))
    sizes = np.unique(np.floor(4 * 1.2 ** np.arange(23)).astype(int))
    theirs = [antropy.detrended_fluctuation(row) for row in series]
    assert detrended_fluctuation(series, sizes) == pytest.approx(theirs, abs=0.01)


def test_complexity_does_not_follow_the_length_of_a_recording():
    short, long = (complexity_markers(eeg(duration_s=seconds)) for seconds in (10, 120))
    assert [short["permen_all"], short["lzc_all"]] == pytest.approx([long["permen_all"], long["lzc_all"]], abs=0.02)
    assert np.isnan(short["dfa_alpha_all"]) and 0.4 < long["dfa_alpha_all"] < 0.9


def test_graph_measures_are_networkxs():
    weights = np.triu(np.random.default_rng(0).uniform(0.01, 0.9, (9, 9)), 1)
    weights += weights.T
    graph = nx.from_numpy_array(weights)
    assert clustering(weights) == pytest.approx(list(nx.clustering(graph, weight="weight").values()))
    paths = nx.all_pairs_dijkstra_path_length(graph, weight=lambda *edge: 1 / edge[2]["weight"])
    assert efficiency(weights) == pytest.approx([sum(1 / d for d in own.values() if d) / 8 for _, own in paths])


def test_templates_explain_as_much_as_those_of_pycrostates():
    from pycrostates.cluster import ModKMeans
    from pycrostates.io import ChData

    maps = np.concatenate([peak_maps(eeg(seed=seed)) for seed in range(5)])
    theirs = ModKMeans(4, n_init=10, random_state=0)
    theirs.fit(ChData(maps.T, mne.create_info(list(TEN_TWENTY), 128, "eeg")), verbose=False)
    ours = fit_templates(maps, standard_montage(TEN_TWENTY), 0)
    assert explained_variance(maps, ours) == pytest.approx(theirs.GEV_, abs=0.005)


def test_planted_microstates_get_their_letters_and_durations():
    montage = standard_montage(TEN_TWENTY)
    maps = np.array([(1, 1, 0), (-1, 1, 0), (0, 1, 0), (0, 0.3, 1)]) @ montage.positions.T
    maps = unit(maps - maps.mean(axis=1, keepdims=True))
    states = np.tile(np.repeat([0, 3, 1, 2], [20, 20, 20, 40]), 100)
    signal = band_pass(Signal(maps[states].T * np.sin(np.pi * np.arange(len(states)) / 10), 200, montage), 1, 40)
    found = microstate_markers(signal, fit_templates(peak_maps(signal), montage, 0))
    assert [found[f"duration_{name}_all"] for name in "ABCD"] == pytest.approx([100, 100, 200, 100], abs=10)
    assert (found["coverage_C_all"], found["occurrence_A_all"]) == pytest.approx((0.4, 2), abs=0.03)
