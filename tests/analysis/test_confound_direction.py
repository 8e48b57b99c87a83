"""The audit says which way a confound goes, and only where it has a way."""

import numpy as np
import pytest

from benchmarks.analyses import simulated_data
from bids_psyclass.analysis.confounds import audit_confounds
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.splits import make_folds
from bids_psyclass.report.checks import check_in_words
from bids_psyclass.settings.options import Evaluation

LABELS = np.repeat([0, 1], 100)
NOISE = np.random.default_rng(0).standard_normal(len(LABELS))


def audited(covariate, sites=None):
    data = simulated_data(LABELS, sites=sites, covariates=[covariate])
    checks = audit_confounds(data, make_folds(LABELS, data.sites, Evaluation()), None)[0]
    return check_in_words(next(check for check in checks if check.finding.name == covariate.name), data)


@pytest.mark.parametrize(
    ("name", "values", "ending"),
    [
        ("age", NOISE + LABELS, "It tends to be higher in b than in a."),
        ("age", NOISE - LABELS, "It tends to be higher in a than in b."),
        ("date", NOISE + LABELS, "It tends to be later in b than in a."),
    ],
)
def test_a_shift_has_a_direction(name, values, ending):
    assert audited(Covariate(name, name, values)).endswith(ending)


def test_a_wider_spread_or_no_difference_has_none():
    wider = audited(Covariate("age", "age", np.r_[NOISE[:100], 5 * NOISE[:50], -5 * NOISE[:50]]))
    assert "alone predicts" in wider and "tends" not in wider
    assert "tends" not in audited(Covariate("age", "age", NOISE))


def test_only_the_categories_of_sex_are_named():
    cells = np.where(NOISE + 2 * LABELS > 1, "F", "M").tolist()
    assert audited(Covariate.of_categories("sex", "sex", cells)).endswith("The share of M is higher in a than in b.")
    other = audited(Covariate.of_categories("physician", "physician", cells))
    assert "alone predicts" in other and "higher" not in other


def test_the_direction_is_that_within_sites():
    old = np.where(LABELS == 1, np.arange(200) % 4 > 0, np.arange(200) % 4 == 0)
    ages = 20 * old - 2 * LABELS + NOISE
    assert ages[LABELS == 1].mean() > ages[LABELS == 0].mean()
    assert audited(Covariate("age", "age", ages), np.where(old, "old", "young")).endswith("higher in a than in b.")
