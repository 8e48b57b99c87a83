"""The audit says which way a confound goes, and only where it has a way."""

import numpy as np
import pytest
from scipy.stats import mannwhitneyu, norm

from benchmarks.analyses import simulated_data
from bids_psyclass.analysis.confounds import audit_confounds
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.splits import make_folds
from bids_psyclass.report.checks import check_in_words
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.statistics.association import van_elteren_z

LABELS = np.repeat([0, 1], 100)
NOISE = np.random.default_rng(0).standard_normal(len(LABELS))


def audited(covariate, sites=None, labels=LABELS, participants=None):
    data = simulated_data(labels, participants, sites, [covariate])
    checks = audit_confounds(data, make_folds(labels, data.sites, Evaluation(), participants=participants), None)[0]
    return check_in_words(next(check for check in checks if check.finding.name == covariate.name), data)


@pytest.mark.parametrize(
    ("name", "values", "ending"),
    [
        ("age", NOISE + LABELS, "Its values tend to be higher in b than in a."),
        ("age", NOISE - LABELS, "Its values tend to be higher in a than in b."),
        ("interpolated:C3", 1.0 * (NOISE + 2 * LABELS > 1), "It is more common in b than in a."),
        ("update", NOISE + LABELS, "higher in b than in a."),
        ("column:birth_date", NOISE + LABELS, "Its values tend to be later in b than in a."),
    ],
)
def test_a_shift_has_a_direction(name, values, ending):
    assert audited(Covariate(name, name, values)).endswith(ending)


def test_a_wider_spread_or_no_difference_has_none():
    wider = audited(Covariate("age", "age", np.r_[NOISE[:100], 5 * NOISE[:50], -5 * NOISE[:50]]))
    assert "alone predicts" in wider and "tend" not in wider
    assert "tend" not in audited(Covariate("age", "age", NOISE))


def test_only_the_categories_of_sex_are_named():
    cells = np.where(NOISE + 2 * LABELS > 1, "F", "M").tolist()
    assert audited(Covariate.of_categories("sex", "sex", cells)).endswith(
        "The share of males is higher in a than in b."
    )
    other = audited(Covariate.of_categories("physician", "physician", cells))
    assert "alone predicts" in other and "higher" not in other


def test_the_direction_is_that_within_sites():
    old = np.where(LABELS == 1, np.arange(200) % 4 > 0, np.arange(200) % 4 == 0)
    ages = 20 * old - 2 * LABELS + NOISE
    assert ages[LABELS == 1].mean() > ages[LABELS == 0].mean()
    assert audited(Covariate("age", "age", ages), np.where(old, "old", "young")).endswith("higher in a than in b.")


def test_many_sites_are_each_compared_within_themselves():
    sites = np.repeat([f"site {n}" for n in range(40)], 20)
    labels = np.tile(np.r_[[0] * 4, [1] * 16, [0] * 16, [1] * 4], 20)

    def sex(*males):
        cells = [cell for n, m in zip((4, 16, 16, 4), males, strict=True) for cell in "M" * m + "F" * (n - m)]
        return Covariate.of_categories("sex", "sex", cells * 20)

    assert audited(sex(4, 13, 3, 0), sites, labels).endswith("The share of males is higher in a than in b.")
    assert "alone predicts the label:" not in audited(sex(3, 12, 4, 1), sites, labels)


def test_a_participant_counts_by_the_mean_of_their_sessions():
    ages = NOISE / 2 + LABELS * np.tile([1, -2], 100)
    for values in (ages, ages.reshape(-1, 2)[:, ::-1].ravel()):
        assert audited(Covariate("age", "age", values), participants=np.arange(200) // 2).endswith("in a than in b.")


def test_there_is_no_direction_with_many_missing_values_or_for_states():
    missing = audited(Covariate("age", "age", np.where(LABELS * (NOISE > -0.5), np.nan, NOISE)))
    paired = audited(Covariate("age", "age", NOISE + LABELS), participants=np.arange(200) % 100)
    assert all("alone predicts" in text and "tend" not in text for text in (missing, paired))


def test_only_classes_that_share_a_site_are_compared():
    labels, sites = np.repeat([0, 1, 0, 2], 50), np.repeat(["north", "south"], 100)
    ages = NOISE + np.repeat([22, 27, 66, 65], 50)
    assert audited(Covariate("age", "age", ages), sites, labels).endswith("higher in b than in a.")


def test_at_one_site_van_elterens_test_is_the_rank_sum_test():
    values = np.round(NOISE + 0.3 * LABELS)
    z = van_elteren_z(values, LABELS == 1, LABELS == 0, np.full(200, ""))
    expected = mannwhitneyu(values[100:], values[:100], use_continuity=False, alternative="greater").pvalue
    assert norm.sf(z) == pytest.approx(expected)
