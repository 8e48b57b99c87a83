"""An analysis as tables and a record, from which its report is made. Nothing here needs an output folder."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bids_psyclass.analysis import tables
from bids_psyclass.analysis.analyse import Analysis
from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.results import row_types
from bids_psyclass.analysis.splits import first_repeat
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord, ModelFacts
from bids_psyclass.derivatives.output import SOFTWARE
from bids_psyclass.derivatives.tables import AuditRow, QualityRow, Tables
from bids_psyclass.report.checks import check_in_words, warnings_in_words
from bids_psyclass.report.sections import from_each


def tabulate(analysis: Analysis, results: Mapping[str, Any], quality: Sequence[QualityRow] = ()) -> Tables:
    data, models, checks = analysis.data, analysis.models, analysis.assessment.checks
    return Tables(
        predictions=[row for model in models for row in tables.prediction_rows(data, model)],
        metrics=list(tables.metric_rows(analysis)),
        audit=[AuditRow(check.name, check.status, check.value, check_in_words(check, data)) for check in checks],
        quality=list(quality),
        addedvalue=list(tables.added_value_rows(analysis)),
        cohort=list(tables.cohort_rows(data)),
        sessions=[row for model in models for row in tables.session_rows(data, model)],
        confusion=[row for model in models for row in tables.confusion_rows(model)],
        optional={table: getattr(result, table) for name, result in results.items() for table in row_types(name)},
    )


def describe(analysis: Analysis, results: Mapping[str, Any], names: AnalysisFiles, **source: Any) -> AnalysisRecord:
    """Make the record, but for its headline and checksums. `source` has the fields on the data's origin."""
    data, target, first = analysis.data, analysis.data.target, next(iter(analysis.models), None)
    learned = [model for model in analysis.models if model.candidate.learns]
    harmonised = first and first.candidate.learns and len(set(data.sites)) > 1
    scored = target.class_index[first.predictions.rows] if first else target.class_index
    facts: dict[str, Any] = {"statmaps": ()}
    for more in from_each("facts", results, data, names):
        facts |= more
    return AnalysisRecord(
        software=SOFTWARE,
        classes=target.classes,
        classes_present=tuple(target.classes[index] for index in np.unique(scored)),
        positive_class=target.positive,
        target=target.column,
        models=tuple(_model_facts(model.candidate) for model in analysis.models),
        band=str(data.eeg.model_band) if data.eeg else "",
        positions=data.eeg.channels.montage.rounded() if data.eeg else {},
        folds=len(first_repeat(analysis.folds)),
        held_out=len({number for fold in analysis.folds if fold.held_out for number in target.participants[fold.test]}),
        within_people=target.within_participants,
        harmonization=tuple(sorted(first.harmonizations)) if first and harmonised else (),
        uncentred_sites=tuple(first.uncentred_sites) if first else (),
        adjusted_for=tuple(covariate.name for covariate in data.covariates.adjusted_for),
        calibrated=all(result.inner for model in learned for result in model.by_fold),
        valid=data.valid,
        confounds=tuple(finding for finding in analysis.assessment.findings if finding.auc is not None),
        warnings=warnings_in_words(analysis.assessment.checks, data),
        verdict=analysis.evidence.verdict,
        evidence=analysis.evidence,
        shifted=any(check.name == "shift" and check.warns for check in data.checks),
        **facts,
        **source,
    )


def _model_facts(candidate: Candidate) -> ModelFacts:
    kind, code = candidate.kind, candidate.setup.code
    description = kind.described(candidate.setup.n_outputs == 1) + (f" ({code.source})" if code else "")
    return ModelFacts(candidate.name, description, kind.citations, frozen=not candidate.learns)
