"""The report's notes on how any analysis was done. Each optional result adds its own in `sections/`."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bids_psyclass.analysis.analyse import Analysis
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.splits import Fold, FoldKind, first_repeat
from bids_psyclass.analysis.target import Target
from bids_psyclass.errors import counted, listing
from bids_psyclass.report.sections import from_each
from bids_psyclass.report.terms import terms_for
from bids_psyclass.settings.options import Evaluation, Settings


def on_folds(folds: Sequence[Fold], target: Target[Any], settings: Evaluation) -> Iterator[str]:
    n = len(first_repeat(folds))
    if settings.cv == "kfold" and n < settings.folds and folds[0].kind is FoldKind.CROSS_VALIDATION:
        smallest = terms_for(target.column).smallest_stratum
        units = "participants" if target.clusters is None else "clusters"
        yield f"The {smallest} has {n} {units}, so {n} folds are used instead of {settings.folds}."


def on_aligning(data: Data, too_few_controls: Sequence[str]) -> Iterator[str]:
    if too_few_controls:
        yield f"Too few controls to be sure to align the site: {listing(too_few_controls)}."
    if n := len(set(data.target.participants[data.aside])):
        yield f"{counted(n, 'control is', 'controls are')} set aside to align unseen sites, and not scored."


def on_confounds(confounds: Sequence[Covariate]) -> Iterator[str]:
    for covariate in confounds:
        yield covariate.note
        if not covariate.varies:
            yield f"{covariate.name} is unknown or the same for everyone, so nothing here is adjusted for it."
        elif missing := int(np.isnan(covariate.values).sum()):
            who = counted(missing, "participant")
            yield f"{covariate.name} is missing for {who}; the training mean stands in."


def on_results(
    analysis: Analysis, results: Mapping[str, Any], settings: Settings, unseen_sites: Collection[str]
) -> Iterator[str]:
    """Say how covariates were read and sites were treated, and what limits each result. Some notes are empty."""
    data, models = analysis.data, analysis.models
    learned = [model for model in models if model.candidate.learns]
    yield from (covariate.note for covariate in data.covariates.audited)
    for item in data.covariates.of_patients:
        if item.name in settings.evaluation.confounds:
            yield f"Few or no controls have {item.name}, so it is only tested: adjusting would remove the disorder."
    for notes in from_each("notes", results, data):
        yield from notes
    if not models:
        return
    yield from _on_unseen_sites(models)
    if lone := [
        site
        for site in models[0].candidate.one_class_sites
        if site in unseen_sites and models[0].candidate.setup.harmonize in ("auto", "center")
    ]:
        yield (
            f"An unseen site with only one class is not centred, since that assumes it has both: {listing(lone)}. "
            "Its predictions may show the site."
        )
    if learned and settings.sites.harmonize == "auto" and len(set(data.sites)) > 1:
        yield from _on_harmonisation(learned[0])
    if unseen_sites:
        yield "At a site that the model has not seen, the prediction sets' coverage is not promised."
    failed = settings.evaluation.cv == "site" and analysis.evidence.verdict == "chance"
    if failed and learned and data.eeg and "portable" not in {model.name for model in models}:
        yield (
            "The model is not shown to carry over to unseen sites. --model portable may, and the effects show what "
            "is alike at all."
        )
    for model in models:
        if model.unsaved:
            yield f"The model {model.name} is scored, but could not be saved: {model.unsaved}."
    if learned and not data.target.column:
        yield from _on_small_classes(data.target, analysis.folds, settings.evaluation.coverage)


def _on_unseen_sites(models: Sequence[ModelResults]) -> Iterator[str]:
    for model in models:
        centred = sorted({site for result in model.by_fold for site in result.centred})
        if centred and model.candidate.controls is None:
            which = f"The unseen {'sites' if len(centred) > 1 else 'site'} {listing(centred)}"
            applied = f"{'are' if len(centred) > 1 else 'is'}, for {model.name} only,"
            yield (
                f"{which} {'had to be' if model.candidate.learns else applied} centred on the test participants' own "
                "recordings, without their labels. That assumes a case mix like the training participants'."
            )


def _on_harmonisation(model: ModelResults) -> Iterator[str]:
    if "none" in (methods := model.harmonizations):
        yield (
            f"Sites were not harmonised{' in some folds' if len(methods) > 1 else ''}: their case mixes differ, so "
            "centring them would remove the disease too. The model may therefore learn the site."
        )
    if uncentred := model.uncentred_sites:
        always = all(set(uncentred) == set(result.uncentred) for result in model.by_fold)
        yield (
            f"Not centred{'' if always else ' in some folds'}, for a case mix unlike the cohort's: "
            f"{listing(uncentred)}. The model may therefore learn such a site."
        )


def _on_small_classes(target: Target[Any], folds: Sequence[Fold], coverage: float) -> Iterator[str]:
    needed = int(np.ceil(coverage / (1 - coverage) - 1e-9))
    fewest = np.min([np.bincount(target.labels[fold.train], minlength=target.n_outputs) for fold in folds], axis=0)
    if small := [name for name, n in zip(target.classes, fewest, strict=True) if n < needed]:
        yield (
            f"A class with under {needed} training participants is never ruled out of a prediction set: "
            f"{listing(small)}."
        )
