"""An analysis's record, and the writing of all its files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bids_psyclass.analysis.assessment import Assessment
from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.splits import HOLDOUT
from bids_psyclass.analysis.target import ScoreTarget
from bids_psyclass.cohort.exclusions import IN_REVIEW
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord, ModelFacts, StatMap
from bids_psyclass.derivatives.output import SOFTWARE
from bids_psyclass.derivatives.storage import checksums, record_bytes
from bids_psyclass.derivatives.tables import Tables
from bids_psyclass.errors import listing
from bids_psyclass.pipeline.group.description import flow_of_people
from bids_psyclass.pipeline.group.notes import Notes
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.pipeline.settling import analysis_settings, preprocessing_record
from bids_psyclass.records import to_json
from bids_psyclass.report.figures import with_figure_files
from bids_psyclass.report.group import group_report
from bids_psyclass.report.wording import headline
from bids_psyclass.statistics.intervals import repeated


def describe(
    study: Study,
    results: Sequence[ModelResults],
    assessment: Assessment,
    notes: Notes,
    statmaps: Sequence[StatMap],
    valid: bool,
    key: str,
) -> AnalysisRecord:
    """All but the headline and the checksums, which follow from the written files."""
    run, target, first = study.run, study.target, results[0]
    wordings = {name: {own.labels.wording.get(name, "") for own in study.datasets} - {""} for name in target.classes}
    return AnalysisRecord(
        software=SOFTWARE,
        settings=analysis_settings(run.settings),
        preprocessing=preprocessing_record(run.settings),
        title=run.output.source_title,
        datasets=tuple(dataset.name for dataset in study.datasets),
        simulated=run.output.simulated or any(own.pooled and own.pooled.output.simulated for own in study.datasets),
        classes=target.classes,
        class_wording={name: listing(sorted(own)) for name, own in wordings.items() if own},
        classes_present=tuple(target.classes[label] for label in np.unique(target.groups[first.predictions.units])),
        positive_class=target.positive,
        models=tuple(map(_facts, study.candidates)),
        band=str(first.candidate.setup.band),
        folds=sum(fold.repeat == 1 and fold.name != HOLDOUT for fold in study.folds),
        harmonization=tuple(sorted(first.harmonizations))
        if first.candidate.learns and len(set(study.cohort.sites)) > 1
        else (),
        positions=study.channels.montage.rounded(),
        calibrated=all(fold.inner for own in results if own.candidate.learns for fold in own.by_fold),
        valid=valid,
        confounds=tuple(finding for finding in assessment.findings if finding.auc is not None),
        warnings=assessment.warnings,
        notes=notes.texts,
        key=key,
        statmaps=tuple(statmaps),
        verdict=assessment.evidence[first.name].verdict,
        evidence=assessment.evidence[first.name],
        left_out=flow_of_people(study),
        uncentred_sites=tuple(sorted({site for result in first.by_fold for site in result.uncentred})),
        adjusted_for=tuple(covariate.name for covariate in study.adjusted_for),
        target=target.column if isinstance(target, ScoreTarget) else None,
        centre=study.own_dataset is None,
        within_people=repeated(target.persons),
        held_out=len({person for fold in study.folds if fold.name == HOLDOUT for person in target.persons[fold.test]}),
        reviewed=any(
            entry.quality.edits or str(entry.omitted).startswith(IN_REVIEW)
            for entry in (*study.cohort.entries, *study.cohort.omitted)
        ),
        shifted=any(check.name == "shift" and check.warns for check in assessment.checks),
    )


def _facts(candidate: Candidate) -> ModelFacts:
    model, code = candidate.kind, candidate.setup.code
    description = model.described(candidate.setup.n_outputs == 1) + (f" ({code.source})" if code else "")
    return ModelFacts(candidate.name, description, model.citations, frozen=not candidate.learns)


def table_files(study: Study, analysis: AnalysisFiles, tables: Tables) -> dict[str, bytes]:
    entries = (*study.cohort.entries, *study.cohort.omitted)
    recordings = sorted(entry.names.uri("quality.json") for entry in entries if entry.dataset == study.own_dataset)
    return analysis.table_files(tables, recordings, analysis_settings(study.run.settings))


def publish(analysis: AnalysisFiles, files: Mapping[str, bytes], record: AnalysisRecord) -> AnalysisRecord:
    """The report is made from the written tables, and the record comes last."""
    owned, last = analysis.owned(), (analysis.relative("report.html"), "group/figures/")
    outdated = [name for name in owned.written().files if not name.startswith(last)]
    owned.update(dict.fromkeys(outdated) | dict(files), whole=False)
    tables = analysis.tables()
    record = replace(record, headline=headline(record, tables.metrics))
    pages = analysis.with_page(*with_figure_files(group_report(analysis, record, tables), f"desc-{analysis.name}"))
    record = replace(record, outputs=checksums({**files, **pages}))
    sealed = {analysis.relative("analysis.json"): record_bytes(to_json(record))}
    owned.update({**files, **pages, **sealed}, listed=True)
    return record
