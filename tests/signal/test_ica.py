"""Our decomposition and ICLabel's inputs against MNE's, and against planted sources."""

import mne
import numpy as np
import pytest

from bids_psyclass.signal.cleaning import iclabel
from bids_psyclass.signal.cleaning.picard import independent_components
from bids_psyclass.signal.filtering import band_pass
from tests.datasets import EIGHT, eeg

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:Picard did not converge")


def mixed(n_times=5003):
    rng = np.random.default_rng(0)
    sources = np.vstack([rng.laplace(size=(4, n_times)), rng.uniform(-2, 2, (2, n_times))])
    mixing = 10 * rng.normal(size=(8, 6))
    return mixing, eeg(EIGHT).with_data(mixing @ sources)


def mnes_ica(signal, n_components, orthogonal=False, **options):
    info = mne.create_info(list(signal.montage.names), signal.sfreq, "eeg")
    positions = dict(zip(signal.montage.names, 0.095 * signal.montage.positions, strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    raw, settings = mne.io.RawArray(1e-6 * signal.data, info), {"ortho": orthogonal, "extended": True}
    return raw, mne.preprocessing.ICA(
        n_components, method="picard", random_state=0, fit_params=settings, **options
    ).fit(raw)


@pytest.mark.parametrize("orthogonal", [False, True])
def test_components_are_the_planted_ones_and_mnes(orthogonal):
    planted, signal = mixed()
    found, theirs = independent_components(signal.data, 30, orthogonal), mnes_ica(signal, 6, orthogonal)[1]
    assert (
        found.mixing.shape == (8, 6) and np.abs(np.corrcoef(planted.T, found.mixing.T)[:6, 6:]).max(axis=1).min() > 0.99
    )
    expected = theirs.unmixing_matrix_ @ theirs.pca_components_[:6]
    signs = np.sign(np.vecdot(found.unmixing, expected))[:, None]
    np.testing.assert_allclose(signs * found.unmixing, expected, atol=0.01)


@pytest.mark.parametrize("sfreq", [125, 256])
def test_iclabels_inputs_are_those_of_its_library(sfreq):
    from mne_icalabel.iclabel import get_iclabel_features

    signal = band_pass(eeg(sfreq=sfreq), 1, 60, [50])
    raw, ica = mnes_ica(signal, 3, max_iter=5)
    unmixing = ica.unmixing_matrix_ @ ica.pca_components_[:3]
    found = iclabel.network_inputs(ica.get_components(), unmixing @ signal.data, signal.montage, sfreq)
    for own, theirs in zip(found, get_iclabel_features(raw, ica), strict=True):
        np.testing.assert_allclose(own, theirs, atol=1e-5)
