"""Effect sizes of the markers: Hedges' g within sites, combined, and corrected by max-T permutation."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bids_psyclass.analysis.assessment import Assessment
from bids_psyclass.analysis.contrasts import ContrastEffects, Question, contrasts
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.meta_analysis import combine_sites, with_false_discovery_rate
from bids_psyclass.analysis.questions import further_questions, main_question, without_held_out
from bids_psyclass.analysis.results.marker_table import MarkerTable
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.arrays import IntArray
from bids_psyclass.derivatives.tables import ALL_SITES, EXPLORATORY, PRIMARY, SCORE, Contrast, EffectRow
from bids_psyclass.execution.workers import on_one_thread
from bids_psyclass.grouping import grouped
from bids_psyclass.statistics.effects import corrected_p
from bids_psyclass.statistics.intervals import Z
from bids_psyclass.statistics.meta import common_effect

TABLES = {"effects": EffectRow}


@dataclass(frozen=True)
class Effects:
    effects: list[EffectRow]
    adjusted_for: dict[Contrast, tuple[str, ...]]
    unadjusted: dict[str, list[str]]  #: covariates, each with the sites where too many participants lack it
    impossible: list[Contrast]  #: those for which no site has enough of both groups
    untested: list[str]  #: the primary markers that have no effect, although others do


def compute(
    data: Data, folds: Sequence[Fold], assessment: Assessment, marker_table: MarkerTable, random_seed: int
) -> Effects | None:
    """Estimate the effects without the held-out group, which stays unseen here too."""
    if not marker_table.names:
        return None
    main = main_question(data, marker_table.values, without_held_out(data, folds))
    step = partial(effects_of, [main, *further_questions(data, main)], marker_table.names, marker_table.primary)
    # A score's effects may only reflect the diagnosis.
    diagnosis = [item for name, item in data.target.variables().items() if name == "diagnosis" and item.varies]
    return on_one_thread(partial(step, differing=[*assessment.differing, *diagnosis]), random_seed)


def effects_of(
    questions: Sequence[Question],
    markers: Sequence[str],
    primary: Collection[str],
    seed: int,
    differing: Sequence[Covariate] = (),
) -> Effects:
    """Answer the questions for each marker. Each kind is corrected by itself, and so are its subgroups' effects.

    The first question's effects are also tried against the other `differing` covariates, which go with the label.
    """
    answers = [list(contrasts(question)) for question in questions]
    every = [item for answer in answers for item in answer]
    found = [item for item in every if item.is_estimable]
    explained = _explanations(questions[0], answers[0], differing)
    rows = [row for item in found for row in _rows(item, markers, primary, explained)]
    is_primary, corrected = np.isin(markers, list(primary)), {}
    for alike in grouped(found, lambda item: (item.kind, bool(item.contrast.within))).values():
        p_values = corrected_p([list(item.sites.values()) for item in alike], is_primary, seed)
        for item, (overall, in_family) in zip(alike, p_values, strict=True):
            # A family of one test needs no correction.
            in_family[is_primary] *= len(alike) * is_primary.sum() > 1
            corrected[item.contrast.label] = dict(zip(markers, np.c_[overall, in_family].tolist(), strict=True))
    combined = [
        replace(row, p_corrected=max(row.p, overall), p_family=max(row.p, in_family))
        for row in combine_sites(rows)
        for overall, in_family in [corrected[row.contrast][row.marker]]
    ]
    return Effects(
        with_false_discovery_rate(combined) + (rows if len(set(questions[0].sites)) > 1 else []),
        {item.contrast: item.adjusted_for for item in found},
        {name: sites for item in found for name, sites in item.unadjusted.items()},
        [item.contrast for item in every if not item.is_estimable],
        sorted(set(primary) - {row.marker for row in rows}) if rows else [],
    )


def _explanations(
    question: Question, answer: Sequence[ContrastEffects], differing: Sequence[Covariate]
) -> dict[tuple[Contrast, int], list[str]]:
    """Name, by contrast and marker, the covariates that could explain an effect."""
    explained, adjusted_for = defaultdict(list), {"site", *(item.name for item in question.covariates)}
    for rival in (item for item in differing if item.name not in adjusted_for):
        again = contrasts(replace(question, covariates=[*question.covariates, rival]))
        for plain, adjusted in zip(answer, again, strict=True):
            for place in _explained(plain, adjusted).tolist():
                explained[plain.contrast, place].append(rival.name)
    return explained


def _explained(plain: ContrastEffects, adjusted: ContrastEffects) -> IntArray:
    """Find the significant effects that one more covariate halves, or that it leaves clearly no longer significant."""
    if not plain.sites or not adjusted.sites:
        return np.empty(0, int)
    (before, error), (after, new_error) = (
        common_effect(*np.transpose([(site.effect, site.error) for site in item.sites.values()], (1, 0, 2)))
        for item in (plain, adjusted)
    )
    z, left = np.abs(before) / error, np.nan_to_num(after * np.sign(before))
    new_z = np.nan_to_num(left / new_error)
    return np.flatnonzero((z > Z) & ((left < np.abs(before) / 2) | (new_z < np.minimum(Z, 2 * z / 3))))


def _rows(
    item: ContrastEffects,
    markers: Sequence[str],
    primary: Collection[str],
    explained: Mapping[tuple[Contrast, int], Sequence[str]],
) -> Iterator[EffectRow]:
    for site, at in item.sites.items():
        where = item.contrast.label, f"site {site}" if site == ALL_SITES else site
        columns = at.n, at.effect, *at.interval, at.p, at.error, at.n_fewer, at.correlation
        for place, (n, g, low, high, p, error, n_fewer, r) in enumerate(
            zip(*(c.tolist() for c in columns), strict=True)
        ):
            if np.isfinite(g):
                yield EffectRow(
                    *(markers[place], *where, n, g, low, high, p, None, None, error, n_fewer),
                    kind=item.kind,
                    family=PRIMARY if markers[place] in primary else EXPLORATORY,
                    explained_by="|".join(explained.get((item.contrast, place), ())) or None,
                    r=r if item.kind == SCORE else None,
                    **vars(item.contrast),
                )
