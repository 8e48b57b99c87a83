"""The names of one recording's derivatives, and reading them back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.dataset.formats.npy import read_npz
from bids_psyclass.derivatives.ownership import Owned, Written
from bids_psyclass.derivatives.quality import Quality, read_quality
from bids_psyclass.derivatives.storage import intact, read_record, read_rows
from bids_psyclass.settings.options import CONNECTIVITY_MEASURES
from bids_psyclass.signal.blocks import Blocks
from bids_psyclass.signal.measures.spectra import CrossSpectrum
from bids_psyclass.signal.montage import Montage
from bids_psyclass.signal.recording import Signal, Span


@dataclass(frozen=True)
class Derivative:
    """The files of one recording under one preprocessing label. `stem` is like sub-01/eeg/sub-01_task-rest."""

    root: Path
    stem: str
    desc: str

    @property
    def folder(self) -> Path:
        return (self.root / self.stem).parent

    def name(self, ending: str, **entities: str) -> str:
        extra = [f"{key}-{value}" for key, value in entities.items()]
        return "_".join([self.stem.rpartition("/")[2], *extra, f"desc-{self.desc}", ending])

    def path(self, ending: str, **entities: str) -> Path:
        return self.folder / self.name(ending, **entities)

    def applied(self, label: str, ending: str) -> Path:
        """Name a file of an applied model. The model's label stands for its preprocessing too."""
        return self.root / f"{self.stem}_model-{label}_{ending}"

    def in_root(self, name: str) -> str:
        """Return the path in the output folder of a file that lies beside this recording's."""
        return f"{self.stem.rpartition('/')[0]}/{Path(name).name}"

    def owned(self, record: Path) -> Owned:
        """Return the files that one of this recording's sealed records lists."""
        content = read_record(record) or {}
        listed = content.get("outputs") or content.get("Outputs") or {}
        known = Written({self.in_root(name): crc for name, crc in listed.items()})
        return Owned(self.root, record.stem, known=known)

    def write(self, record: Path, content: bytes, files: Mapping[str, bytes]) -> None:
        """Replace the files that a sealed record lists, and then the record."""
        named = {self.in_root(name): data for name, data in (*files.items(), (record.name, content))}
        self.owned(record).update(named, listed=True)

    def remove(self, records: Iterable[Path]) -> None:
        """Remove some sealed records with the files that they list."""
        for record in records:
            self.owned(record).update({self.in_root(record.name): None}, listed=True)

    def dependents(self) -> list[Path]:
        """Find the records of the predictions and source maps that were made from these files."""
        records = [
            *self.folder.glob(f"{self.stem.rpartition('/')[2]}_model-*_predictions.json"),
            *self.folder.glob(self.name("sourcepower.json", space="*")),
        ]
        sources = {self.uri("quality.json"), self.uri("csd.npz")}
        return sorted(path for path in records if sources & set((read_record(path) or {}).get("Sources", ())))

    def uri(self, ending: str) -> str:
        return f"bids::{self.path(ending).relative_to(self.root).as_posix()}"

    def quality(self) -> Quality | None:
        return read_quality(self.path("quality.json"))

    def is_whole(self, quality: Quality, *endings: str) -> bool:
        """Check some files against the checksums in the recording's record."""
        return intact(self.folder, {name: quality.outputs.get(name, "") for name in map(self.name, endings)})

    def has_signal(self) -> bool:
        quality = self.quality()
        return quality is not None and self.is_whole(quality, "eeg.edf", "events.tsv")

    def montage(self) -> Montage:
        arrays = read_npz(self.path("csd.npz"), "channels", "positions")
        return Montage(tuple(arrays["channels"].tolist()), arrays["positions"])

    def cross_spectrum(self) -> CrossSpectrum:
        arrays = read_npz(self.path("csd.npz"), "channels", "positions", "freqs", "csd", "n_windows")
        montage = Montage(tuple(arrays["channels"].tolist()), arrays["positions"])
        return CrossSpectrum(arrays["freqs"], arrays["csd"].astype(complex), montage, int(arrays["n_windows"]))

    def spans(self) -> tuple[Span, ...]:
        """Read the spans that are left out."""
        return tuple(
            Span(float(row["onset"]), float(row["onset"]) + float(row["duration"]), row["trial_type"])
            for row in read_rows(self.path("events.tsv"))
        )

    def signal(self) -> Signal:
        channels = edfio.read_edf(self.path("eeg.edf"), lazy_load_data=False).signals
        data = np.array([channel.data for channel in channels])
        return Signal(data, channels[0].sampling_frequency, self.montage(), self.spans())

    def stored_signal(self) -> Signal:
        return self.signal()

    def views(self) -> dict[str, FloatArray]:
        """Read the fields of `Views`. Empty if an earlier release cleaned the recording."""
        if not self.path("views.npz").exists():
            return {}
        return {name: values.astype(float) for name, values in read_npz(self.path("views.npz")).items()}

    def connectivity(self, measure: str, band: str) -> FloatArray:
        return np.loadtxt(self.path("relmat.dense.tsv", meas=measure, band=band), ndmin=2)

    def blocks(self) -> Blocks | None:
        """Read each block's connectivity. None if an earlier release wrote none, or the file is missing or damaged."""
        quality = self.quality()
        if quality is None or not self.is_whole(quality, "blocks.npz"):
            return None
        arrays = read_npz(self.path("blocks.npz"))
        named = zip(arrays["bands"].tolist(), arrays["bands_hz"].tolist(), strict=True)
        bands = tuple(Band(name, *edges) for name, edges in named)
        return Blocks(bands, {measure: arrays[measure] for measure in CONNECTIVITY_MEASURES if measure in arrays})

    def n_windows(self) -> int:
        return int(read_npz(self.path("csd.npz"), "n_windows")["n_windows"])


def find_derivatives(root: Path, participant_id: str = "sub-*", desc: str = "*") -> list[Derivative]:
    """Find the finished derivatives in a folder, in the order of their names."""
    folders = sorted(root.glob(participant_id)) if participant_id == "sub-*" else [root / participant_id]
    found = []
    for folder in filter(Path.is_dir, folders):
        for path in sorted(folder.glob(f"**/eeg/sub-*_desc-{desc}_quality.json")):
            stem, _, label = path.relative_to(root).as_posix().removesuffix("_quality.json").rpartition("_desc-")
            found.append(Derivative(root, stem, label))
    return found
