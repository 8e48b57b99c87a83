"""One recording in each of the forms that it comes in."""

import json

import numpy as np
import pytest
from scipy.signal import resample

from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.signal.montage import TEN_TWENTY
from tests.datasets import STEM, app, eeg, single, write_table

DATA = eeg(duration_s=30).data


def processed(root, *options, code=0):
    assert app(root, root / "derivatives" / "out", "participant", *options) == code
    (names,) = find_derivatives(root / "derivatives" / "out")
    return names


def shares(names):
    power = names.cross_spectrum().power[2:88]
    return power / power.sum()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    root = tmp_path_factory.mktemp("plain")
    single(root, DATA)
    return shares(processed(root))


@pytest.mark.parametrize("form", ["edf", "bdf", "vhdr", "set", "fdt"])
@pytest.mark.parametrize("twist", ["plain", "upper", "link", "renamed"])
def test_every_format_gives_the_same(tmp_path, expected, form, twist):
    root = tmp_path / "données 1"
    folder = single(
        root,
        DATA[::-1],
        names=TEN_TWENTY[::-1],
        form=form,
        stem=STEM.replace("rest", "old" if twist == "renamed" else "rest"),
    ).parent
    for path in list(folder.iterdir()):
        if twist == "upper":
            path.rename(path.with_suffix(path.suffix.upper()))
        elif twist == "link":
            path.symlink_to(path.rename(tmp_path / f"MD5E-{path.suffix[1:]}"))
        elif twist == "renamed":
            path.unlink() if path.suffix == ".vmrk" else path.rename(folder / path.name.replace("old", "rest"))
    (folder / "._sub-01_task-rest_eeg.edf").write_text("resource fork")
    (root / "sub-02" / "anat").mkdir(parents=True)
    np.testing.assert_allclose(shares(processed(root)), expected, rtol=0.01)


@pytest.mark.parametrize("gain", [10, 1e6, 1e-6])
def test_a_wrong_unit_warns_and_leaves_relative_measures(tmp_path, expected, caplog, gain):
    single(tmp_path, DATA * gain, form="fdt")
    np.testing.assert_allclose(shares(processed(tmp_path)), expected, rtol=0.01)
    assert "unit may be wrong" in caplog.text


@pytest.mark.parametrize("sfreq", [200, 3000.0003])
def test_any_rate_gives_the_same(tmp_path, expected, sfreq):
    single(tmp_path, resample(DATA, round(30 * sfreq), axis=1), sfreq, form="fdt")
    (tmp_path / "task-rest_eeg.json").write_text('{"PowerLineFrequency": "n/a"}')
    np.testing.assert_allclose(shares(processed(tmp_path)), expected, rtol=0.03)


def test_a_flat_reference_from_an_inherited_sidecar_is_restored(tmp_path, expected):
    single(tmp_path, DATA - DATA[TEN_TWENTY.index("Pz")], form="fdt")
    (tmp_path / "task-rest_eeg.json").write_text('{"EEGReference": "Pz"}')
    names = processed(tmp_path)
    assert names.quality().interpolated == {}
    np.testing.assert_allclose(shares(names), expected, rtol=0.01)


def test_marks_in_the_sidecars_are_followed(tmp_path):
    single(tmp_path, DATA, form="set", boundaries=[20.5])
    write_table(
        tmp_path / f"{STEM}_channels.tsv",
        ("name", "status"),
        *((name, "bad" if name == "C3" else "good") for name in TEN_TWENTY),
    )
    write_table(tmp_path / f"{STEM}_events.tsv", ("onset", "duration", "trial_type"), ("4,5", 2, "BAD_move"))
    write_table(
        tmp_path / "sub-01" / "sub-01_scans.tsv",
        ("filename", "acq_time"),
        ("eeg/sub-01_task-rest_eeg.set", "2020-03-04T10:00:00"),
    )
    names = processed(tmp_path)
    assert (names.quality().interpolated, names.quality().date) == ({"C3": "marked bad"}, "2020-03-04")
    assert names.signal().stretches() == [(0, 576), (832, 2624), (2624, 3840)]


def test_no_window_crosses_the_join_of_two_epochs(tmp_path):
    from eeglabio.epochs import export_set

    path, epochs = single(tmp_path, DATA, form="set"), np.array(np.split(DATA * 1e-6, 6, axis=1))
    export_set(
        str(path),
        epochs,
        128,
        np.c_[np.arange(6) * 640, np.zeros(6, int), np.ones(6, int)],
        0,
        639 / 128,
        list(TEN_TWENTY),
    )
    assert processed(tmp_path).signal().stretches() == [(start, start + 640) for start in range(0, 3840, 640)]


@pytest.mark.parametrize(
    ("marks", "options", "state", "kept"),
    [
        (("eyes open", "instructed_toCloseEyes"), [], "closed", (12, 30)),
        (("eyes open", "eyes closed"), ["--eyes", "open"], "open", (2, 12)),
        (("eyes open", "eyes closed"), ["--eyes", "any"], "mixed", (0, 30)),
        (("2", "1"), ["--eyes-closed-events", "1", "--eyes-open-events", "2"], "closed", (12, 30)),
        (("2", "1"), [], "unmarked", (0, 30)),
    ],
)
def test_eye_states_select_spans(tmp_path, marks, options, state, kept):
    single(tmp_path, DATA)
    write_table(
        tmp_path / f"{STEM}_events.tsv", ("onset", "duration", "value"), (2, "n/a", marks[0]), (12, "n/a", marks[1])
    )
    names = processed(tmp_path, *options)
    assert names.quality().eye_state == state
    assert names.signal().stretches() == [(128 * kept[0], 128 * kept[1])]


def overwrite(path, start, content):
    path.write_bytes(path.read_bytes()[:start] + content + path.read_bytes()[start + len(content) :])


def dangle(path):
    path.unlink()
    path.symlink_to("../../.git/annex/objects/gone")


FAULTS = {
    "is empty": ("edf", lambda path: path.write_bytes(b"")),
    "is cut off": ("edf", lambda path: path.write_bytes(path.read_bytes()[:30_000])),
    "its header needs": ("fdt", lambda path: path.with_suffix(".fdt").write_bytes(bytes(4000))),
    "is missing": ("vhdr", lambda path: path.with_suffix(".eeg").unlink()),
    "cannot be read": ("set", lambda path: path.write_bytes(b"junk" * 100)),
    "datalad get": ("edf", dangle),
    "LFS pointer": ("edf", lambda path: path.write_text("version https://git-lfs.github.com/spec/v1\n")),
    "past the limit of 1,024": ("edf", lambda path: overwrite(path, 252, b"9999")),
    "past the limit of 43,200": ("edf", lambda path: overwrite(path, 236, b"99999999")),
    "too low": ("edf", lambda path: single(path.parents[2], DATA, 64)),
    "too short": ("edf", lambda path: single(path.parents[2], DATA[:, :128])),
}


@pytest.mark.parametrize("reason", FAULTS)
def test_an_unusable_recording_is_skipped_with_its_reason(tmp_path, reason):
    form, damage = FAULTS[reason]
    damage(single(tmp_path, DATA, form=form))
    names = processed(tmp_path, code=65)
    assert reason in names.quality().reason and str(tmp_path) not in names.quality().reason
    assert reason in (names.root / "sub-01.html").read_text()


def test_no_personal_header_field_reaches_the_output(tmp_path):
    overwrite(single(tmp_path, DATA), 8, b"MRN0815 F 02-MAY-1951 Secret_Name")
    out = processed(tmp_path).root
    assert not [path for path in out.rglob("*.*") if b"Secret" in path.read_bytes() or b"MRN0815" in path.read_bytes()]
    assert json.loads((out / "dataset_description.json").read_text())["FormatVersion"] == 1
