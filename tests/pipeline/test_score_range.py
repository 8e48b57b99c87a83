"""Predicted scores and their intervals stay in the range that the score can take."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bids_psyclass.models.storage import load_model
from bids_psyclass.simulate.cohort import write_dataset
from bids_psyclass.statistics.intervals import INDEPENDENT
from bids_psyclass.statistics.regression import RegressionScorer, ScoreCalibration
from bids_psyclass.statistics.score_range import UNLIMITED, ScoreRange
from tests.datasets import EIGHT, app, group, metric, people, planted, table, text_of, with_columns

QUICK = ("--model", "bandpower", "--markers", "none")
ENDS = ["predicted", "low", "high"]


@pytest.fixture
def skewed(tmp_path):
    """Theta rises with `even`. PHQ is 0 in most, and one participant has by far the lowest `change`."""
    cohort = []
    for i, person in enumerate(people(18, duration_s=1)):
        data = planted(i, [0, 1], 6, 3 * np.exp(i / 15), channels=EIGHT, duration_s=8).data
        columns = {"PHQ": max(0, i - 22) * 2, "even": i, "change": i or -1}
        cohort.append(with_columns(replace(person, data=data), **columns))
    return write_dataset(tmp_path / "clinic", cohort)


def declare(bids, **columns):
    (bids / "participants.json").write_text(json.dumps(columns))


@pytest.mark.parametrize(
    ("declared", "scores", "expected"),
    [
        (UNLIMITED, range(5, 40), (0, None)),
        (UNLIMITED, range(-5, 40), (None, None)),
        (UNLIMITED, [*range(10, 30), *[30] * 8], (0, 30)),
        (UNLIMITED, [*[7] * 8, *range(8, 30)], (7, None)),
        (UNLIMITED, [*range(100), 100, 100, 100], (0, None)),
        (UNLIMITED, [4] * 9, (0, None)),
        (ScoreRange(-10, 63), [*[0] * 8, *range(20), *[20] * 8], (-10, 63)),
        (ScoreRange(maximum=27), range(20), (0, 27)),
        (ScoreRange(maximum=-1), range(20), (None, -1)),
    ],
)
def test_limits_are_declared_or_inferred(declared, scores, expected):
    assert declared.completed(np.array(scores, float)) == ScoreRange(*expected)


def test_limited_intervals_keep_their_coverage_but_not_among_high_scores():
    rng = np.random.default_rng(0)
    severity = rng.normal(size=6000)
    scores, raw = np.clip(8 * (severity - 0.25), 0, 27), (2 + 3 * (severity + rng.normal(0, 0.7, 6000)))[:, None]
    fitted = ScoreCalibration.fit(raw[:3000], scores[:3000], np.empty((3000, 0)), 0.9, ScoreRange(0, 27))
    ends, predicted = fitted.sets(raw[3000:]), fitted.calibrated(raw[3000:])
    found = {item.name: item for item in RegressionScorer(scores[3000:], predicted.T, INDEPENDENT).of_sets(ends[None])}
    high = scores[3000:] > np.quantile(scores[3000:], 0.75)
    held = (ends[:, 0] <= scores[3000:]) & (scores[3000:] <= ends[:, 1])
    assert ends.min() == predicted.min() == 0 and found["coverage"].value == pytest.approx(0.9, abs=0.02)
    assert found["coverage_high"].low < found["coverage_high"].value == pytest.approx(held[high].mean())
    assert found["coverage_high"].high < 0.85 < found["coverage_low"].low


def test_a_mostly_zero_score_in_the_folds_the_report_and_the_saved_model(skewed, tmp_path):
    out = group(skewed, tmp_path / "out", *QUICK, "--target", "PHQ")
    assert table(out, "predictions")[ENDS].min().tolist() == [0, 0, pytest.approx(5, abs=5)]
    high = metric(out, "coverage_high")
    assert high.ci_low <= high.value <= high.ci_high and f"the intervals contained {high.value:.0%} (95% CI" in text_of(
        out
    )
    model = out / "models/main/bandpower"
    assert app(skewed, out, "participant", "--apply-model", model, "--participant-label", "01") == 0
    assert pd.read_csv(next(out.glob("sub-01/eeg/*_predictions.tsv")), sep="\t").low.item() == 0


def test_a_test_score_sets_no_limit(skewed, tmp_path):
    out = group(skewed, tmp_path / "out", *QUICK, "--target", "change")
    rows = table(out, "predictions")
    its_fold = rows.fold == rows.fold[rows.observed < 0].item()
    assert rows.low[its_fold].min() == 0 > rows.low[~its_fold].min()
    assert "skewed" not in text_of(out) and "coverage_high" not in set(table(out, "metrics").metric)


def test_the_sidecar_sets_the_limits_and_travels_with_the_folder(skewed, tmp_path):
    declare(skewed, even={"Minimum": 0, "Maximum": 35})
    out = group(skewed, tmp_path / "out", *QUICK, "--target", "even")
    assert table(out, "predictions").high.max() == 35 and "beyond its sidecar" not in text_of(out)
    centre = group(out, tmp_path / "centre", *QUICK, "--target", "even")
    assert load_model(centre / "models/main/bandpower").record.calibrator.limits == ScoreRange(0, 35)

    declare(skewed, even={"Minimum": "n/a", "Maximum": "34"})
    assert table(group(skewed, out, *QUICK, "--target", "even"), "predictions").high.max() == 34
    assert "beyond its sidecar's Minimum or Maximum (35 of sub-36)" in text_of(out)
    declare(skewed, even={"Minimum": 35, "Maximum": 0})
    assert "both are ignored" in text_of(group(skewed, out, *QUICK, "--target", "even"))


def test_a_model_of_release_0_2_has_no_limits(study_0_2):
    model = Path("out/models/score/bandpower")
    assert load_model(model).record.calibrator.limits == UNLIMITED
    assert app("bids", "new", "participant", "--apply-model", model, "--participant-label", "01", "12") == 0
    for name, expected in json.loads(Path("expected.json").read_text())["score"].items():
        found = pd.read_csv(next(Path("new", name.split()[0]).rglob("*_predictions.tsv")), sep="\t").iloc[0]
        numbers = [float(expected[column].replace("n/a", "nan")) for column in ENDS]
        assert found[ENDS].tolist() == pytest.approx(numbers, rel=1e-6, nan_ok=True)
