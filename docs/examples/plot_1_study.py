"""
A whole study
=============

Clean a BIDS dataset, cross-validate the default model, and draw the report's figures for a paper.
"""

# %%
# The demo simulates a dataset. With ``--dry-run`` it does not analyse it.
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import bids_psyclass

scratch = TemporaryDirectory()
folder = Path(scratch.name)
subprocess.run([sys.executable, "-m", "bids_psyclass", "--demo", folder, "--dry-run"], check=True, capture_output=True)

# %%
# Each flag of the command line is a keyword. The group level first cleans whatever is not cleaned yet.
report = bids_psyclass.run(
    folder / "bids", folder / "out", "group", classes=["control", "depression"], skip_bids_validator=True, nprocs=1
)
results = bids_psyclass.load(folder / "out")
metrics = results.table("metrics").query("scope == 'all'").set_index("metric")
print(metrics.loc[["balanced_accuracy", "auc"], ["value", "ci_low", "ci_high"]].round(2))

# %%
# ``plot`` gives a Matplotlib figure, which you can change before you save it.
results.plot("spectra").axes[0].set_xlim(1, 30)
results.plot("roc")

# %%
# The primary markers are tested apart from the exploratory ones. ``p_family`` is corrected over them.
effects = results.table("effects").query("family == 'primary' and site == 'all'")
print(effects[["marker", "effect", "ci_low", "ci_high", "p_family"]].round(3).to_string(index=False))
scratch.cleanup()
