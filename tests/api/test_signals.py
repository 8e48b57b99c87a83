import pickle
import sys
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest

import bids_psyclass as bp
from bids_psyclass.api.signals import as_recording
from bids_psyclass.bands import Band
from bids_psyclass.derivatives.markers import UNIT_COLUMNS, marker_descriptions
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.features import markers as marker_plans
from bids_psyclass.settings.options import CONNECTIVITY_MEASURES, MARKER_GROUPS
from bids_psyclass.signal.markers import groups
from bids_psyclass.signal.montage import TEN_TWENTY, Montage, onto_sphere
from bids_psyclass.signal.recording import Signal
from bids_psyclass.simulate.cohort import Site
from bids_psyclass.simulate.signals import brain
from tests.datasets import dataset, eeg, real, single, write_table

QUICK = {"nprocs": 1, "skip_bids_validator": True}
FROM_SIGNAL = "^(permen|lzc|dfa|duration|occurrence|coverage)_"


def raw_of(signal=None, first_samp=0, names=None):
    signal = signal or eeg(duration_s=40)
    info = mne.create_info(list(names or signal.montage.names), signal.sfreq, "eeg")
    return mne.io.RawArray(signal.data * 1e-6, info, first_samp, verbose="error")


def annotated(raw, *rows):
    return raw.set_annotations(mne.Annotations(*zip(*rows, strict=True)))


def spans(raw):
    return [(round(row["onset"], 3), round(row["duration"], 3), row["description"]) for row in raw.annotations]


def read(bids, subject):
    return mne.io.read_raw(next(bids.glob(f"sub-{subject}/eeg/*_eeg.edf")), verbose="error")


def assert_same_recording(cleaned, out, subject):
    """The stored EDF has 16 bits and clips excluded spans. The stored cross-spectrum has single precision."""
    stored = bp.load(out).raw(subject)
    assert cleaned.ch_names == stored.ch_names and spans(cleaned) == spans(stored)
    assert all(cleaned.info[key] == stored.info[key] for key in ("sfreq", "highpass", "lowpass"))
    ours, theirs = (raw.get_data(reject_by_annotation="omit", verbose="error") for raw in (cleaned, stored))
    half_step = (np.abs(stored.get_data()).max(axis=1) + 1e-6) / 32767 / 2
    assert (np.abs(ours - theirs).max(axis=1) <= half_step * 1.001).all()
    recording, derivative = as_recording(cleaned, "raw"), find_derivatives(out, f"sub-{subject}")[0]
    assert recording.montage().names == derivative.montage().names
    np.testing.assert_allclose(recording.montage().positions, derivative.montage().positions, atol=1e-9)
    np.testing.assert_allclose(recording.cross_spectrum().matrices, derivative.cross_spectrum().matrices, rtol=2e-7)


def assert_same_markers(found, out, subject):
    """The table has six digits."""
    row = bp.load(out).table("markers").set_index("participant_id", drop=False).loc[f"sub-{subject}"]
    row = row.drop(list(UNIT_COLUMNS)).astype(float)
    assert list(found.index) == list(row.index)
    quantised = row.index.str.match(FROM_SIGNAL)
    np.testing.assert_allclose(found[~quantised], row[~quantised], rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(found[quantised], row[quantised], rtol=0.03)


def test_a_raw_to_markers():
    raw = raw_of()
    markers = bp.compute_markers(bp.clean(raw))
    assert markers["alphapeak_occipital"] == pytest.approx(10, abs=0.5)
    assert markers["relpower_alpha_occipital"] > markers["relpower_alpha_frontal"]


@pytest.mark.parametrize(
    ("cleaning", "measuring"),
    [
        ({}, {"markers": MARKER_GROUPS, "connectivity": CONNECTIVITY_MEASURES}),
        (
            {"l_freq": 1, "h_freq": 30, "sfreq": 100, "reference": "Cz", "ica": "eog", "reject": 150},
            {"bands": {"slow": (1, 8), "fast": (8, 40)}},
        ),
        ({"notch": 40}, {"channels": ["F3", "F4", "T3", "O1"]}),
    ],
)
def test_they_give_the_numbers_of_the_command_line(tmp_path, cleaning, measuring):
    sites = [Site("south", 250, 60, 0.1, old_names=True)]
    bids, out = dataset(tmp_path / "bids", n_each=3, sites=sites, duration_s=30, channels=TEN_TWENTY), tmp_path / "out"
    bp.run(bids, out, "group", model="bandpower", folds=2, **cleaning, **measuring, **QUICK)
    templates = bp.load(out).table("microstates") if "markers" in measuring else None
    for subject in ("01", "04"):
        raw = read(bids, subject)
        raw.info["line_freq"] = 60
        cleaned = bp.clean(raw, **cleaning)
        assert_same_recording(cleaned, out, subject)
        assert_same_markers(bp.compute_markers(cleaned, templates=templates, **measuring), out, subject)
        assert not raw.preload


def test_they_give_the_numbers_of_the_command_line_on_real_recordings(tmp_path):
    from mne_bids import get_bids_path_from_fname, read_raw_bids

    # Some of these end at a filter near 30 Hz, and a cohort shares the lowest such edge.
    bids, subjects = real("mumtaz"), ["HS1", "HS2", "HS3", "MDDS1", "MDDS2", "MDDS3"]
    bp.run(bids, tmp_path, "group", participant_label=subjects, model="bandpower", folds=2, h_freq=25, **QUICK)
    for subject in subjects[::3]:
        path = bids / find_derivatives(tmp_path, f"sub-{subject}")[0].quality().file
        cleaned = bp.clean(read_raw_bids(get_bids_path_from_fname(path), verbose="error"), h_freq=25)
        assert_same_recording(cleaned, tmp_path, subject)
        assert_same_markers(bp.compute_markers(cleaned), tmp_path, subject)


def test_annotations_and_bads_act_as_the_sidecars_do(tmp_path):
    signal, events = eeg(duration_s=60), [(0, 0, "Eyes Open"), (12, 0, "7"), (30, 3, "BAD_move"), (45, 0, "boundary")]
    path = single(tmp_path / "bids", signal.data)
    write_table(path.with_name("sub-01_task-rest_events.tsv"), ("onset", "duration", "trial_type"), *events)
    rows = [(name, "EEG", "bad" if name == "C3" else "good") for name in TEN_TWENTY]
    write_table(path.with_name("sub-01_task-rest_channels.tsv"), ("name", "type", "status"), *rows)
    bp.run(tmp_path / "bids", tmp_path / "out", "participant", eyes_closed_events="7", **QUICK)
    raw = annotated(read(tmp_path / "bids", "01"), *events)
    raw.info["bads"] = ["C3"]
    cleaned = bp.clean(raw, eyes_closed_events="7")
    assert_same_recording(cleaned, tmp_path / "out", "01")
    assert {(0, 12, "BAD_eye_state"), (30, 3, "BAD_marked"), (45, 0, "BAD_boundary")} <= set(spans(cleaned))
    assert cleaned.info["bads"] == []


def test_the_input_is_untouched_and_other_channels_are_dropped():
    raw, plain = raw_of(), bp.clean(raw_of())
    others = mne.create_info(["heart", "STI 014", "blink", "MEG 0111"], 128, ["ecg", "stim", "eog", "mag"])
    raw.add_channels([mne.io.RawArray(np.ones((4, raw.n_times)), others, verbose="error")], force_update_info=True)
    raw.rename_channels({"T7": "EEG T3-Ref"}).reorder_channels(raw.ch_names[::-1])
    before = raw.copy()
    cleaned = bp.clean(raw)
    assert cleaned.ch_names == list(TEN_TWENTY) and np.array_equal(cleaned.get_data(), plain.get_data())
    assert np.array_equal(raw.get_data(), before.get_data()) and not mne.utils.object_diff(raw.info, before.info)
    assert (cleaned.info["highpass"], cleaned.info["lowpass"]) == (0.5, 45) and cleaned.get_montage()


@pytest.mark.parametrize("date", [None, 1_600_000_000])
@pytest.mark.parametrize("label", ["BAD_move", "badblink", "BAD_end"])
def test_annotations_keep_their_place_in_a_cropped_raw(date, label):
    raw = annotated(raw_of(first_samp=640).set_meas_date(date), (20, 2, label)).crop(8)
    cleaned = bp.clean(raw, reject="none")
    assert spans(cleaned) == [(12, 2, "BAD_marked")] and cleaned.first_samp == 0
    (span,) = as_recording(cleaned.crop(5), "raw").signal().excluded
    assert (span.start_s, span.stop_s) == pytest.approx((7, 9))


def test_missing_samples_are_left_out():
    signal = eeg(duration_s=40)
    signal.data[:, 1280:1408] = np.nan
    cleaned = bp.clean(raw_of(signal))
    assert "BAD_missing" in cleaned.annotations.description and np.isfinite(cleaned.get_data()).all()
    markers = bp.compute_markers(annotated(raw_of(signal), (10, 1, "BAD_gap")), markers=MARKER_GROUPS)
    assert markers.filter(regex="_all$").notna().all()


@pytest.mark.parametrize("layout", ["biosemi32", "GSN-HydroCel-32"])
def test_a_montage_places_unknown_names_and_survives_a_file(tmp_path, layout):
    points = np.array(list(mne.channels.make_standard_montage(layout).get_positions()["ch_pos"].values()))
    montage = Montage(tuple(f"X{number}" for number in range(len(points))), onto_sphere(points))
    raw = raw_of(Signal(brain(np.random.default_rng(0), montage, 128, 2560, []), 128, montage))
    with pytest.raises(ValueError, match=r"raw cannot be cleaned.*known position.*set a montage"):
        bp.clean(raw)
    raw.set_montage(mne.channels.make_dig_montage(dict(zip(montage.names, points, strict=True)), coord_frame="head"))
    cleaned = bp.clean(raw, l_freq=0.3)
    cleaned.save(tmp_path / "clean_raw.fif", verbose="error")
    reread = as_recording(mne.io.read_raw(tmp_path / "clean_raw.fif", verbose="error"), "raw")
    np.testing.assert_allclose(reread.montage().positions, montage.positions, atol=1e-6)
    assert reread.passband == Band("", 0.3, 45) and reread.average_reference
    assert "abspower_alpha_X3" in bp.compute_markers(cleaned, channels="all")


def test_a_raw_that_was_cleaned_elsewhere():
    raw = raw_of().filter(2, 30, verbose="error")
    raw.info["bads"] = ["O2"]
    assert not as_recording(raw, "raw").average_reference
    recording = as_recording(raw.set_eeg_reference(verbose="error"), "raw")
    assert recording.average_reference and recording.passband == Band("", 2, 30) and recording.sfreq == 128
    markers = bp.compute_markers(raw)
    assert "abspower_beta_O1" in markers and not {"abspower_gamma_O1", "abspower_beta_O2"} & set(markers.index)


def test_a_recording_is_a_copy_that_can_be_pickled():
    raw = bp.clean(raw_of())
    recording = as_recording(raw, "raw")
    raw[:] = 0
    matrices = recording.cross_spectrum().matrices
    assert matrices.any() and np.array_equal(pickle.loads(pickle.dumps(recording)).cross_spectrum().matrices, matrices)


def test_guesses_are_logged(caplog):
    signal = eeg()
    bp.clean(raw_of(signal.with_data(signal.data * 1e6)), eyes_closed_events="shut")
    assert "multiplied by 1e-06" in caplog.text and "no annotation shut" in caplog.text


def scaled(factor):
    return raw_of(eeg().with_data(eeg().data * factor))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bp.clean(np.zeros((19, 5000))), "raw must be an MNE Raw, not ndarray"),
        (lambda: bp.clean(raw_of(), lfreq=1), "Did you mean l_freq"),
        (lambda: bp.clean(raw_of(), ica="yes"), "ica must be one of none, eog, iclabel"),
        (lambda: bp.clean(raw_of(), eyes="closed"), "raw cannot be cleaned.*eyes_closed_events"),
        (lambda: bp.clean(raw_of(), reference="M9"), "raw cannot be cleaned.*Change reference"),
        (lambda: bp.clean(raw_of().crop(0, 1)), "raw cannot be cleaned: it is too short"),
        (lambda: bp.clean(scaled(np.nan)), "raw cannot be cleaned: it holds no signal"),
        (lambda: bp.compute_markers("a.edf"), "raw must be an MNE Raw, not str"),
        (lambda: bp.compute_markers(raw_of(), markers="spectra"), "markers must be one of"),
        (lambda: bp.compute_markers(raw_of(), l_freq=1), "has no option l_freq"),
        (lambda: bp.compute_markers(raw_of(), channels=["Cz", "Q7"]), r"channels=\['Cz', 'Q7'\]"),
        (lambda: bp.compute_markers(raw_of(), bands={"high": (70, 90)}), "none of the bands"),
        (lambda: bp.compute_markers(raw_of(), markers="microstates", channels=["C3", "C4"]), "need 8 channels"),
        (lambda: bp.compute_markers(raw_of(), markers="microstates", templates=pd.DataFrame()), "templates must be"),
        (lambda: as_recording(annotated(raw_of(), (1, 38, "bad")), "X[3]"), r"X\[3\] is too short"),
        (lambda: as_recording(scaled(np.nan), "X[3]"), r"X\[3\] has missing"),
        (lambda: as_recording(scaled(0), "X[3]"), r"X\[3\] is flat"),
        (lambda: as_recording(scaled(1e6), "X[3]"), r"X\[3\] varies by .* V"),
        (lambda: as_recording(bp.clean(raw_of()).pick(["Cz"]), "X[3]"), r"X\[3\] needs 2 EEG channels"),
    ],
)
def test_an_error_names_the_argument(call, message):
    with pytest.raises(ValueError, match=message) as caught:
        call()
    assert isinstance(caught.value, bp.PsyclassError) and "--" not in str(caught.value)


def test_every_marker_is_described_by_its_group_alone():
    cleaned, kinds = bp.clean(raw_of()), []
    for name in MARKER_GROUPS:
        markers = bp.compute_markers(cleaned, markers=name, connectivity=CONNECTIVITY_MEASURES)
        assert {marker.partition("_")[0] for marker in markers.index} == set(groups.marker_group(name).measures)
        kinds += groups.marker_group(name).measures
    assert len(kinds) == len(set(kinds))


def test_a_new_marker_group_is_one_module_and_one_name(monkeypatch):
    def compute(inputs):
        return inputs.mean_over_signals(lambda signal: {"seconds_all": signal.duration_s})

    module = SimpleNamespace(GROUP=groups.MarkerGroup(compute, {"seconds": groups.Measure("the length", "s")}))
    monkeypatch.setitem(sys.modules, "bids_psyclass.signal.markers.length", module)
    for reader in (groups, marker_plans):
        monkeypatch.setattr(reader, "MARKER_GROUPS", (*MARKER_GROUPS, "length"))
    recording = as_recording(raw_of(), "raw")
    channels = marker_plans.ModelChannels(recording.montage(), True)
    plan = marker_plans.MarkerPlan(("length",), channels, recording.bands, recording.passband, ())
    assert plan.markers([recording]) == {"seconds_all": 40}
    assert marker_descriptions(["seconds_all"], False) == {"seconds_all": "The length over the whole head (s)"}


@pytest.mark.parametrize("function", [bp.clean, bp.compute_markers])
def test_every_option_is_in_the_docstring(function):
    with pytest.raises(ValueError, match="Its options are") as caught:
        function(raw_of(), nothing=1)
    options = str(caught.value).partition("Its options are ")[2].rstrip(".").split(", ")
    assert [name for name in options if f"``{name}``" not in function.__doc__] == []
