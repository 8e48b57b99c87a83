"""Cohorts whose classes differ only in an artefact, or in who was recorded together."""

import json
import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from benchmarks.planting import ARTEFACTS, EFFECTS
from bids_psyclass.simulate.cohort import write_dataset
from tests.datasets import (
    TEN_TWENTY,
    TWO,
    advice,
    app,
    eeg,
    group,
    metric,
    people,
    said,
    slow,
    status,
    table,
    text_of,
    with_columns,
    write_signal,
    write_table,
)

QUICK = ("--model", "riemann", "--markers", "none", "--repeats", 1)


def cohort_with(root, plant, size=2.0, n_each=20):
    cohort = []
    for place, person in enumerate(people(n_each, duration_s=2, effect=0, channels=TEN_TWENTY)):
        signal, ill = eeg(duration_s=36, seed=place), person.columns["diagnosis"] != "control"
        cohort.append(replace(person, data=plant(signal, np.random.default_rng(place), size * ill)))
    return write_dataset(root / "bids", cohort)


@pytest.mark.parametrize(
    ("artefact", "check", "words"),
    [
        ("Jaw muscle", "muscle_temporal", "temporal muscle activity"),
        slow("Eye movements", "eye_movements", "sideways eye movements"),
        slow("Falling asleep", "drowsiness", "drowsiness"),
        slow("Dead electrode", "interpolated:O1", "a bad electrode at O1"),
    ],
)
def test_an_artefact_is_confounded_and_named(tmp_path, artefact, check, words):
    out = group(cohort_with(tmp_path, ARTEFACTS[artefact]), tmp_path / "out", "--markers", "spectral", "--repeats", 1)
    verdict, headline = said(out)
    assert metric(out, "auc").value > 0.75 and verdict == "confounded" and words in headline
    assert status(out, f"confound:{check}") == "warn" and words in advice(out)
    significant = table(out, "effects").query("site == 'all' and p_corrected < 0.05")
    assert significant.explained_by.fillna("").str.contains(check).mean() > 0.5
    assert re.search(f"could come from [^.]*{words}", text_of(out))
    assert "Index of temporal muscle activity" in next(out.glob("sub-*.html")).read_text()


def test_steady_slowing_is_supported(tmp_path):
    out = group(cohort_with(tmp_path, EFFECTS["Steady slowing"], 1), tmp_path / "slow", "--markers", "spectral")
    verdict, headline = said(out)
    assert verdict == "supported" and "drowsiness" not in headline and "earlier release" not in text_of(out)
    assert "could come from" not in text_of(out)
    assert set(json.loads(next(out.rglob("*_quality.json")).read_text())["artefacts_db"]) >= {"blinks", "drowsiness"}


def test_derivatives_without_the_indices_are_unchecked(tmp_path, monkeypatch):
    monkeypatch.setattr("bids_psyclass.signal.cleaning.steps.artefact_indices", lambda *_: None)
    out = group(write_dataset(tmp_path / "bids", people(20, duration_s=12)), tmp_path / "out", *QUICK)
    assert said(out)[0] == "unchecked"
    assert "muscle, eyes and drowsiness) " in said(out)[1] and "with this release" in advice(out)


def day_cohort(root, day_of):
    """No effect, but each day has its own channel gains."""
    rng, cohort = np.random.default_rng(0), people(24, duration_s=10, effect=0)
    gains, days = rng.lognormal(0, 0.4, (48, 8, 1)), list(map(day_of, range(48)))
    cohort = [
        with_columns(replace(person, data=gains[day] * person.data), family=f"f{day}")
        for person, day in zip(cohort, days, strict=True)
    ]
    bids = write_dataset(root / "bids", cohort)
    return bids, cohort, days


def with_dates(bids, cohort, days):
    for person, day in zip(cohort, days, strict=True):
        name, when = person.participant_id, f"{date(2023, 1, 9) + timedelta(7 * day)}T10:00:00"
        signal = next((bids / name).glob("eeg/*.edf"))
        write_table(bids / name / f"{name}_scans.tsv", ("filename", "acq_time"), (f"eeg/{signal.name}", when))
    return bids


def one_class_a_day(place):
    return 2 * (place // 8) + place % 2


def folds_of_each(out, cohort, days):
    day_of = {person.participant_id: day for person, day in zip(cohort, days, strict=True)}
    return table(out, "predictions").groupby(lambda row: day_of[table(out, "predictions").participant_id[row]]).fold


def test_days_of_one_class_are_found_and_kept_together(tmp_path):
    bids, cohort, days = day_cohort(tmp_path, one_class_a_day)
    assert {person.columns["diagnosis"] for person in cohort[:8:2]} == {TWO[0]}
    assert metric(group(bids, tmp_path / "blind", *QUICK), "auc").value > 0.75
    out = group(with_dates(bids, cohort, days), tmp_path / "out", *QUICK)
    verdict, headline = said(out)
    assert verdict == "chance" and "12 clusters" in headline and status(out, "confound:day") == "warn"
    assert (folds_of_each(out, cohort, days).nunique() == 1).all()


def test_days_of_both_classes_change_nothing(tmp_path):
    out = group(with_dates(*day_cohort(tmp_path, lambda place: place // 4)), tmp_path / "out", *QUICK)
    assert status(out, "confound:day") == "ok" and "clusters" not in said(out)[1]


def test_one_day_for_each_class_is_confounded(tmp_path):
    out = group(with_dates(*day_cohort(tmp_path, lambda place: place % 2)), tmp_path / "out", *QUICK)
    assert said(out)[0] == "confounded" and "too few such days" in text_of(out)


def test_keep_together_makes_families_the_unit(tmp_path, capsys):
    bids, cohort, days = day_cohort(tmp_path, one_class_a_day)
    spectral = ("--model", "riemann", "--markers", "spectral", "--repeats", 1)
    out = group(bids, tmp_path / "out", *spectral, "--analysis", "apart")
    group(bids, out, *spectral, "--keep-together", "family")
    assert (said(out, "apart")[0], said(out)[0]) == ("supported", "chance")
    assert (folds_of_each(out, cohort, days).nunique() == 1).all() and "12 clusters" in text_of(out)
    apart, together = (table(out, "effects", name).query("site == 'all'") for name in ("apart", "main"))
    assert (together.se / apart.se)[apart.marker.str.startswith("abspower")].median() > 1.3
    assert (together.p < 0.05).sum() < (apart.p < 0.05).sum()
    assert app(bids, out, "group", *QUICK, "--keep-together", "diagnosis", "--analysis", "x") != 0
    assert "only 1 cluster" in capsys.readouterr().err


def test_the_eye_state_is_no_confound_of_itself(tmp_path):
    cohort = people(8, duration_s=2, effect=0, channels=TEN_TWENTY)
    bids = write_dataset(tmp_path / "bids", cohort)
    for place, name in enumerate(person.participant_id for person in cohort):
        closed = eeg(seed=place)
        opened = replace(closed, data=closed.data[:, ::-1])
        blinking = ARTEFACTS["Blinks"](opened, np.random.default_rng(place), 1)
        for task, data in (
            ("eyesClosed", EFFECTS["Frontal theta"](closed, np.random.default_rng(place), 2)),
            ("eyesOpen", blinking),
        ):
            write_signal(bids / name / f"eeg/{name}_task-{task}", data, 128, TEN_TWENTY)
    states = ("--task", "eyesClosed", "eyesOpen", "--label-entity", "task", "--eyes", "any")
    out = group(bids, tmp_path / "out", *QUICK, *states)
    assert said(out)[0] == "supported" and not {"confound:eye_state", "confound:blinks"} & set(
        table(out, "audit").check
    )
