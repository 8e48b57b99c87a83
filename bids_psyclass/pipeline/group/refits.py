"""The analyses that fit the models again: permutations, ablations and the leakage check."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.cross_validation import score_fold
from bids_psyclass.analysis.leakage import leaky_window_accuracy
from bids_psyclass.analysis.model_results import FoldResult, ModelResults
from bids_psyclass.analysis.permutations import exchangeable_groups, permuted_hits
from bids_psyclass.analysis.splits import HOLDOUT, Fold
from bids_psyclass.arrays import FloatArray, IntArray, LabelArray
from bids_psyclass.bands import Band
from bids_psyclass.derivatives.tables import AblationRow, LeakageRow
from bids_psyclass.errors import NoInputError
from bids_psyclass.features.channels import MIN_CHANNELS, ModelChannels
from bids_psyclass.pipeline.group.inputs import store_examples
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.signal.regions import regions
from bids_psyclass.statistics.calibration import changes_decisions
from bids_psyclass.statistics.significance import count_hits, permutation_p, shuffled


@dataclass(frozen=True)
class _Part:
    """What a model is shown in one ablation."""

    kind: str
    name: str
    band: Band
    channels: ModelChannels


def permutation_test(study: Study, results: ModelResults) -> float:
    """The p-value of the first repeat's balanced accuracy, or squared error."""
    labels, units = study.target.labels, results.predictions.units
    # The permutations are calibrated only where that matters, and the true labelling must be scored as they are.
    adjusted = not results.candidate.learns or changes_decisions(labels, results.candidate.confounds)
    raw = (results.predictions.adjusted if adjusted else results.predictions.raw)[0]
    folds = [fold for fold in study.folds if fold.repeat == 1 and fold.name != HOLDOUT]
    groups = exchangeable_groups(folds, study.cohort.sites, study.target.persons)
    numbers, seed = range(1, study.evaluation.permutations + 1), study.evaluation.random_seed
    if results.candidate.learns:
        hits = _refitted_hits(study, results.candidate, folds, groups, numbers)
    else:
        labellings = (shuffled(labels, groups, seed, number, study.target.persons) for number in numbers)
        hits = np.array([count_hits(raw, labelling[units]) for labelling in labellings])
    sizes = np.ones(1, int) if study.target.is_score else np.bincount(labels[units], minlength=raw.shape[1])
    return permutation_p(np.vstack([count_hits(raw, labels[units]), hits]), sizes)


def _refitted_hits(
    study: Study, candidate: Candidate, folds: Sequence[Fold], groups: IntArray, numbers: range
) -> FloatArray:
    size, seed = 2 if candidate.is_network else 100, study.evaluation.random_seed
    batches = [numbers[start : start + size] for start in range(0, len(numbers), size)]
    tasks = {
        (candidate.name, "permutations", fold.name, batch.start): partial(
            _permute, candidate, fold, study.target.labels, groups, seed, batch
        )
        for batch in batches
        for fold in folds
    }
    hits = study.cache.do(tasks, np.ndarray, f"Permutations of {candidate.name}")
    return np.concatenate(
        [np.sum(hits[start : start + len(folds)], axis=0) for start in range(0, len(hits), len(folds))]
    )


def _permute(
    candidate: Candidate, fold: Fold, labels: LabelArray, groups: IntArray, seed: int, numbers: range
) -> FloatArray:
    return permuted_hits(
        candidate, fold, np.array([shuffled(labels, groups, seed, number, candidate.persons) for number in numbers])
    )


def leakage_rows(study: Study, results: Sequence[ModelResults]) -> Iterator[LeakageRow]:
    networks = [own for own in results if own.candidate.is_network and study.evaluation.leakage_check]
    units, seed = results[0].predictions.units, study.evaluation.random_seed
    tasks = {
        (own.name, "leakage"): partial(leaky_window_accuracy, own.candidate, units, study.target.labels[units], seed)
        for own in networks
    }
    for own, leaky in zip(networks, study.cache.do(tasks, float, "Leakage check"), strict=True):
        honest = own.scorer.window_accuracy(own.predictions.window_shares).value
        yield LeakageRow(own.name, "person", "window_accuracy", honest, "yes")
        yield LeakageRow(own.name, "window", "invalid_window_accuracy", leaky, "no")


def ablation_rows(study: Study, results: Sequence[ModelResults]) -> tuple[list[AblationRow], list[str]]:
    """Each model again on each part of its input, with the same folds."""
    parts, notes = _parts(study)
    rows: list[AblationRow] = []
    for own in results:
        scored: dict[object, ModelResults] = {}
        for part in parts:
            key = (part.band.low, part.band.high, part.channels.only)
            try:
                scored[key] = scored.get(key) or _on_part(study, own, part)
            except NoInputError:
                notes.append(f"{own.name} has no input in {part.name} alone, so it is not scored there.")
                continue
            rows += _rows_of_part(part, scored[key])
    return rows, notes


def _rows_of_part(part: _Part, results: ModelResults) -> Iterator[AblationRow]:
    row, target = partial(AblationRow, results.name, part.kind, part.name), results.target
    yield from (
        row(own.name, own.value, own.low, own.high, None) for own in results.overall if own.name in target.main_metrics
    )
    for own in results.detailed:
        if own.name == "sensitivity" and own.scope.startswith("class:"):
            yield row("class_accuracy", own.value, own.low, own.high, own.scope.removeprefix("class:"))


def _on_part(study: Study, results: ModelResults, part: _Part) -> ModelResults:
    title, folds = f"{results.name} on {part.name}", [fold for fold in study.folds if fold.name != HOLDOUT]
    setup = replace(results.candidate.setup.within(part.band), montage=part.channels.seen)
    store = store_examples(study.cache, study.cohort, part.channels, results.candidate.model, setup, title)
    candidate = replace(results.candidate, setup=setup, store=store, sessions=None)
    calibrated = study.target.is_score or changes_decisions(study.target.labels, candidate.confounds)
    coverage = study.evaluation.coverage if calibrated else None
    tasks = {
        (title, fold.repeat, fold.name): partial(
            score_fold, candidate, fold, study.target.labels[fold.train], coverage, None
        )
        for fold in folds
    }
    by_fold = study.cache.do(tasks, FoldResult, f"Folds of {title}")
    store.path.unlink()
    return ModelResults(candidate, study.target, folds, by_fold, results.dependence)


def _parts(study: Study) -> tuple[list[_Part], list[str]]:
    bands, montage, parts, notes = study.bands, study.channels.montage, [], []
    if "bands" in study.evaluation.ablate:
        parts += [_Part("band", band.name, band, study.channels) for band in bands]
        for count, band in enumerate(bands, 1):
            name = "+".join(other.name for other in bands[:count])
            parts.append(_Part("bands", name, Band(name, bands[0].low, band.high), study.channels))
    if "regions" in study.evaluation.ablate:
        for region, places in regions(montage).items():
            if len(places) < MIN_CHANNELS:
                notes.append(f"The {region} region has one channel, too few to be scored alone.")
                continue
            only = replace(study.channels, only=tuple(montage.names[i] for i in places))
            parts.append(_Part("region", region, study.candidates[0].setup.band, only))
    return parts, notes
