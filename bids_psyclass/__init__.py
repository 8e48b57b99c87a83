"""Classify psychiatric diagnoses from resting EEG in BIDS. For research, not diagnosis.

The public interface is `run`, `load`, `PsyclassError` and `__version__`. Every submodule is internal.
"""

import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from bids_psyclass.errors import PsyclassError
from bids_psyclass.version import __version__

if TYPE_CHECKING:
    from bids_psyclass.derivatives.results import Results

__all__ = ["PsyclassError", "__version__", "load", "run"]


def run(bids_dir: str | PathLike[str], output_dir: str | PathLike[str], level: str, **options: object) -> Path:
    """Run one level, as the command line does.

    Options are the long flags with underscores: ``run("data", "out", "group", model=["forest"], repeats=10)``.
    `model` also takes a PyTorch module's class or a scikit-learn estimator.
    Returns the report's path at the group level, and the output folder at the participant level.
    Raises `PsyclassError` wherever the command line would exit with a message.
    """
    from bids_psyclass.pipeline.launch import launch

    return launch(Path(bids_dir), Path(output_dir), level, options)


def load(output_dir: str | PathLike[str], analysis: str = "main") -> "Results":
    """Open an output folder, or an archive of one.

    ``.table(name)`` gives a pandas DataFrame, ``.raw(subject, **entities)`` an MNE Raw with positions and
    annotations, and ``.layout`` a PyBIDS layout.
    Gives a `UserWarning` if the analysis's labels, covariates, review or recordings have changed since it was computed.
    """
    from bids_psyclass.derivatives.results import open_results
    from bids_psyclass.pipeline.staleness import warning_for

    results = open_results(Path(output_dir), analysis)
    if text := warning_for(Path(output_dir).absolute(), analysis):
        warnings.warn(text, UserWarning, stacklevel=2)
    return results
