"""The top-level files of an imported dataset. They are written once, and are its owner's from then on."""

from pathlib import Path

from bids_psyclass.derivatives.folders import NAME
from bids_psyclass.derivatives.storage import json_bytes, remove_drafts, write_if_changed
from bids_psyclass.version import __version__

_README = """\
EEG recordings, converted to BIDS from the files of their amplifiers with MNE-BIDS (doi:10.21105/joss.01896).

The samples are not filtered. The files' headers and names, the free text of annotations, and columns that were
recognised as personal were left out. Dates were shifted back by one secret number of days, without
their times of day.
"""


def describe_dataset(root: Path) -> None:
    remove_drafts(root)
    if not (path := root / "dataset_description.json").exists():
        description = {"Name": root.resolve().name, "BIDSVersion": "1.11.0", "DatasetType": "raw"}
        # Not as GeneratedBy, which would make the folder look like one of our outputs.
        write_if_changed(path, json_bytes(description | {"ImportedWith": f"{NAME} {__version__}"}))
    if not any(root.glob("README*")):
        write_if_changed(root / "README", _README.encode())
