"""The multiverse analysis and the learning curve."""

import re
from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import bids_psyclass
from benchmarks.planting import ARTEFACTS
from benchmarks.robustness import flags_of, joint_p_values
from bids_psyclass.analysis.primary import DEFAULT_PRIMARY
from bids_psyclass.pipeline.group import multiverse, recleaning
from bids_psyclass.signal.cleaning import ica
from bids_psyclass.simulate.cohort import Site, write_dataset
from tests.datasets import (
    app,
    contents,
    dataset,
    group,
    metric,
    people,
    said,
    table,
    text_of,
    validator_errors,
    with_columns,
)
from tests.pipeline.test_artefacts import cohort_with

QUICK = ("--model", "bandpower", "--folds", 3, "--markers", "spectral")


def grid(folder, **choices):
    path = folder / "grid.toml"
    path.write_text("[robustness]\n" + "".join(f"{name} = {values!r}\n" for name, values in choices.items()))
    return "--config", path


def first_screen(out):
    return text_of(out).split("How far to believe it")[0]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A true effect, in recordings of unequal lengths, under the default grid."""
    root = tmp_path_factory.mktemp("multiverse")
    cohort = people(12, ("control", "schizophrenia"), duration_s=20, effect=4)
    cohort = [replace(person, data=person.data[:, : 128 * (16 + place % 5)]) for place, person in enumerate(cohort)]
    bids = write_dataset(root / "bids", cohort)
    return bids, group(bids, root / "out", "--model", "bandpower", "--folds", 3, "--robustness")


@pytest.mark.slow
def test_a_true_effect_holds_across_the_default_grid(study):
    out = study[1]
    rows, summary = table(out, "robustness"), table(out, "robustnesssummary")
    assert rows.variant.nunique() == 64 and rows.reason.isna().all() and set(rows.max_duration) == {"all", "15"}
    model, theta = summary.iloc[0], summary.query("marker == 'relpower_theta_all'").iloc[0]
    assert model.n_agreeing >= 58 and theta.n_agreeing == 64 and max(model.joint_p, theta.joint_p) < 0.01
    assert model.main == metric(out).value == pytest.approx(rows.value[0]) and model.highest >= model.main
    assert "Over 64 variants of the analysis, the balanced accuracy of bandpower" in first_screen(out)
    assert "--reference average or C3" in text_of(out) and "lack up to" not in text_of(out)
    assert len(list(out.glob("sub-01/eeg/*_quality.json"))) == 1 and not (out / ".cache").exists()
    assert validator_errors(out) == [] and list(out.glob("group/figures/*specification*.pdf"))


@pytest.mark.parametrize("variant", [23, 64])
@pytest.mark.slow
def test_a_variant_equals_the_plain_run_with_its_settings(study, tmp_path, variant):
    rows = table(study[1], "robustness").query("variant == @variant")
    flags = flags_of(rows.astype(str).iloc[0])
    out = group(study[0], tmp_path / "out", "--model", "bandpower", "--folds", 3, *flags)
    figures = ["ci_low", "ci_high"]
    assert list(rows.iloc[0][["value", *figures]]) == pytest.approx(list(metric(out)[["value", *figures]]))
    alone = table(out, "effects").set_index("marker").loc[rows.marker[1:], ["effect", *figures, "p_family"]]
    # Theta dominates these patients' spectra, and leaves nearly none of them an alpha peak.
    assert set(alone.index) == set(DEFAULT_PRIMARY) - {"alphapeak_all"}
    assert re.search("1 primary marker is not tested, [^.]*alpha peak", text_of(study[1]))
    assert rows[1:][["value", *figures, "p"]].to_numpy() == pytest.approx(alone.to_numpy(), abs=1e-5)
    assert set(rows.verdict) == {said(out)[0]} and "variants" not in text_of(out)
    assert ("Only the first 15 clean seconds" in text_of(out)) == ("--max-duration" in flags)


@pytest.mark.slow
def test_the_choice_that_removes_an_artefact_is_named(tmp_path):
    choices = grid(tmp_path, h_freq=[45, 15], reject=["auto", "none"])
    out = group(cohort_with(tmp_path, ARTEFACTS["Jaw muscle"]), tmp_path / "out", *QUICK, *choices)
    by_band = table(out, "robustness").dropna(subset="model").groupby("h_freq").verdict.agg(set)
    assert by_band.to_dict() == {45: {"confounded"}, 15: {"chance"}}
    assert "2 agree with the main result, and the low-pass filter matters most" in first_screen(out)


def test_what_cannot_run_is_listed_and_each_file_is_decomposed_once(bids, tmp_path, monkeypatch):
    calls = []
    for module, name in ((ica, "independent_components"), (recleaning, "open_recording")):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=original, **k: calls.append(f.__name__) or f(*a, **k))
    choices = grid(tmp_path, ica=["eog"], reject=["auto", 1], reference=["average", "Cz"], band=["all", "60-70"])
    out = group(bids, tmp_path / "out", *QUICK, *choices)
    assert calls.count("independent_components") == calls.count("open_recording") <= 13
    reasons = table(out, "robustness").drop_duplicates("variant").reason
    assert (
        reasons.isna().sum(),
        reasons.str.contains("--band must be").sum(),
        reasons.str.contains("too short").sum(),
    ) == (2, 4, 2)
    assert "Over the 2 of 8 variants that could run" in first_screen(out) and "4 variants could not run" in text_of(out)


def test_a_site_without_signals_takes_part_where_it_can(bids, tmp_path):
    far = dataset(tmp_path / "far", seed=1, sites=[Site("far", 128)])
    assert app(far, tmp_path / "sent", "participant") == 0
    for path in (tmp_path / "sent").rglob("*.edf"):
        path.unlink()
    choices = grid(tmp_path, reference=["average", "Cz"], reject=["auto", "none"])
    out = group(bids, tmp_path / "out", "--model", "none", "--pool", tmp_path / "sent", *choices)
    rows = table(out, "robustness").drop_duplicates("variant")
    assert rows.n_lost.tolist() == [0, 12, 0, 12] and rows.value.notna().all()
    assert rows.agrees.isna().tolist() == rows.lost_sites.notna().tolist() == [False, True, False, True]
    assert "2 variants lack everyone from far, most often for this reason: its raw data" in text_of(out)
    assert "the 2 of 4 variants that could run at every site" in first_screen(out)
    assert "reject" not in set(table(out, "robustnesssummary").choice)


def test_one_variant_of_a_few_families_has_the_main_p_values(tmp_path):
    cohort = [with_columns(person, family=f"f{place % 4}") for place, person in enumerate(people(8))]
    families = write_dataset(tmp_path / "bids", cohort)
    options = ("--model", "none", "--markers", "spectral", "--keep-together", "family")
    out = group(families, tmp_path / "out", *options, *grid(tmp_path, reference=["average"]))
    rows = table(out, "robustness")
    assert list(rows.p) == list(table(out, "effects").set_index("marker").p_family[rows.marker])
    assert "In 1 variant of the analysis" in first_screen(out) and "which agrees" in first_screen(out)


@pytest.mark.slow
def test_it_resumes_and_gives_the_same_files_on_a_cluster(bids, tmp_path, monkeypatch, capsys):
    options = (*QUICK, *grid(tmp_path, reject=["auto", "none"]))

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(multiverse, "scored_variants", interrupt)
        assert app(bids, tmp_path / "out", "group", *options) == 130
    assert "The 2 variants will take about" in capsys.readouterr().err
    out = group(bids, tmp_path / "out", *options)
    assert "Cleaning in" not in capsys.readouterr().err
    assert contents(out) == contents(group(bids, tmp_path / "dask", *options, "--cluster", "local", "--nprocs", 2))


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"icaa": ["eog"]}, "Did you mean ica"),
        ({"ica": "eog"}, "must be a list"),
        ({"ica": ["best"]}, "must be one of"),
        ({"reject": list(range(50, 70)), "h_freq": list(range(30, 43))}, "260 variants, and the limit is 256"),
    ],
)
def test_a_wrong_grid_is_refused_at_once(bids, tmp_path, capsys, choices, words):
    assert app(bids, tmp_path / "out", "group", *grid(tmp_path, **choices)) == 64
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_joint_tests_hold_their_level_and_have_power():
    null, found = (
        (np.array([joint_p_values(seed, d) for seed in range(n)]) < 0.05).mean(axis=0) for d, n in ((0, 30), (2.5, 5))
    )
    assert (null < 0.17).all() and found[0] >= 0.8


@pytest.mark.parametrize(
    ("effect", "outlook"), [(1.5, "still rising"), (12, "flat at these sizes"), (0, "leaves open")]
)
@pytest.mark.slow
def test_a_learning_curve_says_only_what_it_shows(tmp_path, effect, outlook):
    n = {1.5: 1000, 12: 200, 0: 40}[effect]
    rng, y = np.random.default_rng(0), np.arange(n) % 2
    features = rng.standard_normal((n, 400)) + y[:, None] * effect * 1.5 / 20
    result = bids_psyclass.evaluate(LogisticRegression(C=0.001), features, y, learning_curve=True)
    rows = result.table("learningcurve")
    assert (
        rows.n_train.iloc[-1] == 0.8 * n and rows.n_train.is_monotonic_increasing and (rows.ci_low < rows.ci_high).all()
    )
    assert outlook in result.save_report(tmp_path / "report.html").read_text()


def test_a_learning_curve_of_a_score_ends_at_the_main_result(tmp_path):
    cohort = [
        with_columns(person, BDI=place % 7 + 9 * (place % 2)) for place, person in enumerate(people(15, duration_s=8))
    ]
    out = group(
        write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *QUICK, "--target", "BDI", "--learning-curve"
    )
    last = table(out, "learningcurve").iloc[-1]
    assert (last.n_train, last.value) == (20, metric(out, "r2").value) and "nested samples of" in text_of(out)
