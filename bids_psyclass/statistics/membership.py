"""Membership inference by a loss threshold (Yeom et al. 2018): is a model's loss lower on those it learned from?"""

import numpy as np

from bids_psyclass.arrays import FloatArray, LabelArray, are_scores
from bids_psyclass.statistics.intervals import auc_interval
from bids_psyclass.statistics.metrics import auc


def losses(outputs: FloatArray, labels: LabelArray) -> FloatArray:
    """Compute each participant's losses from outputs of shape (n, n_outputs); shape (n, n_losses).

    For classes it is the probability of the wrong ones. That ranks as the cross-entropy does, and does not round to
    zero. For a score it is the squared error, and also that of standardised values: a strongly shrunk model
    can put its training participants in the right order while its errors hardly fall.
    """
    if not are_scores(labels):
        return np.where(np.arange(outputs.shape[1]) == labels[:, None], 0, outputs).sum(axis=1, keepdims=True)
    predicted = outputs[:, 0]
    return np.column_stack([predicted - labels, _standardised(predicted) - _standardised(labels)]) ** 2


def _standardised(values: FloatArray) -> FloatArray:
    return (values - values.mean()) / (values.std() or 1)


def membership_auc(members: FloatArray, others: FloatArray, n_participants: int) -> tuple[float, float, float]:
    """Compute the AUC of the most revealing loss, with the ends of its 95% confidence interval.

    `members` and `others` are the `losses` of the same participants, in sample and out of fold. The interval treats
    them as two independent samples.
    """
    is_member = np.arange(len(members) + len(others)) < len(members)
    value = max(auc(is_member, -loss) for loss in np.concatenate([members, others]).T)
    return value, *auc_interval(value, n_participants, n_participants, 1.0)
