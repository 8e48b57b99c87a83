import numpy as np
import pytest
from mne.channels.interpolation import _make_interpolation_matrix
from mne_connectivity import envelope_correlation as mne_envelopes
from mne_connectivity import spectral_connectivity_epochs
from scipy import ndimage, stats
from scipy import signal as scipy_signal

from bids_psyclass.bands import NAMED_BANDS, Band
from bids_psyclass.signal import geometry
from bids_psyclass.signal.filtering import band_pass
from bids_psyclass.signal.measures import gramian, phase_space
from bids_psyclass.signal.measures.connectivity import connectivity, envelope_correlation, transfer_entropy
from bids_psyclass.signal.measures.spectra import cross_spectrum
from bids_psyclass.signal.measures.spectral_shape import alpha_peak, aperiodic_fit
from bids_psyclass.signal.montage import TEN_TWENTY, mapping_matrix, spline_matrix, standard_montage
from bids_psyclass.signal.regions import regions
from tests.datasets import EIGHT, eeg, resolved

BANDS = [Band(name, *edges) for name, edges in NAMED_BANDS.items()]


def test_the_cross_spectrum_is_scipys():
    signal = eeg(EIGHT)
    freqs, expected = scipy_signal.csd(signal.data[None], signal.data[:, None], 128, np.hanning(256), noverlap=128)
    np.testing.assert_allclose(
        cross_spectrum(signal, 45).matrices, expected[..., freqs <= 45].transpose(2, 0, 1), atol=1e-9
    )


def test_mapping_the_cross_spectrum_is_mapping_the_signal():
    signal, target = eeg(), standard_montage(["F3", "Oz", "C4"])
    matrix = mapping_matrix(signal.montage, target, average_reference=True)
    np.testing.assert_allclose(
        cross_spectrum(signal, 45).mapped(matrix, target).matrices,
        cross_spectrum(signal.mapped(matrix, target), 45).matrices,
        atol=1e-9,
    )


def test_the_alpha_peak_and_the_slope_are_found():
    signal = eeg(duration_s=120)
    csd, passband = cross_spectrum(signal, 45), Band("all", 0.5, 45)
    assert alpha_peak(csd, passband)[TEN_TWENTY.index("O1")] == pytest.approx(10, abs=0.3)
    walk = signal.with_data(np.cumsum(np.random.default_rng(0).standard_normal(signal.data.shape), axis=1))
    assert aperiodic_fit(cross_spectrum(walk, 20), Band("all", 0.5, 20))[0].mean() == pytest.approx(-2, abs=0.1)


@pytest.mark.parametrize("measure", ["coh", "imcoh", "plv", "wpli"])
def test_spectral_connectivity_is_mne_connectivitys(measure):
    signal = eeg(EIGHT)
    edges = {"fmin": [band.low for band in BANDS], "fmax": [band.high - 0.1 for band in BANDS]}
    expected = spectral_connectivity_epochs(
        signal.windows(2, 1), method=measure, sfreq=128, mode="fourier", faverage=True, verbose="error", **edges
    )
    found, lower = connectivity(signal, 45, [measure], BANDS)[1][measure], np.tril_indices(8, -1)
    np.testing.assert_allclose(found[:, *lower].T, expected.get_data("dense")[lower], atol=1e-5)


def test_envelope_correlation_is_mne_connectivitys():
    signal = band_pass(eeg(EIGHT), 8, 13)
    expected = mne_envelopes(signal.windows(2, 2), verbose="error").get_data("dense").mean(axis=0)[..., 0]
    np.testing.assert_allclose(envelope_correlation(signal), expected, atol=1e-6)


def test_a_copied_or_flat_channel_has_no_envelope_correlation():
    signal = band_pass(eeg(EIGHT), 8, 13)
    usual = envelope_correlation(signal)
    signal.data[0], signal.data[1] = -3 * signal.data[2], 0
    found = envelope_correlation(signal.with_data(1e-6 * signal.data))
    assert found[0, 2] == 0 and not found[1].any()
    np.testing.assert_allclose(found[2:, 2:], usual[2:, 2:], atol=1e-6)


def test_transfer_entropy_is_a_conditional_mutual_information():
    data = band_pass(eeg(EIGHT, duration_s=150), 8, 13).data[:3]
    levels = [np.searchsorted(np.quantile(row, [0.25, 0.5, 0.75]), row) for row in data]

    def entropy(*series):
        return stats.entropy(np.unique(series, axis=1, return_counts=True)[1], base=2)

    expected = [
        [
            entropy(y[1:], y[:-1]) - entropy(y[:-1]) - entropy(y[1:], y[:-1], x[:-1]) + entropy(y[:-1], x[:-1])
            for y in levels
        ]
        for x in levels
    ]
    np.testing.assert_allclose(transfer_entropy(data, np.arange(data.shape[1] - 1)), expected, atol=1e-9)


def test_a_delayed_copy_carries_two_bits_one_way():
    source = np.random.default_rng(0).standard_normal(40_001)
    found = transfer_entropy(np.array([source[1:], source[:-1]]), np.arange(39_999))
    np.testing.assert_allclose(found, [[0, 2], [0, 0]], atol=0.01)


def test_splines_are_mnes():
    positions = standard_montage(TEN_TWENTY).positions
    expected = _make_interpolation_matrix(positions[2:], positions[:2])
    np.testing.assert_allclose(spline_matrix(positions[2:], positions[:2]), expected, atol=1e-6)


def test_the_tangent_space_is_pyriemanns():
    from pyriemann.tangentspace import TangentSpace

    matrices = np.array([np.cov(eeg(EIGHT, seed=seed, duration_s=4).data) for seed in range(6)])
    whitening = geometry.powm(geometry.riemann_mean(matrices, 1e-8), -0.5)
    np.testing.assert_allclose(
        geometry.tangent_vectors(matrices, whitening), TangentSpace().fit_transform(matrices), atol=1e-6
    )


def test_gabor_energies_equal_those_of_the_images():
    frame = eeg(EIGHT).data[0, :64]
    frame = 2 * (frame - frame.min()) / np.ptp(frame) - 1
    angles = np.arccos(frame.clip(-1, 1))
    fields = np.cos(angles[:, None] + angles), np.sin(angles[:, None] - angles)
    bank = [gramian.GaborFilter(wavelength, angle * np.pi / 4) for wavelength in (6.4, 12.8) for angle in range(4)]
    kernels = [np.outer(*(gramian.gabor_taps(*line) for line in gabor.lines)) for gabor in bank]
    expected = [
        [np.mean(np.abs(ndimage.convolve(field, kernel, mode="reflect")) ** 2) for kernel in kernels]
        for field in fields
    ]
    np.testing.assert_allclose(gramian.gabor_energies(frame, bank), expected, rtol=0.01)
    np.testing.assert_allclose(
        gramian.pooled_fields(frame, 4), np.reshape(fields, (2, 4, 16, 4, 16)).mean(axis=(2, 4)), atol=1e-9
    )


@pytest.mark.parametrize("sfreq", [128, 250])
def test_phase_space_denoising_keeps_alpha_and_removes_noise(sfreq):
    alpha = np.sin(2 * np.pi * 10.3 * np.arange(20 * sfreq) / sfreq)
    noisy = alpha + 0.2 * np.random.default_rng(0).standard_normal(len(alpha))
    delay = phase_space.first_information_minimum(noisy, sfreq)
    assert delay == pytest.approx(sfreq / 41, abs=1.5)
    cleaned = phase_space.denoised(noisy, sfreq, delay, 3)
    assert cleaned @ alpha / (alpha @ alpha) == pytest.approx(1, abs=0.02)
    assert (cleaned - alpha).std() < 0.85 * (noisy - alpha).std()
    assert phase_space.sufficient_dimension(alpha, delay) == 2 < phase_space.sufficient_dimension(noisy, delay)


def test_regions():
    found = {name: {TEN_TWENTY[i] for i in places} for name, places in regions(standard_montage(TEN_TWENTY)).items()}
    assert found["occipital"] == {"O1", "O2"} and found["central"] == {"C3", "Cz", "C4"} and len(found["frontal"]) == 7


def test_the_papers_regions_on_the_geodesic_net_are_symmetric():

    montage = resolved([f"E{n}" for n in range(1, 129)]).montage
    found = regions(montage)
    assert [len(places) for places in found.values()] == [12, 25, 12, 12, 12]
    assert len({place for places in found.values() for place in places}) == 73
    for places in found.values():
        own = montage.positions[places]
        assert np.linalg.norm(own[:, None] * [-1, 1, 1] - own, axis=2).min(axis=1).max() < 0.02


def test_the_riemannian_mean_in_single_precision_is_that_in_double():
    rng = np.random.default_rng(0)
    signals = rng.standard_normal((6, 2, 120, 40)) + 1j * rng.standard_normal((6, 2, 120, 40))
    matrices = geometry.shrunk(signals @ signals.conj().mT, 0.05)
    single, double = geometry.riemann_mean(matrices.astype(np.complex64), 0.1), geometry.riemann_mean(matrices, 0.1)
    assert single.dtype == np.complex64
    np.testing.assert_allclose(single, double, atol=1e-3 * np.abs(double).max())
