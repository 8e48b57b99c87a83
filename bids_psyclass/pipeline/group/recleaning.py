"""One observation's recordings under each cleaning of a multiverse analysis. Each file is read and decomposed once."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.cohort.entries import Entry
from bids_psyclass.cohort.exclusions import failed_criterion
from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.recordings import open_recording
from bids_psyclass.dataset.review import Decisions, reviewed
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.errors import DataError, PsyclassError
from bids_psyclass.features.markers import MarkerPlan
from bids_psyclass.features.recordings import CleanRecording, InMemoryRecording
from bids_psyclass.report.exclusions import kind_in_words
from bids_psyclass.settings.options import Cleaning, Settings
from bids_psyclass.signal.cleaning.steps import Cleaner, referencing_matrix
from bids_psyclass.signal.measures.spectra import CrossSpectrum
from bids_psyclass.signal.montage import Montage
from bids_psyclass.signal.recording import Signal, Span

_FACTS = ("usable_s", "rejected_share", "interpolated", "artefacts_db")


@dataclass(frozen=True)
class Source:
    """One recording. Its name is enough for a task's key, since the cache's folder stands for all inputs."""

    name: tuple[str, str]
    entry: Entry = field(compare=False)
    file: RecordingFile | None  #: None if only its derivatives are at hand
    decisions: Decisions


@dataclass(frozen=True, eq=False)
class Recleaned:
    """A recording's cross-spectrum under one cleaning, and its signal where that is known and needed."""

    csd: CrossSpectrum
    cleaned: Signal | None = None

    def montage(self) -> Montage:
        return self.csd.montage

    def cross_spectrum(self) -> CrossSpectrum:
        return replace(self.csd, matrices=self.csd.matrices.astype(complex))

    def has_signal(self) -> bool:
        return self.cleaned is not None

    def signal(self) -> Signal:
        assert self.cleaned
        return self.cleaned

    def stored_signal(self) -> Signal:
        return self.signal()

    def connectivity(self, measure: str, band: str) -> FloatArray:
        raise ValueError("A variant keeps no matrices.")

    def blocks(self) -> None:
        return None

    def n_windows(self) -> int:
        return self.csd.n_windows


def reclean(
    sources: Sequence[Source],
    settings: Settings,
    plans: Sequence[tuple[Cleaning, MarkerPlan]],
    primary: Sequence[str],
    with_signals: bool,
) -> dict[str, np.ndarray]:
    """Clean one observation in each way, and pack its spectra, primary markers and facts as arrays."""

    @cache
    def cleaner(place: int, h_freq: float) -> Cleaner:
        source = sources[place]
        assert source.file
        recording = open_recording(source.file, settings.eyes, replace(settings.cleaning, h_freq=h_freq))
        return Cleaner(reviewed(recording.source, source.decisions))

    arrays: dict[str, np.ndarray] = {}
    for number, (cleaning, plan) in enumerate(plans):
        recordings, about = [], list[dict[str, Any]]()
        for place, source in enumerate(sources):
            try:
                recording, quality = _one(source, cleaning, settings, partial(cleaner, place, cleaning.h_freq))
            except PsyclassError as error:
                about.append({"reason": str(error).partition(". ")[0].rstrip(".")})
                continue
            recordings.append(recording)
            csd, signal = (
                recording.cross_spectrum(),
                recording.stored_signal() if with_signals and recording.has_signal() else None,
            )
            facts = {name: getattr(quality, name) for name in _FACTS}
            about.append(
                {"facts": facts, "n_windows": csd.n_windows, "spans": signal and list(map(astuple, signal.excluded))}
            )
            arrays |= {f"{number}.{place}.csd": csd.matrices.astype(np.complex64), f"{number}.{place}.freqs": csd.freqs}
            arrays |= {f"{place}.names": np.array(csd.montage.names), f"{place}.positions": csd.montage.positions}
            arrays |= {f"{number}.{place}.signal": signal.data.astype(np.float32)} if signal else {}
        markers = plan.markers(recordings) if recordings and primary else {}
        arrays[f"{number}.markers"] = np.array([markers.get(name, np.nan) for name in primary])
        arrays[f"{number}.about"] = np.array(json.dumps(about))
    return arrays


def _one(
    source: Source, cleaning: Cleaning, settings: Settings, cleaner: Callable[[], Cleaner]
) -> tuple[CleanRecording, Quality]:
    if source.file is None:
        return _from_derivatives(source.entry, cleaning, settings.cleaning), source.entry.quality
    cleaned = cleaner().cleaned(cleaning)
    quality = replace(
        source.entry.quality,
        usable_s=round(cleaned.signal.usable_s, 3),
        rejected_share=round(cleaned.rejected_share, 4),
        interpolated=cleaned.bad_channels,
        artefacts_db=cleaned.artefacts,
    )
    if excluded := failed_criterion(quality, (), settings.inclusion):
        raise DataError(kind_in_words(excluded))
    return InMemoryRecording(cleaned.signal, cleaning.passband, (), ""), quality


def _from_derivatives(entry: Entry, cleaning: Cleaning, main: Cleaning) -> CleanRecording:
    """Give a stored recording another reference, which is all that can be changed without its raw data."""
    if cleaning == main:
        return entry.names
    if replace(cleaning, reference=main.reference) != main or cleaning.reference[0].lower() == "none":
        raise DataError("its raw data are not at hand")
    csd = entry.names.cross_spectrum()
    matrix = referencing_matrix(csd.montage, cleaning)
    signal = entry.names.signal().mapped(matrix, csd.montage) if entry.names.has_signal() else None
    return Recleaned(csd.mapped(matrix, csd.montage), signal)


def unpacked(
    arrays: Mapping[str, np.ndarray], number: int, entries: Sequence[Entry], sfreq: float
) -> Iterator[tuple[Recleaned, Entry] | str]:
    """Yield each recording of one cleaning with its entry, or else why it is lost."""
    for place, (entry, about) in enumerate(zip(entries, json.loads(arrays[f"{number}.about"].item()), strict=True)):
        if "reason" in about:
            yield about["reason"]
            continue
        name, signal = f"{number}.{place}", None
        montage = Montage(tuple(arrays[f"{place}.names"].tolist()), arrays[f"{place}.positions"])
        csd = CrossSpectrum(arrays[f"{name}.freqs"], arrays[f"{name}.csd"], montage, about["n_windows"])
        if about["spans"] is not None:
            signal = Signal(arrays[f"{name}.signal"], sfreq, montage, tuple(Span(*span) for span in about["spans"]))
        yield Recleaned(csd, signal), replace(entry, quality=replace(entry.quality, **about["facts"]))
