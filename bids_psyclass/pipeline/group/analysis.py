"""One group analysis, step by step."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from bids_psyclass.bands import Band
from bids_psyclass.cohort.channels import Channels
from bids_psyclass.cohort.covariates import audited_covariates
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.derivatives.analysis import Analysis
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.derivatives.storage import remove_drafts, write_files
from bids_psyclass.evaluation.audit import Check, check_amplitude, check_duplicates
from bids_psyclass.evaluation.confounds import Finding, audit_confounds
from bids_psyclass.evaluation.splits import HOLDOUT, plain_folds
from bids_psyclass.execution.cache import open_work
from bids_psyclass.explain.saliency import SALIENCY_METHODS, saliency_rows
from bids_psyclass.explain.summaries import Summary
from bids_psyclass.models.base import Setup
from bids_psyclass.pipeline.group import features, tables
from bids_psyclass.pipeline.group import refits as probes
from bids_psyclass.pipeline.group.datasets import Source
from bids_psyclass.pipeline.group.facts import note_guesses, note_limits, report_facts
from bids_psyclass.pipeline.group.folds import Outcome, run_trial
from bids_psyclass.pipeline.group.preparation import set_up
from bids_psyclass.pipeline.group.saving import cohort_arrays, model_folder_files
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.pipeline.run import Run
from bids_psyclass.pipeline.settling import analysis_record
from bids_psyclass.report.group import group_report
from bids_psyclass.report.wording import headline
from bids_psyclass.signal.measures.spectra import mean_cross_spectrum
from bids_psyclass.statistics.metrics import Metric

Tables = dict[str, list[tables.Row]]


def analyse(run: Run, analysis: Analysis, key: str, sources: Sequence[Source], entries: Sequence[Entry]) -> None:
    with open_work(analysis, key, run.workers) as work:
        study = set_up(run, work, sources, entries)
        summarise = partial(_summary, study.channels, run.settings.bands, study.trials[0].setup)
        summaries = list(study.for_each_person(summarise, "Spectra"))
        kept = {} if all(trial.frozen for trial in study.trials) else cohort_arrays(study, summaries)
        outcomes = [run_trial(study, trial, kept) for trial in study.trials]
        metrics = {outcome.trial.name: _metrics(study, outcome) for outcome in outcomes}
        findings, checks = _audit(study, outcomes[0])
        rows = _tables(study, outcomes, metrics, checks)
        rows |= tables.summary_rows(study.cohort, summaries, study.channels.montage.names, run.settings.bands)

        files, statmaps = _source_maps(study, analysis)
        files |= _table_files(study, analysis, rows)
        for outcome in outcomes:
            saved = model_folder_files(study, outcome, metrics[outcome.trial.name], checks) if outcome.final else {}
            files |= {f"{analysis.model_folder(outcome.trial.name)}/{name}": content for name, content in saved.items()}
        note_limits(study, outcomes)
        note_guesses(study)
        _publish(analysis, files, report_facts(study, outcomes, findings, checks) | {"Key": key, "Statmaps": statmaps})


def _summary(channels: Channels, bands: Sequence[Band], setup: Setup, recordings: Sequence[Derivative]) -> Summary:
    return Summary.of(
        mean_cross_spectrum([channels.cross_spectrum(recording) for recording in recordings]), bands, setup
    )


def _metrics(study: Study, outcome: Outcome) -> list[Metric]:
    metrics = tables.metrics_of(study.cohort, outcome)
    if study.run.settings.evaluation.permutations:
        metrics.append(Metric("permutation_p", probes.permutation_test(study, outcome)))
    return metrics


def _audit(study: Study, outcome: Outcome) -> tuple[list[Finding], list[Check]]:
    cohort, evaluation = study.cohort, study.run.settings.evaluation
    covariates = audited_covariates(cohort, study.columns)
    covariates += [item for item in study.confounds if item.name.lower() not in {other.name for other in covariates}]
    study.note(*(covariate.note for covariate in covariates))
    folds = [fold for fold in study.folds if fold.name != HOLDOUT]
    # A site that is left out cannot be recognised, and a saved model has no folds, so these get plain ones.
    if evaluation.cv == "site" or not len(folds[0].train):
        folds = plain_folds(cohort.labels, cohort.sites, evaluation)
    findings, skipping = audit_confounds(covariates, cohort, folds, outcome.scorer, outcome.predictions.people)
    return findings, [
        *study.checks,
        *check_duplicates(cohort),
        check_amplitude(cohort),
        *(finding.check() for finding in findings),
        skipping,
    ]


def _tables(
    study: Study, outcomes: Sequence[Outcome], metrics: Mapping[str, list[Metric]], checks: Sequence[Check]
) -> Tables:
    cohort, evaluation = study.cohort, study.run.settings.evaluation

    def saliency(outcome: Outcome) -> Iterable[tables.Row]:
        explained = {method: outcome.joined(method) for method in SALIENCY_METHODS}
        labels, channels = outcome.joined("explained_labels"), study.channels.montage.names
        return saliency_rows(outcome.trial.name, explained, labels, cohort.classes, channels, study.bands)

    networks = [outcome for outcome in outcomes if outcome.trial.is_network]
    return {
        "predictions": [row for outcome in outcomes for row in tables.prediction_rows(cohort, outcome)],
        "metrics": [
            (name, item.scope, item.name, item.value, item.low, item.high)
            for name, own in metrics.items()
            for item in own
        ],
        "saliency": [row for outcome in outcomes for row in saliency(outcome)],
        "audit": [(check.name, "warn" if check.warns else "ok", check.value, check.detail) for check in checks],
        "quality": list(tables.quality_rows(cohort)),
        "comparison": list(tables.comparison_rows(outcomes)),
        "loss": [row for outcome in networks for row in tables.loss_rows(outcome)],
        "attention": [row for outcome in networks for row in tables.attention_rows(cohort, outcome)],
        "embedding": [row for outcome in networks for row in features.embedding_rows(study, outcome)],
        "correlation": list(features.correlation_rows(study, outcomes)),
        "leakage": list(probes.leakage_rows(study, outcomes)) if evaluation.leakage_check else [],
        "ablation": [row for outcome in outcomes for row in probes.ablation_rows(study, outcome)],
    }


def _source_maps(study: Study, analysis: Analysis) -> tuple[dict[str, bytes], list[dict[str, str]]]:
    if not study.run.settings.measures.source_maps:
        return {}, []
    from bids_psyclass.pipeline.participant.source_maps import group_maps

    return group_maps(study, analysis)


def _table_files(study: Study, analysis: Analysis, rows: Tables) -> dict[str, bytes]:
    """The quality table names every recording as a source, and the others name it."""
    own = [
        entry.names.uri("quality.json")
        for entry in (*study.cohort.entries, *study.cohort.omitted)
        if entry.dataset == study.sources[0].name
    ]
    files: dict[str, bytes] = {}
    for table, content in rows.items():
        sources = (
            sorted(own)
            if table == "quality"
            else ["bids::participants.tsv", f"bids::{analysis.relative('quality.tsv')}"]
        )
        files |= (
            analysis.table_files(table, content, sources, analysis_record(study.run.settings), study.cohort.classes)
            if content
            else {}
        )
    return files


def _publish(analysis: Analysis, files: Mapping[str, bytes], record: dict[str, Any]) -> None:
    """The report is made from the written tables, and the record comes last."""
    for folder in {(analysis.root / name).parent for name in files}:
        remove_drafts(folder)
    outputs = write_files(analysis.root, files)
    analysis.remove_others(files)
    record["Headline"] = headline(record, analysis.rows("metrics"))
    outputs |= write_files(analysis.root, {analysis.relative("report.html"): group_report(analysis, record).encode()})
    analysis.write_record(record | {"Outputs": outputs})
