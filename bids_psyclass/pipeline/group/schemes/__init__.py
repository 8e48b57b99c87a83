"""The ways to score models on a cohort. The group level asks its `Scheme` wherever they differ.

Only the checks of the tables in `datasets.py` do without it, so that a run with nothing to do loads no statistics.
"""

from bids_psyclass.pipeline.group.schemes.base import Scheme
from bids_psyclass.pipeline.group.schemes.local import LocalAlignment
from bids_psyclass.pipeline.group.schemes.new_models import CrossValidation
from bids_psyclass.pipeline.group.schemes.saved_model import FineTuning, Validation
from bids_psyclass.pipeline.run import Run


def scheme_of(run: Run) -> Scheme:
    if run.saved is None:
        return CrossValidation(run.settings, run.code)
    if run.aligns:
        return LocalAlignment(run.settings, run.saved)
    return (FineTuning if run.settings.reuse.fine_tune else Validation)(run.settings, run.saved)
