"""The public functions on one recording: cleaning it, and computing its markers."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace

import mne
import numpy as np
import pandas as pd

from bids_psyclass.api.arguments import ArgumentError, checked_options, in_python_words
from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import NAMED_BANDS, Band, bands_within
from bids_psyclass.cohort.channels import choose_channels
from bids_psyclass.dataset.events.table import plain_value
from bids_psyclass.dataset.mne_raw import open_raw, resolve_chs
from bids_psyclass.errors import DataError, listing, missing_extra
from bids_psyclass.features.channels import MIN_CHANNELS
from bids_psyclass.features.markers import MarkerPlan
from bids_psyclass.features.recordings import InMemoryRecording
from bids_psyclass.settings.options import Cleaning, Eyes
from bids_psyclass.signal.cleaning import steps
from bids_psyclass.signal.markers.groups import Definitions
from bids_psyclass.signal.markers.microstates import CLASSES, LEAST_CHANNELS, fit_templates
from bids_psyclass.signal.measures.spectra import STEP_S, WINDOW_S
from bids_psyclass.signal.measures.spectral_shape import lowpass_hz
from bids_psyclass.signal.mne_raw import (
    MICROVOLTS_A_VOLT,
    annotated_spans,
    cleaned_raw,
    described_montage,
    is_bad,
    is_cleaned_here,
)
from bids_psyclass.signal.montage import Montage
from bids_psyclass.signal.recording import Signal

log = logging.getLogger(__name__)

_CLEAN_OPTIONS = (*(item.name for item in (*fields(Cleaning), *fields(Eyes))), "recipe")
_MARKER_OPTIONS = ("markers", "channels", "connectivity", "bands", "random_seed")
#: The Raw's own filter limits the bands, so the settings' filter must not.
WIDEST_FILTER = {"l_freq": 0.05, "h_freq": 500, "sfreq": 2048}
#: A typical channel's standard deviation lies in this range, or it is not EEG in volts.
_POSSIBLE_UV = (1e-4, 1e5)
#: What is below this share of a typical channel's amplitude is rounding, as in a 16-bit file.
_ROUNDING = 1e-3


def clean(raw: mne.io.BaseRaw, **options: object) -> mne.io.BaseRaw:
    """Clean a resting EEG recording, as the participant level does.

    The recording is resampled and filtered, its bad channels are interpolated, it is re-referenced, and spans
    of high amplitude are annotated. What was repaired or guessed is logged to the ``bids_psyclass`` logger.

    Parameters
    ----------
    raw : mne.io.Raw
        A continuous recording, preloaded or not. It is not changed. Channels need 10-05 names, or else a montage.
        ``info["bads"]``, ``info["line_freq"]`` and the annotations take the place of the BIDS sidecars.
        A Raw does not name its reference electrode: to restore that one, call ``mne.add_reference_channels`` first.
    **options
        The command line's options for cleaning and eye state, with underscores: ``l_freq``, ``h_freq``, ``notch``,
        ``sfreq``, ``reference``, ``ica``, ``iclabel_scale``, ``reject``, ``eyes``, ``eyes_closed_events``,
        ``eyes_open_events``, ``max_duration`` and ``recipe``.

    Returns
    -------
    mne.io.Raw
        The scalp channels, with standard names and positions, cut to whole seconds. Its first sample is at time 0.
        Its only annotations are the spans to leave out, which begin with ``BAD_``.

    Raises
    ------
    PsyclassError
        If an option is wrong or the recording cannot be used. It is a ``ValueError`` too.

    Examples
    --------
    >>> raw = mne.io.read_raw_edf("sub-01_task-rest_eeg.edf")
    >>> cleaned = bids_psyclass.clean(raw, l_freq=1, ica="eog")
    """
    settings = checked_options("clean", options, _CLEAN_OPTIONS)
    _require_raw(raw, "raw")
    if settings.cleaning.ica == "iclabel" and (lacking := missing_extra("mne_icalabel", "iclabel")):
        raise ArgumentError(f"clean(): ica='iclabel' needs {lacking}")
    try:
        source = open_raw(raw, settings.eyes, settings.cleaning)
        if (
            "reference" not in options
            and settings.cleaning.average_reference
            and not source.signal.montage.suits_average
        ):
            log.warning("The channels are too few or too close for an average reference, so the recorded one is kept.")
            settings = replace(settings, cleaning=replace(settings.cleaning, reference=("none",)))
            source = open_raw(raw, settings.eyes, settings.cleaning)
        cleaned = steps.clean(source.signal, settings.cleaning)
    except DataError as error:
        raise ArgumentError(f"raw cannot be cleaned: {in_python_words(str(error))}") from None
    for note in (*source.notes, *cleaned.notes, *_notes_on(raw, settings.eyes, cleaned)):
        log.warning("%s", in_python_words(note))
    if cleaned.bad_channels:
        log.info("Interpolated %s.", listing(f"{name} ({reason})" for name, reason in cleaned.bad_channels.items()))
    return cleaned_raw(cleaned.signal, settings.cleaning)


def _notes_on(raw: mne.io.BaseRaw, eyes: Eyes, cleaned: steps.Cleaned) -> list[str]:
    notes, present = [], {plain_value(span.label) for span in annotated_spans(raw)}
    if absent := [
        text for text in (*eyes.eyes_closed_events, *eyes.eyes_open_events) if plain_value(text) not in present
    ]:
        notes.append(f"raw has no annotation {listing(absent)}, which is named as an eye state.")
    if cleaned.rescaled_by != 1:
        notes.append(f"The samples of raw cannot be in volts, and are multiplied by {cleaned.rescaled_by:g}.")
    return notes


def compute_markers(raw: mne.io.BaseRaw, *, templates: pd.DataFrame | None = None, **options: object) -> pd.Series:
    """Compute the markers of one cleaned recording, as in a row of ``markers.tsv``.

    Parameters
    ----------
    raw : mne.io.Raw
        A cleaned recording, from `clean`, `Results.raw` or your own pipeline. Spans with a ``BAD_`` annotation and
        channels in ``info["bads"]`` are left out. Bands are cut to ``info["highpass"]`` and ``info["lowpass"]``.
    templates : pandas.DataFrame, optional
        A cohort's microstate templates, from ``load(...).table("microstates")``. By default they are fitted to this
        recording alone, so that its microstates need not match those of another.
    **options
        The command line's ``markers``, ``channels``, ``connectivity``, ``bands`` and ``random_seed``.

    Returns
    -------
    pandas.Series
        The values by name, such as ``relpower_theta_frontal``. A marker that is absent, such as an alpha peak, is NaN.

    Raises
    ------
    PsyclassError
        If an option is wrong, or the recording is too short or has missing values. It is a ``ValueError`` too.

    Examples
    --------
    >>> markers = bids_psyclass.compute_markers(bids_psyclass.clean(raw), markers=["spectral", "complexity"])
    >>> markers["relpower_alpha_occipital"]
    """
    settings = checked_options("compute_markers", options, _MARKER_OPTIONS, WIDEST_FILTER)
    recording, groups = as_recording(raw, "raw", settings.measures.bands), settings.evaluation.markers
    try:
        channels = choose_channels([("raw", recording.montage())], settings.training.channels, recording.cleaning)[0]
    except DataError:
        raise ArgumentError(
            f"compute_markers(): channels={list(settings.training.channels)} must pick at least {MIN_CHANNELS} "
            f"channels of raw, and no others (found: {listing(recording.montage().names, 32)}). Try channels='all'."
        ) from None
    definitions = Definitions.for_edges([lowpass_hz(recording.cross_spectrum())])
    measures = settings.measures.connectivity
    plan = MarkerPlan(groups, channels, recording.bands, recording.passband, measures, definitions=definitions)
    if "microstates" in groups:
        seed = settings.evaluation.random_seed
        maps = (
            _fitted_templates(plan, recording, seed) if templates is None else _templates(templates, channels.montage)
        )
        plan = replace(plan, templates=maps)
    elif templates is not None:
        raise ArgumentError("compute_markers(): templates are for microstates. Add 'microstates' to markers.")
    return pd.Series(plan.markers([recording]), dtype=float)


def _fitted_templates(plan: MarkerPlan, recording: InMemoryRecording, seed: int) -> FloatArray:
    montage = plan.channels.montage
    if len(montage) < LEAST_CHANNELS:
        raise ArgumentError(
            f"compute_markers(): microstates need {LEAST_CHANNELS} channels, and {len(montage)} of raw are chosen. "
            "Change channels or markers."
        )
    return fit_templates(plan.maps([recording]), montage, seed)


def _templates(table: pd.DataFrame, montage: Montage) -> FloatArray:
    """Read templates from the rows of microstates.tsv; shape (n_classes, n_channels)."""
    try:
        wide = table.pivot(index="class", columns="channel", values="value")
        values = wide.loc[list(CLASSES), list(montage.names)].to_numpy(float)
        if values.shape == wide.shape and np.isfinite(values).all():
            return values
    except (AttributeError, KeyError, ValueError):
        pass
    raise ArgumentError(
        "compute_markers(): templates must be a table with the columns class, channel and value, for the classes "
        f"{listing(CLASSES)} and exactly the chosen channels ({listing(montage.names, 32)})."
    )


def as_recording(
    raw: mne.io.BaseRaw, argument: str, bands: Mapping[str, tuple[float, float]] | Sequence[Band] = NAMED_BANDS
) -> InMemoryRecording:
    """Copy a cleaned Raw into a recording for markers and models. Errors call it `argument`."""
    _require_raw(raw, argument)
    montage, places = _good_channels(raw, argument)
    spans = tuple(sorted(span for span in annotated_spans(raw) if is_bad(span.label)))
    signal = Signal(raw.get_data(places, verbose="error") * MICROVOLTS_A_VOLT, raw.info["sfreq"], montage, spans)
    _require_usable(signal, argument)
    np.nan_to_num(signal.data, copy=False, posinf=0, neginf=0)
    # A FIF file keeps the filter's edges in single precision.
    low, high = (float(f"{edge:.6g}") for edge in (raw.info["highpass"], min(raw.info["lowpass"], signal.sfreq / 2)))
    named = [Band(name, *edges) for name, edges in bands.items()] if isinstance(bands, Mapping) else bands
    if not (passed := bands_within(named, low, high)):
        raise ArgumentError(
            f"{argument} is filtered to {low:g}–{high:g} Hz, where none of the bands lies. Change bands."
        )
    return InMemoryRecording(signal, Band("", low, high), passed, _reference_of(raw, signal))


def _require_raw(raw: object, argument: str) -> None:
    if not isinstance(raw, mne.io.BaseRaw):
        raise ArgumentError(
            f"{argument} must be an MNE Raw, not {type(raw).__name__}. "
            "Read a file with mne.io.read_raw, or wrap an array in mne.io.RawArray."
        )
    if np.iscomplexobj(raw.get_data([0], 0, 1, verbose="error")):
        raise ArgumentError(f"{argument} has complex samples. Give the signal itself.")


def _good_eeg(raw: mne.io.BaseRaw) -> list[int]:
    return mne.pick_types(raw.info, eeg=True, exclude="bads").tolist()


def _good_channels(raw: mne.io.BaseRaw, argument: str) -> tuple[Montage, list[int]]:
    """Find the scalp channels that are not marked bad, and their places in the Raw."""
    places = _good_eeg(raw)
    if (montage := described_montage(raw, places)) is None:
        try:
            channels = resolve_chs(raw.info["chs"], raw.info["bads"])
        except DataError as error:
            raise ArgumentError(f"{argument} cannot be used: {in_python_words(str(error))}") from None
        pairs = zip(channels.montage.names, channels.places, strict=True)
        good = {name: place for name, place in pairs if place is not None and name not in channels.marked_bad}
        montage, places = channels.montage.pick(list(good)), list(good.values())
    if len(places) < MIN_CHANNELS:
        raise ArgumentError(f"{argument} needs {MIN_CHANNELS} EEG channels that are not bad, and has {len(places)}.")
    return montage, places


def _require_usable(signal: Signal, argument: str) -> None:
    if (n_windows := len(signal.window_starts(WINDOW_S, STEP_S))) < steps.MIN_WINDOWS:
        raise ArgumentError(
            f"{argument} is too short: it has {n_windows} windows of {WINDOW_S:g} s outside its BAD_ annotations, "
            f"and needs {steps.MIN_WINDOWS}. Use a longer recording."
        )
    usable = signal.usable()
    if lacking := [name for name, row in zip(signal.montage.names, usable, strict=True) if not np.isfinite(row).all()]:
        raise ArgumentError(
            f"{argument} has missing or infinite values in {listing(lacking)}. "
            "Pass it through clean(), or annotate those spans as BAD_."
        )
    amplitude_uv = np.sort(usable.std(axis=1))[len(usable) // 2]
    if amplitude_uv < _POSSIBLE_UV[0]:
        raise ArgumentError(f"{argument} is flat in most channels. Check the recording, and that it is in volts.")
    if amplitude_uv > _POSSIBLE_UV[1]:
        raise ArgumentError(
            f"{argument} varies by {amplitude_uv / MICROVOLTS_A_VOLT:.3g} V, which is no EEG. "
            "MNE holds volts: rescale it, or pass it through clean()."
        )


def _reference_of(raw: mne.io.BaseRaw, signal: Signal) -> str:
    """Infer the reference from the samples, since a Raw does not name it: average, a flat channel, or none."""
    if is_cleaned_here(raw) and not raw.info["custom_ref_applied"]:
        return "none"
    usable = signal.usable()
    amplitudes = usable.std(axis=1)
    rounding = _ROUNDING * amplitudes.mean()
    if usable.mean(axis=0).std() < rounding:
        return "average"
    return signal.montage.names[amplitudes.argmin()] if amplitudes.min() < rounding else "none"
