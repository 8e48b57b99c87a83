"""The Methods on the models: their options and training, their validation, and the audit."""

from collections.abc import Iterator, Mapping
from typing import Any

from bids_psyclass.derivatives.analysis_record import AnalysisRecord, ModelFacts
from bids_psyclass.derivatives.tables import Tables
from bids_psyclass.errors import counted, in_words
from bids_psyclass.report.references import cite
from bids_psyclass.report.terms import terms_for
from bids_psyclass.settings.writing import as_config

_OPTIMISERS = {"adam": "Adam", "adamw": "AdamW", "rmsprop": "RMSprop"}
_DECAYS = {
    "cosine": "fell along a cosine",
    "step": "was multiplied by {decay_factor:g} every {decay_every} epochs",
    "inverse": "was divided by 1 + {decay_factor:g} × the epoch",
    "plateau": "was multiplied by {decay_factor:g} after {decay_every} epochs without gain",
    "none": "was constant",
}
#: The options that the sentences on a network's training give.
_OF_TRAINING = (
    *("epochs", "epoch_windows", "batch_size", "optimiser", "learning_rate", "weight_decay", "precision"),
    *("decay", "decay_factor", "decay_every", "validation", "patience", "keep"),
)


def models(record: AnalysisRecord) -> Iterator[str]:
    if not record.models:
        return
    if record.n_features is None:
        yield f"The models saw {len(record.positions)} channels at {record.band}."
    elif record.n_features:
        yield f"The model saw {counted(record.n_features, 'feature')}."
    if saved := record.settings.get("apply_model"):
        yield f"The saved model was read from the folder {saved}, whose model card describes its training."
    for model in record.models:
        yield f"The model {model.name} was {f'{model.description} {cite(*model.citations)}'.strip()}."
        if model.is_network and not model.frozen:
            yield from _training(model.options, "fine-tuned from the saved weights" if saved else "trained")
        if (n := model.options.get("segments", 1)) > 1:
            yield f"It saw each recording as {n} equal segments, all in one fold, whose predictions were averaged."
        if model.options.get("linear_probe") and not model.options["weights"]:
            yield "No file of weights was given, so the encoder kept those that its code gave it."
        if sfreq := model.options.get("sfreq"):
            yield f"It was given windows at {sfreq:g} Hz, resampled by the Fourier method where necessary."
        if options := _further_options(model):
            yield f"Its {'other ' * model.is_network}options were {as_config(options)}."
    if record.models[1:]:
        yield f"The main result is that of {record.models[0].name}."
    if not record.only_applied and not record.target:
        yield "Every class counted equally, whatever its size."
    yield _harmonisation_in_words(record)
    yield _adjustment_in_words(record)


def _further_options(model: ModelFacts) -> dict[str, Any]:
    told = _OF_TRAINING if model.is_network else ()
    return {
        name: value for name, value in model.options.items() if name not in told and value not in (None, {}, [], ())
    }


def _training(options: Mapping[str, Any], verb: str) -> Iterator[str]:
    windows = f"{options['epoch_windows']:,} windows" if options["epoch_windows"] else "as many windows as there were"
    yield (
        f"It was {verb} in {options['precision']} for {'up to ' * bool(options.get('patience'))}"
        f"{counted(options['epochs'], 'epoch')} of {windows}, in batches of {options['batch_size']}, by "
        f"{_OPTIMISERS[options['optimiser']]} with a weight decay of "
        f"{options['weight_decay']:g} and a learning rate of "
        f"{options['learning_rate']:g} that {_DECAYS[options['decay']].format(**options)}."
    )
    if share := options["validation"]:
        stop = f", and training stopped after {n} epochs without gain" if (n := options["patience"]) else ""
        yield (
            f"The epoch with the best {options['keep']} on {100 * share:g}% of the training "
            f"participants was kept{stop}."
        )


def validation(record: AnalysisRecord) -> Iterator[str]:
    if not record.models:
        return
    settings, terms = record.evaluation, terms_for(record.target)
    yield protocol_in_words(record)
    if settings.cv == "kfold" and not record.only_applied and not record.within_people:
        by_site = " and site" if len(record.site_sizes) > 1 else ""
        yield f"Folds were stratified by {'quantiles of the score' if record.target else 'class'}{by_site}."
    if record.held_out and settings.holdout:
        share = f"of the {record.test_group}" if record.reuses_test_group else "to hold out"
        yield f"The share {share} was set to {100 * settings.holdout:g}%."
    if settings.keep_together:
        yield f"Participants with the same {settings.keep_together} formed a cluster."
    yield f"The main metric was {terms.metric}."
    yield _intervals_in_words(record)
    if record.only_applied:
        but = ", apart from the intercept and the prediction sets" * bool(record.alignment)
        yield f"It kept the calibration that it was saved with{but}."
    elif record.calibrated:
        yield (
            f"{terms.calibrated} formed for a coverage of {100 * settings.coverage:g}%, by inner cross-validation of "
            "the training participants."
        )
    else:
        yield (
            "Not every model was calibrated in every fold; where one was, the coverage was "
            f"{100 * settings.coverage:g}%."
        )
    if settings.permutations:
        shuffled = f"{terms.shuffled} within sites"
        shuffled = "labels within participants, and between those of one site" if record.within_people else shuffled
        yield f"P-values come from {settings.permutations} permutations of the {shuffled}."


def audit(record: AnalysisRecord) -> Iterator[str]:
    settings = record.evaluation
    if record.confounds:
        yield (
            f"We tested whether each of these predicted the {terms_for(record.target).halves} by itself: "
            f"{in_words([finding.wording for finding in record.confounds])}."
        )
    if any(finding.name == "drowsiness" for finding in record.confounds):
        yield (
            "The indices of drowsiness were the fall and the variability of the posterior alpha/theta ratio over a "
            "recording."
        )
    if named := list(dict.fromkeys((*settings.covariates, *settings.confounds))):
        yield f"The study named {in_words(named)} as {'covariates' if named[1:] else 'a covariate'}."
    yield _added_value_in_words(record)
    for test in record.evidence.artefact_tests if record.evidence else ():
        if test.clean_auc is not None:
            band = "–".join(f"{hz:g}" for hz in test.clean_hz)
            yield f"To rule out {in_words(test.wordings)}, a model was also trained on {band} Hz alone."


def further(record: AnalysisRecord, tables: Tables) -> Iterator[str]:
    """Describe the optional results that have rows."""
    settings, has = record.evaluation, tables.with_rows()
    if "comparison" in has:
        yield f"Models were compared by paired tests over participants, with Holm's correction {cite('holm')}."
    if "saliency" in has:
        yield "What a model relied on was measured by occluding each channel's bands in the scored participants."
    if "ablation" in has:
        yield f"Ablations retrained the models on parts of the input, by {in_words(settings.ablate)}."
    if "leakage" in has:
        yield "To show the effect of leakage, networks were also scored with windows split at random, which is invalid."
    if "correlation" in has:
        yield f"The models' output was correlated with {in_words(settings.correlate)} within classes (Spearman)."
    if "decision" in has and settings.prevalence:
        yield (
            f"Predictive values and net benefit {cite('net-benefit')} assume a prevalence of "
            f"{100 * settings.prevalence:g}%."
        )
    if record.statmaps:
        yield (
            "Sources of band power were estimated by eLORETA on a 10 mm grid in the fsaverage template, and compared "
            "with the controls' by t-tests within sites, corrected by max-T permutation."
        )


def protocol_in_words(record: AnalysisRecord) -> str:
    settings = record.evaluation
    if record.alignment:
        return (
            "The model was trained on another cohort. For each participant, its intercept was updated on all the other "
            f"local controls (recalibration in the large), for a specificity of {record.alignment.aim:.0%} by a "
            "Student prediction interval. It is also scored without that."
        )
    if record.only_applied:
        origin = "another cohort" if record.valid else "a cohort that may hold these participants,"
        beside = (
            " It is also scored after centring each unseen site on its own recordings." if record.models[1:] else ""
        )
        return f"The model was trained on {origin} and applied unchanged.{beside}"
    kind = "stratum" if record.target or record.within_people else "class"
    design = {
        "kfold": f"stratified {record.folds}-fold cross-validation",
        "leave-one-out": "leaving out one participant at a time",
        "leave-pair-out": f"leaving out one participant of each {kind} at a time",
        "site": "leaving out one site at a time",
        "given": f"cross-validation in {record.folds} given folds",
    }[settings.cv]
    repeats = f", repeated {settings.repeats} times" if settings.repeats > 1 else ""
    apart = f"scored apart, as a {record.test_group}" if record.reuses_test_group else "held out and scored apart"
    held = (
        f" Another {counted(record.held_out, 'participant was', 'participants were')} {apart}."
        if record.held_out
        else ""
    )
    return f"Models were scored by {design}{repeats}, with all of a participant's data on one side of each split.{held}"


def _harmonisation_in_words(record: AnalysisRecord) -> str:
    ways = {
        "center": "centred and scaled on each site's own participants",
        "controls": "centred and scaled on each site's training controls, or at an unseen site on controls set aside",
        "combat": f"harmonised across sites by ComBat {cite('combat')}"
        + ", or for networks centred" * any(model.is_network for model in record.models),
    }
    method = next((method for method in record.harmonization if method in ways), None)
    if method is None:
        return "Features were not harmonised across sites." if record.harmonization else ""
    where = " in the folds where the sites' case mixes allowed it" if "none" in record.harmonization else ""
    but = f", except at {in_words(record.uncentred_sites)}" if record.uncentred_sites else ""
    return f"Features were {ways[method]}{where}{but}."


def _adjustment_in_words(record: AnalysisRecord) -> str:
    if not record.adjusted_for:
        return ""
    names = in_words(record.adjusted_for)
    if record.only_applied:
        return f"The model brought its own adjustment for {names}."
    if record.target and not record.calibrated:
        return f"The output of any model that was calibrated was adjusted for {names}."
    if record.calibrated:
        return f"Each model's output was adjusted for {names} by a regression inside each fold."
    return f"Training was adjusted for {names}, and so was the output of any model that was calibrated."


def _intervals_in_words(record: AnalysisRecord) -> str:
    clusters = record.evidence and record.evidence.n_clusters
    unit = f"{clusters} clusters of dependent participants, which no split divides" if clusters else "participants"
    if record.only_applied:
        return f"The 95% confidence intervals are over {unit}."
    by_site = " Metrics were taken within each left-out site and averaged." if record.evaluation.cv == "site" else ""
    return f"The 95% confidence intervals are over {unit}, and are widened for the dependence between folds.{by_site}"


def _added_value_in_words(record: AnalysisRecord) -> str:
    if not record.evidence or record.evidence.added_p is None or not record.evidence.covariates:
        return ""
    return (
        f"Whether the output adds to {in_words(record.evidence.covariates)} was tested by a one-sided score test in a "
        f"{terms_for(record.target).regression} model that allows for curved effects."
    )
