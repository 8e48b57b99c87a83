"""Our decomposition and ICLabel's inputs against MNE's, and against planted sources."""

import mne
import numpy as np
import pytest

from bids_psyclass.signal.cleaning import iclabel
from bids_psyclass.signal.cleaning.ica import remove_labelled_components
from bids_psyclass.signal.cleaning.picard import independent_components
from bids_psyclass.signal.filtering import band_pass
from tests.datasets import EIGHT, app, dataset, eeg, group, text_of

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


def test_iclabel_sees_each_source_at_its_size_on_the_scalp(monkeypatch):
    seen, signal = [], mixed()[1]

    def spy(mixing, sources, *_):
        seen.append((mixing, sources))
        return np.zeros((len(sources), 7))

    monkeypatch.setattr(iclabel, "class_probabilities", spy)
    for scale in ("eeglab", "mne"):
        remove_labelled_components(signal, scale)
    (_, scaled), (mixing, plain) = seen
    on_scalp = [np.sqrt(np.mean(np.outer(column, row) ** 2)) for column, row in zip(mixing.T, plain, strict=True)]
    np.testing.assert_allclose(np.sqrt(np.mean(scaled**2, axis=1)), on_scalp)
    assert np.ptp(on_scalp / plain.std(axis=1)) > 0.05


@pytest.mark.slow
def test_a_model_and_a_folder_of_the_earlier_scale_keep_it(tmp_path):
    bids, options = dataset(tmp_path / "bids", n_each=3), ("--ica", "iclabel", "--model", "bandpower", "--folds", 2)
    for scale in ("mne", "eeglab"):
        out = group(bids, tmp_path / scale, *options, "--iclabel-scale", scale, "--markers", "none", "--nprocs", 1)
        assert f"as in {scale.upper()}." in text_of(out)
        # A record of the earlier scale is as releases 0.1 and 0.2 wrote it.
        assert ("iclabel_scale" in (out / "models/main/bandpower/model.json").read_text()) == (scale == "eeglab")
        one = ("participant", "--participant-label", "01", "--apply-model", out)
        assert app(bids, tmp_path / f"{scale}2", *one) == 0
        assert f'"iclabel_scale": "{scale}"' in next(tmp_path.glob(f"{scale}2/code/*_settings.json")).read_text()
        assert app(bids, tmp_path / "other", *one, "--iclabel-scale", "eeglab" if scale == "mne" else "mne") == 64
