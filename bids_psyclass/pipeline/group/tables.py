"""The rows of the group's tables, from finished results. `derivatives.tables` declares them."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from bids_psyclass.analysis.assessment import Assessment
from bids_psyclass.analysis.candidates import Outputs
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.analysis.summaries import Summary
from bids_psyclass.cohort.units import Cohort, Unit
from bids_psyclass.derivatives.tables import (
    AddedValueRow,
    AttentionRow,
    AuditRow,
    ComparisonRow,
    ConfusionRow,
    DecisionRow,
    GradCamRow,
    GroupSaliencyRow,
    LossRow,
    MetricRow,
    PredictionRow,
    QualityRow,
    ScoreRow,
    Tables,
)
from bids_psyclass.explain.saliency import SALIENCY_METHODS, bands_of, class_means
from bids_psyclass.pipeline.group.class_means import (
    band_power_rows,
    coherence_rows,
    connectivity_mean_rows,
    spectrum_rows,
)
from bids_psyclass.pipeline.group.description import cohort_rows
from bids_psyclass.pipeline.group.features import correlation_rows, embedding_rows
from bids_psyclass.pipeline.group.markers import Findings
from bids_psyclass.pipeline.group.refits import ablation_rows, leakage_rows
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.signal.regions import regions
from bids_psyclass.statistics.clinical import THRESHOLDS, net_benefit
from bids_psyclass.statistics.intervals import Mean, holm


def tabulate(
    study: Study,
    summaries: Sequence[Summary],
    results: Sequence[ModelResults],
    assessment: Assessment,
    findings: Findings,
) -> tuple[Tables, list[str]]:
    networks = [own for own in results if own.candidate.is_network]
    by_class = {name: [summaries[i] for i in places.tolist()] for name, places in study.target.members().items()}
    embedding, embedding_notes = embedding_rows(study, networks)
    correlation, correlation_notes = correlation_rows(study, results)
    leakage = list(leakage_rows(study, results))
    ablation, ablation_notes = ablation_rows(study, results)
    tables = Tables(
        predictions=[row for own in results for row in _predictions(study, own)],
        metrics=[
            MetricRow(model, metric.scope, metric.name, metric.value, metric.low, metric.high)
            for model, metrics in assessment.metrics.items()
            for metric in metrics
        ],
        saliency=[row for own in results for row in _saliency(study, own)],
        audit=[AuditRow(check.name, check.status, check.value, check.detail) for check in assessment.checks],
        quality=list(_quality(study.cohort)),
        spectra=[row for name, members in by_class.items() for row in spectrum_rows(name, members)],
        bandpower=[row for name, members in by_class.items() for row in band_power_rows(study, name, members)],
        connectivity=[row for name, members in by_class.items() for row in coherence_rows(study, name, members)],
        loss=[row for own in networks for row in _losses(own)],
        comparison=list(_comparisons(study, results)),
        leakage=leakage,
        ablation=ablation,
        correlation=correlation,
        embedding=embedding,
        attention=[row for own in networks for row in _attention(own)],
        addedvalue=[row for name in assessment.comparisons for row in _added_value(study, name, assessment)],
        cohort=list(cohort_rows(study)),
        sessions=[row for own in results for row in _sessions(study, own)],
        effects=findings.effects,
        microstates=findings.microstates,
        decision=[row for own in results for row in _decision_curve(study, own)],
        confusion=[row for own in results if not study.target.is_score for row in _confusion(own)],
        gradcam=[row for own in networks for row in _gradcam(own)],
        connectivitymeans=list(connectivity_mean_rows(study)),
    )
    return tables, [*embedding_notes, *correlation_notes, *ablation_notes]


def _predictions(study: Study, results: ModelResults) -> Iterator[PredictionRow | ScoreRow]:
    for fold, result in zip(results.folds, results.by_fold, strict=True):
        yield from _scored(study, results.name, fold, [study.cohort.units[i] for i in fold.test], result.scores)


def _sessions(study: Study, results: ModelResults) -> Iterator[PredictionRow | ScoreRow]:
    parts = study.cohort.sessions()
    for fold, places, scores in results.by_session():
        yield from _scored(study, results.name, fold, [parts[i][1] for i in places], scores)


def _scored(
    study: Study, model: str, fold: Fold, units: Sequence[Unit], scores: Outputs
) -> Iterator[PredictionRow | ScoreRow]:
    answers = [] if study.target.is_score else scores.answers(study.target.classes)
    for place, unit in enumerate(units):
        who = unit.participant_id, unit.dataset, unit.person, unit.site, model, fold.repeat, fold.name
        session, task = unit.entity("session"), unit.entity("task")
        if unit.score is None:
            yield PredictionRow(*who, unit.diagnosis, **vars(answers[place]), session=session, task=task)
        else:
            predicted, low, high = map(float, (*scores.calibrated[place], *scores.sets[place]))
            yield ScoreRow(*who, unit.entries[0].diagnosis or "n/a", session, task, unit.score, predicted, low, high)


def _saliency(study: Study, results: ModelResults) -> Iterator[GroupSaliencyRow]:
    channels = study.channels.montage.names
    for method in (method for method in SALIENCY_METHODS if method in results.explanations.by_method):
        bands = bands_of(method, study.bands)
        for name, own in results.stability(method).items():
            for at in np.ndindex(own.mean.shape):
                value, low, high, agreement = (float(part[at]) for part in (own.mean, own.low, own.high, own.agreement))
                stable = None if np.isnan(value) else str(bool(own.stable[at])).lower()
                yield GroupSaliencyRow(
                    results.name, method, name, channels[at[0]], bands[at[1]].name, value, low, high, agreement, stable
                )


def _added_value(study: Study, model: str, assessment: Assessment) -> Iterator[AddedValueRow]:
    comparison = assessment.comparisons[model]
    for metric, (base, gain) in study.target.gains(comparison.with_eeg, comparison.covariates_only).items():
        low, high = _interval(study, gain)
        yield AddedValueRow(
            model, metric, base, base + gain.value, gain.value, low, high, assessment.evidence[model].added_p
        )


def _decision_curve(study: Study, results: ModelResults) -> Iterator[DecisionRow]:
    if study.evaluation.prevalence and (screening := study.target.screening(results.scorer)):
        for row in np.transpose([THRESHOLDS, *net_benefit(screening, study.evaluation.prevalence)]).tolist():
            yield DecisionRow(results.name, *row)


def _comparisons(study: Study, results: Sequence[ModelResults]) -> Iterator[ComparisonRow]:
    pairs, metric = list(combinations(results if study.target.varies else (), 2)), study.target.main_metrics[0]
    differences = [study.target.gains(first.scorer, second.scorer)[metric][1] for first, second in pairs]
    for (first, second), mean, corrected in zip(pairs, differences, holm([own.p for own in differences]), strict=True):
        yield ComparisonRow(first.name, second.name, metric, mean.value, *_interval(study, mean), mean.p, corrected)


def _interval(study: Study, difference: Mean) -> tuple[float, float]:
    return difference.interval() if study.target.is_score else difference.interval(-1, 1)






def _confusion(results: ModelResults) -> Iterator[ConfusionRow]:
    scorer, classes = results.scorer, results.target.classes
    shares = {"person": np.eye(len(classes))[scorer.predicted]}
    if results.candidate.is_network:
        shares["window"] = results.predictions.window_shares
    for unit, own in shares.items():
        for name, mean in class_means(own.mean(axis=0), scorer.labels, classes):
            yield from (ConfusionRow(results.name, unit, name, *pair) for pair in zip(classes, mean, strict=True))


def _losses(results: ModelResults) -> Iterator[LossRow]:
    for fold, result in zip(results.folds, results.by_fold, strict=True):
        for epoch, (training, validation) in enumerate(result.losses, 1):
            yield LossRow(results.name, fold.repeat, fold.name, epoch, training, validation)


def _quality(cohort: Cohort) -> Iterator[QualityRow]:
    for entry in sorted([*cohort.entries, *cohort.omitted], key=lambda entry: (entry.dataset, entry.quality.file)):
        quality = entry.quality
        yield QualityRow(
            participant_id=entry.participant_id,
            file=quality.file,
            status="skipped" if entry.omitted else "used",
            reason=entry.omitted,
            dataset=entry.dataset,
            diagnosis=entry.diagnosis,
            interpolated=" ".join(quality.interpolated),
            date=quality.date,
            original_sfreq_hz=quality.original_sfreq_hz,
            original_channel_count=quality.original_channel_count,
            duration_s=quality.duration_s,
            usable_s=quality.usable_s,
            eye_state=quality.eye_state,
            amplitude_uv=quality.amplitude_uv,
            mains_power_db=quality.mains_power_db,
            muscle_power_db=quality.muscle_power_db,
            rejected_share=quality.rejected_share,
        )
