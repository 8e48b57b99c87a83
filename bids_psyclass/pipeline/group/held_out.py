"""An output folder keeps its held-out group, so that nobody whom a model was chosen on is later held out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_psyclass.analysis.splits import draw_held_out
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import IntArray
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.history import participant_key
from bids_psyclass.derivatives.storage import read_record
from bids_psyclass.derivatives.tables import HOLDOUT
from bids_psyclass.pipeline.run import Run


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The held-out rows, and everyone whom the folder has ever put on either side."""

    rows: IntArray
    sides: dict[str, bool]


def held_out_group(run: Run, cohort: Cohort, target: Target[Any], local: str) -> HeldOut:
    """Draw the held-out group. Participants keep their side, and newcomers bring each class near to its share."""
    if run.settings.evaluation.holdout is None or not run.learns:
        return HeldOut(np.empty(0, int), {})
    sides = (read_record(run.output.held_out_path(run.settings.evaluation)) or {}).get("HeldOut")
    sides = _from_analyses(run) if sides is None else sides
    keys = [
        [participant_key(entry.dataset, entry.participant_id, local) for entry in unit.entries] for unit in cohort.units
    ]
    # One who has been trained on under any id is no longer unseen.
    earlier = [[sides[key] for key in ids if key in sides] for ids in keys]
    fixed = {place: all(held) for place, held in enumerate(earlier) if held}
    held = draw_held_out(target.labels, cohort.sites, run.settings.evaluation, fixed, target.units)
    chosen = set(held.tolist())
    return HeldOut(held, sides | {key: place in chosen for place, ids in enumerate(keys) for key in ids})


def keep_held_out(run: Run, group: HeldOut) -> None:
    if group.sides:
        content = {"HeldOut": dict(sorted(group.sides.items()))}
        run.output.write_record(run.output.held_out_path(run.settings.evaluation), content)


def _from_analyses(run: Run) -> dict[str, bool]:
    """Recover the group from earlier predictions, since release 0.1 kept no list."""
    wanted, sides = run.settings.evaluation, dict[str, bool]()
    draw = (wanted.holdout, wanted.random_seed)
    for path in sorted(run.output.root.glob("group/desc-*_analysis.json")):
        analysis = AnalysisFiles(run.output.root, path.name.split("_")[0].removeprefix("desc-"))
        record = analysis.record()
        if record and (record.evaluation.holdout, record.evaluation.random_seed) == draw:
            rows = analysis.tables().predictions if analysis.finished(record.key) else []
            found = {
                participant_key(row.dataset, row.participant_id, record.datasets[0]): row.fold == HOLDOUT
                for row in rows
            }
            sides = found | sides if any(found.values()) else sides
    return sides
