"""Classify psychiatric diagnoses from resting EEG in BIDS. For research, not diagnosis.

The public interface is the names in `__all__`. Every other submodule is internal.
"""

import warnings
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from bids_psyclass.errors import PsyclassError
from bids_psyclass.version import __version__

if TYPE_CHECKING:
    from bids_psyclass import networks
    from bids_psyclass.api.estimators import Classifier, Regressor
    from bids_psyclass.api.evaluation import compute_effects, evaluate
    from bids_psyclass.api.results import Results
    from bids_psyclass.api.signals import clean, compute_markers

__all__ = [
    "Classifier",
    "PsyclassError",
    "Regressor",
    "__version__",
    "clean",
    "compute_effects",
    "compute_markers",
    "evaluate",
    "load",
    "networks",
    "run",
]

#: These are imported on first use, so that importing the package loads no NumPy.
_MODULES = {
    "clean": "api.signals",
    "compute_markers": "api.signals",
    "Classifier": "api.estimators",
    "Regressor": "api.estimators",
    "evaluate": "api.evaluation",
    "compute_effects": "api.evaluation",
}

if not TYPE_CHECKING:  # A type checker would otherwise accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name == "networks":
            return import_module(f"{__name__}.networks")
        if name in _MODULES:
            return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__.copy()


def run(bids_dir: str | PathLike[str], output_dir: str | PathLike[str], level: str, **options: object) -> Path:
    """Run one level, as the command line does.

    Parameters
    ----------
    bids_dir : str or path
        The BIDS dataset.
    output_dir : str or path
        The folder for the derivatives and the report.
    level : {"participant", "group"}
        The participant level cleans and measures each recording. The group level does so where needed, and then
        analyses the cohort.
    **options
        The command line's long flags, with underscores. ``model`` also takes a PyTorch module's class or a
        scikit-learn estimator.

    Returns
    -------
    pathlib.Path
        The report at the group level, and the output folder at the participant level.

    Raises
    ------
    PsyclassError
        Wherever the command line would exit with a message.

    Examples
    --------
    >>> report = bids_psyclass.run("data", "out", "group", model=["forest"], repeats=10)
    """
    from bids_psyclass.pipeline.launch import launch

    return launch(Path(bids_dir), Path(output_dir), level, options)


def load(output_dir: str | PathLike[str], analysis: str = "main") -> "Results":
    """Open an output folder, or an archive of one.

    Parameters
    ----------
    output_dir : str or path
        The output folder of a run.
    analysis : str
        The name of one of its group analyses.

    Returns
    -------
    Results
        Its tables as pandas DataFrames, its cleaned recordings as MNE Raws, and its files as a PyBIDS layout.

    Warns
    -----
    UserWarning
        If the analysis's labels, covariates, review or recordings have changed since it was computed.

    Examples
    --------
    >>> results = bids_psyclass.load("out")
    >>> metrics, cleaned = results.table("metrics"), results.raw("01")
    """
    from bids_psyclass.api.results import open_results
    from bids_psyclass.pipeline.staleness import warning_for

    results = open_results(Path(output_dir), analysis)
    if text := warning_for(Path(output_dir).absolute(), analysis):
        warnings.warn(text, UserWarning, stacklevel=2)
    return results
