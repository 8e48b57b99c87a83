"""An output folder as notebooks want it: tables in pandas, signals in MNE, and files in PyBIDS."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from bids_psyclass.dataset.participants import AGE_COLUMNS, SEX_COLUMNS
from bids_psyclass.dataset.sidecars import entities
from bids_psyclass.dataset.tables import column_key
from bids_psyclass.derivatives.analysis import AnalysisFiles, analysis_names
from bids_psyclass.derivatives.analysis_record import AnalysisRecord, UsedData, recorded_group
from bids_psyclass.derivatives.folders import NAME
from bids_psyclass.derivatives.markers import UNIT_COLUMNS
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.recording import Derivative, find_derivatives
from bids_psyclass.derivatives.rows import rows_bytes
from bids_psyclass.derivatives.storage import file_checksum, read_record, table_bytes, unguarded
from bids_psyclass.derivatives.used_columns import participants_of
from bids_psyclass.errors import DataError, MissingInputError, NoMatchError, UsageError, listing, suggestion
from bids_psyclass.settings.options import Cleaning

#: These are text, even where they look like numbers.
_LABELS = (
    *("participant_id", "person", "dataset", "site", "session", "task", "diagnosis", "class", "against", "level"),
    *("prediction_set", "model", "fold", "channel", "contrast", "cases", "reference", "within", "state"),
)
_SHORT = {"session": "ses", "acquisition": "acq", "description": "desc"}


@dataclass(frozen=True, eq=False)
class AnalysedData:
    """What `Results.data` returns. Its parts are the arguments of `evaluate`, with one row for each observation.

    Attributes
    ----------
    X : pandas.DataFrame
        The markers. NaN is one that could not be measured, such as an absent alpha peak.
    y : pandas.Series
        The classes, or the score.
    groups : pandas.Series
        The participant of each row. Ids that hold the same recording are one participant, and a cluster is
        named after its first.
    sites : pandas.Series
        The site, which is the dataset where none is named.
    covariates : pandas.DataFrame
        Age, sex, the columns that flags named, and the facts of the recordings that go with the label.
        A date is a number of days.
    """

    X: pd.DataFrame
    y: pd.Series
    groups: pd.Series
    sites: pd.Series
    covariates: pd.DataFrame


@dataclass(frozen=True)
class Results:
    """What `bids_psyclass.load` returns."""

    _files: AnalysisFiles

    def table(self, name: str) -> pd.DataFrame:
        """Read one of the analysis's tables.

        Parameters
        ----------
        name : str
            The last part of its file's name, such as ``"predictions"`` or ``"metrics"``; or ``"participants"``,
            in which the columns that the analysis used are as it used them.

        Returns
        -------
        pandas.DataFrame
            The table. Ids and labels are text, and ``n/a`` is NaN.

        Examples
        --------
        >>> bids_psyclass.load("out").table("metrics")
        """
        root, record = self._files.root, self._files.record()
        paths = {path.stem.rpartition("_")[2]: path for path in sorted(root.glob(self._files.relative("*.tsv")))}
        # An archive has a table of the analysis's own where its columns differ from those of the folder.
        paths = {path.stem: path for path in root.glob("participants.tsv")} | paths
        if name not in paths:
            raise NoMatchError(
                f"The analysis {self._files.name} has no table {name} (found: {listing(paths, 40) or 'none'})."
                f"{suggestion(name, paths)} The group level and its flags decide which are written."
            )
        expected = record and record.outputs.get(self._files.relative(f"{name}.tsv"))
        if expected and expected != file_checksum(paths[name]):
            raise DataError(f"{paths[name]} was changed or damaged since it was written. Run the analysis again.")
        source: Path | IO[bytes] = paths[name]
        if source == root / "participants.tsv" and (table := participants_of(self._files)):
            source = BytesIO(table_bytes(table.columns, (row.values() for row in table.rows)))
        return read_frame(source, of_scores=bool(record and record.target))

    def data(self) -> AnalysedData:
        """Return the markers, labels, groups, sites and covariates, as the analysis used them.

        Returns
        -------
        AnalysedData
            The parts ``X``, ``y``, ``groups``, ``sites`` and ``covariates``. The held-out group is among the rows.

        Warns
        -----
        UserWarning
            For an archive or an analysis of release 0.2, whose covariates are read from its ``participants.tsv``.

        Examples
        --------
        >>> data = bids_psyclass.load("out").data()
        >>> bids_psyclass.evaluate(estimator, data.X, data.y, data.groups, data.sites, data.covariates)
        """
        markers, record = self.table("markers"), self._files.record()
        if record is None:
            raise DataError(f"The analysis {self._files.name} is unfinished. Run it again.")
        used = record.used or _data_from_tables(record, markers, self.table("predictions"), self.table("participants"))
        labels = pd.Series(used.labels, name=record.target or "diagnosis", dtype=float if record.target else None)
        covariates = pd.DataFrame(
            {name: [np.nan if cell is None else cell for cell in cells] for name, cells in used.covariates.items()},
            index=labels.index,
        )
        # A category that is spelled as a number stays a category.
        categories = dict.fromkeys(covariates.select_dtypes(exclude="number"), "category")
        return AnalysedData(
            markers.drop(columns=list(UNIT_COLUMNS)).astype(float),
            labels,
            pd.Series(used.groups, name="person"),
            pd.Series(used.sites, name="site"),
            covariates.astype(categories),
        )

    def plot(self, name: str) -> Any:
        """Draw one of the report's figures with Matplotlib, from the analysis's tables.

        Parameters
        ----------
        name : str
            The last part of its name in ``group/figures``, such as ``"roc"``, ``"spectra"`` or ``"confounds"``.
            An unknown name gives the list of those there are.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure of pyplot's, to change, show or save.

        Examples
        --------
        >>> bids_psyclass.load("out").plot("spectra").savefig("spectra.png", dpi=300)
        """
        from bids_psyclass.analysis.results import row_types
        from bids_psyclass.api.plotting import plot_from
        from bids_psyclass.report.sections import Page

        if (record := self._files.record()) is None or record.evidence is None:
            raise DataError(
                f"The analysis {self._files.name} is unfinished, a meta-analysis, or of release 0.1. "
                "Run it again, or take its figures from group/figures."
            )
        return plot_from(Page.of(record, self._files.tables(row_types()), self._files), name)

    def raw(self, subject: str, **entities: str | int | None) -> Any:
        """Read a cleaned recording.

        Parameters
        ----------
        subject : str
            The participant's label, with or without ``sub-``.
        **entities
            Where a participant has several recordings: ``session``, ``task``, ``acq``, ``run`` or ``desc``.

        Returns
        -------
        mne.io.Raw
            The signal with its positions, and the spans that are left out as ``BAD_`` annotations.

        Examples
        --------
        >>> bids_psyclass.load("out").raw("01", session="pre")
        """
        from mne_bids import get_bids_path_from_fname, read_raw_bids

        from bids_psyclass.signal.mne_raw import describe_cleaned

        names = self._recording(f"sub-{str(subject).removeprefix('sub-')}", entities)
        path = get_bids_path_from_fname(names.path("eeg.edf"), check=False).update(root=names.root, check=False)
        with warnings.catch_warnings(action="ignore"):
            raw = read_raw_bids(path, verbose="error").load_data(verbose="error")
        cleaning = recorded_group(Cleaning, Output(names.root).recorded_settings(names.desc))
        return describe_cleaned(raw, names.montage(), names.spans(), cleaning)

    @property
    def analyses(self) -> pd.DataFrame:
        """Every analysis that the folder has seen, as in ``group/analyses.tsv``, with its status as of now."""
        from bids_psyclass.pipeline.history import current_rows

        output = Output(self._files.root)
        if output.is_archive or not (rows := current_rows(output)):
            raise NoMatchError(
                f"{output.root} has no record of analyses. Load an output folder in which the group level has run."
            )
        settings = [f"setting_{name}" for name in rows[0].settings]
        return read_frame(BytesIO(rows_bytes(rows)), of_scores=False, text=["analysis", "outcome", *settings])

    @cached_property
    def layout(self) -> Any:
        """A PyBIDS layout of the whole folder, which also knows the entities ``meas`` and ``band``."""
        from bids import BIDSLayout

        config = ["bids", "derivatives", str(files("bids_psyclass.derivatives") / "pybids.json")]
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


def read_frame(source: Path | IO[bytes], of_scores: bool, text: Sequence[str] = ()) -> pd.DataFrame:
    """Read one of our tables. The column `predicted` holds classes, unless the analysis is `of_scores`."""
    types = dict.fromkeys(_LABELS if of_scores else (*_LABELS, "predicted"), str) | dict.fromkeys(text, str)
    table = pd.read_csv(source, sep="\t", keep_default_na=False, na_values="n/a", dtype=types, low_memory=False)
    for column in table.select_dtypes(exclude=["number", "bool"]):
        table[column] = table[column].map(lambda cell: unguarded(cell) if isinstance(cell, str) else cell)
    return table.rename(columns=unguarded)


def _data_from_tables(
    record: AnalysisRecord, markers: pd.DataFrame, predictions: pd.DataFrame, participants: pd.DataFrame
) -> UsedData:
    """Rebuild what an analysis used, where its record does not have it."""
    warnings.warn(
        "This analysis did not keep its covariates, so they are read from the folder's participants.tsv as it is now. "
        "Facts of the recordings, values that vary by session and pooled sites' values are missing.",
        UserWarning,
        stacklevel=3,
    )
    keys = ["participant_id", "dataset", "session", "task"]
    scored = predictions.drop_duplicates(keys)[[*keys, "person", *(["observed"] if record.target else [])]]
    rows = markers[list(UNIT_COLUMNS)].merge(scored, how="left", on=keys)
    if record.target and rows["observed"].isna().any():
        raise DataError("The analysis did not keep the scores of the controls that it set aside. Run it again.")
    local = rows["participant_id"].where((rows["dataset"] == record.datasets[0]) & (not record.centre))
    table = participants.drop_duplicates("participant_id").set_index("participant_id").reindex(local)
    columns = {column_key(name): table[name] for name in table}
    named = [name for name in (*record.evaluation.covariates, *record.evaluation.confounds) if name.lower() != "site"]
    spellings = {name: (name,) for name in named} | {"age": AGE_COLUMNS, "sex": SEX_COLUMNS}
    covariates: dict[str, tuple[Any, ...]] = {}
    for name, usual in spellings.items():
        keys_found = [key for key in map(column_key, usual) if key in columns]
        if (
            keys_found
            and keys_found[0] != column_key(record.target or "")
            and name.lower() not in map(str.lower, covariates)
        ):
            covariates[name] = tuple(columns[keys_found[0]])
    return UsedData(
        groups=tuple(rows["person"].fillna(rows["dataset"] + ":" + rows["participant_id"])),
        sites=tuple(rows["site"].astype(object).fillna(rows["dataset"])),
        labels=tuple(rows["observed" if record.target else "diagnosis"]),
        covariates=covariates,
    )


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
