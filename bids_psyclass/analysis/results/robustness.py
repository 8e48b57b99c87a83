"""The summary of a multiverse analysis: agreement with the main result, the choice that matters most, joint tests."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bids_psyclass.analysis.added_value import curved_design
from bids_psyclass.analysis.assessment import Assessment
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.questions import main_question, without_held_out
from bids_psyclass.analysis.results.effects import effects_of
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.analysis.variants import Multiverse, VariantRow
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import ALL_SITES, About, EffectRow
from bids_psyclass.execution.workers import on_one_thread
from bids_psyclass.grouping import grouped
from bids_psyclass.settings.options import CHOICES
from bids_psyclass.statistics.added_value import added_value_p
from bids_psyclass.statistics.findings import ALPHA


@dataclass(frozen=True)
class SummaryRow:
    model: str | None = column(About.MODEL)
    marker: str | None = column("The primary marker")
    contrast: str | None = column("The marker's contrast")
    main: float = column("The main analysis's value")
    lowest: float = column("The lowest value of any variant")
    median: float = column("The variants' median")
    highest: float = column("The highest value of any variant")
    n_variants: int = column("The variants that ran at every site")
    n_agreeing: int = column("Those of them that agree with the main result")
    choice: str | None = column("The choice whose values differ most in their mean result")
    difference: float | None = column("That difference")
    joint_p: float | None = column(
        "Of the mean over all variants: max-T permutation for markers, a score test for a model"
    )


TABLES = {"robustness": VariantRow, "robustnesssummary": SummaryRow}


@dataclass(frozen=True)
class Robustness:
    robustness: list[VariantRow]
    robustnesssummary: list[SummaryRow]


@dataclass(frozen=True, eq=False)
class Compared:
    """A multiverse with the main results that it is compared with."""

    multiverse: Multiverse
    model: ModelResults | None
    primary: Sequence[str]
    effects: Sequence[EffectRow]


def compute(
    data: Data, folds: Sequence[Fold], assessment: Assessment, compared: Compared, random_seed: int
) -> Robustness:
    multiverse, model = compared.multiverse, compared.model
    main = {(row.marker, row.contrast): row for row in compared.effects if row.site == ALL_SITES}

    def agrees(row: VariantRow) -> bool:
        if row.model:
            return row.verdict == assessment.evidence[row.model].verdict
        effect, significant = main[str(row.marker), str(row.contrast)], (row.p or 1) < ALPHA
        return significant == ((effect.p_family or 1) < ALPHA) and (
            not significant or effect.effect * (row.value or 0) > 0
        )

    known = (row for row in multiverse.rows if not row.marker or (row.marker, row.contrast) in main)
    rows = [
        row if row.value is None or row.lost_sites else replace(row, agrees=str(agrees(row)).lower()) for row in known
    ]
    joint = joint_p_of_markers(data, folds, compared.primary, multiverse, random_seed)
    summary = []
    for (name, *key), own in grouped(
        (row for row in rows if row.agrees), lambda row: (row.model, row.marker, row.contrast)
    ).items():
        if name and model:
            value = next(item.value for item in model.overall if item.name == own[0].metric) or 0
            summary.append(_summary(own, value, joint_p_of_model(data, model, multiverse)))
        else:
            place = str(key[0]), str(key[1])
            summary.append(_summary(own, main[place].effect, joint.get(place)))
    return Robustness(rows, summary)


def _summary(rows: Sequence[VariantRow], main: float, joint_p: float | None) -> SummaryRow:
    first, values = rows[0], np.array([row.value for row in rows], float)
    difference, choice = max(_differences(rows), default=(None, None))
    spread = np.quantile(values, [0, 0.5, 1]).tolist()
    n_agreeing = sum(row.agrees == "true" for row in rows)
    return SummaryRow(
        first.model,
        first.marker,
        first.contrast,
        main,
        spread[0],
        spread[1],
        spread[2],
        len(rows),
        n_agreeing,
        choice,
        difference,
        joint_p,
    )


def _differences(rows: Sequence[VariantRow]) -> Iterator[tuple[float, str]]:
    """Give the range of the mean result over each choice's values, if it has any."""
    for choice in CHOICES:
        levels = np.array([getattr(row, choice) for row in rows])
        means = [np.mean([row.value or 0 for row in rows], where=levels == level) for level in set(levels)]
        if np.ptp(means) > 1e-6:
            yield float(np.ptp(means)), choice


def joint_p_of_markers(
    data: Data, folds: Sequence[Fold], primary: Sequence[str], multiverse: Multiverse, seed: int
) -> dict[tuple[str, str], float | None]:
    """Test each marker's mean over the variants, by marker and contrast. One permutation thus serves all variants."""
    question = main_question(data, multiverse.markers, without_held_out(data, folds))
    effects = on_one_thread(partial(effects_of, [question], primary, primary), seed).effects
    return {(row.marker, row.contrast): row.p_family for row in effects if row.site == ALL_SITES}


def joint_p_of_model(data: Data, model: ModelResults, multiverse: Multiverse) -> float:
    """Test the variants' mean output against chance. Shuffling fixed outputs would ignore the folds' dependence."""
    rows, target = np.flatnonzero(np.isfinite(multiverse.outputs).all(axis=1)), data.target
    scores, labels = multiverse.outputs[rows], target.labels[rows]
    outputs = target.evidence((scores if target.column else np.exp(scores))[None], labels)
    design = curved_design([data.covariates.site] * model.dependence.by_site, rows, target.participants[rows])
    return added_value_p(outputs, labels, design, model.dependence, target.units[rows])
