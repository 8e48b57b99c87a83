"""What `evaluate` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bids_psyclass.analysis.analyse import Analysis
from bids_psyclass.analysis.results import optional_results, row_types
from bids_psyclass.api.arguments import ArgumentError, in_python_words
from bids_psyclass.api.plotting import plot_from
from bids_psyclass.api.results import read_frame
from bids_psyclass.api.tables import DATASET
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.rows import read_typed, rows_bytes
from bids_psyclass.derivatives.storage import write_atomically
from bids_psyclass.derivatives.tables import Tables
from bids_psyclass.errors import listing, suggestion
from bids_psyclass.execution.runner import Runner
from bids_psyclass.report.contents import describe, tabulate
from bids_psyclass.report.group import group_report
from bids_psyclass.report.notes import on_results
from bids_psyclass.report.sections import Page
from bids_psyclass.report.wording import headline
from bids_psyclass.settings.options import Settings
from bids_psyclass.settings.resolve import as_record

_NAME = "main"


@dataclass(frozen=True, eq=False, repr=False)
class EvaluationResult:
    """The result of `evaluate`. Printing it gives the report's headline."""

    _analysis: Analysis
    _settings: Settings
    _notes: Sequence[str]
    _n_features: int | None

    @property
    def verdict(self) -> str:
        """One of ``supported``, ``unchecked``, ``confounded``, ``chance``, ``too_few`` and ``invalid``."""
        return self._analysis.evidence.verdict

    def table(self, name: str) -> pd.DataFrame:
        """Return one of the analysis's tables, with the columns of the command line's.

        Parameters
        ----------
        name : str
            ``"metrics"``, ``"predictions"``, ``"addedvalue"``, ``"audit"``, ``"cohort"`` or ``"confusion"``.
            Recordings give further ones, such as ``"effects"`` and ``"saliency"``.

        Returns
        -------
        pandas.DataFrame
            The table, as `load` would give it.

        Examples
        --------
        >>> result.table("metrics").query("scope == 'all'")
        """
        tables = self._usual_tables if name in self._usual_tables else self._tables.with_rows()
        if name not in tables:
            raise ArgumentError(f"There is no table {name} (found: {listing(tables, 40)}).{suggestion(name, tables)}")
        return as_frame(tables[name], type(tables[name][0]), self._analysis.data.target.column is not None)

    def save_report(self, path: str | PathLike[str]) -> Path:
        """Write the report as one HTML file, which needs no other.

        Parameters
        ----------
        path : str or path
            The file to write. One that exists is replaced.

        Returns
        -------
        pathlib.Path
            That path.

        Examples
        --------
        >>> result.save_report("report.html")
        """
        if Path(path).is_dir():
            raise ArgumentError(f"path is the folder {path}. Name a file, such as report.html.")
        write_atomically(Path(path), group_report(self._page(), _NAME).encode())
        return Path(path)

    def plot(self, name: str) -> Any:
        """Draw one of the report's figures with Matplotlib.

        Parameters
        ----------
        name : str
            Such as ``"roc"``, ``"confusion"`` or ``"confounds"``. An unknown name gives the list of those there are.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure of pyplot's, to change, show or save.

        Examples
        --------
        >>> result.plot("roc").savefig("roc.pdf")
        """
        return plot_from(self._page(), name)

    def _page(self) -> Page:
        """Read the tables as they would be stored, so that the page shows what the command line's would."""
        rows = self._tables.with_rows()
        stored = Tables.read(
            lambda name, kind: read_typed(kind, rows_bytes(rows[name])) if name in rows else [], row_types()
        )
        return Page.of(self._record, stored)

    def __repr__(self) -> str:
        return f"<EvaluationResult: {self.verdict}>"

    def __str__(self) -> str:
        return " ".join(self._record.headline)

    @cached_property
    def _usual_tables(self) -> dict[str, list[Any]]:
        return tabulate(self._analysis, {}).with_rows()

    @cached_property
    def _results(self) -> dict[str, Any]:
        """The optional results, which wait until they are wanted."""
        return optional_results(self._analysis, self._settings, Runner())

    @cached_property
    def _tables(self) -> Tables:
        return tabulate(self._analysis, self._results)

    @cached_property
    def _record(self) -> AnalysisRecord:
        analysis, settings = self._analysis, self._settings
        unseen = set(analysis.data.sites.tolist()) if settings.evaluation.cv == "site" else set()
        notes = [*self._notes, *on_results(analysis, self._results, settings, unseen)]
        named = [item.name for item in analysis.data.covariates.named]
        record = describe(
            analysis,
            self._results,
            AnalysisFiles(Path(), _NAME),
            settings=as_record(settings.evaluation, settings.sites)
            | {"covariates": named, "band": settings.training.band},
            preprocessing={},
            title=f"Evaluation of {analysis.models[0].name}",
            datasets=(DATASET,),
            simulated=False,
            notes=tuple(dict.fromkeys(map(in_python_words, filter(None, notes)))),
            key="",
            n_features=self._n_features,
        )
        return replace(record, headline=headline(record, self._usual_tables["metrics"]))


def as_frame(rows: Sequence[Any], kind: type, of_scores: bool = False) -> pd.DataFrame:
    """Turn typed rows into the DataFrame that their stored table would give."""
    if not rows:
        return pd.DataFrame(columns=[item.name.removesuffix("_") for item in fields(kind)])
    return read_frame(BytesIO(rows_bytes(rows)), of_scores)
