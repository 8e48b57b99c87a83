"""How far one model's result can be believed: the first verdict that applies."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import gammaln

from bids_psyclass.analysis.added_value import curved_design
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.analysis.patient_covariates import among_patients
from bids_psyclass.arrays import BoolArray, IntArray
from bids_psyclass.statistics.added_value import added_value_p, explained_share
from bids_psyclass.statistics.curves import CurvedDesign
from bids_psyclass.statistics.findings import ALPHA, CONTROL, Evidence, Pair, Within
from bids_psyclass.statistics.intervals import repeated

_ROWS_A_CODE = 10


def weigh_evidence(
    data: Data, results: ModelResults, covariates: Sequence[Covariate], differing: Sequence[str]
) -> Evidence:
    """Test a model against chance and against the `covariates`, and give its verdict."""
    target = data.target
    evidence = replace(
        design_evidence(data, covariates, differing, results.predictions.rows),
        n_sites=results.n_left_out_sites,
        partial_sites=results.partial_sites,
    )
    if not np.ptp(results.scorer.labels):
        return evidence
    # Where sites are left out, a model must work within them.
    sites = [data.covariates.site] if results.dependence.by_site else []
    chance_p, added_p = adds_p(results, sites), adds_p(results, covariates)
    evidence = replace(
        evidence,
        chance_p=chance_p,
        added_p=added_p,
        within=_within_diagnoses(results, covariates),
        pairs=_pairs(results, covariates),
        among_patients=tuple(
            among_patients(results, item, partial(_added_value_p, results, covariates))
            for item in data.covariates.of_patients
        ),
        people_needed=None if evidence.n_sites else target.participants_needed(results.scorer),
    )
    if not data.valid:
        return evidence
    if _too_few(results):
        return replace(evidence, verdict="too_few")
    if chance_p >= ALPHA or not _above_chance(results):
        return replace(evidence, verdict="chance")
    if added_p >= ALPHA or any(item.explains for item in evidence.among_patients):
        return replace(evidence, verdict="confounded")
    return replace(evidence, verdict=endorsement(data))


def design_evidence(data: Data, covariates: Sequence[Covariate], differing: Sequence[str], rows: IntArray) -> Evidence:
    """Gather what the study's design says, before any result is weighed."""
    target, unknown = data.target, _unknown(data)
    unordered = ("the order of a participant's recordings",) if data.order.unknown else ()
    return Evidence(
        verdict="invalid",
        covariates=tuple(item.wording for item in covariates),
        differing=tuple(item.wording for item in covariates if item.name in differing),
        unknown=(*unknown.values(), *unordered),
        target=target.column,
        within_people=target.within_participants,
        order=data.order.usual,
        in_bands=tuple(item.wording for item in covariates if item.in_bands),
        n_clusters=None if target.clusters is None else len(np.unique(target.clusters[rows])),
    )


def endorsement(data: Data) -> str:
    """Give the verdict on a result that nothing known explains."""
    return "unchecked" if _unknown(data).keys() - {"date"} else "supported"


def _unknown(data: Data) -> dict[str, str]:
    wanted = {"date", *data.covariates.required, *(item.name for item in data.covariates.measured)}
    return {
        item.name: item.wording
        for item in (*data.covariates.audited, *data.covariates.measured)
        if item.name in wanted and not item.known_in(data.target.class_index)
    }


def adds_p(results: ModelResults, covariates: Sequence[Covariate]) -> float:
    """Test whether a model's output adds to some covariates, among everyone whom it predicted."""
    return _added_value_p(results, covariates, np.ones(len(results.predictions.rows), bool))


def _added_value_p(results: ModelResults, covariates: Sequence[Covariate], chosen: BoolArray) -> float:
    """Test whether the output adds to the covariates among some of the predicted rows.

    The EEG would add a missing age, so the test must also pass among the complete cases.
    """
    complete, rows = chosen.copy(), results.predictions.rows
    for item in (item for item in covariates if item.known_in(results.target.class_index)):
        complete &= np.isfinite(item.values[rows])
    samples = [chosen] if (complete == chosen).all() else [chosen, complete]
    designs = (
        [covariates, coded] if (coded := [_as_codes(item) for item in covariates]) != list(covariates) else [covariates]
    )
    return max(_score_test(results, design, sample) for design in designs for sample in samples)


def _as_codes(covariate: Covariate) -> Covariate:
    """Read a covariate of a few whole numbers as categories too, since it may hold the codes of scanners."""
    known = np.isfinite(covariate.values)
    codes, places = np.unique(covariate.values[known], return_inverse=True)
    if (
        covariate.levels
        or covariate.name == "age"
        or (codes % 1).any()
        or not 3 < len(codes) <= known.sum() / _ROWS_A_CODE
    ):
        return covariate
    values = np.full(len(known), np.nan)
    values[known] = places
    return replace(covariate, values=values, levels=tuple(map(str, codes)))


def _score_test(results: ModelResults, covariates: Sequence[Covariate], chosen: BoolArray) -> float:
    rows, labels = results.predictions.rows[chosen], results.scorer.labels[chosen]
    if len(rows) < 2:
        return 1.0
    outputs = results.target.evidence(results.predictions.adjusted[:, chosen], labels)
    design = curved_design(covariates, rows, results.target.participants[rows])
    return added_value_p(outputs, labels, design, results.dependence, results.target.units[rows])


def _pairs(results: ModelResults, covariates: Sequence[Covariate]) -> tuple[Pair, ...]:
    pairs, classes = [], results.target.classes
    for first, second in results.target.class_pairs(results.scorer):
        chosen = np.isin(results.scorer.labels, (first, second))
        p_values = _added_value_p(results, (), chosen), _added_value_p(results, covariates, chosen)
        pairs.append(Pair(classes[first], classes[second], *p_values))
    return tuple(pairs)


def _within_diagnoses(results: ModelResults, covariates: Sequence[Covariate]) -> Within | None:
    """Test whether a model follows a score beyond the diagnoses, and among the patients alone."""
    members = results.target.by_diagnosis(results.predictions.rows)
    if not members:
        return None
    diagnosis = results.target.variables()["diagnosis"]
    beyond = [*covariates, diagnosis]
    anyone = np.any(list(members.values()), axis=0)
    patients = anyone & ~members[CONTROL] if CONTROL in members else np.zeros(len(anyone), bool)
    judged = patients.any() and results.scorer.among(patients).varies
    design = curved_design([diagnosis], results.predictions.rows[anyone])
    differs = explained_share(results.scorer.labels[anyone, None].astype(float), design)[1] < ALPHA
    patients_p = _added_value_p(results, beyond, patients) if judged else None
    return Within(_added_value_p(results, beyond, anyone), patients_p, differs)


def _above_chance(results: ModelResults) -> bool:
    """Check that the predictions beat guessing, or the mean. At unseen sites only the ranking counts."""
    if results.dependence.by_site:
        return results.class_auc > 0.5
    main = next(metric for metric in results.overall if metric.name == results.target.main_metrics[0])
    return (main.value or 0) > results.target.chance_levels(results.scorer)[main.name]


def _too_few(results: ModelResults) -> bool:
    """Check whether a model without a single error would fail the test against chance, or could be lucky."""
    labels, participants = results.scorer.labels, results.scorer.units
    sizes = np.unique(labels, return_counts=True)[1]
    lucky = np.exp(gammaln(sizes + 1).sum() - gammaln(len(labels) + 1))
    if repeated(participants):
        lucky = max(lucky, 0.5 ** len(np.unique(results.target.units[results.predictions.rows])))
    perfect, plain = results.target.perfect_outputs(labels), CurvedDesign.of([], len(labels))
    return bool(2 * lucky >= ALPHA or added_value_p(perfect, labels, plain, results.dependence, participants) >= ALPHA)
