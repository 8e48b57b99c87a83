"""The verdict of a study without a model, which rests on the effects of its main contrasts."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bids_psyclass.analysis.analyse import Analysis
from bids_psyclass.analysis.contrasts import LEAST_GROUP
from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.results.patient_effects import untreated
from bids_psyclass.analysis.verdict import design_evidence, endorsement
from bids_psyclass.derivatives.tables import ALL_SITES, PRIMARY, STATE, EffectRow
from bids_psyclass.statistics.findings import ALPHA, Evidence

#: Where no hypothesis was named, an exploratory marker counts too at this family-wise level.
_EXPLORATORY_ALPHA = 0.01


def with_marker_verdict(analysis: Analysis, results: Mapping[str, Any], named: bool) -> Analysis:
    """Give an analysis without models its verdict. `named` tells whether the user chose the primary markers."""
    if analysis.models:
        return analysis
    rows = [
        [row for row in getattr(results.get(result), table, ()) if row.site == ALL_SITES]
        for result, table in (("effects", "effects"), ("patient_effects", "patienteffects"))
    ]
    evidence = _weigh(analysis, [row for row in rows[0] if not (row.within or row.change)], rows[1], named)
    return replace(analysis, assessment=replace(analysis.assessment, evidence={"": evidence}))


def _weigh(analysis: Analysis, rows: Sequence[EffectRow], in_patients: Sequence[EffectRow], named: bool) -> Evidence:
    data, assessment = analysis.data, analysis.assessment
    adjusted = [item for item in assessment.rivals if item.name in {"site", *data.covariates.required}]
    evidence = design_evidence(data, adjusted, (), np.arange(len(data.sites)))
    evidence = replace(
        evidence, of_markers=True, covariates=() if rows and rows[0].kind == STATE else evidence.covariates
    )
    if not rows and (separating := [item.wording for item in assessment.differing if item in adjusted]):
        return replace(evidence, verdict="confounded", explaining=tuple(separating))
    found = [row for row in rows if row.family == PRIMARY and (row.p_family or 1) < ALPHA]
    if not (found or named):
        found = [row for row in rows if (row.p_corrected or 1) < _EXPLORATORY_ALPHA]
    if not found:
        return replace(evidence, verdict="chance" if any(row.n_fewer >= LEAST_GROUP for row in rows) else "too_few")
    wordings = {item.name: item.wording for item in (*assessment.differing, *data.target.variables().values())}
    causes = [
        [
            *(wordings[name] for name in (row.explained_by or "").split("|") if name),
            *_doses(row, in_patients, data.covariates.of_patients),
        ]
        for row in sorted(found, key=lambda row: row.p)
    ]
    if 2 * sum(map(bool, causes)) <= len(causes) and not causes[0]:
        return replace(evidence, verdict=endorsement(data))
    commonest = Counter(name for names in causes for name in names).most_common(3)
    return replace(evidence, verdict="confounded", explaining=tuple(name for name, _ in commonest))


def _doses(effect: EffectRow, in_patients: Sequence[EffectRow], covariates: Sequence[Covariate]) -> Iterator[str]:
    """Name each covariate of patients that the marker follows, unless patients without any differ from controls too."""
    own = [row for row in in_patients if row.marker == effect.marker and row.p < ALPHA]
    for item in covariates:
        follows = any(
            row.effect * effect.effect > 0 if row.cases == item.name else str(row.cases).startswith(f"{item.name} ")
            for row in own
        )
        if follows and not any(row.cases == untreated(item) and row.effect * effect.effect > 0 for row in own):
            yield item.wording
