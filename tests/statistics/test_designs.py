import numpy as np
import pytest

from benchmarks.designs import DESIGNS, rates
from bids_psyclass.execution.workers import Workers
from bids_psyclass.statistics.intervals import INDEPENDENT
from bids_psyclass.statistics.metrics import Scorer
from bids_psyclass.statistics.retest import icc, retest_metrics
from bids_psyclass.statistics.significance import shuffled


def test_the_icc_is_that_of_shrout_and_fleiss_example():
    ratings = np.array([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]])
    found = icc((ratings - ratings.mean()).reshape(-1, 1), np.repeat(np.arange(6), 4))
    assert found == pytest.approx((0.17, -0.13, 0.72), abs=0.005)


def test_a_folds_own_level_is_no_reliability():
    folds, rng = np.repeat(np.arange(5), 40), np.random.default_rng(0)
    found = retest_metrics((3 * folds + rng.standard_normal(200))[:, None], np.arange(200) // 2, folds)
    assert abs(found[1].value) < 0.2


def test_permutations_stay_within_people_and_trade_whole_ones():
    persons, labels = np.array([0, 0, 1, 1, 2, 3]), np.array([1.0, 2, 3, 4, 5, 6])
    found = {tuple(shuffled(labels, np.zeros(6, int), 0, number, persons)) for number in range(300)}
    assert len(found) == 16 and {frozenset(own[:2]) for own in found} == {frozenset((1, 2)), frozenset((3, 4))}


def test_a_person_who_is_scored_twice_alike_narrows_no_interval():
    labels, right = np.arange(80) % 2, np.arange(80) // 2 % 4 > 0
    probabilities = np.eye(2)[np.where(right, labels, 1 - labels)][None]
    twice = Scorer(labels, probabilities, INDEPENDENT, np.arange(80) // 2).overall(1)[1]
    once = Scorer(labels, probabilities, INDEPENDENT).among(np.arange(80) < 40).overall(1)[1]
    assert (twice.low, twice.high) == pytest.approx((once.low, once.high), abs=0.005)


@pytest.mark.parametrize("name", ["30 participants in 2 states", "60 scores"])
@pytest.mark.slow
def test_tests_hold_their_rates_and_have_power(name):
    null, real = rates(DESIGNS[f"{name}, nothing"], 20, Workers(1)), rates(DESIGNS[f"{name}, an effect"], 8, Workers(1))
    assert max(null["supported"], null["p <= 0.05"]) <= 0.15 and min(real["supported"], real["p <= 0.05"]) >= 0.75
    assert min(value for key, value in null.items() if "covered" in key) >= 0.85
