"""Which files are recordings, and which sidecars are theirs."""

import json

import pytest
from bids import BIDSLayout

from bids_psyclass.dataset.index import EXTENSIONS, Dataset
from bids_psyclass.dataset.sidecars import read_sidecars
from bids_psyclass.errors import UsageError
from bids_psyclass.settings.options import Selection
from tests.datasets import copied, real

LAYOUTS = {
    "inherited": """task-rest_eeg.json task-rest_channels.tsv task-rest_events.json task-odd_eeg.json
        sub-1/sub-1_task-rest_eeg.json sub-1/sub-1_scans.tsv sub-1/eeg/sub-1_task-rest_eeg.edf
        sub-1/eeg/sub-1_task-odd_eeg.edf sub-10/eeg/sub-10_task-rest_eeg.bdf sub-10/eeg/sub-10_task-rest_channels.tsv
        sub-10/eeg/sub-10_task-rest_events.tsv sub-2/anat/sub-2_T1w.nii.gz""",
    "sessions and runs": """task-rest_eeg.json task-rest_acq-dry_eeg.json sub-a/ses-1/sub-a_ses-1_scans.tsv
        sub-a/ses-1/eeg/sub-a_ses-1_task-rest_run-1_eeg.set sub-a/ses-1/eeg/sub-a_ses-1_task-rest_run-1_eeg.fdt
        sub-a/ses-1/eeg/sub-a_ses-1_task-rest_run-10_eeg.set sub-a/ses-1/eeg/sub-a_ses-1_task-rest_run-1_events.tsv
        sub-a/ses-1/eeg/sub-a_ses-1_task-rest_run-10_eeg.json sub-a/ses-1/eeg/sub-a_ses-1_task-rest_channels.tsv
        sub-a/ses-1/eeg/sub-a_ses-1_space-CapTrak_electrodes.tsv
        sub-a/ses-1/eeg/sub-a_ses-1_space-CapTrak_coordsystem.json
        sub-a/ses-2/eeg/sub-a_ses-2_task-rest_acq-dry_eeg.vhdr sub-a/ses-2/eeg/sub-a_ses-2_task-rest_acq-dry_eeg.eeg
        sub-a/ses-2/eeg/sub-a_ses-2_task-rest_acq-dry_eeg.vmrk sub-a/ses-2/eeg/sub-a_ses-2_task-rest_acq-wet_eeg.edf
        sourcedata/sub-a/eeg/sub-a_task-rest_eeg.edf""",
}


def laid_out(root, names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(json.dumps({"Last": name, name: 1}) if name.endswith(".json") else "")
    if not (root / "dataset_description.json").exists():
        (root / "dataset_description.json").write_text('{"Name": "test", "BIDSVersion": "1.11.0"}')
    return root


def assert_as_pybids(root):
    layout = BIDSLayout(root, validate=False)
    theirs = {file.path: file for file in layout.get(suffix="eeg", extension=list(EXTENSIONS))}
    ours = list(Dataset(root).everything())
    assert sorted(str(file.path) for file in ours) == sorted(theirs) != []
    for file in ours:
        assert read_sidecars(file.sidecars)[0] == dict(layout.get_metadata(str(file.path)))
        own = theirs[str(file.path)].get_entities(metadata=False)
        for suffix in ("channels", "events", "electrodes", "coordsystem", "scans"):
            fitting = [
                other.path
                for other in layout.get(suffix=suffix, extension=".json" if suffix == "coordsystem" else ".tsv")
                if all(
                    key in ("suffix", "extension", "space", "scans") or own.get(key) == value
                    for key, value in other.get_entities(metadata=False).items()
                )
            ]
            assert str(getattr(file, suffix)) == max(fitting, key=len, default="None")


@pytest.mark.parametrize("name", LAYOUTS)
def test_made_up_layouts_are_indexed_as_by_pybids(tmp_path, name):
    assert_as_pybids(laid_out(tmp_path, LAYOUTS[name].split()))


def test_the_simulated_cohort_is_indexed_as_by_pybids(bids):
    assert_as_pybids(bids)


@pytest.mark.parametrize("name", ["mumtaz", "moscow", "ahepa", "kyiv"])
@pytest.mark.slow
def test_real_datasets_are_indexed_as_by_pybids(name):
    assert_as_pybids(real(name).resolve())


@pytest.mark.parametrize("name", ["ds003478", "ds003523", "ds003944", "ds004504", "ds004584", "ds005505"])
def test_openneuro_layouts_are_indexed_as_by_pybids(tmp_path, name):
    root = copied(real("openneuro") / name, tmp_path / name)
    for path in (root, *root.rglob("*")):
        path.chmod(0o755)
    listed = (root / "files.txt").read_text().split()
    assert_as_pybids(
        laid_out(root, [file for file in listed if (root / file).parent.is_dir() and not (root / file).exists()])
    )


def selected(root, *names, filters=None):
    laid_out(root, [f"sub-01/eeg/{name}" for name in names])
    return Dataset(root).select(Selection(), filters or {}, "auto")


@pytest.mark.parametrize("stray", ["sub-01_task-rest_backup", "Copy of sub-01_task-rest", "sub-02_task-rest", "old"])
def test_a_stray_file_never_stands_in(tmp_path, stray):
    names = [f"{stem}_{ending}" for stem in ("sub-01_task-rest", stray) for ending in ("eeg.edf", "channels.tsv")]
    (file,) = selected(tmp_path, *names)
    assert [file.path.name, file.channels.name] == names[:2] and stray in file.notes[0]


def test_a_lone_stray_file_is_used_with_a_note(tmp_path):
    (file,) = selected(tmp_path, "sub-01_task-rest_eyes_closed_eeg.edf")
    assert "not BIDS" in file.notes[0] and file.eye_state == "closed"


def test_bidsignore_is_heeded(tmp_path):
    (tmp_path / ".bidsignore").write_text("# old\n*_run-2_*\n!\n")
    (file,) = selected(tmp_path, "sub-01_task-rest_run-1_eeg.edf", "sub-01_task-rest_run-2_eeg.edf")
    assert file.entities["run"] == "1"


def test_two_descs_need_a_filter(tmp_path):
    with pytest.raises(UsageError, match=r"several desc labels \(a, b"):
        selected(tmp_path, "sub-01_task-rest_desc-a_eeg.edf", "sub-01_task-rest_desc-b_eeg.edf")
    assert [file.entities["desc"] for file in selected(tmp_path, filters={"desc": ["b"]})] == ["b"]
