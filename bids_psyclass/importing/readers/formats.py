"""Which format a file has. Its first bytes decide, then the headers beside it, and its ending last."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bids_psyclass.dataset.formats.numbers import first_bytes
from bids_psyclass.errors import DataError, missing_extra
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.readers import by_mne, native
from bids_psyclass.importing.readers.ant import open_ant
from bids_psyclass.importing.readers.arrays import open_matlab, open_numpy
from bids_psyclass.importing.readers.micromed import open_micromed
from bids_psyclass.importing.readers.opened import Opened, beside
from bids_psyclass.importing.readers.text import open_text
from bids_psyclass.importing.readers.xdf import open_xdf
from bids_psyclass.textfiles import unicode_encoding


@dataclass(frozen=True)
class Format:
    name: str
    reader: Callable[[Source], Opened] | None  #: None if it is known, and cannot be read
    endings: tuple[str, ...] = ()  #: those that tell it if nothing else does
    start: bytes = b""  #: a pattern for its first bytes
    packages: tuple[str, ...] = ()  #: those of the formats extra that it needs

    def open(self, source: Source) -> Opened:
        if self.reader is None:
            raise DataError(f"it is {self.name}, which cannot be read. Unpack it, or export it as EDF.")
        for package in self.packages:
            if lacking := missing_extra(package, "formats"):
                raise DataError(f"it is {self.name}, whose reader {package} comes with {lacking}")
        return self.reader(source)


def _of_mne(reader: str, ending: str, **options: object) -> Callable[[Source], Opened]:
    return partial(by_mne.open_with, reader, ending, options)


TEXT = Format("text", open_text, (".txt", ".csv", ".tsv", ".asc", ".eea", ".easy", ".dat"))
MATLAB = Format("MATLAB", open_matlab, (".mat",), rb"MATLAB \d")
NUMPY = Format("NumPy", open_numpy, (".npy",), rb"\x93NUMPY")
_EEGLAB = Format("EEGLAB", native.open_set, (".set",))
_NIHON = Format("Nihon Kohden", by_mne.open_nihon, (".eeg",), rb"(EEG|QI|DAE)-\d{3}[\w ]{3,5}V0\d")
_CURRY = Format("Curry", by_mne.open_curry, (".cdt",), packages=("curryreader",))
FORMATS = (
    Format(
        "EDF or BDF", native.open_european, (".edf", ".bdf", ".rec"), rb"(0 {7}|\xffBIOSEMI).{160}[\d ]\d\D[\d ]\d\D"
    ),
    Format("BrainVision", native.open_vhdr, (".vhdr",), rb"(\xef\xbb\xbf)?Brain ?Vision[^\n]*Header File"),
    _EEGLAB,
    Format("FIF", _of_mne("fif", ""), (".fif", ".fif.gz"), rb"\0\0\0d\0\0\0\x1f"),
    Format("GDF", _of_mne("gdf", ".gdf"), (".gdf",), rb"GDF [12]\."),
    Format("Neuroscan", by_mne.open_neuroscan, (".cnt",), rb"Version 3\.0\0"),
    Format("ANT", open_ant, (), rb"(RIFF.{4}|RF64.{8})CNT ", ("antio",)),
    _NIHON,
    Format("Micromed", open_micromed, (".trc",), rb"\* MICROMED", ("neo",)),
    Format("XDF", open_xdf, (".xdf", ".xdfz", ".xdf.gz"), rb"XDF:", ("pyxdf",)),
    Format("NEDF", _of_mne("nedf", ".nedf"), (".nedf",), rb"(<\?xml[^>]*>\s*)?<nedf>", ("defusedxml",)),
    Format("BCI2000", _of_mne("bci2k", ".dat"), (), rb"BCI2000V|HeaderLen= *\d"),
    Format("EGI's MFF", _of_mne("egi", ""), (".mff",), packages=("mffpy", "defusedxml")),
    Format("EGI's simple binary", _of_mne("egi", ".raw"), (".raw",)),
    _CURRY,
    Format("Persyst", _of_mne("persyst", ""), (".lay",)),
    Format("Nicolet", _of_mne("nicolet", "", ch_type="eeg"), (".data",)),
    Format("eXimia", _of_mne("eximia", ".nxe"), (".nxe",)),
    Format("another format of MNE's", _of_mne("", ""), (".ahdr", ".con", ".ds", ".mefd", ".ns3", ".sqd")),
    MATLAB,
    NUMPY,
    TEXT,
    Format("in Nicolet's clinical format", None, (".e",)),
    Format("in Natus's format", None, (".erd",)),
    Format("in Stellate's format", None, (".sig",)),
    Format("in a format without a reader here", None, (".acq", ".avg", ".h5", ".hdf5", ".muse", ".nwb", ".ov", ".smr")),
    Format("an archive", None, (".zip", ".7z", ".rar", ".tar", ".tar.gz", ".tgz")),
)
FOLDERS = (".mff", ".mefd", ".ds")
#: A file with one of these beside it holds that header's samples.
_HEADERS = {".eeg": (".vhdr", ".ahdr"), ".dat": (".vhdr", ".lay", ".set"), ".raw": (".vhdr",)}
#: Nihon Kohden's other files start as its recordings do, and these have the first waveform block here.
_NIHON_BLOCK = 0x17FE
_COMPRESSED = re.compile(r"\.(gz|bz2|xz)$")


def header_of(path: Path) -> Path | None:
    """Find the header beside a file that holds only samples."""
    return beside(path, *_HEADERS.get(path.suffix.lower(), ()))


def format_of(path: Path) -> Format | None:
    name, start = path.name.lower(), first_bytes(path, 8192) if path.is_file() else b""
    by_ending = next((kind for kind in FORMATS if name.endswith(kind.endings)), None)
    if path.is_dir():
        return by_ending if name.endswith(FOLDERS) else None
    by_content = next((kind for kind in FORMATS if kind.start and re.match(kind.start, start, re.DOTALL)), None)
    if name.endswith(".ahdr") or (by_content is MATLAB and by_ending is _EEGLAB):
        return by_ending
    if by_content is _NIHON and by_ending is not _NIHON:
        has_block = start[_NIHON_BLOCK : _NIHON_BLOCK + 1] == b"\1" and not beside(path, ".eeg")
        return _NIHON if has_block else None
    if by_content:
        return by_content
    if name.endswith((".dat", ".cdt")) and beside(path, ".dap", ".cdt.dpa", ".cdt.dpo"):
        return _CURRY
    if _COMPRESSED.sub("", name).endswith(TEXT.endings):
        return TEXT
    return TEXT if (by_ending is None or by_ending.reader) and _holds_numbers(start) else by_ending


def _holds_numbers(start: bytes) -> bool:
    """Tell whether the first bytes are text that ends in a table of numbers."""
    text = start.decode(unicode_encoding(start), "replace")[-2000:]
    return len(text) > 100 and len(re.findall(r"[^\d\s.,;:eE+-]", text)) < 0.02 * len(text) and "\n" in text.strip()
