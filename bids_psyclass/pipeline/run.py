"""What every step of a run may need."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from bids_psyclass.dataset.index import Dataset
from bids_psyclass.dataset.participants import Participants
from bids_psyclass.dataset.review import Review
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.execution.workers import Workers
from bids_psyclass.models.custom.code import Code
from bids_psyclass.models.registry import model_names
from bids_psyclass.settings.options import Settings
from bids_psyclass.statistics.findings import CONTROL

if TYPE_CHECKING:
    from bids_psyclass.models.storage import SavedModel

Processed = list[tuple[Derivative, Quality]]
#: In a larger dataset, each of an array's jobs would spend longer on reading the others' records than on its own work.
_MOST_FOR_A_JOB = 500


@dataclass(frozen=True)
class Run:
    dataset: Dataset
    participants: Participants
    output: Output
    settings: Settings
    workers: Workers
    saved: "SavedModel | None" = None  #: the model of --apply-model
    code: Mapping[str, Code] = field(default_factory=dict)  #: of the user's own models, by name
    review: Review = field(default_factory=dict)

    @property
    def model_names(self) -> tuple[str, ...]:
        return model_names(self.settings.training.model, own=self.code)

    @property
    def aligns(self) -> bool:
        """Whether the group level aligns the saved model on this cohort's controls."""
        if not self.saved or self.settings.sites.harmonize != "controls" or self.settings.reuse.fine_tune:
            return False
        return CONTROL in self.saved.classes and not (self.saved.record.target or self.saved.record.alignment)

    @property
    def is_array_job(self) -> bool:
        """Whether this run is for some participants of a large dataset, and leaves the others' records unread."""
        return bool(self.settings.selection.participant_label) and len(self.dataset.participant_ids) > _MOST_FOR_A_JOB

    @property
    def is_staged(self) -> bool:
        """Whether the dataset may be a copy with only this job's participants, as some clusters make one."""
        labels = self.settings.selection.participant_label
        return bool(labels) and self.dataset.people(labels) == self.dataset.participant_ids

    @property
    def learns(self) -> bool:
        """Whether any model is trained at the group level."""
        return self.saved is None or self.settings.reuse.fine_tune
