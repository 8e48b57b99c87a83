"""The table of everyone's markers, and the microstates' templates."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.results.marker_table import MarkerTable, MicrostateRow
from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.markers import UNIT_COLUMNS, marker_descriptions, wide_bytes
from bids_psyclass.derivatives.rows import sidecar
from bids_psyclass.derivatives.storage import json_bytes
from bids_psyclass.errors import counted, in_words, listing
from bids_psyclass.report.images import Grid, Scale, scalp_grid
from bids_psyclass.report.saliency import pivot
from bids_psyclass.report.sections import Page
from bids_psyclass.signal.markers.microstates import LEAST_CHANNELS
from bids_psyclass.signal.markers.places import measure_and_place, places_of
from bids_psyclass.signal.measures.blocks import BLOCK_S
from bids_psyclass.signal.measures.spectral_shape import FITTED_HZ
from bids_psyclass.signal.montage import TEN_TWENTY, Montage, standard_montage

_PEAKS = ("alphapeak_all", "dominantfreq_all")


def shown(page: Page) -> dict[str, Any] | None:
    return {"templates": _microstate_grid(rows, page.montage)} if (rows := page.rows("microstates")) else None


def notes(result: MarkerTable, data: Data) -> Iterator[str]:
    if result.only_coherence:
        yield "A pooled site has other named bands, so only coherence gives markers of connectivity."
    yield from _on_amounts(result, data)
    yield from _on_filters(result)
    if result.too_few_channels:
        yield f"Microstates need {LEAST_CHANNELS} channels, and are left out."
    if not result.names:
        yield "No marker could be measured."
        return
    if data.eeg and len(data.eeg.channels.montage) < len(TEN_TWENTY) and "spectral" in result.plan.groups:
        yield from _on_places(result, data.eeg.channels.montage)
    # A peak may be absent by nature, and any other marker for want of a file or of signal.
    whole = [place for place, name in enumerate(result.names) if name.endswith("_all") and name not in _PEAKS]
    if (missing := np.isnan(result.values[:, whole])).any():
        kinds = dict.fromkeys(result.names[whole[i]].split("_")[0] for i in np.flatnonzero(missing.any(axis=0)))
        who = counted(len(set(data.target.participants[missing.any(axis=1)])), "participant")
        yield (
            f"The markers {listing(kinds)} are missing for {who}. A marker is missing where the spectrum ends "
            "at a low-pass filter, where the signal is short, or where a site sent no such files."
        )


def _on_places(result: MarkerTable, montage: Montage) -> Iterator[str]:
    """Name what a small montage cannot give."""
    places = {measure_and_place(name)[1] for name in result.names}
    regions = [name for name in places_of(standard_montage(TEN_TWENTY)).names if name.islower() and name not in places]
    lacking = [f"markers of the {in_words(regions, 'or')} region"] * bool(regions)
    lacking += ["frontal alpha asymmetry"] * ("asymmetry_alpha_frontal" not in result.names)
    if lacking and "relpower_alpha_all" in result.names:
        yield (
            f"The {len(montage)} channels give no {', and no '.join(lacking)}. "
            "A marker of the whole head is the mean of these channels."
        )


def _on_filters(result: MarkerTable) -> Iterator[str]:
    if (hz := result.plan.definitions.fitted_up_to_hz) < FITTED_HZ[1] and "exponent_all" in result.names:
        yield (
            f"The lowest low-pass filter in the cohort leaves signal up to about {hz:g} Hz, so everyone's aperiodic "
            "fit ends there. Exponents from another range cannot be compared with these."
        )


def _on_amounts(result: MarkerTable, data: Data) -> Iterator[str]:
    """Say where markers of connectivity still depend on the amount of signal."""
    if data.eeg and (datasets := data.eeg.without_blocks):
        yield (
            f"{counted(len(datasets), 'recording')} of {listing(dict.fromkeys(datasets))} came with neither a "
            "_blocks.npz for these bands and measures nor the cleaned signal. Everyone's connectivity markers are "
            "therefore taken over whole recordings, and are higher where there is less signal. Run the participant "
            "level again where the raw data are, and include those files."
        )
    if result.short:
        who = listing(dict.fromkeys(data.observations[row].person for row in result.short), 4)
        yield (
            f"{counted(len(result.short), 'recording has', 'recordings have')} less usable signal than one block of "
            f"{BLOCK_S:g} s ({who}), which biases connectivity markers upwards."
        )


def files(result: MarkerTable, data: Data, names: AnalysisFiles) -> dict[str, bytes]:
    return wide_table("markers", result.names, result.values, data, names) if result.names else {}


def wide_table(
    table: str, markers: Sequence[str], values: FloatArray, data: Data, names: AnalysisFiles
) -> dict[str, bytes]:
    """Make a table with a column for each marker, and its sidecar."""
    who = [[getattr(observation, column) for column in UNIT_COLUMNS] for observation in data.observations]
    described = UNIT_COLUMNS | marker_descriptions(markers, deviations=table == "deviations")
    about = sidecar(described, Sources=[f"bids::{names.relative('quality.tsv')}"])
    return {
        names.relative(f"{table}.tsv"): wide_bytes(list(UNIT_COLUMNS), who, markers, values),
        names.relative(f"{table}.json"): json_bytes(about),
    }


def _microstate_grid(rows: Sequence[MicrostateRow], montage: Montage) -> Grid:
    classes = list(dict.fromkeys(row.class_ for row in rows))
    values = pivot({(row.channel, row.class_): row.value for row in rows}, montage.names, classes)
    return scalp_grid({"": values}, classes, montage, Scale.signed(values))
