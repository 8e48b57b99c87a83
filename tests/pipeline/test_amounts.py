"""Markers of connectivity do not depend on the amount of signal."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bids_psyclass as bp
from bids_psyclass.analysis.saved_norm import SavedNorm
from bids_psyclass.bands import Band
from bids_psyclass.derivatives.model_record import MarkerSet
from bids_psyclass.derivatives.quality import write_quality
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.markers import MarkerPlan
from bids_psyclass.features.recordings import InMemoryRecording
from bids_psyclass.models.storage import load_model
from bids_psyclass.records import from_json
from bids_psyclass.signal.measures import spectra
from bids_psyclass.signal.measures.blocks import BLOCK_WINDOWS, MOST_BLOCKS, block_connectivity, block_windows
from bids_psyclass.signal.measures.connectivity import MEASURE_NAMES, connectivity
from bids_psyclass.signal.montage import standard_montage
from bids_psyclass.signal.recording import Signal, Span
from bids_psyclass.simulate.cohort import write_dataset
from tests.datasets import EIGHT, app, copied, dataset, eeg, group, people, table, text_of

BANDS, PASSBAND = (Band("theta", 4, 8), Band("alpha", 8, 13)), Band("", 0.5, 45)
QUICK = ("--model", "bandpower", "--folds", 2, "--markers", "connectivity")
WHOLE = "taken over whole recordings"


def markers(signals, measures=("coh", "wpli"), channels=None, in_blocks=True):
    channels = channels or ModelChannels(signals[0].montage, False)
    plan = MarkerPlan(("connectivity",), channels, BANDS, PASSBAND, measures, in_blocks=in_blocks)
    return pd.Series(plan.markers([InMemoryRecording(signal, PASSBAND, BANDS, "none") for signal in signals]))


def noise(seconds, seed=0):
    return Signal(np.random.default_rng(seed).standard_normal((8, 128 * seconds)), 128, standard_montage(EIGHT))


def as_of_an_earlier_release(out):
    for names in find_derivatives(out):
        quality = names.quality()
        outputs = {name: checksum for name, checksum in quality.outputs.items() if "_blocks." not in name}
        write_quality(names.path("quality.json"), replace(quality, outputs=outputs))
    remove(out, "*_blocks.*")


def remove(folder, pattern):
    for path in folder.rglob(pattern):
        path.unlink()


def test_an_index_that_short_recordings_lack_is_not_blamed(tmp_path):
    cohort = people(8, duration_s=60)
    cohort = [
        short if short.columns["diagnosis"] == "control" else long
        for short, long in zip(people(8, duration_s=12), cohort, strict=True)
    ]
    audit = table(group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *QUICK), "audit").set_index("check")
    assert audit.status["confound:duration"] == "warn"
    assert "known for only 8 of 16" in audit.detail["confound:drowsiness"]


def norm_of(model):
    return SavedNorm.restored(load_model(model).arrays["norm"]).record


@pytest.mark.parametrize("n_windows", [3, 14, 15, 29, 59, 224, 225, 3600])
def test_blocks_are_equal_and_reach_from_the_first_window_to_the_last(n_windows):
    windows = block_windows(n_windows)
    assert windows.shape[1] == min(n_windows, BLOCK_WINDOWS) and len(windows) <= MOST_BLOCKS
    assert (windows.min(), windows.max()) == (0, n_windows - 1)
    assert len(np.unique(windows)) == min(n_windows, BLOCK_WINDOWS * MOST_BLOCKS)


def test_a_block_is_the_connectivity_of_its_own_stretch(monkeypatch):
    monkeypatch.setattr(spectra, "_BATCH_VALUES", 5 * 256 * 8)
    signal, measures = eeg(EIGHT, duration_s=40).without([Span(15, 25, "BAD")]), ["coh", "imcoh", "plv", "wpli"]
    blocks = block_connectivity(signal, 45, measures, BANDS)
    for block, start_s in enumerate((0, 25)):
        stretch = Signal(signal.data[:, 128 * start_s : 128 * (start_s + 15)], 128, signal.montage)
        for measure, matrices in connectivity(stretch, 45, measures, BANDS)[1].items():
            expected = np.abs(matrices) * (1 - np.eye(8))
            np.testing.assert_allclose(blocks.weights(measure, BANDS)[block], expected, atol=1e-5)


@pytest.mark.parametrize("measure", MEASURE_NAMES)
def test_unconnected_channels_give_the_same_markers_at_any_length(measure):
    def level(seconds, in_blocks):
        found = [markers([noise(seconds, seed)], (measure,), in_blocks=in_blocks) for seed in range(10)]
        return sum(found).filter(like="alpha_all").to_numpy()

    assert level(30, True) == pytest.approx(level(120, True), rel=0.06)
    assert level(30, False) != pytest.approx(level(120, False), rel=0.06)


def test_more_recordings_give_the_same_level():
    one, three = markers([noise(60)]), markers([noise(60, seed) for seed in range(3)])
    assert one.filter(like="_all").to_numpy() == pytest.approx(three.filter(like="_all").to_numpy(), rel=0.08)


@pytest.mark.parametrize("names", [EIGHT, (*EIGHT, "CP3", "CP5")])
def test_coherence_on_other_channels_is_near_that_of_the_mapped_signal(names):
    signal, channels = eeg(duration_s=90), ModelChannels(standard_montage(names), True)
    mapped = channels.signal(InMemoryRecording(signal, PASSBAND, BANDS, "none"))
    exact = markers([mapped], ("coh",))
    assert (markers([signal], ("coh",), channels) - exact).abs().mean() < 0.01
    assert (markers([signal.picked(EIGHT)], ("coh",)) - exact).abs().mean() > 0.02


def test_short_recordings_get_a_note(tmp_path, analysed):
    cohort = [
        replace(person, data=person.data[:, : 128 * 12]) if i < 2 else person for i, person in enumerate(people())
    ]
    out = group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *QUICK)
    assert "2 recordings have less usable signal than one block of 15 s (sub-01" in text_of(out)
    assert table(out, "markers").wpli_alpha_all.notna().all() and "than one block" not in text_of(analysed)


def test_a_pooled_site_gives_blocks_from_either_file_or_nobody_uses_them(tmp_path):
    bids, far = dataset(tmp_path / "bids", duration_s=30), tmp_path / "far"
    assert app(dataset(tmp_path / "north", duration_s=30, seed=1), far, "participant") == 0

    def pooled(name, *unsent):
        sent = copied(far, tmp_path / name)
        for pattern in unsent:
            remove(sent, pattern)
        out = group(bids, tmp_path / "out", *QUICK, "--normative", "--pool", sent, "--analysis", name)
        in_blocks = norm_of(out / "models" / name / "bandpower").in_blocks
        assert in_blocks == (WHOLE not in text_of(out, name))
        return table(out, "markers", name).filter(like="_alpha_all"), in_blocks

    stored, in_blocks = pooled("blocks", "*.edf", "*_relmat.*")
    assert in_blocks and stored.notna().all(axis=None)
    from_signals, in_blocks = pooled("signals", "*_blocks.*")
    assert in_blocks and np.allclose(from_signals, stored, atol=1e-3)
    whole, in_blocks = pooled("neither", "*.edf", "sub-01*_blocks.npz")
    assert not in_blocks and (whole.wpli_alpha_all < stored.wpli_alpha_all).all()
    assert "1 recording of north came with neither" in text_of(tmp_path / "out", "neither")

    group(bids, tmp_path / "out", *QUICK, "--pool", tmp_path / "neither", "--analysis", "later")
    for path in far.rglob("sub-01*_blocks.npz"):
        (tmp_path / "neither" / path.relative_to(far)).write_bytes(path.read_bytes())
    assert WHOLE not in text_of(
        group(bids, tmp_path / "out", *QUICK, "--pool", tmp_path / "neither", "--analysis", "later"), "later"
    )


def test_earlier_derivatives_get_their_blocks_and_analyses_stay_current(bids, analysed, tmp_path, capsys):
    out = copied(analysed, tmp_path / "out")
    as_of_an_earlier_release(out)
    assert app(bids, out, "participant") == 0
    assert len(list(out.rglob("*_blocks.npz"))) == 12 and "out of date" not in capsys.readouterr().err
    assert "out of date" not in text_of(out) and bp.load(out).table("markers") is not None


def test_a_norm_of_release_0_2_keeps_its_deviations(study_0_2):
    model = Path("out/models/main/ensemble")
    assert not norm_of(model).in_blocks
    assert app("bids", "new", "participant", "--apply-model", model, "--participant-label", "01") == 0
    expected = json.loads(Path("expected.json").read_text())["norm"]["sub-01 deviations"]
    found = pd.read_csv(next(Path("new/sub-01").rglob("*_deviations.tsv")), sep="\t").iloc[0]
    names = [name for name in expected if name.startswith("coh")]
    assert names and found[names].tolist() == pytest.approx([float(expected[name]) for name in names], abs=1e-5)


def test_an_earlier_estimator_keeps_whole_recordings():
    stored = {"groups": [], "channels": [], "bands": [], "passband": vars(PASSBAND), "measures": [], "names": []}
    assert not from_json(MarkerSet, stored).in_blocks
