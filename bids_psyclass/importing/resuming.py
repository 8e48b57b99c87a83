"""Writing merged tables and sidecars so that an import can resume after a kill."""

from bids_psyclass.derivatives.merging import filled_or_cleared
from bids_psyclass.derivatives.ownership import Plan, Written


def apply_merges(plan: Plan) -> None:
    """Apply a plan. Until it is finished, the record allows the cells that it fills or clears to be empty."""
    before, after = plan.before.cells, plan.after.cells
    merged = plan.steps.keys() & (before.keys() | after.keys())
    plan.before |= Written(
        cells={name: filled_or_cleared(before.get(name, {}), after.get(name, {})) for name in merged}
    )
    plan.apply()
