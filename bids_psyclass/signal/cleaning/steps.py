"""From a recording as it was made to a clean signal, with an account of what was removed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.errors import DataError, listing
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.signal.cleaning import ica
from bids_psyclass.signal.cleaning.artefacts import (
    find_bad_channels,
    find_bad_spans,
    find_empty_spans,
    typical_amplitude,
)
from bids_psyclass.signal.cleaning.indices import artefact_indices
from bids_psyclass.signal.cleaning.loading import Loaded, load
from bids_psyclass.signal.cleaning.noise import Noise, measure_noise
from bids_psyclass.signal.cleaning.plausibility import neighbourliness, reference_evidence
from bids_psyclass.signal.cleaning.views import Views, views_of
from bids_psyclass.signal.filtering import band_pass, notch_frequencies
from bids_psyclass.signal.measures.fingerprint import fingerprint
from bids_psyclass.signal.measures.spectra import STEP_S, WINDOW_S
from bids_psyclass.signal.montage import Montage, mapping_matrix, spline_matrix, standard_montage, standard_name
from bids_psyclass.signal.raw import FLAT, MAX_BAD_SHARE, REVIEWED_SPAN, RawSignal
from bids_psyclass.signal.recording import Signal, Span, joined, stretches

#: Fewer windows than this give no usable cross-spectrum.
MIN_WINDOWS = 3
#: Neighbours on the scalp are more alike than this, unless their names are mixed up.
_LEAST_NEIGHBOURLINESS = 0.25
#: Outside this range of typical amplitudes the unit must be wrong by a power of 1000.
_POSSIBLE_UV = (0.1, 2000.0)
#: Any montage surrounds these, so one that lacks them can still be referenced to them.
_INTERPOLATED_REFERENCES = ("FCz", "Cz", "CPz")
_EMPTY = ("BAD_flat", "BAD_noise")


@dataclass(frozen=True, eq=False)
class Cleaned:
    """The clean signal and what was done to get it."""

    signal: Signal
    noise: Noise
    artefacts: dict[str, float]
    fingerprint: str
    bad_channels: dict[str, str]
    components: tuple[str, ...]
    notches_hz: tuple[float, ...]
    amplitude_uv: float  #: before `rescaled_by`
    rescaled_by: float
    rejected_share: float
    notes: tuple[str, ...]
    views: Callable[[], Views]  #: draws what the participant's page shows, which takes time


@dataclass(frozen=True, eq=False)
class _Filtered:
    """A recording up to the point where ICA, the reference and rejection begin to matter."""

    eog: FloatArray
    noise: Noise
    notches: tuple[float, ...]
    bad: dict[str, str]
    notes: tuple[str, ...]
    artefacts: dict[str, float]
    fingerprint: str
    every_channel: Signal  #: in the wide band
    unfiltered: Signal  #: this and the next two have only the good channels
    wide: Signal
    in_band: Signal


class BadChannelsError(DataError):
    def __init__(self, message: str, channels: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.channels = channels


class Cleaner:
    """Cleans one recording under any number of settings. It is read, filtered and decomposed once for each filter."""

    def __init__(self, source: RawSignal) -> None:
        filtered = cache(partial(_filtered, source))

        def components(settings: Cleaning) -> ica.Removal:
            ready = filtered(replace(settings, ica="none"))
            return _find_components(source, ready.unfiltered, ready.eog, settings, ready.noise.mains_hz)

        self._source, self._filtered, self._removal = source, filtered, cache(components)

    def cleaned(self, settings: Cleaning) -> Cleaned:
        require_usable(self._source, settings)
        montage, filter_only = (
            self._source.montage,
            Cleaning(settings.l_freq, settings.h_freq, settings.notch, settings.sfreq),
        )
        ready, removal = self._filtered(filter_only), self._removal(replace(filter_only, ica=settings.ica))
        good, referencing = ready.wide.montage, referencing_matrix(montage, settings)
        spreading = mapping_matrix(good, montage, average_reference=False)
        matrix = referencing @ (spreading @ removal.matrix)
        wide = ready.wide.mapped(matrix, montage)
        signal = wide if ready.in_band is ready.wide else ready.in_band.mapped(matrix, montage)
        _require_windows(signal, "outside its flat, missing and marked spans")

        amplitude, before = typical_amplitude(wide), typical_amplitude(ready.wide.picked(good.names[:1]))
        rescaled_by = _unit_correction(amplitude if amplitude > 1e-5 * before else 0)
        if rescaled_by != 1:
            signal = signal.with_data(signal.data * rescaled_by)
        kept = _reject(signal, settings.reject)

        def make_views() -> Views:
            as_it_was = np.eye(len(referencing))
            as_it_was += (referencing - as_it_was) @ spreading @ mapping_matrix(montage, good, average_reference=False)
            views = views_of(ready.every_channel, kept, as_it_was, removal, ready.wide, spreading)
            return replace(views, usual_uv=views.usual_uv * rescaled_by)

        return Cleaned(
            signal=_shortened(kept, settings.max_duration),
            noise=_rescaled(ready.noise, rescaled_by),
            artefacts=ready.artefacts,
            fingerprint=ready.fingerprint,
            bad_channels=ready.bad,
            components=removal.labels,
            notches_hz=ready.notches,
            amplitude_uv=amplitude,
            rescaled_by=rescaled_by,
            rejected_share=1 - kept.usable_s / _with_spans(signal, *_EMPTY, REVIEWED_SPAN).usable_s,
            notes=(*ready.notes, *_notes_on_reference(montage, settings), *removal.notes),
            views=make_views,
        )


def clean(source: RawSignal, settings: Cleaning) -> Cleaned:
    """Resample, filter, interpolate bad channels, remove components, re-reference and reject spans."""
    return Cleaner(source).cleaned(settings)


def _filtered(source: RawSignal, settings: Cleaning) -> _Filtered:
    loaded = load(source, settings.sfreq, settings.h_freq)
    _require_few_bad({name: why for name, why in loaded.bad.items() if name != source.reference}, source.montage)
    _require_windows(loaded.signal.without(source.unwanted), "outside its flat, missing and marked spans")
    noise = _noise(source, loaded.signal.excluded)
    notches = _notches(settings, noise.mains_hz)

    # Within one narrow band a rhythm would look like a fault, so channels and the unit are judged on a wider one.
    band = Band("wide", min(settings.l_freq, 2), max(settings.h_freq, min(30, settings.sfreq / 2 - 4)))
    unfiltered, judged = _without_empty_spans(loaded, band, notches, source.unwanted)
    if unfiltered is not loaded.signal:
        noise = _noise(source, unfiltered.excluded)
    bad, notes = _bad_channels(judged, source, band, loaded.bad)
    good = [name for name in source.montage.names if name not in bad]
    unfiltered, artefacts = unfiltered.picked(good), artefact_indices(judged.picked(good), band.high)

    bridged = [span for span in loaded.bridged if span.label not in bad]
    in_band = wide = _interpolate_spans(judged.picked(good), bridged)
    if (band.low, band.high) != (settings.l_freq, settings.h_freq):
        in_band = band_pass(unfiltered, settings.l_freq, settings.h_freq, notches).without(source.unwanted)
        in_band = _interpolate_spans(in_band, bridged)
    return _Filtered(
        eog=loaded.eog,
        noise=noise,
        notches=tuple(notches),
        bad=bad,
        notes=(*notes, *_notes_on(wide, bridged)),
        artefacts=artefacts,
        fingerprint=fingerprint(unfiltered),
        every_channel=judged,
        unfiltered=unfiltered,
        wide=wide,
        in_band=in_band,
    )


def _shortened(signal: Signal, most_s: float | None) -> Signal:
    """Keep only the first usable seconds."""
    left = round((most_s or signal.duration_s) * signal.sfreq)
    for start, stop in signal.stretches():
        if stop - start > left:
            kept = signal.without([Span((start + left) / signal.sfreq, signal.duration_s, "BAD_max_duration")])
            _require_windows(kept, "within --max-duration", "Raise it.")
            return kept
        left -= stop - start
    return signal


def _notes_on_reference(montage: Montage, settings: Cleaning) -> list[str]:
    lacking = [name for name in _reference_names(montage, settings) if name not in montage.names]
    return [f"The new reference is not in the montage, and is interpolated ({listing(lacking)})."] if lacking else []


def _rescaled(noise: Noise, factor: float) -> Noise:
    if noise.muscle_db is None:
        return noise
    return replace(noise, muscle_db=round(noise.muscle_db + float(20 * np.log10(factor)), 2))


def require_usable(source: RawSignal, settings: Cleaning) -> None:
    """Refuse what the header alone shows to be unusable."""
    if source.sfreq <= 2 * settings.h_freq:
        raise DataError(
            f"its sampling rate of {source.sfreq:g} Hz is too low for a band up to {settings.h_freq:g} Hz. "
            f"Set --h-freq below {source.sfreq / 2:g}."
        )
    referencing_matrix(source.montage, settings)
    lengths = [stop - start for start, stop in stretches(source.n_times, source.sfreq, source.breaks)]
    if source.breaks and sum(lengths) < min(source.n_times / 2, (MIN_WINDOWS + 1) * source.sfreq):
        raise DataError("its annotations call nearly all of it bad. If that is wrong, fix its events.")
    if max(lengths, default=0) < WINDOW_S * source.sfreq - 1:
        raise DataError(
            f"it is too short: its longest unbroken stretch lasts {max(lengths, default=0) / source.sfreq:.1f} s, "
            f"and one window needs {WINDOW_S:g} s. Use a longer, continuous recording."
        )


def _require_windows(signal: Signal, where: str, fix: str = "Use a longer recording.") -> None:
    n_windows = len(signal.window_starts(WINDOW_S, STEP_S))
    if n_windows < MIN_WINDOWS:
        raise DataError(
            f"it is too short: it has {n_windows} windows of {WINDOW_S:g} s {where}, and needs {MIN_WINDOWS}. {fix}"
        )


def _noise(source: RawSignal, excluded: Sequence[Span]) -> Noise:
    def read_scalp(start: int, stop: int) -> FloatArray:
        return source.read(start, stop)[: len(source.montage)]

    return measure_noise(read_scalp, source.n_times, source.sfreq, excluded, source.mains_hz)


def _without_empty_spans(
    loaded: Loaded, band: Band, notches: Sequence[float], unwanted: Sequence[Span]
) -> tuple[Signal, Signal]:
    """Exclude spans without EEG, and return the signal before and after the filter.

    They go first, or they would set the limits for the rest.
    """
    unfiltered = loaded.signal
    filtered = band_pass(unfiltered, band.low, band.high, notches)
    sound = [name for name in filtered.montage.names if name not in loaded.bad]
    if empty := find_empty_spans(filtered.picked(sound), band):
        unfiltered = unfiltered.without(empty)
        filtered = band_pass(unfiltered, band.low, band.high, notches)
    _require_windows(filtered.without(unwanted), "outside its flat, missing and marked spans")
    return unfiltered, filtered.without(unwanted)


def _with_spans(signal: Signal, *labels: str) -> Signal:
    """Restore the excluded spans that have these labels."""
    return replace(signal, excluded=tuple(span for span in signal.excluded if span.label not in labels))


def _notches(settings: Cleaning, mains_hz: float | None) -> list[float]:
    base = mains_hz if settings.notch == "auto" else settings.notch
    return [] if base is None or base == "none" else notch_frequencies(float(base), settings.h_freq, settings.sfreq)


def _bad_channels(
    signal: Signal, source: RawSignal, passband: Band, known: dict[str, str]
) -> tuple[dict[str, str], list[str]]:
    """Find the bad channels, with reasons and notes.

    A flat channel is not bad if it is the reference, but the signal must bear that out.
    """
    names = source.montage.names
    bad = known | find_bad_channels(signal.picked([name for name in names if name not in known]), passband)
    bad = {name: why for name, why in bad.items() if name not in source.cleared or name in known or why == FLAT}
    flat, notes = [name for name, reason in bad.items() if reason == FLAT], []
    stated = source.reference if source.reference in flat else None
    _require_few_bad({name: reason for name, reason in bad.items() if name != stated}, source.montage)
    good = signal.picked([name for name in names if name not in bad]) if flat else signal
    evidence = {name: reference_evidence(good, source.montage.pick([name]).positions[0]) for name in flat}
    suggested = [name for name in flat if evidence[name].suggests]
    if stated and not evidence[stated].contradicts:
        del bad[stated]
        if not evidence[stated].near_vertex:
            notes.append(
                f"The stated reference is restored ({stated}), though the signal cannot confirm one so far out."
            )
    elif stated:
        bad[stated] = "not the reference that it is said to be"
        notes.append(f"The signal was not measured against the stated reference ({stated}), so that is interpolated.")
    if suggested and (not stated or stated in bad):
        found = min(suggested, key=lambda name: evidence[name].surprise)
        del bad[found]
        notes.append(f"A flat channel is taken to be the reference, since the signal fades towards it ({found}).")
    if lacking := [name for name in source.cleared if name in bad]:
        notes.append(
            f"Channels that lack signal stay interpolated, though the review clears them ({listing(lacking)})."
        )
    return {name: bad[name] for name in names if name in bad}, notes


def _require_few_bad(bad: dict[str, str], montage: Montage) -> None:
    if len(bad) > MAX_BAD_SHARE * len(montage):
        raise BadChannelsError(
            f"{len(bad)} of its {len(montage)} channels are bad, too many to interpolate: "
            f"{listing(f'{name} ({reason})' for name, reason in bad.items())}. Check the recording.",
            tuple(bad),
        )


def _interpolate_spans(signal: Signal, spans: Sequence[Span]) -> Signal:
    """Interpolate each bad span of one channel in place, or exclude it where too many channels are bad at once."""
    montage, lost = signal.montage, []
    starts, stops = np.array([span.start_s for span in spans]), np.array([span.stop_s for span in spans])
    for span in spans:
        affected = {spans[i].label for i in np.flatnonzero((starts < span.stop_s) & (stops > span.start_s)).tolist()}
        if len(affected) > MAX_BAD_SHARE * len(montage):
            lost.append(replace(span, label="BAD_marked"))
            continue
        good, bad = [i for i, name in enumerate(montage.names) if name not in affected], montage.indices([span.label])
        times = slice(round(span.start_s * signal.sfreq), round(span.stop_s * signal.sfreq))
        signal.data[bad, times] = (
            spline_matrix(montage.positions[good], montage.positions[bad]) @ signal.data[good, times]
        )
    return signal.without(joined(lost))


def _notes_on(signal: Signal, bridged: Sequence[Span]) -> list[str]:
    notes = []
    if (flat_s := _with_spans(signal, *_EMPTY).usable_s - signal.usable_s) > 0.1 * signal.usable_s:
        notes.append(
            f"Stretches that are flat or hold only noise are left out ({flat_s:.0f} s of {signal.duration_s:.0f} s)."
        )
    if bridged:
        names = listing(sorted({span.label for span in bridged}), 6)
        notes.append(f"Channels that are marked bad for a while are interpolated for that while ({names}).")
    if (found := neighbourliness(signal)) is not None and found < _LEAST_NEIGHBOURLINESS:
        notes.append(
            "Neighbouring channels are hardly more alike than distant ones. "
            "Their names may be mixed up, or an artefact may dominate them."
        )
    return notes


def _find_components(
    source: RawSignal, good: Signal, eog: FloatArray, settings: Cleaning, mains_hz: float | None
) -> ica.Removal:
    """Find the ICA components to remove from the good channels. The removal keeps the channels' mean."""
    if settings.ica == "none":
        return ica.Removal.of_nothing(len(good.montage))
    if len(good.montage) < 4:
        raise DataError(f"ICA needs 4 good channels, and it has {len(good.montage)}. Use --ica none.")
    averaging = mapping_matrix(good.montage, good.montage, average_reference=True)
    if settings.ica == "eog":
        fitted = band_pass(good.mapped(averaging, good.montage), 1, settings.h_freq, _notches(settings, mains_hz))
        removal = ica.remove_eye_components(fitted, eog)
    else:
        high = min(100, source.sfreq / 2 - 2)
        wide = load(source, min(256, round(source.sfreq)), high).signal
        wide = wide.mapped(mapping_matrix(source.montage, good.montage, average_reference=True), good.montage)
        wide = band_pass(wide, 1, high)
        # ICLabel reads the spectrum's level, so the unit must be right by now.
        wide = wide.with_data(wide.data * _unit_correction(typical_amplitude(wide)))
        removal = ica.remove_labelled_components(wide, settings.iclabel_scale)
    return replace(removal, matrix=removal.matrix @ averaging + np.eye(len(averaging)) - averaging)


def referencing_matrix(montage: Montage, settings: Cleaning) -> FloatArray:
    """Make the matrix that takes the channels to the new reference."""
    matrix = mapping_matrix(montage, montage, settings.average_reference)
    names = _reference_names(montage, settings)
    if absent := [name for name in names if name not in (*montage.names, *_INTERPOLATED_REFERENCES)]:
        raise DataError(
            f"it has no channel {listing(absent)} to use as the reference (found: {listing(montage.names, 32)}). "
            "Change --reference."
        )
    sites = [montage.pick([name]) if name in montage.names else standard_montage([name]) for name in names]
    return matrix - np.mean([mapping_matrix(montage, site, False) for site in sites], axis=0) if names else matrix


def _reference_names(montage: Montage, settings: Cleaning) -> list[str]:
    return [name if name in montage.names else standard_name(name) or name for name in settings.reference_channels]


def _unit_correction(amplitude_uv: float) -> float:
    """Find the power of 1000 that brings an impossible amplitude nearest to that of EEG."""
    if amplitude_uv <= 0:
        raise DataError("its channels all carry the same signal, or none, for most of its length. Check the recording.")
    if _POSSIBLE_UV[0] <= amplitude_uv <= _POSSIBLE_UV[1]:
        return 1.0
    return float(1000.0 ** round(np.log10(14 / amplitude_uv) / 3))


def _reject(signal: Signal, reject: float | str) -> Signal:
    if reject == "none":
        return signal
    kept = signal.without(find_bad_spans(signal, None if reject == "auto" else float(reject)))
    fix = "Check the recording, or use --reject none." if reject == "auto" else "Use --reject auto."
    _require_windows(kept, "left after rejecting bad spans", fix)
    return kept
