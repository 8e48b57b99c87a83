"""An output folder as notebooks want it: tables in pandas, signals in MNE, and files in PyBIDS."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from bids_psyclass.dataset.sidecars import entities
from bids_psyclass.derivatives.analysis import AnalysisFiles, analysis_names
from bids_psyclass.derivatives.analysis_record import recorded_group
from bids_psyclass.derivatives.folders import NAME
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.recording import Derivative, find_derivatives
from bids_psyclass.derivatives.storage import file_checksum, read_record, unguarded
from bids_psyclass.errors import DataError, MissingInputError, NoMatchError, UsageError, listing, suggestion
from bids_psyclass.settings.options import Cleaning

#: These are text, even where they look like numbers.
_LABELS = (
    *("participant_id", "person", "dataset", "site", "session", "task", "diagnosis", "class", "against", "level"),
    *("prediction_set", "model", "fold", "channel", "contrast"),
)
_SHORT = {"session": "ses", "acquisition": "acq", "description": "desc"}
_HEAD_M = 0.095


@dataclass(frozen=True)
class Results:
    """What `bids_psyclass.load` returns."""

    _files: AnalysisFiles

    def table(self, name: str) -> pd.DataFrame:
        """One of the analysis's tables, such as ``"predictions"`` or ``"metrics"``, or ``"participants"``."""
        root, record = self._files.root, self._files.record()
        paths = {path.stem.rpartition("_")[2]: path for path in sorted(root.glob(self._files.relative("*.tsv")))}
        paths |= {path.stem: path for path in root.glob("participants.tsv")}
        if name not in paths:
            raise NoMatchError(
                f"The analysis {self._files.name} has no table {name} (found: {listing(paths, 40) or 'none'})."
                f"{suggestion(name, paths)} The group level and its flags decide which are written."
            )
        expected = record and record.outputs.get(self._files.relative(f"{name}.tsv"))
        if expected and expected != file_checksum(paths[name]):
            raise DataError(f"{paths[name]} was changed or damaged since it was written. Run the analysis again.")
        labels = _LABELS if record and record.target else (*_LABELS, "predicted")
        types = dict.fromkeys(labels, str)
        table = pd.read_csv(
            paths[name], sep="\t", keep_default_na=False, na_values="n/a", dtype=types, low_memory=False
        )
        for column in table.select_dtypes(exclude=["number", "bool"]):
            table[column] = table[column].map(lambda cell: unguarded(cell) if isinstance(cell, str) else cell)
        return table.rename(columns=unguarded)

    def raw(self, subject: str, **entities: str | int | None) -> Any:
        """A cleaned recording as an MNE Raw, with positions, and the left-out spans as ``BAD_`` annotations.

        Where a person has several, choose by ``session``, ``task``, ``acq``, ``run`` or ``desc``.
        """
        import mne
        from mne_bids import get_bids_path_from_fname, read_raw_bids

        names = self._recording(f"sub-{str(subject).removeprefix('sub-')}", entities)
        path = get_bids_path_from_fname(names.path("eeg.edf"), check=False).update(root=names.root, check=False)
        with warnings.catch_warnings(action="ignore"):
            raw = read_raw_bids(path, verbose="error").load_data(verbose="error")
        montage, spans = names.montage(), names.spans()
        positions = dict(zip(montage.names, _HEAD_M * montage.positions, strict=True))
        raw.set_meas_date(None).set_montage(
            mne.channels.make_dig_montage(positions, coord_frame="head"), verbose="error"
        )
        band = recorded_group(Cleaning, Output(names.root).recorded_settings(names.desc))
        # MNE has no public way to state a filter that was applied elsewhere.
        with raw.info._unlock():
            raw.info.update(highpass=band.l_freq, lowpass=band.h_freq)
        onsets, lengths = [span.start_s for span in spans], [span.stop_s - span.start_s for span in spans]
        return raw.set_annotations(mne.Annotations(onsets, lengths, [span.label for span in spans]), verbose="error")

    @cached_property
    def layout(self) -> Any:
        """A PyBIDS layout of the whole folder, which also knows the entities ``meas`` and ``band``."""
        from bids import BIDSLayout

        config = ["bids", "derivatives", str(Path(__file__).with_name("pybids.json"))]
        return BIDSLayout(self._files.root, validate=False, is_derivative=True, config=config)

    def _recording(self, person: str, chosen: dict[str, str | int | None]) -> Derivative:
        wanted = {_SHORT.get(key, key): _plain(_SHORT.get(key, key), value) for key, value in chosen.items()}
        every = find_derivatives(self._files.root, person)
        found = [
            names
            for names in every
            if all(_plain(key, entities(names.name("eeg")).get(key)) == value for key, value in wanted.items())
        ]
        if "desc" not in wanted and (record := self._files.record()):
            found = [names for names in found if names.desc == record.settings["desc"]]
        if len(found) != 1:
            shown = listing(names.name("eeg") for names in found or every) or "none"
            raise NoMatchError(f"{len(found)} recordings of {person} fit (found: {shown}). Choose one by its entities.")
        quality = found[0].quality()
        if not quality or not quality.used or not found[0].path("eeg.edf").exists():
            reason = quality and quality.reason
            raise DataError(
                f"{found[0].stem} has no cleaned signal: {reason or 'its files are missing. Run it again.'}"
            )
        return found[0]


def _plain(key: str, value: str | int | None) -> str | None:
    label = None if value is None else str(value).removeprefix(f"{key}-")
    return label.lstrip("0") if label and key == "run" else label


def open_results(root: Path, analysis: str) -> Results:
    if not root.is_dir():
        raise MissingInputError(f"{root} does not exist or is not a folder. Give an output folder.")
    known = analysis_names(root)
    if not Output(root).is_ours and not known:
        raise UsageError(f"{root} is not an output folder of {NAME}. Give the second argument of a run.")
    if analysis not in known and (known or analysis != "main"):
        raise NoMatchError(f"{root} has no analysis {analysis} (found: {listing(known) or 'none'}). Name one of them.")
    read_record(root / "dataset_description.json")
    return Results(AnalysisFiles(root.absolute(), analysis))
