"""One recording, from its raw file to its derivatives."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_psyclass.bands import Band
from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.recordings import Recording, open_recording
from bids_psyclass.dataset.review import edits_of, reviewed
from bids_psyclass.derivatives.quality import REVISION, Quality, quality_bytes
from bids_psyclass.derivatives.recording_files import ParticipantFiles
from bids_psyclass.derivatives.storage import checksums
from bids_psyclass.errors import DataError, MissingInputError, PsyclassError
from bids_psyclass.pipeline.participant.jobs import RecordingJob
from bids_psyclass.signal.cleaning.steps import BadChannelsError, Cleaned, clean
from bids_psyclass.signal.cleaning.views import excerpt_of
from bids_psyclass.signal.measures.blocks import BlockCollector
from bids_psyclass.signal.measures.connectivity import connectivity
from bids_psyclass.signal.measures.spectral_shape import FITTED_HZ, LOWEST_LOWPASS_HZ, lowpass_hz

log = logging.getLogger(__name__)

#: These cost one recording and not the run. The last four would be faults of this program.
FAULTS = (DataError, MissingInputError, PermissionError, ArithmeticError, LookupError, TypeError, ValueError)
UNFORESEEN = "it met a fault in this program"
_LOWPASS = (
    "A low-pass filter has weakened its signal above about {:g} Hz, so the aperiodic fit ends there. Its power at "
    "higher frequencies cannot be compared with that of other recordings."
)


def process_recording(job: RecordingJob) -> Quality:
    """Clean and measure a recording, or note why it is skipped. `_quality.json` is written last."""
    quality = Quality(job.file.participant_id, job.file.relative, "skipped", revision=REVISION)
    quality = job.inputs.recorded_in(replace(quality, settings_key=job.settings_key, edits=edits_of(job.decisions)))
    files: dict[str, bytes] = {}
    try:
        recording = open_recording(job.file, job.settings.eyes, job.settings.cleaning)
        quality = with_raw_facts(quality, recording)
        cleaned = clean(reviewed(recording.source, job.decisions), job.settings.cleaning)
        files, lowpass = _measure(job, cleaned, recording)
        quality = replace(with_cleaning(quality, cleaned), connectivity=list(job.settings.measures.connectivity))
        if lowpass:
            quality = replace(quality, lowpass_hz=lowpass, notes=[*quality.notes, _LOWPASS.format(lowpass)])
    except BadChannelsError as error:
        quality, cleaning = replace(quality, reason=skip_reason(job.file, error)), job.settings.cleaning
        with suppress(*FAULTS):
            excerpt = excerpt_of(recording.source, cleaning.sfreq, cleaning.h_freq)
            files = ParticipantFiles(job.names, job.file.relative, job.record).excerpt(*excerpt, error.channels)
    except FAULTS as error:
        quality = replace(quality, reason=skip_reason(job.file, error))
    _remove_outdated_dependents(job)
    quality = replace(quality, outputs=checksums(files))
    job.names.write(job.names.path("quality.json"), quality_bytes(quality), files)
    return quality


def skip_reason(file: RecordingFile, error: Exception) -> str:
    """Say why an error makes a recording unusable."""
    if isinstance(error, PsyclassError):
        return str(error).replace(f"{file.root}/", "")
    if isinstance(error, PermissionError):
        return f"{Path(error.filename).name} may not be read. Fix its permissions."
    log.debug("%s failed.", file.relative, exc_info=error)
    return f"{UNFORESEEN} ({type(error).__name__}: {error}). Please report it."


def _measure(job: RecordingJob, cleaned: Cleaned, recording: Recording) -> tuple[dict[str, bytes], float | None]:
    """Make the files. Also give the edge of a low-pass filter that the header states or the spectrum shows."""
    cleaning, bands, measures = job.settings.cleaning, job.settings.bands, job.settings.measures.connectivity
    collector = BlockCollector(cleaned.signal, cleaning.h_freq)
    csd, matrices = connectivity(cleaned.signal, cleaning.h_freq, measures, bands, collector.add)
    if not csd.usable or not all(np.isfinite(matrix).all() for matrix in matrices.values()):
        raise DataError("its cleaned signal has no usable spectrum. Check the recording.")
    files = ParticipantFiles(job.names, job.file.relative, job.record)
    edges = filter(None, (recording.lowpass_hz, lowpass_hz(csd)))
    lowpass = min(
        (hz for hz in edges if LOWEST_LOWPASS_HZ - 2 <= hz < min(cleaning.h_freq, FITTED_HZ[1])), default=None
    )
    with_signal = Band("", cleaning.l_freq, lowpass + 0.5) if lowpass else cleaning.passband
    return (
        files.signal(cleaned, cleaning, recording.task_name)
        | files.views(cleaned.views())
        | files.spectra(csd)
        | files.band_power(csd, bands, with_signal)
        | files.connectivity(matrices, bands, csd.montage.names)
        | files.blocks(collector.blocks(measures, bands))
    ), lowpass


def with_raw_facts(quality: Quality, recording: Recording) -> Quality:
    source = recording.source
    return replace(
        quality,
        date=recording.date,
        time=recording.time,
        original_sfreq_hz=round(source.sfreq, 4),
        original_channel_count=recording.n_channels,
        duration_s=round(source.n_times / source.sfreq, 3),
        eye_state=recording.eye_state,
        kept_reference=recording.kept_reference,
        left_out=recording.left_out,
        notes=list(recording.notes),
    )


def with_cleaning(quality: Quality, cleaned: Cleaned) -> Quality:
    return replace(
        quality,
        status="used",
        mains_hz=cleaned.noise.mains_hz,
        mains_power_db=cleaned.noise.mains_db,
        muscle_power_db=cleaned.noise.muscle_db,
        artefacts_db=cleaned.artefacts,
        amplitude_uv=float(f"{cleaned.amplitude_uv:.4g}"),
        rescaled_by=cleaned.rescaled_by,
        rejected_share=round(cleaned.rejected_share, 4),
        usable_s=round(cleaned.signal.usable_s, 3),
        channels=list(cleaned.signal.montage.names),
        interpolated=cleaned.bad_channels,
        components_removed=list(cleaned.components),
        raw_spectrum=cleaned.noise.spectrum,
        fingerprint=cleaned.fingerprint,
        notes=[*quality.notes, *cleaned.notes],
    )


def _remove_outdated_dependents(job: RecordingJob) -> None:
    earlier = job.names.quality()
    made_from = (job.settings_key, edits_of(job.decisions), REVISION)
    if earlier and ((earlier.settings_key, earlier.edits, earlier.revision) != made_from or job.inputs_differ(earlier)):
        job.names.remove(job.names.dependents())
