"""`--apply-model` with `--harmonize controls`: the model is aligned on this dataset's controls, and then validated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.data import Data
from bids_psyclass.arrays import BoolArray, SiteNames
from bids_psyclass.errors import DataError, counted, listing
from bids_psyclass.execution.runner import Runner
from bids_psyclass.models.base import State
from bids_psyclass.models.storage import SavedModel
from bids_psyclass.pipeline.group.schemes.saved_model import Validation, is_novel
from bids_psyclass.reuse.local import LEAST_LOCAL_CONTROLS, LocalCandidate
from bids_psyclass.reuse.novelty import check_shift, local_novelty, tangent_measure


@dataclass(frozen=True)
class LocalAlignment(Validation):
    def _note_on_harmonisation(self, sites: SiteNames) -> str:
        if len(names := sorted(set(sites.tolist()))) < 2:
            return ""
        return (
            f"The model is aligned on the controls of {listing(names)} as if they were one site. "
            "Align it for each by itself, with --where."
        )

    def candidates(
        self, untrained: Sequence[Candidate], data: Data, runner: Runner
    ) -> tuple[list[Candidate], list[Check]]:
        assert data.eeg
        controls, start = np.flatnonzero(data.controls), self.saved.reference
        if not data.valid:
            raise DataError(
                "--harmonize controls needs controls that the model was not trained on, and this dataset holds its "
                "training participants. Leave the flag out, or give the recordings of another clinic."
            )
        require_local_controls(len(set(data.target.units[controls])))
        fit, novel = novelty_among(self.saved, data, runner)
        others = list(compress(data.eeg.recordings, ~data.controls))
        novel[~data.controls] = list(runner.workers.results(partial(is_novel, start, fit), others))
        local = LocalCandidate(
            **vars(replace(untrained[0], name=f"{self.saved.name}-local", start=start)),
            novel=novel,
            record=self.saved.record,
            reference=controls,
        )
        return [local, *super().candidates(untrained, data, runner)[0]], [check_shift(novel)]

    def unseen_sites(self, sites: SiteNames) -> set[str]:
        return set()


def require_local_controls(n: int) -> None:
    if n < LEAST_LOCAL_CONTROLS:
        raise DataError(
            f"--harmonize controls needs {LEAST_LOCAL_CONTROLS} local controls to align the model, and finds "
            f"{counted(n, 'usable one')}. Add more, or name their class with --label-map NAME=control."
        )


def novelty_among(saved: SavedModel, data: Data, runner: Runner) -> tuple[State, BoolArray]:
    """Align the test of novelty on the controls. Also tell, by row, which of them is unlike the others."""
    assert data.eeg
    recordings = list(compress(data.eeg.recordings, data.controls))
    measured = runner.workers.results(partial(tangent_measure, data.eeg.channels, saved.setup), recordings)
    novel = np.zeros(len(data.sites), bool)
    fit, novel[data.controls] = local_novelty(saved, np.array(list(measured)))
    return fit, novel
