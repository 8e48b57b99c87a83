"""One variant of a multiverse analysis: the headline model and the primary markers under other choices."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from bids_psyclass.analysis.analyse import Analysis
from bids_psyclass.analysis.artefacts import default_model_in
from bids_psyclass.analysis.assessment import assess, judge
from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.covariates import Covariate, design_matrix
from bids_psyclass.analysis.cross_validation import scored_again
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.examples import store_examples
from bids_psyclass.analysis.marker_verdict import with_marker_verdict
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.patient_covariates import set_apart
from bids_psyclass.analysis.questions import main_question, without_held_out
from bids_psyclass.analysis.results.effects import effects_of
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.arrays import BoolArray, FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import ALL_SITES, About
from bids_psyclass.errors import DataError, PsyclassError
from bids_psyclass.execution.runner import Runner
from bids_psyclass.grouping import grouped
from bids_psyclass.models.base import Model
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.statistics.added_value import log_scores
from bids_psyclass.statistics.weights import lacks_a_class


@dataclass(frozen=True)
class VariantRow:
    variant: int = column("The variant's number")
    reference: str = column("Its --reference")
    ica: str = column("Its --ica")
    reject: str = column("Its --reject")
    l_freq: str = column("Its --l-freq")
    h_freq: str = column("Its --h-freq")
    max_duration: str = column("Its --max-duration, or all")
    band: str = column("Its --band, or all")
    confounds: str = column("Its --confounds, or none")
    model: str | None = column(About.MODEL, None)
    metric: str | None = column(About.METRIC, None)
    marker: str | None = column("The primary marker, whose value is Hedges' g", None)
    contrast: str | None = column("The marker's contrast", None)
    value: float | None = column("The result", None)
    ci_low: float | None = column(About.LOW, None)
    ci_high: float | None = column(About.HIGH, None)
    p: float | None = column("For a model, against chance; for a marker, corrected over the primary family", None)
    verdict: str | None = column("The variant's verdict", None)
    n_lost: int | None = column("Participants of the main analysis whom the variant lacks", None)
    lost_sites: str | None = column("Sites that it lacks altogether. Such a variant is in no summary or curve.", None)
    agrees: str | None = column(
        "true if a model has the main verdict, or a marker the main significance and sign", None
    )
    reason: str | None = column("Why the variant could not run, or most often why it lacks a participant", None)


@dataclass(frozen=True)
class Variant:
    """The choices that come after cleaning."""

    row: VariantRow
    band: Band
    confounds: Sequence[Covariate]


@dataclass(frozen=True, eq=False)
class Multiverse:
    """All variants' rows, and their means for the joint tests. NaN is what no variant has."""

    rows: list[VariantRow]
    markers: FloatArray  #: standardised; shape (n_rows, n_primary)
    outputs: FloatArray  #: log scores; shape (n_rows, n_outputs)


def scored_variants(
    data: Data,
    folds: Sequence[Fold],
    headline: Candidate | None,
    primary: Mapping[str, FloatArray],
    variants: Sequence[Variant],
    settings: Evaluation,
) -> Iterator[tuple[list[VariantRow], FloatArray | None]]:
    """Score the variants that share one cleaning, and yield each one's rows and its model's outputs.

    An observation without recordings is taken out of the folds, which otherwise stay as they are.
    """
    assert data.eeg
    kept, runner = np.array(list(map(bool, data.eeg.recordings))), Runner(quiet=True)
    values = np.transpose(list(primary.values())).reshape(len(kept), len(primary))
    for alike in grouped(variants, lambda variant: variant.row.confounds).values():
        adjusted = set_apart(replace(data, covariates=replace(data.covariates, confounds=alike[0].confounds)), False)
        audit, used = assess(adjusted, folds, [], [], settings, runner), without_held_out(data, folds) & kept
        question, in_band = main_question(adjusted, values, used), None
        effects = effects_of([question], list(primary), primary, settings.random_seed, audit.differing)
        for variant in alike:
            row = replace(variant.row, n_lost=len(set(data.target.participants) - set(data.target.participants[kept])))
            rows, outputs = [], None
            if headline:
                try:
                    seen = replace(adjusted, eeg=replace(data.eeg, model_band=variant.band))
                    model = _cross_validated(seen, folds, headline, settings, runner)
                except PsyclassError as error:
                    yield [replace(row, reason=str(error))], None
                    continue
                in_band = in_band or cache(partial(default_model_in, seen, model, runner))
                evidence = judge(seen, model, audit, in_band)[0]
                metric = next(item for item in model.overall if item.name == data.target.main_metrics[0])
                figures: dict[str, Any] = {"value": metric.value, "ci_low": metric.low, "ci_high": metric.high}
                rows.append(replace(row, model=model.name, metric=metric.name, p=evidence.chance_p, **figures))
                outputs = np.full((len(kept), data.target.n_outputs), np.nan)
                outputs[model.predictions.rows] = log_scores(model.predictions.adjusted)
            else:
                alone = Analysis(adjusted, folds, [], [], audit)
                evidence = with_marker_verdict(alone, {"effects": effects}, bool(settings.primary)).evidence
            for effect in (effect for effect in effects.effects if effect.site == ALL_SITES):
                figures = {"value": effect.effect, "ci_low": effect.ci_low, "ci_high": effect.ci_high}
                rows.append(replace(row, marker=effect.marker, contrast=effect.contrast, p=effect.p_family, **figures))
            nothing = replace(row, reason=row.reason or "no effect can be estimated")
            yield [replace(own, verdict=evidence.verdict) for own in rows] or [nothing], outputs


def _cross_validated(
    data: Data, folds: Sequence[Fold], like: Candidate, settings: Evaluation, runner: Runner
) -> ModelResults:
    eeg = data.eeg
    assert eeg
    whole = Band("all", max(1.0, eeg.passband.low), eeg.passband.high)
    setup = replace(like.setup, montage=eeg.channels.montage, band=whole, whole=None).within(eeg.model_band)
    untrained = like.kind(setup)
    assert isinstance(untrained, Model)
    store = store_examples(runner, untrained, eeg.channels, eeg.recordings, "")
    confounds = design_matrix(data.covariates.confounds, len(data.sites))
    candidate = replace(like, setup=setup, store=store, confounds=confounds, sessions=None)
    return scored_again(candidate, data.target, _among(folds, store.counts > 0, data), settings, runner, "")


def _among(folds: Sequence[Fold], kept: BoolArray, data: Data) -> list[Fold]:
    folds = [replace(fold, train=fold.train[kept[fold.train]], test=fold.test[kept[fold.test]]) for fold in folds]
    folds = [fold for fold in folds if len(fold.test) and not fold.held_out]
    if not folds or any(len(fold.train) < 4 or lacks_a_class(data.target.labels, fold.train) for fold in folds):
        raise DataError("too few participants remain to train on")
    return folds
