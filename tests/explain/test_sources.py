from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from scipy import stats

from bids_psyclass.explain.sources import t_map
from bids_psyclass.signal.montage import TEN_TWENTY
from bids_psyclass.simulate.cohort import write_dataset
from tests.datasets import group, people, report

#: In MNI305 millimetres, with the frequency and the band of each.
DIPOLES = {"beta": ((-40, -15, 45), 20), "theta": ((35, 30, 25), 6)}


def patterns():
    """From another head than the inverse uses: three boundary-element shells of the template's true shape."""
    with mne.use_log_level("error"):
        skull = mne.read_bem_surfaces(f"{mne.__path__[0]}/data/fsaverage/fsaverage-inner_skull-bem.fif")[0]["rr"]
        sphere, centre = mne.surface._get_ico_surface(3), (skull.min(axis=0) + skull.max(axis=0)) / 2
        radii = np.linalg.norm(skull - centre, axis=1, keepdims=True)
        shape = sphere["rr"] * radii[((skull - centre) / radii @ sphere["rr"].T).argmax(axis=0)]
        shells = [
            mne.surface.complete_surface_info(
                {"rr": centre + shape * size, "tris": sphere["tris"], "id": kind, "sigma": sigma, "coord_frame": 5}
            )
            for size, kind, sigma in ((1.17, 4, 0.3), (1.08, 3, 0.015), (1.0, 1, 0.3))
        ]
        positions = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
        info = mne.create_info(list(TEN_TWENTY), 128, "eeg")
        info.set_montage(
            mne.channels.make_dig_montage({name: positions[name] for name in TEN_TWENTY}, coord_frame="head")
        )
        places = np.array([place for place, _ in DIPOLES.values()]) / 1000
        outward = (places - centre) / np.linalg.norm(places - centre, axis=1, keepdims=True)
        space = mne.setup_volume_source_space(pos={"rr": places, "nn": outward})
        field = mne.make_forward_solution(info, None, space, mne.make_bem_solution(shells), meg=False)["sol"]["data"]
    found = (field.reshape(19, 2, 3) * outward).sum(axis=2)
    return found / np.abs(found).max(axis=0)


def peak_mm(image, volume):
    return nibabel.affines.apply_affine(image.affine, np.unravel_index(volume.argmax(), volume.shape))


@pytest.mark.slow
def test_a_dipole_is_found_within_25_mm(tmp_path):
    waves = np.sin(2 * np.pi * np.array([[hz] for _, hz in DIPOLES.values()]) * np.arange(20 * 128) / 128)
    extra = 25 * patterns() @ waves
    cohort = [
        replace(person, data=person.data + extra * (place % 2))
        for place, person in enumerate(people(effect=0, channels=TEN_TWENTY))
    ]
    out = group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", "--source-maps", "--model", "bandpower")
    image = nibabel.load(next(out.glob("sub-02/eeg/*space-MNI305_desc-preproc_sourcepower.nii.gz")))
    for band, (place, _) in DIPOLES.items():
        found = peak_mm(image, image.get_fdata()[..., {"theta": 1, "beta": 3}[band]])
        assert np.linalg.norm(found - place) < 25 and found[0] * place[0] > 0
        t, p = (
            nibabel.load(next(out.glob(f"group/desc-main_*depressionVsControl_band-{band}_stat-{stat}_statmap.nii.gz")))
            for stat in "tp"
        )
        voxel = tuple(np.round(nibabel.affines.apply_affine(np.linalg.inv(t.affine), place)).astype(int))
        assert t.get_fdata()[voxel] > 5 and p.get_fdata()[voxel] < 0.05
    assert "These maps are coarse" in report(out)


def test_the_t_map_is_students_and_its_p_is_corrected():
    cases, alarms = np.arange(20) % 2 == 1, 0
    for seed in range(20):
        values = np.random.default_rng(seed).standard_normal((20, 200))
        t, p = t_map(values, cases, np.zeros(20, int), seed)
        assert t == pytest.approx(stats.ttest_ind(values[cases], values[~cases]).statistic, abs=1e-4)
        alarms += p.min() < 0.05
    assert alarms <= 3
