"""Simulated data, handed to the same `analyse` that the group level and `evaluate` call."""

from collections.abc import Iterable, Sequence

import numpy as np

from bids_psyclass.analysis.analyse import Analysis, analyse
from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.class_target import ClassTarget
from bids_psyclass.analysis.covariates import Covariate, Covariates
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.score_target import ScoreTarget
from bids_psyclass.analysis.splits import make_folds
from bids_psyclass.execution.runner import Runner
from bids_psyclass.execution.store import ExampleStore
from bids_psyclass.models.base import Setup
from bids_psyclass.models.registry import model_class
from bids_psyclass.settings.options import Evaluation


def simulated_data(
    labels: np.ndarray,
    participants: np.ndarray | None = None,
    sites: np.ndarray | None = None,
    covariates: Sequence[Covariate] = (),
    confounds: Sequence[str] = (),
) -> Data:
    """Gather data. Age and sex are the same for all unless given, and other covariates are facts of the recordings."""
    participants = np.arange(len(labels)) if participants is None else participants
    sites = np.full(len(labels), "") if sites is None else sites
    if labels.dtype.kind == "f":
        target = ScoreTarget.of(labels, "score", participants)
    else:
        classes = tuple("abc"[: labels.max() + 1])
        target = ClassTarget.of([classes[i] for i in labels], classes, "b" if len(classes) == 2 else None, participants)
    by_name = {name: Covariate(name, name, np.zeros(len(labels))) for name in ("age", "sex")}
    by_name |= {item.name: item for item in covariates}
    known = Covariates(
        site=Covariate.of_categories("site", "the site", sites.tolist()),
        confounds=[by_name[name] for name in confounds],
        age=by_name.pop("age"),
        sex=by_name.pop("sex"),
        facts=list(by_name.values()),
    )
    return Data(observations=(), target=target, sites=sites, covariates=known)


def analysed(
    data: Data, setup: Setup, models: Iterable[tuple[str, Iterable[np.ndarray]]], settings: Evaluation
) -> Analysis:
    """Run an analysis of some built-in models, each given with every observation's examples."""
    candidates = [
        Candidate.on(data, f"{name} {number}", model_class(name), setup, ExampleStore.in_memory(examples))
        for number, (name, examples) in enumerate(models)
    ]
    folds = make_folds(data.target.labels, data.sites, settings, participants=data.target.participants)
    return analyse(data, candidates, folds, settings, Runner())


def overall_metrics(analysis: Analysis) -> dict:
    """Return the first model's metrics over everyone, by name."""
    return {item.name: item for item in analysis.assessment.metrics[analysis.models[0].name] if item.scope == "all"}
