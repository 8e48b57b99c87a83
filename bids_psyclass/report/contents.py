"""An analysis as tables and a record, from which its report is made. Nothing here needs an output folder."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from inspect import signature
from pathlib import PurePath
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
from bids_psyclass.report.methods.software import library_versions
from bids_psyclass.report.sections import from_each
from bids_psyclass.reuse.local import alignment_of


def tabulate(analysis: Analysis, results: Mapping[str, Any], quality: Sequence[QualityRow] = ()) -> Tables:
    data, models, checks = analysis.data, analysis.models, analysis.assessment.checks
    return Tables(
        predictions=[row for model in models for row in tables.prediction_rows(data, model)],
        metrics=list(tables.metric_rows(analysis)),
        audit=[AuditRow(check.name, check.status, check.value, check_in_words(check, data)) for check in checks],
        quality=list(quality),
        addedvalue=list(tables.added_value_rows(analysis)),
        cohort=list(tables.cohort_rows(data)),
        cohorttests=list(tables.cohort_test_rows(data)),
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
        alignment=alignment_of(first, data.sites) if first else None,
        adjusted_for=tuple(covariate.name for covariate in data.covariates.adjusted_for),
        calibrated=all(result.inner for model in learned for result in model.by_fold),
        valid=data.valid,
        confounds=tuple(finding for finding in analysis.assessment.findings if finding.auc is not None),
        warnings=warnings_in_words(analysis.assessment.checks, data),
        verdict=analysis.evidence.verdict,
        evidence=analysis.evidence,
        shifted=any(check.name == "shift" and check.warns for check in data.checks),
        **_for_methods(analysis, results, source["preprocessing"]),
        **facts,
        **source,
    )


def _for_methods(analysis: Analysis, results: Mapping[str, Any], preprocessing: Mapping[str, Any]) -> dict[str, Any]:
    data, markers = analysis.data, results.get("marker_table")
    rows = np.setdiff1d(np.arange(len(data.sites)), data.aside)
    participants, sites = data.target.participants[rows], data.sites[rows]
    uses = {
        "MNE-Python": data.eeg,
        "python-picard": preprocessing.get("ica", "none") != "none",
        "mne-icalabel": preprocessing.get("ica") == "iclabel",
        "scikit-learn": analysis.models,
        "PyTorch": any(model.candidate.is_network for model in analysis.models),
    }
    return {
        "n_participants": len(set(participants)),
        "site_sizes": {str(site): len(set(participants[sites == site])) for site in np.unique(sites)},
        "bands": {band.name: [band.low, band.high] for band in data.eeg.bands} if data.eeg else {},
        "measures": tuple(dict.fromkeys(name.partition("_")[0] for name in markers.names)) if markers else (),
        "in_blocks": markers.plan.in_blocks if markers else None,
        "fitted_up_to_hz": markers.plan.definitions.fitted_up_to_hz if markers else None,
        "libraries": library_versions(*(name for name, is_used in uses.items() if is_used)),
    }


def _model_facts(candidate: Candidate) -> ModelFacts:
    kind, code = candidate.kind, candidate.setup.code
    description = kind.described(candidate.setup.n_outputs == 1) + (f" ({code.source})" if code else "")
    options = json.loads(json.dumps(_options(candidate), default=str))
    return ModelFacts(candidate.name, description, kind.citations, not candidate.learns, candidate.is_network, options)


def _options(candidate: Candidate) -> dict[str, Any]:
    """Give the options with which a model learned, without paths or addresses in memory."""
    setup = candidate.setup
    if not candidate.learns:
        return {}
    if "estimator" in setup.options:
        text = setup.options["estimator"].__repr__
        text = text(N_CHAR_MAX=5000) if "N_CHAR_MAX" in signature(text).parameters else text()
        return {"estimator": " ".join(re.sub(" at 0x[0-9a-f]+", "", text).split())}
    if not candidate.is_network:
        return _without_folders(asdict(candidate.kind.Options(**setup.options)))
    network: Any = candidate.new_model("none")
    schedule = network.schedule()
    idle = schedule.idle().keys() - {"calibration_folds"}
    options = {name: value for name, value in asdict(schedule).items() if name not in idle}
    return _without_folders(options) | {"precision": setup.precision}


def _without_folders(options: dict[str, Any]) -> dict[str, Any]:
    return options | ({"weights": PurePath(options["weights"]).name} if options.get("weights") else {})
