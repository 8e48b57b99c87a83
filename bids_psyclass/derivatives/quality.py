"""`_quality.json`: all that the group level needs to know about a raw recording.

It is written after the recording's other derivatives and lists them, so it also marks the work as finished.
"""

from dataclasses import asdict, dataclass, field, fields
from pathlib import Path

from bids_psyclass.derivatives.storage import read_record, record_bytes, write_atomically

#: Typical amplitudes of scalp EEG lie well inside this range, in µV.
PLAUSIBLE_UV = (1.5, 50.0)
#: Raise this whenever the same file and settings can give other derivatives, so that finished ones are made again.
REVISION = 2
OLDER_REVISION = (
    "It was cleaned by an earlier release, which misread some clinical files. "
    "Run the participant level again where its raw data are."
)


@dataclass(frozen=True)
class Quality:
    """The fields are described in docs/outputs.md. Those that were never measured are None."""

    participant_id: str
    file: str
    status: str
    reason: str | None = None
    date: str | None = None
    time: str = ""
    original_sfreq_hz: float | None = None
    original_channel_count: int | None = None
    duration_s: float | None = None
    eye_state: str | None = None
    kept_reference: str | None = None
    lowpass_hz: float | None = None  #: if the recording was filtered within the range of the aperiodic fit
    mains_hz: float | None = None
    mains_power_db: float | None = None
    muscle_power_db: float | None = None
    artefacts_db: dict[str, float] | None = None  #: releases before 0.3 did not measure them
    amplitude_uv: float | None = None
    rescaled_by: float | None = None
    rejected_share: float | None = None
    usable_s: float | None = None
    channels: list[str] = field(default_factory=list)
    interpolated: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    components_removed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    edits: list[list[str]] = field(default_factory=list)
    connectivity: list[str] = field(default_factory=list)
    raw_spectrum: list[float] = field(default_factory=list)
    fingerprint: str = ""
    revision: int = 1  #: of the processing; the first did not record it
    settings_key: str = ""
    input_key: str = ""  #: of the raw files' sizes and times
    signal_checksum: str = ""  #: of the content of the raw signal files; releases before 0.3 did not record it
    sidecar_checksum: str = ""
    outputs: dict[str, str] = field(default_factory=dict)

    @property
    def used(self) -> bool:
        return self.status == "used"

    @property
    def all_notes(self) -> list[str]:
        return [*self.notes, OLDER_REVISION] if self.revision < REVISION else self.notes

    @property
    def implausible_amplitude(self) -> bool:
        return self.amplitude_uv is not None and not PLAUSIBLE_UV[0] <= self.amplitude_uv <= PLAUSIBLE_UV[1]


def quality_bytes(quality: Quality) -> bytes:
    return record_bytes({"Sources": [f"bids:raw:{quality.file}"], **asdict(quality)})


def write_quality(path: Path, quality: Quality) -> None:
    write_atomically(path, quality_bytes(quality))


def read_quality(path: Path) -> Quality | None:
    """Read a record, or return None if the file is absent or damaged."""
    record = read_record(path, Quality)
    if record is None:
        return None
    return Quality(**{item.name: record[item.name] for item in fields(Quality) if item.name in record})
