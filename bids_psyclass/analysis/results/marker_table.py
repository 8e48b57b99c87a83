"""Every observation's markers."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bids_psyclass.analysis.data import Data, Eeg
from bids_psyclass.analysis.primary import primary_markers
from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About
from bids_psyclass.execution.runner import Runner
from bids_psyclass.execution.workers import on_one_thread
from bids_psyclass.features.markers import MarkerPlan
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.signal.markers.microstates import CLASSES, LEAST_CHANNELS, fit_templates
from bids_psyclass.signal.markers.places import Markers
from bids_psyclass.signal.measures.blocks import BLOCK_WINDOWS
from bids_psyclass.signal.recording import spread

_MOST_IN_TEMPLATES = 200


@dataclass(frozen=True)
class MicrostateRow:
    class_: str = column("The microstate")
    channel: str = column(About.CHANNEL)
    value: float = column("The template, of unit length and either polarity, fitted without labels")


TABLES = {"microstates": MicrostateRow}


@dataclass(frozen=True, eq=False)
class MarkerTable:
    plan: MarkerPlan
    names: tuple[str, ...]
    primary: tuple[str, ...]
    values: FloatArray  #: shape (n_rows, n_markers), NaN where one is missing
    microstates: list[MicrostateRow]
    only_coherence: bool  #: whether the other measures of connectivity differ between the sites
    too_few_channels: bool  #: for the microstates that were asked for
    short: list[int]  #: the row of each recording that is shorter than a block of connectivity


def compute(
    data: Data,
    runner: Runner,
    markers: tuple[str, ...],
    primary: tuple[str, ...],
    connectivity: tuple[str, ...],
    random_seed: int,
) -> MarkerTable | None:
    if not (eeg := data.eeg) or "none" in markers:
        return None
    plan = MarkerPlan(
        markers, eeg.channels, eeg.bands, eeg.passband, eeg.measures, None, not eeg.without_blocks, eeg.definitions
    )
    too_few_channels = "microstates" in markers and len(eeg.channels.montage) < LEAST_CHANNELS
    if "microstates" in markers and not too_few_channels:
        plan = replace(plan, templates=_templates(plan, eeg, random_seed, runner))
    columns: dict[str, FloatArray] = defaultdict(lambda: np.full(len(eeg.recordings), np.nan))
    short = []
    for row, (measured, n_short) in enumerate(runner.map(partial(_measure, plan), eeg.recordings, "Markers")):
        short += [row] * n_short
        for name, value in measured.items():
            columns[name][row] = value
    microstates = [
        MicrostateRow(CLASSES[state], eeg.channels.montage.names[channel], float(value))
        for (state, channel), value in np.ndenumerate(np.empty((0, 0)) if plan.templates is None else plan.templates)
    ]
    if eeg.channels.mirrored:
        between = (*eeg.measures, "asymmetry")
        columns = {name: values for name, values in columns.items() if not name.startswith(between)}
    values = np.transpose(list(columns.values()))
    names = tuple(columns)
    return MarkerTable(
        plan,
        names,
        primary_markers(names, primary),
        values,
        microstates,
        eeg.measures != connectivity,
        too_few_channels,
        short,
    )


def _measure(plan: MarkerPlan, recordings: Sequence[CleanRecording]) -> tuple[Markers, int]:
    """Compute one observation's markers, and count its recordings that do not fill a block."""
    uses_blocks = plan.in_blocks and "connectivity" in plan.groups
    n_short = sum(recording.n_windows() < BLOCK_WINDOWS for recording in recordings) if uses_blocks else 0
    return plan.markers(recordings), n_short


def _templates(plan: MarkerPlan, eeg: Eeg, seed: int, runner: Runner) -> FloatArray | None:
    """Fit the microstates' templates on a sample of the cohort, without labels."""
    sample = [eeg.recordings[row] for row in spread(np.arange(len(eeg.recordings)), _MOST_IN_TEMPLATES).tolist()]
    maps = np.concatenate(list(runner.map(plan.maps, sample, "Microstate maps")))
    fit = partial(fit_templates, montage=eeg.channels.montage, seed=seed)
    return on_one_thread(fit, maps) if len(maps) > len(CLASSES) else None
