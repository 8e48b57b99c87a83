"""Markers, effects, norms and the ways of a consortium, from the command line."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bids_psyclass.cli.main import main
from bids_psyclass.derivatives.summary import SiteSummary
from bids_psyclass.simulate.cohort import Site, write_dataset
from tests.datasets import (
    EIGHT,
    advice,
    app,
    contents,
    copied,
    group,
    metric,
    people,
    planted,
    record,
    report,
    said,
    table,
    text_of,
    with_columns,
    without,
)

ILL, QUICK = ("control", "schizophrenia"), ("--model", "portable")
THETA = "relpower_theta_frontal"


def meta(*folders):
    return main(["--meta", *map(str, folders)])


def effects(out, analysis="main", site="all"):
    return table(out, "effects", analysis).query("site == @site").set_index("marker")


@pytest.fixture(scope="module")
def consortium(tmp_path_factory):
    """Two sites, each with its dataset, its output and its summary."""
    root = tmp_path_factory.mktemp("consortium")
    for seed, name in enumerate(("north", "south")):
        bids = write_dataset(root / name, people(14, ILL, [Site(name, 128, gain_spread=0.3)], 10, seed=seed))
        group(bids, root / f"{name}-out", *QUICK, "--normative", "--export-summary", root / f"{name}-summary")
    return root


def test_a_planted_effect_is_found_and_put_in_words(consortium):
    out = consortium / "north-out"
    theta = effects(out).loc[THETA]
    assert theta.contrast == "schizophrenia vs control" and theta.ci_low > 0.5 and theta.p_corrected < 0.05
    assert re.search("theta.{0,80} is higher in schizophrenia than in control: g = ", text_of(out))
    assert "adjusted for age and sex" in text_of(out) and len(table(out, "markers")) == 28
    assert "is not tested" not in text_of(out) and "are not tested" not in text_of(out)


def test_a_difference_in_age_is_no_effect_of_the_disorder(tmp_path):
    rng, cohort = np.random.default_rng(0), []
    for person in people(20, ILL, duration_s=10):
        old = person.columns["diagnosis"] != "control"
        named = ILL[old == (rng.random() < 0.85)]
        cohort.append(with_columns(person, diagnosis=named, age=30 + 40 * old + rng.integers(3)))
    out = group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *QUICK)
    markers = table(out, "markers").groupby("diagnosis")[THETA]
    assert markers.mean().diff().iloc[1] > markers.std().mean() / 2 and effects(out).ci_low[THETA] < 0
    assert "None of" in text_of(out) and "is higher in" not in text_of(out)


@pytest.mark.slow
def test_every_group_of_markers_and_none(bids, analysed, tmp_path):
    out = group(bids, copied(analysed, tmp_path / "out"), "--markers", "complexity", "microstates", "--overwrite")
    markers = table(out, "markers")
    assert markers.filter(like="coverage").sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-4)
    assert markers.lzc_O1.between(0.1, 1).all() and THETA not in markers
    assert set(table(out, "microstates").channel) == set(EIGHT)
    group(bids, out, "--markers", "none", "--overwrite")
    assert not [*out.glob("group/*_markers.*"), *out.glob("group/*_effects.*"), *out.glob("group/*_microstates.*")]


def test_meta_agrees_with_a_centre_that_pools_the_same_people(consortium, tmp_path):
    assert meta(tmp_path / "meta", consortium / "north-summary", consortium / "south-summary") == 0
    before = contents(consortium / "north-out")
    pooled = group(consortium / "north-out", tmp_path / "centre", "--pool", consortium / "south-out", *QUICK)
    assert metric(pooled, "n_people").value == 56 and contents(consortium / "north-out") == before
    # A marker that few participants of a class have, such as a frontal alpha peak, stays at its site.
    small = table(pooled, "effects").query("site != 'all' and n_fewer < 5")
    for site, withheld in (("all", set(small.marker)), ("north", set(small.marker[small.site == "north"]))):
        ours, theirs = (
            effects(out, site=site)[["n", "effect", "ci_low", "heterogeneity"]] for out in (tmp_path / "meta", pooled)
        )
        assert len(withheld) < len(theirs) / 100
        assert all(ours.n.get(marker, 0) < theirs.n[marker] for marker in withheld)
        ours, theirs = (rows.drop(index=withheld, errors="ignore") for rows in (ours, theirs))
        pd.testing.assert_frame_equal(ours, theirs, atol=1e-4, check_like=True)
    each = [metric(consortium / f"{site}-out", "auc").value for site in ("north", "south")]
    assert min(each) - 1e-6 <= metric(tmp_path / "meta", "auc").value <= max(each) + 1e-6
    supported = all(record(consortium / site)["Verdict"] == "supported" for site in ("north-out", "south-out"))
    assert ("“supported” at every site" in text_of(tmp_path / "meta")) == supported
    assert ("Read those sites' own reports" in text_of(tmp_path / "meta")) != supported
    assert "Each site fitted its own model" in text_of(tmp_path / "meta") and "may only" not in text_of(
        tmp_path / "meta"
    )
    assert all("It has that sign at 2 of 2 sites" in text_of(out) for out in (tmp_path / "meta", pooled))


def test_a_summary_holds_no_id_date_path_or_small_group(tmp_path):
    cohort = people(7, ILL, duration_s=8)
    cohort = [
        with_columns(person, sex="F" if i < 2 else "M", site="tiny" if i >= 10 else "big", date=f"2019-03-{i + 10}")
        for i, person in enumerate(cohort)
    ]
    group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *QUICK, "--export-summary", tmp_path / "sent")
    text = "".join(path.read_text() for path in (tmp_path / "sent").iterdir())
    assert not re.search(f"sub-|2019-|tiny|{tmp_path}", text)
    sent = {path.stem: pd.read_csv(path, sep="\t") for path in (tmp_path / "sent").glob("*.tsv")}
    assert (
        sent["cohort"].n.min() >= 5 and sent["effects"].n_fewer.min() == 5 and "sex" not in set(sent["cohort"].variable)
    )


def test_meta_refuses_what_cannot_be_combined(consortium, tmp_path, capsys):
    north, other = consortium / "north-summary", tmp_path / "other"
    group(consortium / "south", tmp_path / "out", *QUICK, "--l-freq", 1, "--export-summary", other)
    edited = copied(consortium / "south-summary", tmp_path / "edited")
    (edited / "effects.tsv").write_text("marker\n")
    cases = {
        other: "--l-freq was 1",
        north: "same summary",
        edited: "damaged",
        tmp_path / "out": "holds no summary.json",
    }
    for folder, words in cases.items():
        assert meta(tmp_path / "meta", north, folder) and words in capsys.readouterr().err
    assert not (tmp_path / "meta").exists()
    assert app(consortium / "south", tmp_path / "out", "group", "--export-summary", consortium / "north") == 64


def test_patients_deviate_from_the_norm_and_controls_do_not(consortium):
    out = consortium / "north-out"
    deviations = table(out, "deviations").groupby("diagnosis")[THETA].mean()
    assert abs(deviations.control) < 0.5 and deviations.schizophrenia > 1.5
    assert 0.02 < record(out)["Norm"]["beyond"]["control"] < 0.09
    assert "Standard deviations from the controls" in (out / "sub-01.html").read_text()


def test_a_saved_norm_gives_the_same_deviations_and_knows_its_ages_and_sites(consortium, tmp_path):
    cohort = people(3, ILL, [Site("north", 128, gain_spread=0.3)], 10)
    cohort[3], cohort[5] = with_columns(cohort[3], age=90), with_columns(cohort[5], site="east")
    model = consortium / "north-out/models/main/portable"
    assert app(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", "participant", "--apply-model", model) == 0
    own = pd.read_csv(next(tmp_path.glob("out/sub-02/eeg/*_deviations.tsv")), sep="\t")
    assert own[THETA][0] == pytest.approx(table(consortium / "north-out", "deviations")[THETA][1], abs=1e-3)
    said = [
        " ".join(
            json.loads(next(tmp_path.glob(f"out/sub-0{n}/eeg/*_predictions.json")).read_text())["Deviations"][
                "Warnings"
            ]
        )
        for n in (2, 4, 6)
    ]
    assert ["site" in own for own in said] == [False, False, True] and "lies outside the norm's" in said[1]


def test_a_norm_needs_controls_and_goes_with_its_flag(consortium, bids, tmp_path, capsys):
    assert app(bids, tmp_path / "few", "group", "--normative") == 65
    assert "needs 10 controls, and finds 6" in capsys.readouterr().err
    out = group(consortium / "north", copied(consortium / "north-out", tmp_path / "out"), *QUICK, "--overwrite")
    assert not list(out.rglob("*_deviations.*")) and "Deviations" not in (out / "sub-01.html").read_text()


@pytest.mark.slow
def test_aligning_on_controls_does_not_depend_on_the_case_mix(tmp_path):
    sites = [Site(name, 128, gain_spread=0.3) for name in "abc"]
    cohort, kept = people(32, ILL, sites, 6), {"a": (8, 32), "b": (24, 6), "c": (12, 12)}
    cohort = [own for i, own in enumerate(cohort) if i % 64 // 2 < kept[own.columns["site"]][i % 2]]
    bids, out = write_dataset(tmp_path / "bids", cohort), tmp_path / "out"
    for method in ("center", "controls"):
        group(bids, out, *QUICK, "--cv", "site", "--harmonize", method, "--analysis", method, "--markers", "none")
    centred, aligned = (metric(out, "sensitivity", method, "site:a").value for method in ("center", "controls"))
    assert aligned > centred + 0.1
    scored = table(out, "predictions", "controls").groupby(["fold", "diagnosis"]).size().tolist()
    assert scored == [4, 32, 16, 6, 8, 12] and "16 controls are set aside" in text_of(out, "controls")
    assert "--model portable may" not in text_of(out, "controls")


def test_a_model_that_fails_at_unseen_sites_points_to_portable(tmp_path):
    bids = write_dataset(tmp_path / "bids", people(5, ILL, [Site(name, 128) for name in "abc"], 6, effect=0))
    out = group(bids, tmp_path / "out", "--cv", "site", "--model", "bandpower")
    assert "--model portable may" in text_of(out)


def test_a_site_without_ages_does_not_take_the_adjustment_from_the_others(consortium, tmp_path):
    cohort = [without(own, "age") for own in people(10, ILL, [Site("east", 128)], 8, seed=3)]
    assert app(write_dataset(tmp_path / "east", cohort), tmp_path / "east-out", "participant") == 0
    out = group(consortium / "north-out", tmp_path / "centre", "--pool", tmp_path / "east-out", *QUICK)
    assert effects(out, site="north").effect[THETA] == pytest.approx(effects(consortium / "north-out").effect[THETA])
    assert effects(out).n[THETA] == 48 and "effects at east are not adjusted for age" in text_of(out)
    assert "not adjusted for" not in text_of(consortium / "north-out")


def test_meta_knows_the_same_people_in_another_summary(consortium, tmp_path, capsys):
    options = ("--model", "bandpower", "--markers", "spectral", "--export-summary", tmp_path / "again")
    group(consortium / "north", copied(consortium / "north-out", tmp_path / "out"), *options, "--overwrite")
    assert meta(tmp_path / "meta", consortium / "north-summary", tmp_path / "again") == 64
    assert "same participants' effects" in capsys.readouterr().err


def test_meta_joins_a_contrast_in_any_case_and_order_and_keeps_a_lone_sites_interval(consortium, tmp_path):
    south = SiteSummary.read(consortium / "south-summary")
    turned = [
        replace(row, contrast="Control vs Schizophrenia", effect=-row.effect, ci_low=-row.ci_high, ci_high=-row.ci_low)
        for row in south.effects
    ]
    record = replace(south.record, contrasts={"Control vs Schizophrenia": ("age", "sex")})
    replace(south, record=record, effects=turned, metrics=[]).write(tmp_path / "turned")
    assert meta(tmp_path / "a", consortium / "north-summary", tmp_path / "turned") == 0
    assert meta(tmp_path / "b", consortium / "north-summary", consortium / "south-summary") == 0
    pd.testing.assert_frame_equal(table(tmp_path / "a", "effects"), table(tmp_path / "b", "effects"))
    for name in ("auc", "specificity", "balanced_accuracy"):
        assert metric(tmp_path / "a", name).ci_low <= metric(consortium / "north-out", name).ci_low + 1e-5
    assert "Only one site" not in text_of(tmp_path / "a")


def test_a_summary_withholds_a_rare_score_and_a_rare_diagnosis(tmp_path, capsys):
    cohort = [
        with_columns(
            own, attempts={4: 3, 7: 1}.get(i, 0), once=int(i == 4), **({"diagnosis": "huntington"} if i < 2 else {})
        )
        for i, own in enumerate(people(8, ILL, duration_s=8))
    ]
    bids, out, sent = write_dataset(tmp_path / "bids", cohort), tmp_path / "out", tmp_path / "sent"
    group(bids, out, *QUICK, "--export-summary", sent)
    assert (sent / "effects.tsv").exists() and not any("huntington" in path.read_text() for path in sent.iterdir())
    group(bids, out, *QUICK, "--target", "attempts", "--analysis", "rare", "--export-summary", sent)
    assert not (sent / "effects.tsv").exists()
    assert app(bids, out, "group", *QUICK, "--target", "once", "--analysis", "once") == 65
    assert "once hardly varies" in capsys.readouterr().err


def test_a_folder_with_the_training_sites_name_is_not_silently_that_site(consortium, tmp_path, capsys):
    bids = write_dataset(tmp_path / "north", people(1, ILL, [Site("north", 128)], 8, seed=9))
    for title in ("Simulated cohort", "Another clinic"):
        (bids / "dataset_description.json").write_text(json.dumps({"Name": title, "BIDSVersion": "1.9.0"}))
        assert (
            app(bids, tmp_path / title, "participant", "--apply-model", consortium / "north-out/models/main/portable")
            == 0
        )
        assert ("is taken to be that site" in capsys.readouterr().err) == (title == "Another clinic")


@pytest.mark.slow
def test_meta_says_that_a_score_may_only_repeat_the_diagnosis(tmp_path):
    rng = np.random.default_rng(0)
    for seed, name in enumerate(("north", "south")):
        cohort = [
            with_columns(own, BDI=round(20 * (own.columns["diagnosis"] != "control") + rng.normal(8, 2)))
            for own in people(14, ILL, duration_s=10, seed=seed)
        ]
        options = ("--model", "bandpower", "--target", "BDI", "--export-summary", tmp_path / f"{name}-summary")
        out = group(write_dataset(tmp_path / name, cohort), tmp_path / f"{name}-out", *options)
        assert "may only reflect the diagnosis" in said(out)[1] and "answer doubtful" in report(out)
        assert "--classes NAME" in advice(out) and "--apply-model" not in advice(out)
    assert meta(tmp_path / "meta", tmp_path / "north-summary", tmp_path / "south-summary") == 0
    assert "the model may only reflect the diagnosis" in text_of(tmp_path / "meta")


@pytest.mark.slow
def test_meta_knows_a_model_that_was_only_applied(consortium, tmp_path):
    for here, there in (("north", "south"), ("south", "north")):
        options = ("--apply-model", consortium / f"{there}-out", "--export-summary", tmp_path / here)
        group(consortium / here, tmp_path / f"{here}-out", *options)
    assert meta(tmp_path / "meta", tmp_path / "north", tmp_path / "south") == 0
    text = text_of(tmp_path / "meta")
    assert "a saved model was applied unchanged" in text and "its own model" not in text and "carries over" not in text


def test_meta_says_that_only_some_sites_were_adjusted(consortium, tmp_path):
    cohort = [without(person, "age") for person in people(8, ILL, duration_s=10, seed=7)]
    group(write_dataset(tmp_path / "east", cohort), tmp_path / "out", *QUICK, "--export-summary", tmp_path / "sent")
    assert meta(tmp_path / "meta", consortium / "north-summary", tmp_path / "sent") == 0
    text = text_of(tmp_path / "meta")
    assert "age (at some sites)" in text and "sex (at some" not in text and "no adjustment" not in text
    assert "A new site can expect" not in text


def test_a_dose_is_set_against_the_markers_among_the_patients(tmp_path):
    cohort = []
    for place, person in enumerate(people(30, ILL, duration_s=10, effect=0)):
        dose = place // 2 % 3 * 200 if place % 2 else "n/a"
        data = planted(
            place, list(range(4)), 20, 1 + (dose or 0) / 50 if place % 2 else 1, channels=EIGHT, duration_s=10
        )
        cohort.append(with_columns(replace(person, data=data.data), dose=dose))
    out = group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *QUICK, "--covariates", "dose")
    rows = table(out, "patienteffects").query("marker == 'abspower_beta_all' and site == 'all'").set_index("contrast")
    assert rows.n.to_dict() == {"dose": 30, "patients without dose vs control": 40}
    assert rows.p_corrected["dose"] < 0.01 and rows.p["patients without dose vs control"] > 0.05
    assert said(out)[0] == "confounded" and "What only patients have" in text_of(out)
    assert "patients who have no dose" in text_of(out)
