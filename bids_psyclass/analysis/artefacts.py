"""Whether a model relies mostly on artefacts.

An index measures its artefact with error, so a model that reads the artefact better still adds to it. The added-value
test alone would endorse that model.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.confounds import ConfoundCheck
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.cross_validation import score_fold
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.examples import store_examples
from bids_psyclass.analysis.model_results import FoldResult, ModelResults
from bids_psyclass.analysis.reliance import RelianceCheck
from bids_psyclass.analysis.verdict import adds_p
from bids_psyclass.bands import Band
from bids_psyclass.errors import NoInputError
from bids_psyclass.execution.runner import Runner
from bids_psyclass.models.base import Setup
from bids_psyclass.models.classical.ensemble import Ensemble
from bids_psyclass.statistics.findings import ALPHA, Artefacts

#: Eye activity lies mostly below the first frequency, and muscle activity above the second.
CLEAN_HZ = 4.0, 15.0
_WORDS = {"muscle": "muscle activity", "eyes": "eye activity"}
#: An artefact is suspected if its index goes with the label at this level, before correction.
_SUSPECT_P = 0.01
#: Shares of the model's AUC above 0.5: the least that must remain without an artefact, and the most that one may give.
_LEAST_LEFT, _MOST_ALONE = 0.5, 0.8


def artefacts_relied_on(
    data: Data,
    model: ModelResults,
    rivals: Sequence[Covariate],
    confounds: Sequence[ConfoundCheck],
    reliance: Sequence[RelianceCheck],
    in_band: Callable[[Band], ModelResults | None],
) -> list[Artefacts]:
    """Test each kind of artefact that goes with the label, or lies where the model's evidence does.

    Muscle and eye activity have their own frequencies, so most of the result must remain without those. Any other
    artefact must not predict the label nearly as well as the model does.
    """
    kinds, found = {item.name: item.artefact for item in data.covariates.audited}, []
    suspects = [check.finding for check in confounds if kinds[check.finding.name] and check.uncorrected_p < _SUSPECT_P]
    suspects.sort(key=lambda finding: -(finding.auc or 0))
    separable = _WORDS.keys() if data.eeg and model.candidate.learns else ()
    for finding in (finding for finding in suspects if kinds[finding.name] not in separable and finding.auc):
        mostly = finding.alike is not None and (finding.auc or 0) - 0.5 >= _MOST_ALONE * (model.class_auc - 0.5)
        found.append(Artefacts((finding.wording,), mostly, model.class_auc, alone_auc=finding.auc))
    named = {kind: [finding.wording for finding in suspects if kinds[finding.name] == kind] for kind in separable}
    for check in reliance:
        if check.warns and check.artefact in named and check.artefact in kinds.values():
            named[check.artefact] = named[check.artefact] or [_WORDS[check.artefact]]
    if not data.eeg or not any(named.values()):
        return found
    seen = data.eeg.model_band
    low = max(seen.low, CLEAN_HZ[0]) if named["eyes"] else seen.low
    high = min(seen.high, CLEAN_HZ[1]) if named["muscle"] else seen.high
    if (low, high) == (seen.low, seen.high):
        return found
    wordings = tuple(wording for words in named.values() for wording in words)
    if high - low < 1 or (without := in_band(Band("clean", low, high))) is None:
        return [*found, Artefacts(wordings, True, model.class_auc)]
    p = adds_p(without, [item for item in rivals if item.artefact not in separable])
    mostly = p >= ALPHA or without.class_auc - 0.5 < _LEAST_LEFT * (model.class_auc - 0.5)
    return [*found, Artefacts(wordings, mostly, model.class_auc, None, (low, high), without.class_auc, p)]


def default_model_in(data: Data, like: ModelResults, runner: Runner, band: Band) -> ModelResults | None:
    """Cross-validate the default model on one band of whole recordings, in another model's folds."""
    eeg = data.eeg
    assert eeg
    usual, title = like.candidate.setup, f"the default model at {band.low:g}–{band.high:g} Hz"
    setup = Setup(usual.montage, usual.sfreq, band, usual.n_outputs, {"segments": 1}, usual.harmonize)
    try:
        store = store_examples(runner, Ensemble(setup), eeg.channels, eeg.recordings, title)
    except NoInputError:
        return None
    candidate, labels = Candidate.on(data, title, Ensemble, setup, store), data.target.labels
    folds = [fold for fold in like.folds if fold.repeat == 1 and not fold.held_out]
    # Calibration matters to an AUC only where it adjusts for confounds.
    coverage = 0.9 if candidate.confounds.shape[1] else None
    tasks = [partial(score_fold, candidate, fold, labels[fold.train], coverage, None) for fold in folds]
    by_fold = runner.do(tasks, FoldResult, f"Folds of {title}")
    store.discard()
    return ModelResults(candidate, data.target, folds, by_fold, replace(like.dependence, splits=1))
