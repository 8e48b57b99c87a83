"""An output folder keeps its held-out group, so that nobody whom a model was chosen on is later held out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_psyclass.analysis.splits import draw_held_out
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import IntArray
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.storage import read_record
from bids_psyclass.derivatives.tables import HOLDOUT
from bids_psyclass.pipeline.run import Run


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The held-out rows, and everyone whom the folder has ever put on either side."""

    rows: IntArray
    sides: dict[str, bool]


def held_out_group(run: Run, cohort: Cohort, target: Target[Any], own_dataset: str) -> HeldOut:
    """People keep their side. Newcomers are drawn so that each class comes as near to its share as it can."""
    if run.settings.evaluation.holdout is None or not run.learns:
        return HeldOut(np.empty(0, int), {})
    sides = (read_record(run.output.held_out_path(run.settings.evaluation)) or {}).get("HeldOut")
    sides = _from_analyses(run) if sides is None else sides
    keys = [[_key(entry.dataset, entry.participant_id, own_dataset) for entry in unit.entries] for unit in cohort.units]
    # One who has been trained on under any id is no longer unseen.
    earlier = [[sides[key] for key in own if key in sides] for own in keys]
    fixed = {place: all(own) for place, own in enumerate(earlier) if own}
    held = draw_held_out(target.labels, cohort.sites, run.settings.evaluation, fixed, target.participants)
    chosen = set(held.tolist())
    return HeldOut(held, sides | {key: place in chosen for place, own in enumerate(keys) for key in own})


def keep_held_out(run: Run, group: HeldOut) -> None:
    if group.sides:
        content = {"HeldOut": dict(sorted(group.sides.items()))}
        run.output.write_record(run.output.held_out_path(run.settings.evaluation), content)


def _key(dataset: str, participant_id: str, own_dataset: str) -> str:
    return participant_id if dataset == own_dataset else f"{dataset}:{participant_id}"


def _from_analyses(run: Run) -> dict[str, bool]:
    """Release 0.1 kept no list, but its predictions show the group."""
    wanted, sides = run.settings.evaluation, dict[str, bool]()
    for path in sorted(run.output.root.glob("group/desc-*_analysis.json")):
        analysis = AnalysisFiles(run.output.root, path.name.split("_")[0].removeprefix("desc-"))
        record = analysis.record()
        if record and (record.evaluation.holdout, record.evaluation.random_seed) == (
            wanted.holdout,
            wanted.random_seed,
        ):
            rows = analysis.tables().predictions if analysis.finished(record.key) else []
            own = {_key(row.dataset, row.participant_id, record.datasets[0]): row.fold == HOLDOUT for row in rows}
            sides = own | sides if any(own.values()) else sides
    return sides
