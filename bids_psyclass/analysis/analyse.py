"""One group analysis, from top to bottom."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from bids_psyclass.analysis.assessment import Assessment, assess
from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.cross_validation import cross_validate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.dependence import allow_for_days
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.patient_covariates import set_apart
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.analysis.summaries import Summary, summarise
from bids_psyclass.execution.runner import Runner
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.statistics.findings import Evidence


@dataclass(frozen=True)
class Analysis:
    """What every analysis has. The optional results in `results/` are computed from these fields."""

    data: Data
    folds: Sequence[Fold]
    models: Sequence[ModelResults]  #: the first gives the headline
    summaries: Sequence[Summary]  #: one for each observation, if there is EEG
    assessment: Assessment

    @property
    def evidence(self) -> Evidence:
        return next(iter(self.assessment.evidence.values()))


def prepared(data: Data, fixed_confounds: bool = False) -> Data:
    """Allow for the study's design, before models are set on the data and folds are drawn."""
    return set_apart(allow_for_days(data), fixed_confounds)


def analyse(
    data: Data,
    candidates: Sequence[Candidate],
    folds: Sequence[Fold],
    settings: Evaluation,
    runner: Runner,
    final_fit: bool = False,
) -> Analysis:
    """Cross-validate every model on the same folds, and judge how far that can be believed."""
    summaries = []
    if eeg := data.eeg:
        step = partial(summarise, eeg.channels, eeg.bands, candidates[0].setup if candidates else None)
        summaries = list(runner.map(step, eeg.recordings, "Spectra"))
    models = [cross_validate(data, candidate, folds, settings, runner, final_fit) for candidate in candidates]
    return Analysis(data, folds, models, summaries, assess(data, folds, models, summaries, settings, runner))
