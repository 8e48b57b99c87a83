"""Signal files: one module a format, each giving a `SignalFile`.

MNE's readers refuse a file for a bad clock time or comment, and give all channels one rate, so these read the
samples themselves. The tests hold them to MNE's values.
"""

from collections.abc import Sequence
from pathlib import Path

from bids_psyclass.dataset.formats.brainvision import open_brainvision
from bids_psyclass.dataset.formats.contents import RESTORE, SignalFile
from bids_psyclass.dataset.formats.edf import open_edf
from bids_psyclass.dataset.formats.eeglab import open_eeglab
from bids_psyclass.errors import DataError, NotFetchedError
from bids_psyclass.textfiles import require_content

_OPENERS = {".vhdr": open_brainvision, ".edf": open_edf, ".bdf": open_edf, ".set": open_eeglab}


def open_signal_file(path: Path, parts: Sequence[Path], ending: str = "") -> SignalFile:
    """Read the header and the events. `parts` are the other signal files of the same name.

    `ending` names the format, where the file's own does not.
    """
    if (ending := ending or path.suffix.lower()) not in _OPENERS:
        raise NotFetchedError(f"the signal file of {path.name} is absent. Fetch it.")
    for file in (path, *(part for part in parts if part.suffix.lower() != ".vmrk")):
        require_content(file)
        if file.stat().st_size == 0:
            raise DataError(f"{file.name} is empty. {RESTORE}")
    return _OPENERS[ending](path, {part.suffix.lower(): part for part in parts})
