"""Finding the analyses of an output folder whose inputs have changed, and saying so on their reports."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

from bids_psyclass.cohort.inputs import DatasetInputs, columns_used
from bids_psyclass.cohort.rules import unchosen
from bids_psyclass.dataset.index import Dataset, RecordingFile
from bids_psyclass.dataset.sessions import by_recording
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.history import recorded_analyses
from bids_psyclass.derivatives.output import Output, title_of
from bids_psyclass.derivatives.pages import CHANGES, changes_in_words
from bids_psyclass.derivatives.pooled import open_pooled
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.raw_inputs import RawInputs
from bids_psyclass.derivatives.recording import Derivative, find_derivatives
from bids_psyclass.derivatives.rows import read_typed
from bids_psyclass.derivatives.storage import digest, read_record
from bids_psyclass.derivatives.tables import QualityRow
from bids_psyclass.derivatives.used_columns import used_columns_record
from bids_psyclass.errors import NoMatchError, PsyclassError
from bids_psyclass.pipeline.earlier_analyses import CHANGED, inputs_of_earlier_release, is_relabelled
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.pipeline.settling import recorded_settings
from bids_psyclass.pipeline.tables import participants_for
from bids_psyclass.settings.options import Settings

log = logging.getLogger(__name__)

Digests = Mapping[str, str]
#: This gives the path from the output folder to its dataset, which holds when both are copied together.
_PLACE = "code/place.json"


@dataclass(frozen=True)
class Status:
    changed: tuple[str, ...] = ()  #: the kinds of input, from `CHANGES`
    checked: bool = True  #: whether every input could be found and compared

    def in_words(self, name: str) -> str:
        return f"The analysis {name} is out of date: {changes_in_words(self.changed)} since it was computed."


@dataclass
class CurrentInputs:
    """Reads what each analysis would be computed from now. The analyses share what has been read of a recording."""

    output: Output
    dataset: Dataset | None  #: None at a centre, and where the raw data are not at hand
    home: Path  #: the dataset's folder, from which the paths of other inputs start
    qualities: dict[Derivative, Quality | None] = field(default_factory=dict)
    labels: str | None = None  #: this run's --labels

    @classmethod
    def of(cls, run: Run, processed: Processed) -> "CurrentInputs":
        dataset = None if Output(run.dataset.root).is_ours else run.dataset
        return cls(run.output, dataset, run.dataset.root.resolve(), dict(processed), run.settings.labelling.labels)

    @classmethod
    def without_a_run(cls, output: Output) -> "CurrentInputs":
        """Use the dataset that has moved with the output folder, or else the one that it links to."""
        relative, linked = (read_record(output.root / _PLACE) or {}).get("Dataset"), _linked(output)
        for root in [(output.root.resolve() / relative).resolve(), linked] if relative else [linked]:
            with suppress(PsyclassError, OSError):
                if root.is_absolute() and root.is_dir() and title_of(root) == output.source_title:
                    return cls(output, None if Output(root).is_ours else Dataset(root, require_description=False), root)
        return cls(output, None, linked)

    def status(self, analysis: AnalysisFiles, record: AnalysisRecord) -> Status:
        recorded = record.inputs or _sources(analysis).get("Inputs")
        recorded = recorded or inputs_of_earlier_release(self.output, analysis, record)
        with _quietly():
            current = list(self._digests(analysis, record))
        changed, checked = set[str](), len(recorded) == len(current) == len(record.datasets)
        for then, now in zip(recorded, current, strict=False):
            differing = {kind for kind in then.keys() & now.keys() if then[kind] != now[kind]}
            differing |= {kind for kind in then if then[kind] == CHANGED}
            # The other digests go by recording, so they differ too.
            changed |= {"participants"} if "participants" in differing else differing
            checked &= then.keys() == now.keys() == CHANGES.keys() - {"model"}
        if record.settings.get("apply_model"):
            seal = self._seal_of_applied(analysis)
            changed |= {"model"} if seal and seal != _sources(analysis).get("ModelSeal") else set()
            checked &= bool(seal)
        if not record.inputs and self.dataset and (labels := self._earlier_labels(record)):
            changed -= {"labels"}
            changed |= {"labels"} if is_relabelled(self.output, analysis, record, self.dataset, labels) else set()
        # A change that was seen holds until the inputs can be shown to be as they were.
        changed |= set() if checked else set(analysis.marked_reasons())
        return Status(tuple(kind for kind in CHANGES if kind in changed), checked)

    def _seal_of_applied(self, analysis: AnalysisFiles) -> str | None:
        folder = self._located(_sources(analysis).get("Model"))
        with suppress(PsyclassError):
            return digest(record) if folder and (record := read_record(folder / "model.json")) else None
        return None

    def _earlier_labels(self, record: AnalysisRecord) -> Path | None:
        """Look for a --labels file in the usual places, since releases before 0.3 kept only its name."""
        if not (name := record.settings.get("labels")):
            return None
        given = [Path(self.labels).parent] if self.labels and Path(self.labels).name == name else []
        folders = [*given, self.home.parent, self.home, self.home / "code", self.output.root.parent]
        return next(filter(Path.is_file, (folder / name for folder in folders)), None)

    def settings_of(self, analysis: AnalysisFiles, record: AnalysisRecord) -> Settings:
        """Rebuild an analysis's settings, with the path of its --labels if that file is still there."""
        settings, labels = recorded_settings(record), self._located(_sources(analysis).get("Labels"))
        return replace(settings, labelling=replace(settings.labelling, labels=str(labels) if labels else None))

    def _digests(self, analysis: AnalysisFiles, record: AnalysisRecord) -> Iterator[Digests]:
        """Yield each dataset's digests, without the kinds of input that cannot be reached."""
        settings = self.settings_of(analysis, record)
        if not record.centre:
            yield self._local(
                settings, lacks_labels=bool(record.settings.get("labels") and not settings.labelling.labels)
            )
        for spellings in _sources(analysis).get("Pool", ()):
            yield self._pooled(folder, settings, record) if (folder := self._located(spellings)) else {}

    def _located(self, spellings: Sequence[str] | None) -> Path | None:
        """Find a path that is kept both from the dataset and from the root, since folders often move together."""
        return next(filter(Path.exists, (self.home / spelling for spelling in spellings or ())), None)

    def _local(self, settings: Settings, lacks_labels: bool) -> Digests:
        selection = settings.selection
        if self.dataset is None or (lacks_labels and selection.where):
            return {}
        try:
            files = self.dataset.select(
                selection, selection.filters, settings.eyes.eyes, settings.labelling.label_entity
            )
            table = by_recording(participants_for(self.dataset, settings, "group"), (file.stem for file in files))
            others = unchosen(selection.where, table)
        except PsyclassError as error:
            return {"participants" if isinstance(error, NoMatchError) else "labels": "no longer readable"}
        desc = settings.execution.desc
        recordings = {file.stem: self.quality(file, desc) for file in files if file.stem not in others}
        found = DatasetInputs(table, recordings, self.output.review()).digests(settings)
        return {kind: key for kind, key in found.items() if not (lacks_labels and kind in ("labels", "covariates"))}

    def quality(self, file: RecordingFile, desc: str) -> Quality | None:
        """Return a recording's record, unless its raw files have changed since."""
        names = Derivative(self.output.root, file.stem, desc)
        if names not in self.qualities:
            quality = names.quality()
            changed = quality and RawInputs(file).differ_from(quality, names.path("quality.json"))
            self.qualities[names] = None if changed else quality
        return self.qualities[names]

    def _pooled(self, folder: Path, settings: Settings, record: AnalysisRecord) -> Digests:
        try:
            site = open_pooled(folder, settings.execution.desc, record.preprocessing)
            stems = (names.stem for names in find_derivatives(folder, desc=site.desc))
            recordings = {names.stem: quality for names, quality in site.recordings(settings)}
            return DatasetInputs(by_recording(site.participants, stems), recordings, site.output.review()).digests(
                settings
            )
        except PsyclassError:
            return {"recordings": "no longer readable"}


def keep_earlier_inputs(output: Output) -> None:
    """Note what the analyses of releases before 0.3 were computed from, before this run replaces the evidence."""
    found = list(recorded_analyses(output))
    if found:
        _keep_place(output)
    for analysis, record in found:
        if not record.inputs and not analysis.sources_path().exists():
            output.write_record(
                analysis.sources_path(), {"Inputs": inputs_of_earlier_release(output, analysis, record)}
            )


def keep_sources(run: Run, analysis: AnalysisFiles, pooled: Sequence[Path]) -> None:
    """Note where the inputs from outside the dataset are, for later runs to look at, and the columns that were used."""

    def spellings(path: Path) -> list[str]:
        return [os.path.relpath(path.resolve(), run.dataset.root.resolve()), str(path.resolve())]

    labels = run.settings.labelling.labels
    sources: dict[str, object] = {
        "Labels": spellings(Path(labels)) if labels else [],
        "Pool": list(map(spellings, pooled)),
    }
    if (record := analysis.record()) and not record.centre:
        ids = {
            row.participant_id
            for row in read_typed(QualityRow, analysis.path("quality.tsv"))
            if row.dataset == record.datasets[0]
        }
        used = chain(*columns_used(run.settings, by_recording(run.participants, ())).values())
        sources["Participants"] = used_columns_record(run.participants, used, ids, record.key)
    if run.saved:
        sources |= {"Model": spellings(run.saved.folder), "ModelSeal": run.saved.seal}
    run.output.write_record(analysis.sources_path(), {key: value for key, value in sources.items() if value})
    _keep_place(run.output)


def _keep_place(output: Output) -> None:
    output.write_record(output.root / _PLACE, {"Dataset": os.path.relpath(_linked(output), output.root.resolve())})


def _linked(output: Output) -> Path:
    return Path(unquote(urlparse(output.source_place).path))


def mark_stale(inputs: CurrentInputs, skipped: str = "", redone: str = "") -> None:
    """Name each analysis that is out of date in the log and on its report, and clear one that no longer is.

    One analysis may be `skipped` as known to be current, or be about to be `redone`, which needs no warning.
    """
    for analysis, record in recorded_analyses(inputs.output, skipped):
        _mark(analysis, inputs.status(analysis, record), warn=analysis.name != redone)


def mark_applications(inputs: CurrentInputs, retrained: str) -> None:
    """Mark the analyses that applied a model which the analysis `retrained` has just replaced."""
    for analysis, record in recorded_analyses(inputs.output, retrained):
        if record.settings.get("apply_model"):
            status = inputs.status(analysis, record)
            _mark(analysis, status, warn="model" in status.changed)


def _mark(analysis: AnalysisFiles, status: Status, warn: bool) -> None:
    analysis.mark(status.changed)
    if status.changed and warn:
        log.warning("%s Run it again before you use its results or its models.", status.in_words(analysis.name))


def warning_for(root: Path, name: str) -> str | None:
    """Say why an analysis must not be trusted, if it must not. Nothing is written."""
    analysis, output = AnalysisFiles(root, name), Output(root)
    if output.is_archive or not (record := analysis.record()):
        unfinished = analysis.path("quality.tsv").exists() and not output.is_archive
        return f"The analysis {name} is unfinished, or its record is damaged. Run it again." if unfinished else None
    status = CurrentInputs.without_a_run(output).status(analysis, record)
    return f"{status.in_words(name)} Run it again." if status.changed else None


def _sources(analysis: AnalysisFiles) -> dict[str, Any]:
    return read_record(analysis.sources_path()) or {}


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence the choice of recordings, whose warnings belong to the run that asks for them."""
    chooser = logging.getLogger(Dataset.__module__)
    chooser.disabled, before = True, chooser.disabled
    try:
        yield
    finally:
        chooser.disabled = before
