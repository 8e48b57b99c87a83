"""A group analysis that is set up: what all its steps share."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from bids_psyclass.bands import Band, bands_within
from bids_psyclass.cohort.channels import Channels, ExampleStore
from bids_psyclass.cohort.covariates import Columns, Covariate
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.evaluation.audit import Check
from bids_psyclass.evaluation.crossval import Trial
from bids_psyclass.evaluation.splits import Fold
from bids_psyclass.execution.cache import Work
from bids_psyclass.models.base import Setup
from bids_psyclass.models.registry import model_class
from bids_psyclass.pipeline.group.datasets import Source
from bids_psyclass.pipeline.run import Run

log = logging.getLogger(__name__)

T = TypeVar("T")


@dataclass
class Study:
    """An analysis that is ready to run. Every model has the same people and the same folds."""

    run: Run
    work: Work
    sources: Sequence[Source]
    cohort: Cohort
    channels: Channels
    trials: list[Trial] = field(default_factory=list)
    folds: list[Fold] = field(default_factory=list)
    confounds: list[Covariate] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    valid: bool = True  #: false where a saved model is scored on its own training people

    @property
    def columns(self) -> Columns:
        return Columns.of({source.name: source.participants for source in self.sources}, self.cohort)

    @property
    def bands(self) -> tuple[Band, ...]:
        """The named bands, as far as the models see them."""
        seen = self.trials[0].setup.band
        return bands_within(self.run.settings.bands, seen.low, seen.high) or (seen,)

    def note(self, *texts: str) -> None:
        """Something that the log and the report both say."""
        for text in texts:
            if text and text not in self.notes:
                log.warning("%s", text)
                self.notes.append(text)

    def for_each_person(self, function: Callable[[list[Derivative]], T], title: str) -> Iterator[T]:
        recordings = [[entry.names for entry in person.entries] for person in self.cohort.people]
        return self.work.workers.map(function, recordings, title)

    def store(self, model: str, setup: Setup, channels: Channels, title: str) -> ExampleStore:
        examples = self.for_each_person(partial(channels.examples, model_class(model)(setup)), f"Inputs of {title}")
        return ExampleStore.write(self.work.path(title, "f32"), examples)
