"""The rows of the group's tables, from finished results. Their columns are in `bids.group_files.TABLES`."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from bids_psyclass.arrays import BoolArray, FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.cohort.labels import CONTROL
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.derivatives.analysis import QUALITY_FIGURES
from bids_psyclass.evaluation.crossval import collect
from bids_psyclass.evaluation.permutations import paired_difference
from bids_psyclass.evaluation.splits import HOLDOUT
from bids_psyclass.explain.saliency import class_means
from bids_psyclass.explain.summaries import Summary
from bids_psyclass.pipeline.group.folds import Outcome
from bids_psyclass.signal.regions import regions
from bids_psyclass.statistics.intervals import Design, Mean, holm
from bids_psyclass.statistics.metrics import Metric, Scorer, metrics_by_class, scoped

Row = tuple[object, ...]


def prediction_rows(cohort: Cohort, outcome: Outcome) -> Iterator[Row]:
    classes = np.array(cohort.classes)
    for fold, result in zip(outcome.folds, outcome.results, strict=True):
        for place, probabilities, members in zip(fold.test, result["probabilities"], result["sets"], strict=True):
            person = cohort.people[place]
            who = (person.entries[0].participant_id, person.entries[0].dataset, person.key, person.site)
            answer = (classes[probabilities.argmax()], "|".join(classes[members]), *probabilities.tolist())
            yield *who, outcome.trial.name, fold.repeat, fold.name, person.diagnosis, *answer


def metrics_of(cohort: Cohort, outcome: Outcome) -> list[Metric]:
    def overall(scorer: Scorer, sets: BoolArray, window_shares: FloatArray) -> list[Metric]:
        windows = [scorer.window_accuracy(window_shares)] if outcome.trial.is_network else []
        return scorer.overall(cohort.positive_label) + scorer.of_sets(sets) + windows

    scorer, predictions = outcome.scorer, outcome.predictions
    metrics = overall(scorer, predictions.sets, predictions.window_shares)
    if any(fold.name == HOLDOUT for fold in outcome.folds):
        held = collect(outcome.folds, outcome.results, holdout=True)
        apart = Scorer(outcome.labels[held.people], held.probabilities, Design(1, independent=True))
        metrics += scoped(overall(apart, held.sets, held.window_shares), HOLDOUT)
    metrics += metrics_by_class(scorer, cohort.classes, CONTROL) if len(scorer.present) > 1 else []
    sites = cohort.sites[predictions.people]
    for site in np.unique(sites) if len(set(sites)) > 1 else ():
        metrics += scoped(scorer.among(sites == site).overall(cohort.positive_label), f"site:{site}")
    return metrics


def comparison_rows(outcomes: Sequence[Outcome]) -> Iterator[Row]:
    pairs = list(combinations(outcomes, 2))
    differences = [paired_difference(first.scorer, second.scorer) for first, second in pairs]
    for (first, second), mean, corrected in zip(
        pairs, differences, holm([mean.p for mean in differences]), strict=True
    ):
        yield (
            first.trial.name,
            second.trial.name,
            "balanced_accuracy",
            mean.value,
            *mean.interval(-1, 1),
            mean.p,
            corrected,
        )


def attention_rows(cohort: Cohort, outcome: Outcome) -> Iterator[Row]:
    montage = outcome.trial.setup.montage
    for base in ("connectivity", "channel_weight", "region_weight"):
        names = list(regions(montage)) if base == "region_weight" else montage.names
        for kind in (base, f"{base}_evidence") if outcome.joined(base) is not None else ():
            for name, mean in class_means(outcome.joined(kind), outcome.joined("explained_labels"), cohort.classes):
                for places, value in np.ndenumerate(mean):
                    yield (
                        outcome.trial.name,
                        kind,
                        name,
                        names[places[0]],
                        names[places[1]] if places[1:] else None,
                        value,
                    )


def loss_rows(outcome: Outcome) -> Iterator[Row]:
    for fold, result in zip(outcome.folds, outcome.results, strict=True):
        for epoch, losses in enumerate(result.get("losses", ()), 1):
            yield outcome.trial.name, fold.repeat, fold.name, epoch, *losses


def quality_rows(cohort: Cohort) -> Iterator[Row]:
    for entry in sorted([*cohort.entries, *cohort.omitted], key=lambda entry: (entry.dataset, entry.quality.file)):
        quality, status = entry.quality, "skipped" if entry.omitted else "used"
        figures = (getattr(quality, name) for name in QUALITY_FIGURES)
        yield (
            entry.participant_id,
            quality.file,
            status,
            entry.omitted,
            entry.dataset,
            entry.diagnosis,
            " ".join(quality.interpolated),
            *figures,
        )


def summary_rows(
    cohort: Cohort, summaries: Sequence[Summary], channels: Sequence[str], bands: Sequence[Band]
) -> dict[str, list[Row]]:
    """The tables spectra, bandpower and connectivity."""
    rows: dict[str, list[Row]] = {"spectra": [], "bandpower": [], "connectivity": []}
    pairs, labels = list(combinations(channels, 2)), cohort.labels
    for label in np.unique(labels):
        name, members = cohort.classes[label], [summaries[i] for i in np.flatnonzero(labels == label).tolist()]
        for frequency, values in zip(
            members[0].freqs, np.transpose([member.spectrum_db for member in members]), strict=True
        ):
            mean = Mean.of(values, np.ones(len(values)), 1)
            rows["spectra"].append((name, frequency, mean.value, *mean.interval()))
        shares = np.mean([member.band_shares for member in members], axis=0)
        rows["bandpower"] += [(name, channels[c], bands[b].name, value) for (b, c), value in np.ndenumerate(shares)]
        coherence = np.mean([member.coherence for member in members], axis=0, dtype=float)
        rows["connectivity"] += [(name, bands[b].name, *pairs[p], value) for (b, p), value in np.ndenumerate(coherence)]
    return rows
