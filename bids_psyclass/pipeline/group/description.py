"""Where an analysis's data came from: the datasets, the flow of participants and each recording's quality."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from bids_psyclass.analysis.analyse import Analysis
from bids_psyclass.analysis.data import Data
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.exclusions import BY_CRITERION, Reason
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.dataset.sessions import person_of
from bids_psyclass.derivatives.analysis_record import UsedData
from bids_psyclass.derivatives.tables import QualityRow
from bids_psyclass.errors import listing
from bids_psyclass.pipeline.protocol import protocol_of
from bids_psyclass.pipeline.run import Run
from bids_psyclass.pipeline.settling import analysis_settings, preprocessing_record
from bids_psyclass.report.exclusions import exclusion_in_words, kind_in_words


def origin_of(run: Run, datasets: Sequence[Contribution], cohort: Cohort, analysis: Analysis) -> dict[str, Any]:
    """Give the fields of the analysis's record that the analysis itself does not know."""
    diagnoses = filter(None, (item.diagnosis for item in analysis.data.observations))
    classes, analysed = dict.fromkeys([*analysis.data.target.classes, *diagnoses]), cohort.ids
    wordings = {name: {dataset.labels.wording.get(name, "") for dataset in datasets} - {""} for name in classes}
    return {
        "settings": analysis_settings(run.settings),
        "preprocessing": preprocessing_record(run.settings),
        "protocol": protocol_of(run.settings, run.code),
        "title": run.output.source_title,
        "datasets": tuple(dataset.name for dataset in datasets),
        "simulated": run.output.simulated or any(item.pooled and item.pooled.output.simulated for item in datasets),
        "class_wording": {name: listing(sorted(words)) for name, words in wordings.items() if words},
        "left_out": _flow_of_participants(datasets, cohort, analysis.data, run.settings.selection.participant_label),
        "label_columns": tuple(dict.fromkeys(column for dataset in datasets for column in dataset.labels.columns)),
        "centre": datasets[0].pooled is not None,
        "reviewed": any(
            entry.quality.edits or entry.omitted_for(Reason.IN_REVIEW) for entry in (*cohort.entries, *cohort.omitted)
        ),
        "partly_excluded": sum(entry.omitted_for(*BY_CRITERION) and entry.id in analysed for entry in cohort.omitted),
        "used": _used_data(analysis),
    }


def _flow_of_participants(
    datasets: Sequence[Contribution], cohort: Cohort, data: Data, chosen_labels: Sequence[str]
) -> dict[str, int]:
    """Count the ids that are not analysed, by reason. These and the analysed ones add up to all that are listed."""
    analysed, omitted = cohort.ids, defaultdict(list)
    for entry in cohort.omitted:
        if entry.omitted and entry.id not in analysed:
            omitted[entry.id].append(entry.omitted)
    chosen, flow = {f"sub-{label}" for label in chosen_labels}, Counter[str]()
    for dataset in datasets:
        unlabelled = dataset.labels.unlabelled.items()
        ruled_out = {
            person_of(key): exclusion for key, exclusion in unlabelled if exclusion.reason is Reason.NOT_CHOSEN
        }
        for participant in dataset.labels.people:
            if (dataset.name, participant) in analysed or (dataset.name, participant) in omitted:
                continue
            if chosen and not dataset.pooled and participant not in chosen:
                flow["not chosen"] += 1
            elif participant in ruled_out:
                flow[kind_in_words(ruled_out[participant])] += 1
            else:
                flow["no recording of the chosen task and sessions"] += 1
    for exclusions in omitted.values():
        flow[kind_in_words(min(exclusions, key=lambda exclusion: exclusion.reason is Reason.NOT_CLEANED))] += 1
    flow["set aside to align their site"] = len(set(data.target.participants[data.aside]))
    flow["a second id of someone who is analysed"] = len(analysed) - cohort.n_people
    return {reason: n for reason, n in sorted(flow.items(), key=lambda item: (-item[1], item[0])) if n}


def _used_data(analysis: Analysis) -> UsedData:
    """Keep the labels, and the covariates that the models had to add to, for `Results.data`."""
    data, target = analysis.data, analysis.data.target
    wanted = {*data.covariates.required, *(item.name for item in analysis.assessment.rivals)} - {"site"}
    _, firsts, places = np.unique(target.units, return_index=True, return_inverse=True)
    return UsedData(
        groups=tuple(data.observations[row].person for row in firsts[places]),
        sites=tuple(data.sites.tolist()),
        labels=target.values,
        covariates={item.name: item.cells for item in data.covariates.audited if item.name in wanted}
        | {item.name: item.cells for item in data.covariates.of_patients},
    )


def quality_rows(cohort: Cohort) -> list[QualityRow]:
    entries = sorted([*cohort.entries, *cohort.omitted], key=lambda entry: (entry.dataset, entry.quality.file))
    return [
        QualityRow(
            participant_id=entry.participant_id,
            file=(quality := entry.quality).file,
            status="skipped" if entry.omitted else "used",
            reason=exclusion_in_words(entry.omitted) if entry.omitted else None,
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
        for entry in entries
    ]
