"""One group analysis, from top to bottom. Each step returns a whole, frozen value."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bids_psyclass.analysis.assessment import assess
from bids_psyclass.analysis.cross_validation import predict
from bids_psyclass.analysis.splits import without_scoring
from bids_psyclass.analysis.summaries import summarise
from bids_psyclass.cohort.channels import stored_caps
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.execution.cache import TaskCache
from bids_psyclass.pipeline.group.enrolment import enrol, rosters_of
from bids_psyclass.pipeline.group.held_out import held_out_group, keep_held_out
from bids_psyclass.pipeline.group.inputs import for_each_unit, prepare_inputs
from bids_psyclass.pipeline.group.markers import find_in_markers
from bids_psyclass.pipeline.group.notes import Notes, limits, with_guesses
from bids_psyclass.pipeline.group.publishing import describe, publish, table_files
from bids_psyclass.pipeline.group.saving import cohort_arrays, model_folder_files
from bids_psyclass.pipeline.group.schemes import scheme_of
from bids_psyclass.pipeline.group.source_maps import group_maps
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.pipeline.group.tables import tabulate
from bids_psyclass.pipeline.run import Run


def analyse(
    run: Run,
    cache: TaskCache,
    analysis: AnalysisFiles,
    key: str,
    digests: tuple[dict[str, str], ...],
    datasets: Sequence[Contribution],
    entries: Sequence[Entry],
) -> AnalysisRecord:
    scheme = scheme_of(run)

    # Who takes part, with which examples, in which folds.
    enrolment = enrol(scheme, entries, stored_caps(), rosters_of(run, datasets))
    notes = Notes().and_(enrolment.notes)
    inputs = prepare_inputs(scheme, cache, datasets, enrolment)
    held_out = held_out_group(run, inputs.cohort, inputs.target, datasets[0].name)
    folds, fold_notes = scheme.folds(inputs.target, inputs.cohort.sites, held_out.units)
    folds = without_scoring(folds, inputs.aside)
    keep_held_out(run, held_out)
    notes = notes.and_([*inputs.notes, *fold_notes])
    study = Study(
        run=run,
        cache=cache,
        datasets=datasets,
        cohort=inputs.cohort,
        target=inputs.target,
        channels=enrolment.channels,
        confounds=inputs.confounds,
        candidates=inputs.candidates,
        folds=folds,
    )

    # What they look like, and what the models predict.
    step = partial(summarise, study.channels, run.settings.bands, study.candidates[0].setup)
    summaries = list(for_each_unit(cache.workers, study.cohort, step, "Spectra"))
    findings = find_in_markers(study, analysis)
    kept = cohort_arrays(study, summaries, scheme.origin, findings.norm) if scheme.learns else {}
    results = [predict(study, candidate, kept) for candidate in study.candidates]

    # How far that can be believed.
    assessment = assess(study, summaries, results, [*enrolment.checks, *inputs.checks], enrolment.valid)
    tables, table_notes = tabulate(study, summaries, results, assessment, findings)
    maps = group_maps(study, analysis)
    notes = notes.and_(
        [*assessment.notes, *table_notes, *findings.notes, *maps.notes, *limits(scheme, study, results, assessment)]
    )

    # The files.
    files = maps.files | findings.files | table_files(study, analysis, tables)
    for own in results:
        saved = model_folder_files(study, own, own.final, assessment, scheme.origin) if own.final else {}
        files |= {f"{analysis.model_folder(own.name)}/{name}": content for name, content in saved.items()}
    record = describe(study, results, assessment, with_guesses(notes, study), maps.index, enrolment.valid, key)
    return publish(
        analysis, files, replace(record, contrasts=findings.contrasts, norm=findings.norm_facts, inputs=digests)
    )
