"""`--dry-run`: a map of the dataset, and what a run would use or stop at, from the headers and tables alone."""

import sys
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from textwrap import shorten

from bids_psyclass.cohort.channels import candidate_channels, choose_channels, stored_montages
from bids_psyclass.cohort.entries import Entry, label_entries
from bids_psyclass.dataset.index import Dataset, RecordingFile
from bids_psyclass.dataset.participants import phenotype_columns
from bids_psyclass.dataset.review import EXCLUDE, decisions_on
from bids_psyclass.dataset.sessions import by_recording, person_of
from bids_psyclass.dataset.tables import to_measure
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.errors import NoDiagnosisError, PsyclassError, counted, listing
from bids_psyclass.notes import said_once
from bids_psyclass.pipeline.group.controls_only import control_site
from bids_psyclass.pipeline.group.datasets import all_entries, labels_of, read_datasets, recordings_of
from bids_psyclass.pipeline.group.enrolment import eligible_cohort
from bids_psyclass.pipeline.group.held_out import held_out_group
from bids_psyclass.pipeline.group.schemes import scheme_of
from bids_psyclass.pipeline.protocol import config_of
from bids_psyclass.pipeline.reviewing import require_fitting
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.pipeline.settling import check_analysis
from bids_psyclass.pipeline.survey import Header, survey
from bids_psyclass.pipeline.typed_values import chosen_by_rules, require_typed_entities, require_typed_events
from bids_psyclass.report.exclusions import exclusion_in_words
from bids_psyclass.report.notes import on_folds
from bids_psyclass.settings.protocol import FIRST_LINE
from bids_psyclass.signal.montage import TEN_TWENTY, Montage, standard_montage

#: A column with more values than this is no candidate for the diagnosis.
_MOST_CLASSES = 8
_MOST_ROWS, _WIDTH, _SAMPLE = 6, 160, 200
_TO_SAVE = f"The rest is a config file. To save it, add: | sed -n '/^{FIRST_LINE}/,$p' > protocol.toml"


def dry_run(run: Run, level: str, typed: Collection[str]) -> None:
    """Print the map whatever is wrong, and then raise any fault that would stop this level."""
    selection, fault, selected, files = run.settings.selection, None, [], []
    controls = None
    ids = run.dataset.people(selection.participant_label)
    if not any(run.dataset.everything(ids)):
        run = replace(run, dataset=Dataset(run.dataset.root, require_description=False, by_sidecars=True))
    try:
        selected = run.dataset.select(
            selection, selection.filters, run.settings.eyes.eyes, run.settings.labelling.label_entity
        )
        controls = control_site(run, selected) if level == "group" else None
        files = chosen_by_rules(controls.fitted if controls else run, selected)
    except PsyclassError as error:
        fault = error
    try:
        require_typed_entities(run, typed)
        if files:
            require_typed_events(run, typed, files)
            require_fitting(run.review, run.output.review(), files, run.settings)
    except PsyclassError as error:
        fault = error
    everything = [file for participant in ids for file in run.dataset.recordings(participant)]
    headers = survey(run, files)
    # Where nothing is selected, some of all the recordings still show the events and channels.
    shown = headers or survey(run, everything[:_SAMPLE])
    lines = [
        *_summary(headers),
        *_on_review(run, headers),
        *_participants(controls.fitted if controls else run, headers, ids),
        *_columns(run, everything),
        *_layout(everything, headers),
    ]
    lines += _contents(shown)
    try:
        if controls:
            lines += _section("Group level", [controls.warning])
        elif not fault:
            lines += _foresee_group_level(run, selected, headers, level)
        if level == "group" and not fault:
            lines += ["", _TO_SAVE, config_of(run, Path.cwd()).rstrip()]
    except PsyclassError as error:
        if level == "group" and not isinstance(error, NoDiagnosisError):
            fault = error
        else:
            lines += ["", f"The group level would stop: {error}"]
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))
    if fault:
        raise fault


def _summary(headers: Sequence[Header]) -> list[str]:
    used = [header for header in headers if header.quality.used]
    participants = counted(len({header.file.participant_id for header in used}), "participant")
    lines = [f"{counted(len(used), 'recording')} of {participants} would be used. Nothing is written."]
    if n := sum(not header.fetched for header in headers):
        lines.append(f"{counted(n, 'recording is', 'recordings are')} not fetched, and judged by the sidecars alone.")
    return lines


def _on_review(run: Run, headers: Sequence[Header]) -> list[str]:
    decided = (decisions_on(run.review, header.file.stem) for header in headers if header.quality.used)
    n = sum(any(decision.action == EXCLUDE for decision in decisions) for decisions in decided)
    return [f"The review excludes {n} of them from the analysis, and they are still counted below."] if n else []


def _processed(run: Run, headers: Sequence[Header]) -> Processed:
    desc = run.settings.execution.desc
    return [(Derivative(run.output.root, header.file.stem, desc), header.quality) for header in headers]


def _participants(run: Run, headers: Sequence[Header], chosen: Sequence[str]) -> list[str]:
    table = by_recording(run.participants, (header.file.stem for header in headers))
    try:
        labels = labels_of(replace(run, saved=None), [table])[0]
    except PsyclassError:
        return []
    recorded = {header.file.stem for header in headers if header.quality.used} if headers else set(chosen)
    others: dict[str, list[str]] = defaultdict(list)
    for entry in label_entries(_processed(run, headers), labels, table, ""):
        if entry.quality.used and entry.omitted:
            others[exclusion_in_words(entry.omitted)].append(entry.participant_id)
    for participant in sorted(labels.people - set(run.dataset.participant_ids)):
        others["a row but no folder"].append(participant)
    units = {
        (person_of(key), _cell(labels.diagnosis.get(key, f"with {labels.target}"), labels.site.get(key)))
        for key in recorded & labels.labelled
    }
    left_out = [
        f"  {len(set(ids)):>5}  left out of training, {reason}: {listing(dict.fromkeys(ids), 6)}"
        for reason, ids in others.items()
    ]
    title = f"Participants, by {listing(labels.columns or labels.defining)}"
    return _tally(title, (cell for _, cell in units), most=2 * _MOST_ROWS) + left_out


def _cell(diagnosis: str, site: str | None) -> str:
    return f"{diagnosis} at {site}" if site else diagnosis


def _columns(run: Run, everything: Sequence[RecordingFile]) -> list[str]:
    """List the columns that can give classes: those of few values, and by a rule those of numbers."""
    few, scores = [], []
    for column in run.participants.table.columns[1:]:
        counts = Counter(filter(None, run.participants.values(column).values()))
        numbers = [number for cell in counts if (number := to_measure(cell)) is not None]
        if 1 < len(counts) <= _MOST_CLASSES and max(counts.values()) > 1:
            few.append(f"{column}: {listing(f'{value} ({n})' for value, n in counts.most_common())}")
        elif len(numbers) == len(counts) > 1:
            scores.append(f"{column} ({min(numbers):g} to {max(numbers):g})")
    rows = few[:_MOST_CLASSES]
    if more := few[_MOST_CLASSES:]:
        rows.append(f"also: {listing(row.partition(': ')[0] for row in more)}")
    if scores:
        rows.append(f"numbers: {listing(scores, 6)}")
    recordings = by_recording(run.participants, (file.stem for file in everything))
    for column in filter(run.participants.by_session, recordings.table.columns[1:]):
        rows.append(f"by session, {column}: {listing(sorted(set(filter(None, recordings.table.column(column)))), 6)}")
    with suppress(PsyclassError, OSError):
        if names := phenotype_columns(run.dataset.root):
            rows.append(f"in phenotype/: {listing(names, 8)}")
    return [
        "",
        "Columns for --label-column, --label-rule, --target or --where",
        *(f"  {_short(row)}" for row in rows or ["none"]),
    ]


def _layout(everything: Sequence[RecordingFile], headers: Sequence[Header]) -> list[str]:
    used = [header for header in headers if header.quality.used]
    lines = []
    for title, entity in (("Sessions", "session"), ("Tasks", "task")):
        taken = Counter(getattr(header.file, entity) for header in used)
        present = Counter(getattr(file, entity) for file in everything)
        labels = sorted(present, key=lambda label: not taken[label])
        rows = [f"{taken[label] or present[label]:>5}  {_use(label, taken[label], present[label])}" for label in labels]
        rest = [_short(f"and {listing(labels[_MOST_ROWS:], 20)}")] if len(labels) > _MOST_ROWS else []
        if any(present):
            lines += _section(title, rows[:_MOST_ROWS] + rest)
    return lines


def _contents(headers: Sequence[Header]) -> list[str]:
    used = [header for header in headers if header.quality.used]
    values = Counter(value for header in headers for value in sorted(header.event_values))
    shown = [f"{shorten(value, 40, placeholder='…')} ({n})" for value, n in values.most_common()]
    lines = ["", "Event values, and the recordings that have them", f"  {listing(shown, 24) or 'none'}"]
    lines += _tally("Eyes", (header.quality.eye_state or "unknown" for header in used))
    lines += _tally("Channels", map(_channels, used))
    notes = said_once((header.file.relative, note) for header in used for note in header.quality.notes)
    skips = said_once((header.file.relative, reason) for header in headers if (reason := header.quality.reason))
    return lines + _section("Notes", notes) + _section("Skipped", skips or ["none, as far as the headers show"])


def _use(label: str, taken: int, present: int) -> str:
    label = label or "none"
    if taken == present:
        return label
    return f"{label} ({present - taken} more not used)" if taken else f"{label} (not used)"


def _channels(header: Header) -> str:
    if header.montage is None:
        return "unknown until fetched"
    quality = header.quality
    left_out = f"; left out: {listing(quality.left_out, 6)}" if quality.left_out else ""
    return f"{len(quality.channels)} at {quality.original_sfreq_hz:g} Hz ({listing(quality.channels, 19)}{left_out})"


def _foresee_group_level(
    run: Run, selected: Sequence[RecordingFile], headers: Sequence[Header], level: str
) -> list[str]:
    """Take the group level's steps, as far as they go without signals."""
    if level == "group":
        check_analysis(AnalysisFiles(run.output.root, run.settings.execution.analysis), run.settings, run.saved)
    try:
        datasets = read_datasets(run, selected)
    except NoDiagnosisError:
        montages = [(header.file.participant_id, header.montage) for header in headers if header.montage]
        wanted = run.settings.training.channels
        if montages and not run.saved and candidate_channels([montage for _, montage in montages], wanted)[1]:
            choose_channels(montages, wanted, run.settings.cleaning)
        raise
    entries = all_entries(run, datasets, recordings_of(run, datasets, _processed(run, headers)))
    lines = []
    for dataset in datasets[1:]:
        by_id = {
            entry.participant_id: entry for entry in entries if entry.dataset == dataset.name and not entry.omitted
        }
        lines += _tally(f"Participants of {dataset.name}", (_cell(str(e.diagnosis), e.site) for e in by_id.values()))
    by_file, stored = {header.file.relative: header.montage for header in headers}, stored_montages()
    usual = next((header.montage for header in headers if header.montage), None)

    def montage_of(entry: Entry) -> Montage:
        if entry.dataset != datasets[0].name:
            return stored(entry)
        return by_file[entry.quality.file] or usual or standard_montage(TEN_TWENTY)

    scheme, seen = scheme_of(run), ""
    cohort, notes = eligible_cohort(scheme, entries)
    # A saved model's participants are screened by their signals, which are not read here.
    if usual and not scheme.origin:
        enrolment = scheme.enrol(cohort, montage_of, {})
        cohort, seen = enrolment.cohort, f", on {len(enrolment.channels.montage)} channels"
        notes += enrolment.notes
    target = scheme.target(cohort)
    folds = scheme.folds(target, cohort.sites, held_out_group(run, cohort, target, datasets[0].name).rows)
    notes += on_folds(folds, target, run.settings.evaluation)
    outcome = f"{counted(cohort.n_people, 'participant')} at most would be analysed{seen}."
    return lines + _section("Group level", [outcome, *notes])


def _tally(title: str, values: Iterable[str], most: int = _MOST_ROWS) -> list[str]:
    counts = Counter(values)
    shown = dict(counts.most_common(most))
    rows = [f"{n:>5}  {value}" for value, n in sorted(shown.items())]
    if others := sorted(counts.keys() - shown.keys()):
        rows.append(_short(f"others: {listing(others, 20)}"))
    return ["", title, *(f"  {row}" for row in rows)] if rows else []


def _section(title: str, sentences: Sequence[str]) -> list[str]:
    more = [f"and {len(sentences) - 2 * _MOST_ROWS} more"] if len(sentences) > 2 * _MOST_ROWS else []
    return ["", title, *(f"  {text}" for text in [*sentences[: 2 * _MOST_ROWS], *more])] if sentences else []


def _short(text: str) -> str:
    return shorten(text, _WIDTH, placeholder=" …")
