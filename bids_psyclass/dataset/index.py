"""Finding the rest recordings of a raw dataset, from file names alone."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from pathspec import GitIgnoreSpec

from bids_psyclass.dataset.events.marks import is_provoked, is_rest, stated_eye_state
from bids_psyclass.dataset.eye_parts import PARTS, named_eye_state, with_part
from bids_psyclass.dataset.filters import Filters, passes
from bids_psyclass.dataset.sidecars import entities, inherited, loose_parts
from bids_psyclass.errors import (
    MissingInputError,
    NoMatchError,
    NotBidsError,
    PsyclassError,
    UsageError,
    listing,
    suggestion,
)
from bids_psyclass.settings.options import Selection
from bids_psyclass.textfiles import read_text

log = logging.getLogger(__name__)

EXTENSIONS = (".vhdr", ".edf", ".bdf", ".set")


@dataclass(frozen=True)
class RecordingFile:
    """One raw recording with the files that belong to it."""

    root: Path
    path: Path
    participant_id: str
    parts: tuple[Path, ...]  #: its other signal files, such as .eeg, .vmrk and .fdt
    sidecars: tuple[Path, ...]
    channels: Path | None
    events: Path | None
    electrodes: Path | None
    coordsystem: Path | None
    scans: Path | None
    event_sidecars: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()  #: on files that could have been taken for it or for its parts
    only_eyes: str | None = None  #: the eye state, if this stands for that part of the file alone

    @property
    def relative(self) -> str:
        return self.path.relative_to(self.root).as_posix()

    @cached_property
    def entities(self) -> dict[str, str]:
        return entities(self.path.name)

    @property
    def task(self) -> str:
        return self.entities.get("task", "")

    @property
    def session(self) -> str:
        folder = self.path.parent.parent.name
        return folder.removeprefix("ses-") if folder.startswith("ses-") else self.entities.get("ses", "")

    @property
    def eye_state(self) -> str | None:
        """`closed` or `open` if the file's name says so."""
        return named_eye_state(self.path.name, self.session)

    @property
    def stray(self) -> bool:
        """Whether its name is not BIDS, or is another participant's."""
        return bool(loose_parts(self.path.name)) or f"sub-{self.entities.get('sub')}" != self.participant_id

    @property
    def stem(self) -> str:
        """The derivatives' path inside the output folder, up to their own entities."""
        labels = with_part(self.entities, self.only_eyes) if self.only_eyes else self.entities
        others = [f"{key}-{value}" for key, value in labels.items() if key not in ("sub", "ses", "desc")]
        leading = [self.participant_id, *([f"ses-{self.session}"] if self.session else [])]
        return "/".join([*leading, "eeg", "_".join(leading + others)])

    @property
    def inputs(self) -> list[Path]:
        """Every file that the recording's derivatives depend on."""
        tables = (self.channels, self.events, self.electrodes, self.coordsystem, self.scans)
        return [self.path, *self.parts, *self.sidecars, *self.event_sidecars, *(path for path in tables if path)]


class Dataset:
    """A raw BIDS dataset. Only the folders of the participants asked for are opened.

    With `by_sidecars`, each recording's JSON sidecar stands for its signal file, for a copy that has none.
    """

    def __init__(self, root: Path, require_description: bool = True, by_sidecars: bool = False) -> None:
        if not root.is_dir():
            cause = "is a file, not a folder" if root.exists() else "does not exist"
            raise MissingInputError(f"{root} {cause}. Give the folder of a BIDS dataset as the first argument.")
        self.root, self._extensions = root, (".json",) if by_sidecars else EXTENSIONS
        folders, self._top_files = _list(root)
        self.participant_ids = [name for name in folders if name.startswith("sub-")]
        self._ignored, self._found = _ignore_rules(root / ".bidsignore"), dict[str, list[RecordingFile]]()
        if not self.participant_ids:
            raise NotBidsError(
                f"{root} is not a BIDS dataset: it has no sub-* folders. "
                "Give the folder that holds them and dataset_description.json."
            )
        if require_description and not os.path.lexists(root / "dataset_description.json"):
            raise NotBidsError(
                f"{root} is not a BIDS dataset: it has no dataset_description.json. "
                "Add one, or go on without it with --skip-bids-validator."
            )

    def select(
        self, selection: Selection, filters: Filters, eyes: str, compared: str | None = None
    ) -> list[RecordingFile]:
        """Select the recordings to use, in the order of their names. `compared` is the entity that gives the label."""
        files = [
            file
            for participant_id in self.people(selection.participant_label)
            for file in self.recordings(participant_id)
        ]
        if not files:
            raise NoMatchError(
                f"{self.root} has no EEG recordings for the chosen participants. They must be named "
                f"sub-*/[ses-*/]eeg/*_eeg with one of the extensions {listing(EXTENSIONS)}"
                + (", and .bidsignore must not list them." if self._ignored else ".")
            )
        files = _having(files, "session", selection.session_label, "--session-label")
        files = _having(files, "task", selection.task, "--task")
        if not (files := [file for file in files if passes(file.entities, filters)]):
            raise NoMatchError(
                f"No recording of the chosen participants passes the filter {filters}. Correct --bids-filter-file."
            )
        labels = {file.session if compared == "session" else file.entities.get(compared or "", "") for file in files}
        both = compared == "eyes" or set(map(stated_eye_state, labels)) >= PARTS.keys()
        if not (selection.task or "task" in filters):
            files = self._resting(files, "any" if both else eyes)
        return _by_eye_state(_one_each(files)) if compared == "eyes" else _one_each(files)

    def everything(self, first: Sequence[str] = ()) -> Iterator[RecordingFile]:
        """Yield every recording of any task, `first` participants first. A folder is opened only when it is reached."""
        for participant_id in dict.fromkeys([*first, *self.participant_ids]):
            yield from self.recordings(participant_id)

    def people(self, labels: Sequence[str]) -> list[str]:
        """List the folders of the participants with these labels; everyone's if there are none."""
        wanted = {f"sub-{label}" for label in labels}
        if unknown := sorted(wanted - set(self.participant_ids)):
            raise NoMatchError(
                f"{self.root} has no participant {listing(unknown)} (found: {listing(self.participant_ids, 6)})."
                f"{suggestion(unknown[0], self.participant_ids)} Correct --participant-label."
            )
        return sorted(wanted) or self.participant_ids

    def recordings(self, participant_id: str) -> list[RecordingFile]:
        """List one participant's EEG recordings, of any task."""
        if participant_id not in self._found:
            self._found[participant_id] = self._search(participant_id)
        return list(self._found[participant_id])

    def by_stem(self, participant_id: str) -> dict[str, RecordingFile]:
        """List all that one participant can have derivatives of: each recording, and its parts by eye state."""
        whole = self.recordings(participant_id)
        return {file.stem: file for file in (*whole, *_by_eye_state(whole))}

    def _search(self, participant_id: str) -> list[RecordingFile]:
        home = self.root / participant_id
        folders, home_files = _list(home)
        found = []
        for parent in [home, *(home / name for name in folders if name.startswith("ses-"))]:
            beside = _list(parent / "eeg")[1]
            around = [*self._top_files, *home_files, *(_list(parent)[1] if parent != home else []), *beside]
            signals = [
                path
                for path in beside
                if path.suffix.lower() in self._extensions and path.stem.lower().endswith("_eeg")
            ]
            found += _without_strays([self._describe(path, participant_id, around) for path in self._heeded(signals)])
        return sorted(found, key=lambda file: (file.stem, self._extensions.index(file.path.suffix.lower())))

    def _heeded(self, paths: list[Path]) -> list[Path]:
        return [
            path for path in paths if not self._ignored or not self._ignored.match_file(path.relative_to(self.root))
        ]

    def _describe(self, path: Path, participant_id: str, around: list[Path]) -> RecordingFile:
        ignored: list[str] = []

        def applying(ending: str, space: str | None = None) -> tuple[Path, ...]:
            found = inherited(around, path.name, ending, space)
            heeded = self._heeded(found)
            ignored.extend(other.name for other in found if other not in heeded)
            return tuple(heeded)

        def nearest(ending: str, space: str | None = None) -> Path | None:
            return next(reversed(applying(ending, space)), None)

        parts = [
            other
            for other in around
            if other.stem == path.stem and other.suffix.lower() in (".eeg", ".vmrk", ".fdt", ".dat")
        ]
        electrodes = nearest("electrodes.tsv")
        return RecordingFile(
            root=self.root,
            path=path,
            participant_id=participant_id,
            parts=tuple(parts),
            sidecars=applying("eeg.json"),
            channels=nearest("channels.tsv"),
            events=nearest("events.tsv"),
            electrodes=electrodes,
            coordsystem=nearest("coordsystem.json", entities(electrodes.name).get("space", "") if electrodes else None),
            scans=nearest("scans.tsv"),
            event_sidecars=applying("events.json"),
            notes=(f"Metadata that .bidsignore lists are ignored ({listing(ignored)}).",) if ignored else (),
        )

    def _resting(self, files: list[RecordingFile], eyes: str) -> list[RecordingFile]:
        resting = [file for file in files if is_rest(file.task)]
        if not resting:
            resting = [file for file in files if stated_eye_state(file.task) and not is_provoked(file.task)]
            if resting:
                log.warning(
                    "No task is named as resting state. %s is used for its eye state.",
                    listing(sorted({f.task for f in resting})),
                )
        if resting:
            return _preferred_eye_state(resting, eyes)
        tasks = sorted({file.task for file in self.everything()})
        if len(tasks) > 1:
            raise NoMatchError(
                f"{self.root} has no task that is named as resting state for the chosen participants "
                f"(their tasks: {listing(sorted({file.task for file in files}))}). Choose one with --task."
            )
        log.warning(
            "The dataset's only task, %s, is not named as resting state. It is analysed as continuous EEG.", tasks[0]
        )
        return files


def _list(folder: Path) -> tuple[list[str], list[Path]]:
    """List a folder's subfolders and files, without hidden ones. A broken link counts as a file."""
    if not folder.is_dir():
        return [], []
    with os.scandir(folder) as entries:
        visible = sorted((entry.name, entry.is_dir()) for entry in entries if not entry.name.startswith("."))
    return [name for name, is_dir in visible if is_dir], [folder / name for name, is_dir in visible if not is_dir]


def _ignore_rules(path: Path) -> GitIgnoreSpec:
    """Read .bidsignore, skipping any line that is no pattern."""
    rules = GitIgnoreSpec.from_lines([])
    with suppress(PsyclassError, OSError):
        for line in filter(None, map(str.strip, read_text(path).split("\n"))):
            with suppress(ValueError, re.error):
                rules += GitIgnoreSpec.from_lines([line])
    return rules


def _without_strays(files: list[RecordingFile]) -> list[RecordingFile]:
    """Drop a folder's files whose names are not BIDS, unless their task has no other."""
    proper = {file.task for file in files if not file.stray}
    strays = [file for file in files if file.stray and (file.task in proper or (proper and not file.task))]
    kept = []
    for file in (file for file in files if file not in strays):
        beside = [other.path.name for other in strays if other.task in (file.task, "")]
        notes = [f"A file beside it is ignored, since its name is not BIDS ({listing(beside)})."] if beside else []
        if file.stray:
            notes.append(f"Its name is not BIDS, and it is used all the same ({file.path.name}).")
        kept.append(replace(file, notes=(*file.notes, *notes)))
    return kept


def _one_each(files: list[RecordingFile]) -> list[RecordingFile]:
    """Keep one of the files whose derivatives would have the same name."""
    alike = defaultdict(list)
    for file in files:
        alike[file.stem].append(file)
    kept = []
    for first, *others in alike.values():
        if len(descs := sorted({file.entities.get("desc", "none") for file in (first, *others)})) > 1:
            raise UsageError(
                f"{first.relative} is there with several desc labels ({listing(descs)}). "
                'Choose one with --bids-filter-file, as in {"eeg": {"desc": "LABEL"}}, or null for none.'
            )
        names = listing(file.path.name for file in others)
        note = f"Another file has the same entities, and is ignored ({names})."
        kept.append(replace(first, notes=(*first.notes, note)) if others else first)
    return kept


def _by_eye_state(files: list[RecordingFile]) -> list[RecordingFile]:
    """Split each file that is not named for one eye state into its two parts."""
    return [
        part
        for file in files
        for part in ([file] if file.eye_state else [replace(file, only_eyes=state) for state in PARTS])
    ]


def _having(files: list[RecordingFile], entity: str, labels: Iterable[str], flag: str) -> list[RecordingFile]:
    wanted = {label.casefold() for label in labels}
    matching = [file for file in files if not wanted or getattr(file, entity).casefold() in wanted]
    if not matching:
        found = sorted({getattr(file, entity) for file in files} - {""})
        raise NoMatchError(
            f"No recording has the {entity} {listing(labels)} (found: {listing(found) or 'none'}). Correct {flag}."
        )
    return matching


def _preferred_eye_state(files: list[RecordingFile], eyes: str) -> list[RecordingFile]:
    """Keep each participant's files named for the wanted eye state, else those named for none, else the others."""
    if eyes == "any":
        return files
    order = ["open", None, "closed"] if eyes == "open" else ["closed", None, "open"]
    best: dict[str, int] = {}
    for file in files:
        best[file.participant_id] = min(best.get(file.participant_id, len(order)), order.index(file.eye_state))
    return [file for file in files if order.index(file.eye_state) == best[file.participant_id]]
