"""`--demo`: a simulated cohort through both levels."""

import logging
from collections.abc import Mapping
from pathlib import Path

from bids_psyclass.derivatives.output import Output
from bids_psyclass.errors import CannotCreateError, UsageError
from bids_psyclass.pipeline.launch import launch
from bids_psyclass.simulate.cohort import simulate_cohort, write_dataset

log = logging.getLogger(__name__)


def run_demo(folder: Path, options: Mapping[str, object]) -> Path:
    bids_dir = folder / "bids"
    if not Output(bids_dir).simulated:
        if bids_dir.exists():
            raise UsageError(f"{bids_dir} exists and is not the demo's. Give --demo another folder.")
        log.info("Simulating a cohort in %s.", bids_dir)
        try:
            write_dataset(folder / ".bids", simulate_cohort()).rename(bids_dir)
        except OSError as error:
            raise CannotCreateError(
                f"{bids_dir} cannot be created: {error.strerror}. Give --demo another folder."
            ) from None
    shown = (
        {}
        if {"recipe", "config", "apply_model"} & set(options)
        else {"model": ["ensemble", "bandpower", "riemann"], "correlate": ["severity"]}
    )
    return launch(bids_dir, folder / "out", "group", {**shown, **options})
