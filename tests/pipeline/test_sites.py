import shutil
from dataclasses import replace

import pytest

from bids_psyclass.signal.montage import TEN_TWENTY, standard_positions
from bids_psyclass.simulate.cohort import Site, write_dataset
from tests.datasets import (
    app,
    copied,
    dataset,
    group,
    metric,
    people,
    report,
    table,
    warnings_of,
    with_columns,
    write_table,
)

UNLIKE = [Site(name, sfreq, gain_spread=0.5) for name, sfreq in (("a", 128), ("b", 200), ("c", 250))]


@pytest.mark.slow
def test_harmonising_helps_at_an_unseen_site(tmp_path):
    bids, out = dataset(tmp_path / "bids", sites=UNLIKE, duration_s=12), tmp_path / "out"
    for method in ("auto", "none"):
        group(bids, out, "--cv", "site", "--model", "riemann", "--harmonize", method, "--analysis", method)
    assert metric(out, analysis="auto").value > max(0.75, metric(out, analysis="none").value)
    assert set(table(out, "predictions", "auto").fold) == {"a", "b", "c"} and "had to be centred" in report(out, "auto")
    assert metric(out, "n_people", "auto", "site:b").value == 12
    group(
        bids,
        out,
        "--harmonize",
        "combat",
        "--model",
        "bandpower",
        "muchfnet",
        "--max-epochs",
        1,
        "--folds",
        2,
        "--embedding",
        "pca",
    )
    assert metric(out).value > 0.7 and "ComBat" in report(out)


@pytest.mark.parametrize("exceptions", [0, 2])
def test_where_only_the_site_carries_the_label_no_effect_is_claimed(tmp_path, capsys, exceptions):
    cohort = people(9, sites=UNLIKE[:2], effect=0, duration_s=10)
    cohort = [
        with_columns(person, diagnosis=("HC", "MDD")[(i >= 18) != (i % 18 < exceptions)])
        for i, person in enumerate(cohort)
    ]
    bids = write_dataset(tmp_path / "bids", cohort)
    out = group(bids, tmp_path / "out", "--model", "riemann")
    assert metric(out).value > 0.75 and "confound:site" in warnings_of(out)
    assert "cannot be read as an effect of the disorder: it may come from the site" in report(out)
    if not exceptions:
        assert table(out, "metrics").query("scope == 'site:a' and metric == 'auc'").value.isna().all()
        assert app(bids, out, "group", "--cv", "site", "--analysis", "x") == 65
        assert "at one site only" in capsys.readouterr().err


@pytest.mark.slow
def test_a_site_of_one_person_gives_no_nan(tmp_path):
    cohort = people(duration_s=8)
    out = group(
        write_dataset(tmp_path / "bids", [with_columns(cohort[0], site="lone"), *cohort[1:]]),
        tmp_path / "out",
        "--harmonize",
        "combat",
    )
    assert table(out, "predictions").p_control.between(0, 1).all()


@pytest.mark.slow
def test_pooling_needs_only_the_other_sites_cross_spectra(bids, tmp_path, capsys):
    dense = list(
        dict.fromkeys(
            [
                name
                for name in standard_positions()
                if name[-1] in "z1256" and "h" not in name and name not in TEN_TWENTY
            ]
        )
    )
    spelled = {"control": "Healthy", "depression": "DEPRESSION"}
    cohort = [
        replace(person, columns={"Group": spelled[person.columns["diagnosis"]]})
        for person in people(channels=dense, seed=1)
    ]
    other = tmp_path / "shared"
    assert app(write_dataset(tmp_path / "far", cohort), other, "participant") == 0
    shutil.rmtree(tmp_path / "far")
    for path in other.rglob("*.edf"):
        path.unlink()
    next(other.glob("sub-01/eeg/*_csd.npz")).write_text("damaged")
    before = copied(other, tmp_path / "before")

    out = group(bids, tmp_path / "out", "--pool", other)
    predictions = table(out, "predictions")
    assert predictions.groupby("dataset").person.nunique().to_dict() == {"clinic": 12, "far": 11}
    assert set(predictions.diagnosis) == {"control", "depression"} and metric(out).value > 0.75
    assert table(out, "saliency").channel.nunique() == 8 and "missing or damaged" in report(out)
    assert sorted(path.name for path in other.rglob("*")) == sorted(path.name for path in before.rglob("*"))

    assert app(bids, out, "group", "--pool", other, "--model", "mcrnn", "--analysis", "x") == 65
    assert app(bids, tmp_path / "new", "group", "--pool", other, "--l-freq", 1) == 64
    errors = capsys.readouterr().err
    assert "needs the cleaned signals" in errors and "--l-freq was 0.5, now 1" in errors


def test_pooled_sites_follow_the_filter_and_their_own_labels_file(bids, tmp_path):
    far, rows = (
        dataset(tmp_path / "far", n_each=2, seed=1),
        [(f"sub-0{n}", ("HC", "new  name")[n % 2]) for n in range(1, 5)],
    )
    shutil.copy(far / "sub-01/eeg/sub-01_task-rest_eeg.edf", far / "sub-01/eeg/sub-01_task-rest_run-2_eeg.edf")
    assert (
        app(
            far, tmp_path / "shared", "participant", "--labels", write_table(tmp_path / "l.tsv", ("id", "group"), *rows)
        )
        == 0
    )
    (tmp_path / "filter.json").write_text('{"run": null}')
    options = ("--pool", tmp_path / "shared", "--bids-filter-file", tmp_path / "filter.json", "--model", "bandpower")
    assert app(bids, tmp_path / "out", "group", *options, "--label-column", "diagnosi") == 65
    quality = table(group(bids, tmp_path / "out", *options), "quality").query("dataset == 'far'")
    assert quality.status.tolist() == ["used", "skipped", "used", "used", "used"] and set(quality.diagnosis) == {
        "control",
        "new name",
    }


def test_an_unseen_site_of_controls_is_not_centred(tmp_path):
    sites = [Site(name, 128) for name in "abc"]
    cohort = people(12, sites=sites, duration_s=10, effect=3)
    cohort = [own for own in cohort if own.columns["site"] != "c" or own.columns["diagnosis"] == "control"]
    options = ("--cv", "site", "--model", "bandpower", "--markers", "none")
    out = group(write_dataset(tmp_path / "bids", cohort), tmp_path / "out", *options)
    assert (table(out, "predictions").query("site == 'c'").predicted == "control").mean() > 0.8
    assert "only one class is not centred" in report(out) and "at 2 of these 3 sites" in report(out)
