"""What the headers and sidecars tell of each recording, before any is processed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from bids_psyclass.dataset.formats import open_signal_file
from bids_psyclass.dataset.formats.contents import SignalFile
from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.recordings import described_signals, event_values, open_recording
from bids_psyclass.derivatives.quality import REVISION, Quality
from bids_psyclass.errors import NotFetchedError
from bids_psyclass.execution.workers import Workers
from bids_psyclass.pipeline.participant.recording import FAULTS, skip_reason, with_raw_facts
from bids_psyclass.pipeline.run import Run
from bids_psyclass.settings.options import Settings
from bids_psyclass.signal.cleaning.steps import require_usable
from bids_psyclass.signal.montage import Montage

#: Fewer headers than this are read sooner than workers start.
_WORTH_WORKERS = 200


@dataclass(frozen=True)
class Header:
    """`quality` is what can be foreseen. Without the signal file or sidecars that describe it, it has no montage."""

    file: RecordingFile
    quality: Quality
    fetched: bool
    montage: Montage | None
    event_values: frozenset[str]


def survey(run: Run, files: Sequence[RecordingFile]) -> list[Header]:
    workers = run.workers if len(files) > _WORTH_WORKERS else Workers(1)
    return list(workers.results(partial(_read_header, run.settings), files))


def _read_header(settings: Settings, file: RecordingFile) -> Header:
    quality = Quality(file.participant_id, file.relative, "used", eye_state=file.eye_state, revision=REVISION)
    fetched, montage, values = True, None, set[str]()
    try:
        try:
            signals: SignalFile | None = open_signal_file(file.path, file.parts)
        except NotFetchedError:
            fetched = False
            signals = described_signals(file)
        values = event_values(file, signals)
        if signals:
            # The annotations inside a file that is not fetched are unknown, so their absence is no fault.
            eyes = settings.eyes if fetched or settings.eyes.eyes == "any" else replace(settings.eyes, eyes="auto")
            recording = open_recording(file, eyes, settings.cleaning, signals)
            require_usable(recording.source, settings.cleaning)
            montage = recording.source.montage
            quality = replace(with_raw_facts(quality, recording), channels=list(montage.names))
    except NotFetchedError:
        fetched = False
    except FAULTS as error:
        quality = replace(quality, status="skipped", reason=skip_reason(file, error))
    return Header(file, quality, fetched, montage, frozenset(values))
