"""A cleaned signal as an MNE Raw, and the facts that such a Raw keeps."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from bids_psyclass.settings.options import Cleaning
from bids_psyclass.signal.montage import Montage, standard_positions, unit
from bids_psyclass.signal.recording import Signal, Span

HEAD_RADIUS_M = 0.095
MICROVOLTS_A_VOLT = 1e6
_DESCRIPTION = "Cleaned by bids_psyclass"


def cleaned_raw(signal: Signal, cleaning: Cleaning) -> mne.io.BaseRaw:
    """Build a Raw, in volts, from a cleaned signal."""
    info = mne.create_info(list(signal.montage.names), signal.sfreq, "eeg")
    raw = mne.io.RawArray(signal.data / MICROVOLTS_A_VOLT, info, verbose="error")
    return describe_cleaned(raw, signal.montage, signal.excluded, cleaning)


def describe_cleaned(
    raw: mne.io.BaseRaw, montage: Montage, spans: Sequence[Span], cleaning: Cleaning
) -> mne.io.BaseRaw:
    """Give a Raw its positions, filter band, reference flag and excluded spans, in place, and remove its date."""
    positions = dict(zip(montage.names, HEAD_RADIUS_M * montage.positions, strict=True))
    raw.set_meas_date(None).set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"), verbose="error")
    referenced = cleaning.average_reference or cleaning.reference_channels
    # MNE has no public way to state a filter or a reference that was applied elsewhere.
    with raw.info._unlock():
        raw.info.update(
            highpass=cleaning.l_freq,
            lowpass=cleaning.h_freq,
            custom_ref_applied=FIFF.FIFFV_MNE_CUSTOM_REF_ON if referenced else FIFF.FIFFV_MNE_CUSTOM_REF_OFF,
            description=_DESCRIPTION,
        )
    onsets, lengths = [span.start_s for span in spans], [span.stop_s - span.start_s for span in spans]
    return raw.set_annotations(mne.Annotations(onsets, lengths, [span.label for span in spans]), verbose="error")


def channel_descriptions(montage: Montage) -> list[dict[str, Any]]:
    """Describe a montage's channels as `info["chs"]` does."""
    chs = mne.create_info(list(montage.names), 1, "eeg")["chs"]
    for channel, position in zip(chs, montage.positions, strict=True):
        channel["loc"][:3] = HEAD_RADIUS_M * position
    return chs


def is_cleaned_here(raw: mne.io.BaseRaw) -> bool:
    """Tell whether `describe_cleaned` was applied to this Raw."""
    return raw.info["description"] == _DESCRIPTION


def described_montage(raw: mne.io.BaseRaw, places: Sequence[int]) -> Montage | None:
    """Read back the montage that `describe_cleaned` gave some channels; None if it has been replaced."""
    names = tuple(raw.ch_names[place] for place in places)
    points = np.array([raw.info["chs"][place]["loc"][:3] for place in places]).reshape(-1, 3) / HEAD_RADIUS_M
    if not is_cleaned_here(raw) or not np.allclose(np.linalg.norm(points, axis=1), 1, rtol=0, atol=1e-6):
        return None
    positions = unit(points)
    # Montages are compared exactly, and a FIF file rounds positions.
    for position, standard in zip(positions, map(standard_positions().get, names), strict=True):
        if standard is not None and np.allclose(position, standard, rtol=0, atol=1e-6):
            position[:] = standard
    return Montage(names, positions)


def annotated_spans(raw: mne.io.BaseRaw) -> list[Span]:
    """List a Raw's annotations, in seconds from its first sample."""
    annotations = raw.annotations
    starts = annotations.onset - raw.first_time
    return [
        Span(float(start), float(start + length), str(label))
        for start, length, label in zip(starts, annotations.duration, annotations.description, strict=True)
    ]


def is_bad(label: str) -> bool:
    """Tell whether MNE leaves out the span of an annotation."""
    return label.lower().startswith("bad")
