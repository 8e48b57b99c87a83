import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from bids_psyclass.statistics.membership import losses, membership_auc


def test_the_auc_is_that_of_a_threshold_on_the_cross_entropy():
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=50)
    seen, unseen = (np.array([rng.dirichlet(1 + gain * np.eye(3)[own]) for own in labels]) for gain in (2, 0))
    expected = roc_auc_score(
        [1] * 50 + [0] * 50, np.log([own[np.arange(50), labels] for own in (seen, unseen)]).ravel()
    )
    value, low, high = membership_auc(losses(seen, labels), losses(unseen, labels), 50)
    assert value == pytest.approx(expected) and 0.5 < low < value < high < 1


def test_probabilities_that_round_to_one_still_reveal_membership():
    seen, unseen = (np.array([[1, wrong]] * 10, np.float32) for wrong in (1e-20, 1e-10))
    assert membership_auc(losses(seen, np.zeros(10, int)), losses(unseen, np.zeros(10, int)), 10)[0] == 1


@pytest.mark.parametrize(("share", "lowest", "highest"), [(1, 0.99, 1), (0.01, 0.99, 1), (0, 0.45, 0.55)])
def test_a_shrunk_model_does_not_hide_the_scores_that_it_has_memorised(share, lowest, highest):
    scores, noise, unseen = np.random.default_rng(0).standard_normal((3, 500))
    seen = share * scores if share else 0.01 * noise
    value, _, _ = membership_auc(losses(seen[:, None], scores), losses(0.01 * unseen[:, None], scores), 500)
    assert lowest <= value <= highest
