"""The Methods on the data: which recordings were used, their labels, and how they were cleaned."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median

from bids_psyclass.derivatives.analysis_record import AnalysisRecord, recorded_group
from bids_psyclass.derivatives.tables import QualityRow
from bids_psyclass.errors import counted, in_words
from bids_psyclass.report.references import cite
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.settings.resolve import shown
from bids_psyclass.signal.montage import TEN_TWENTY

EYES = {
    "auto": "Only spans with closed eyes were used where these were marked, and otherwise all but provocations.",
    "closed": "The eye state chosen for analysis was closed.",
    "open": "The eye state chosen for analysis was open.",
    "any": "The signal was used whatever the eye state.",
}
_EYE_STATES = {"closed": "closed", "open": "open", "mixed": "mixed"}


def selection(record: AnalysisRecord, quality: Sequence[QualityRow]) -> Iterator[str]:
    settings, who = record.settings, counted(record.n_participants, "participant") if record.n_participants else ""
    sites = f" at {len(record.site_sizes)} sites" if len(record.site_sizes) > 1 else ""
    if record.from_python:
        what = "EEG recordings" if record.n_features is None else "data"
        yield f"The {what} of {who or 'the participants'}{sites} were prepared outside this software."
        return
    used = [row for row in quality if row.status == "used"]
    tasks = sorted({found[1] for row in used if (found := re.search("_task-([^_]+)", row.file))})
    origin = " and ".join(filter(None, [_named("dataset", record.datasets), _named("task", tasks)]))
    yield f"We analysed {counted(len(used), 'EEG recording')}{f' of {who}' if who else ''}{sites}, from {origin}."
    if record.simulated:
        yield "The data are simulated, in whole or in part."
    if pooled := settings.get("pool"):
        yield f"The derivatives in {in_words(pooled)} were preprocessed separately, and then pooled."
    filters = [f"{entity} {shown(value)}" for entity, value in (settings.get("filters") or {}).items()]
    limits = [
        counted(len(chosen), "listed participant") if (chosen := settings.get("participant_label")) else "",
        _named("session", settings.get("session_label")),
        _named("task", settings.get("task")),
        f"recordings with {in_words(filters)}" if filters else "",
        f"recordings for which {in_words(rules, 'or')}" if (rules := settings.get("where")) else "",
    ]
    if any(limits):
        yield f"The selection was limited to {in_words(list(filter(None, limits)))}."
    if column := settings.get("person_column"):
        yield f"Ids with the same {column} counted as one participant."
    if column := settings.get("site_column"):
        yield f"The site was read from the column {column}."
    if len(used) > len({(row.dataset, row.participant_id, row.diagnosis) for row in used}) and not record.target:
        yield "A participant's recordings under one label were analysed together."


def _named(kind: str, names: Sequence[str] | None) -> str:
    return f"the {kind}{'s' * (len(names) > 1)} {in_words(names)}" if names else ""


def labels(record: AnalysisRecord) -> Iterator[str]:
    settings = record.settings
    if record.target:
        yield f"The outcome was the score {record.target}."
    else:
        classes = record.classes_present
        yield f"The {'classes were' if classes[1:] else 'only class was'} {in_words(classes)}."
    columns = record.label_columns or tuple(filter(None, [settings.get("label_column")]))
    if rules := settings.get("label_rule"):
        yield f"Classes were assigned by {_named('rule', rules)}."
    elif entity := settings.get("label_entity"):
        yield f"Each recording's class was its {'eye state' if entity == 'eyes' else f'{entity} label'}."
    elif columns:
        yield f"{'Diagnoses' if record.target else 'Labels'} were read from {_named('column', columns)}."
    if table := settings.get("labels"):
        yield f"The columns of {shown(table)} were added to the table of participants."
    if renamed := settings.get("label_map"):
        yield f"Labels were renamed ({', '.join(pair.replace('=', ' to ', 1) for pair in renamed)})."
    if kept := settings.get("classes"):
        yield f"Only {in_words(kept)} {'were' if kept[1:] else 'was'} kept."
    if record.positive_class and record.models:
        yield f"Sensitivity refers to {record.positive_class}."


def cleaning_in_words(settings: Cleaning) -> str:
    reference = {"average": "the average", "none": "the recording's own reference"}.get(settings.reference[0].lower())
    components = {
        "none": "",
        "eog": f" Independent components that followed the eyes were removed {cite('picard')}.",
        "iclabel": f" Independent components labelled as artefacts were removed {cite('picard', 'iclabel')}.",
    }[settings.ica]
    if settings.reject == "auto":
        rejection = " Seconds in which a channel's range exceeded three times its usual range were rejected."
    else:
        rejection = "" if settings.reject == "none" else f" Seconds beyond ±{settings.reject:g} µV were rejected."
    if settings.max_duration:
        rejection += f" Only the first {settings.max_duration:g} clean seconds of each recording were used."
    return (
        f"Recordings were resampled to {settings.sfreq} Hz and filtered to {settings.l_freq:g}–{settings.h_freq:g} Hz. "
        f"Bad channels were interpolated by spherical splines.{components} "
        f"Signals were referenced to {reference or in_words(settings.reference)}.{rejection}"
    )


def cleaning(preprocessing: dict[str, object]) -> Iterator[str]:
    """Describe the cleaning in full."""
    settings = recorded_group(Cleaning, preprocessing)
    yield cleaning_in_words(settings).replace("splines.", f"splines {cite('splines')}.")
    notch = "the mains frequency" if settings.notch == "auto" else f"{shown(settings.notch)} Hz"
    notches = f"with notches at {notch} and its harmonics wherever it would have passed them"
    yield f"The filter was a zero-phase FIR filter, {'without a notch' if settings.notch == 'none' else notches}."
    yield (
        "A channel was bad if it was marked so, flat, incomplete, five times noisier than the median, unrelated to all "
        "others, or unstable."
    )
    if settings.ica == "iclabel":
        yield f"Components were scaled for ICLabel as in {'EEGLAB' if settings.iclabel_scale == 'eeglab' else 'MNE'}."
    if settings.ica == "none":
        yield "Independent component analysis was not used."
    if settings.reject == "none":
        yield "No signal was rejected for its amplitude."


def preprocessing(record: AnalysisRecord, quality: Sequence[QualityRow]) -> Iterator[str]:
    if record.from_python:
        return
    used = [row for row in quality if row.status == "used"]
    if rates := sorted({row.original_sfreq_hz for row in used if row.original_sfreq_hz}):
        yield f"The raw data were sampled at {_span(rates, 'g')} Hz."
    if record.settings.get("label_entity") == "eyes":
        yield "The spans with open eyes and those with closed eyes were analysed separately."
    else:
        yield EYES[record.preprocessing.get("eyes", "auto")]
    for state in ("closed", "open"):
        if events := record.preprocessing.get(f"eyes_{state}_events"):
            yield f"Eyes were taken to be {state} at {_named('event', events)}."
    if states := Counter(_EYE_STATES.get(str(row.eye_state), "unmarked") for row in used):
        counts = [f"{state} in {counted(n, 'recording')}" for state, n in states.most_common()]
        yield f"The eye state was {in_words(counts)}."
    yield from cleaning(record.preprocessing)
    if lengths := [row.usable_s for row in used if row.usable_s is not None]:
        yield f"A median of {median(lengths):.0f} s of clean signal remained per recording ({_span(lengths, '.0f')} s)."


def _span(values: Sequence[float], pattern: str) -> str:
    low, high = format(min(values), pattern), format(max(values), pattern)
    return low if low == high else f"{low} to {high}"


def exclusions(record: AnalysisRecord) -> Iterator[str]:
    if record.from_python:
        return
    least_s, most = (record.settings.get(name) for name in ("min_duration", "max_rejected"))
    criteria = [f"under {least_s:g} s of clean signal"] if least_s else []
    if most is not None and most < 1:
        criteria.append(f"over {100 * most:g}% rejected")
    yield "A recording could have at most 30% bad channels, and the cohort was screened for duplicate recordings."
    if criteria:
        yield f"Recordings with {' or '.join(criteria)} were excluded."
    if record.reviewed:
        yield "A manual review overruled the cleaning or excluded recordings."
    if record.left_out:
        reasons = "; ".join(f"{reason}: {n}" for reason, n in record.left_out.items())
        who = counted(sum(record.left_out.values()), "participant was", "participants were")
        yield f"In all, {who} not analysed ({reasons})."
    if record.partly_excluded:
        recordings = counted(record.partly_excluded, "recording was", "recordings were")
        yield f"Of the analysed participants, {recordings} excluded."


def channels(record: AnalysisRecord) -> Iterator[str]:
    if not record.positions:
        return
    rule = {"1020": ", those of the 10–20 system that the recordings shared", "all": ", all that the recordings shared"}
    how = rule.get(shown(record.settings.get("channels")).lower(), "")
    how = rule["all"] if how and not record.positions.keys() <= set(TEN_TWENTY) else how
    how = ", those of the saved model" if record.settings.get("apply_model") else how
    yield f"The analysis used {counted(len(record.positions), 'channel')}{how}: {', '.join(record.positions)}."
