"""All that an analysis is computed from: the observations, their labels, sites and covariates, and any EEG."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.covariates import Covariates
from bids_psyclass.analysis.order import Order
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import BoolArray, IntArray, SiteNames
from bids_psyclass.bands import Band, bands_within
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.recordings import CleanRecording
from bids_psyclass.signal.markers.groups import CURRENT, Definitions
from bids_psyclass.statistics.findings import CONTROL
from bids_psyclass.statistics.score_range import UNLIMITED, ScoreRange


@dataclass(frozen=True)
class Observation:
    """What gets one prediction, as the tables name it. It is mostly one participant under one label."""

    participant_id: str
    dataset: str
    person: str  #: a key that is unique over all datasets
    site: str | None
    diagnosis: str | None
    session: str | None = None
    task: str | None = None
    pooled: bool = False  #: whether its derivatives are another site's
    group: str | None = None  #: its participant's diagnosis, where `diagnosis` holds a state


@dataclass(frozen=True, eq=False)
class Eeg:
    """The cleaned recordings of each observation, and how they are read."""

    recordings: Sequence[Sequence[CleanRecording]]
    channels: ModelChannels
    passband: Band
    bands: tuple[Band, ...]  #: the named ones
    model_band: Band  #: the part of the spectrum that the models see
    measures: tuple[str, ...]  #: of connectivity, as far as they mean the same at every site
    #: The dataset of each recording that gives no blocks of connectivity. With any, nobody's markers use blocks.
    without_blocks: tuple[str, ...] = ()
    definitions: Definitions = CURRENT  #: of the markers

    @property
    def model_bands(self) -> tuple[Band, ...]:
        """The named bands, as far as the models see them."""
        return bands_within(self.bands, self.model_band.low, self.model_band.high) or (self.model_band,)


@dataclass(frozen=True, eq=False, kw_only=True)
class Data:
    observations: Sequence[Observation]
    target: Target[Any]
    sites: SiteNames
    covariates: Covariates
    eeg: Eeg | None = None
    sessions: Sequence[Observation] = ()  #: each by itself, for the observations that join several
    aside: IntArray = field(default_factory=lambda: np.empty(0, int))  #: controls who only align their unseen site
    n_unusable: IntArray | None = None  #: by class, the participants who were lost for their recordings
    order: Order = field(default_factory=Order)
    checks: Sequence[Check] = ()  #: those that were made while loading
    valid: bool = True  #: false where a saved model is scored on its own training participants
    score_range: ScoreRange = UNLIMITED  #: of a target that is a score, as the tables' sidecars declare it

    @property
    def controls(self) -> BoolArray:
        return np.array([observation.diagnosis == CONTROL for observation in self.observations], bool)
