"""The analyses that fit the models again: permutations, ablations and the leakage check."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bids_psyclass.arrays import IntArray
from bids_psyclass.bands import Band
from bids_psyclass.cohort.channels import MIN_CHANNELS, Channels
from bids_psyclass.evaluation.crossval import Arrays, Trial
from bids_psyclass.evaluation.leakage import leaky_window_accuracy
from bids_psyclass.evaluation.permutations import (
    count_hits,
    exchangeable_groups,
    permutation_p,
    permuted_hits,
    shuffled,
)
from bids_psyclass.evaluation.splits import HOLDOUT, Fold
from bids_psyclass.pipeline.group.folds import Outcome, score_fold
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.pipeline.group.tables import Row
from bids_psyclass.signal.regions import regions


def permutation_test(study: Study, outcome: Outcome) -> float:
    """The p-value of the first repeat's balanced accuracy."""
    evaluation, labels, trial = study.run.settings.evaluation, study.cohort.labels, outcome.trial
    folds = [fold for fold in study.folds if fold.repeat == 1 and fold.name != HOLDOUT]
    groups, people = exchangeable_groups(folds, study.cohort.sites), outcome.predictions.people
    numbers, raw = range(1, evaluation.permutations + 1), outcome.predictions.raw[0]
    if trial.frozen:
        hits = np.array([count_hits(raw, shuffled(labels, groups, evaluation.random_seed, n)[people]) for n in numbers])
    else:
        size = 2 if trial.is_network else 100
        batches = [numbers[start : start + size] for start in range(0, len(numbers), size)]
        tasks = {
            (trial.name, "permutations", fold.name, batch.start): partial(
                _permute, trial, fold, labels, groups, evaluation.random_seed, batch
            )
            for batch in batches
            for fold in folds
        }
        results = [result["hits"] for result in study.work.do(tasks, f"Permutations of {trial.name}")]
        hits = np.concatenate(
            [np.sum(results[start : start + len(folds)], axis=0) for start in range(0, len(results), len(folds))]
        )
    return permutation_p(
        np.vstack([count_hits(raw, labels[people]), hits]), np.bincount(labels[people], minlength=raw.shape[1])
    )


def _permute(trial: Trial, fold: Fold, labels: IntArray, groups: IntArray, seed: int, numbers: range) -> Arrays:
    return {
        "hits": permuted_hits(trial, fold, np.array([shuffled(labels, groups, seed, number) for number in numbers]))
    }


def leakage_rows(study: Study, outcomes: Sequence[Outcome]) -> Iterator[Row]:
    networks = [outcome for outcome in outcomes if outcome.trial.is_network]
    people, seed = outcomes[0].predictions.people, study.run.settings.evaluation.random_seed
    tasks = {
        (item.trial.name, "leakage"): partial(_leak, item.trial, people, study.cohort.labels[people], seed)
        for item in networks
    }
    for outcome, result in zip(networks, study.work.do(tasks, "Leakage check"), strict=True):
        yield (
            outcome.trial.name,
            "person",
            "window_accuracy",
            outcome.scorer.window_accuracy(outcome.predictions.window_shares).value,
            "yes",
        )
        yield outcome.trial.name, "window", "invalid_window_accuracy", float(result["accuracy"]), "no"


def _leak(trial: Trial, people: IntArray, labels: IntArray, seed: int) -> Arrays:
    return {"accuracy": leaky_window_accuracy(trial, people, labels, seed)}


def ablation_rows(study: Study, outcome: Outcome) -> Iterator[Row]:
    """The model again on each part of its input, with the same folds."""
    labels, folds = study.cohort.labels, [fold for fold in study.folds if fold.name != HOLDOUT]
    scored: dict[object, Outcome] = {}
    for kind, part, band, channels in _parts(study):
        key, title = (band.low, band.high, channels.only), f"{outcome.trial.name} on {part}"
        if key not in scored:
            setup = replace(outcome.trial.setup, band=band, montage=channels.seen)
            trial = replace(outcome.trial, setup=setup, store=study.store(outcome.trial.model, setup, channels, title))
            tasks = {
                (title, fold.repeat, fold.name): partial(score_fold, trial, fold, labels[fold.train], None, None)
                for fold in folds
            }
            scored[key] = Outcome(trial, folds, study.work.do(tasks, f"Folds of {title}"), labels, outcome.design)
            trial.store.path.unlink()
        for metric in scored[key].scorer.overall(study.cohort.positive_label):
            if metric.name in ("balanced_accuracy", "auc"):
                yield outcome.trial.name, kind, part, metric.name, metric.value, metric.low, metric.high


def _parts(study: Study) -> Iterator[tuple[str, str, Band, Channels]]:
    asked, bands, montage = study.run.settings.evaluation.ablate, study.bands, study.channels.montage
    if "bands" in asked:
        yield from (("band", band.name, band, study.channels) for band in bands)
        for count, band in enumerate(bands, 1):
            name = "+".join(other.name for other in bands[:count])
            yield "bands", name, Band(name, bands[0].low, band.high), study.channels
    for region, places in regions(montage).items() if "regions" in asked else ():
        if len(places) < MIN_CHANNELS:
            study.note(f"The {region} region has one channel, too few to be scored alone.")
            continue
        yield (
            "region",
            region,
            study.trials[0].setup.band,
            replace(study.channels, only=tuple(montage.names[i] for i in places)),
        )
