"""The confound audit: how well each thing that is not brain activity tells the diagnosis, and what is left then."""

from collections.abc import Sequence

import numpy as np

from bids_psyclass.arrays import IntArray
from bids_psyclass.cohort.covariates import Covariate
from bids_psyclass.cohort.target import Diagnoses
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.evaluation.audit import Check
from bids_psyclass.evaluation.results import ModelResults
from bids_psyclass.evaluation.splits import Fold
from bids_psyclass.statistics.association import among_alike, association_p, binned, counts_of, skill_alone, strata_of
from bids_psyclass.statistics.findings import Finding
from bids_psyclass.statistics.intervals import holm

#: The chance of any false alarm in a run.
FALSE_ALARMS = 0.04
#: In a very large cohort, a link too weak to matter can be certain. It takes this AUC to warn.
LEAST_AUC = 0.55


def check_of(finding: Finding) -> Check:
    if finding.auc is None:
        return Check(f"confound:{finding.name}", False, None, "It is the same for everyone, or not known.")
    verb = "tells" if finding.alike else "does not clearly tell"
    detail = (
        f"{finding.wording[0].upper()}{finding.wording[1:]} alone {verb} the diagnosis: "
        f"AUC {finding.auc:.2f}, balanced accuracy "
        f"{finding.balanced_accuracy:.0%}, corrected p "
        f"{'< 0.01' if (finding.p or 0) < 0.01 else f'= {finding.p:.2f}'}. {finding.alike or ''}"
    )
    return Check(f"confound:{finding.name}", finding.alike is not None, finding.auc, detail.strip())


def audit_confounds(
    covariates: Sequence[Covariate], cohort: Cohort, folds: Sequence[Fold], results: ModelResults
) -> tuple[list[Finding], Check]:
    """The findings, and the check of skipping. `results` are the headline model's."""
    target, labels, splits = results.target, results.target.labels, [(fold.train, fold.test) for fold in folds]
    bins = {item.name: binned(item.values, bool(item.levels)) for item in covariates}
    varying = [name for name, (own, _) in bins.items() if own.max() > 0 and len(target.present) > 1]
    skipped = _skip_table(cohort, target)
    p_values = [association_p(counts_of(bins[name][0], labels), bins[name][1]) for name in varying]
    *corrected, skipping_p = holm([*p_values, association_p(skipped, np.eye(2))])
    findings = []
    for item in covariates:
        if item.name not in varying:
            findings.append(Finding(item.name, item.wording, None, None, None))
            continue
        p, (area, accuracy) = corrected[varying.index(item.name)], skill_alone(*bins[item.name], labels, splits)
        alike = None
        if p < FALSE_ALARMS and area >= LEAST_AUC:
            strata = strata_of(item.values, bool(item.levels))[results.predictions.units]
            alike = among_alike(results.scorer, strata, target.classes)
        findings.append(Finding(item.name, item.wording, area, accuracy, p, alike))
    return findings, _skipping(skipped, skipping_p, target.classes)


def _skip_table(cohort: Cohort, target: Diagnoses) -> IntArray:
    """By class, the people who are used (first row) and those of whom no recording could be."""
    used = {(entry.dataset, entry.participant_id) for entry in cohort.entries}
    lost = {(entry.dataset, entry.participant_id): entry.diagnosis for entry in cohort.omitted if entry.unusable}
    diagnoses = [diagnosis for key, diagnosis in lost.items() if key not in used]
    return np.array(
        [np.bincount(target.labels, minlength=target.n_outputs), list(map(diagnoses.count, target.classes))]
    )


def _skipping(table: IntArray, p: float, classes: Sequence[str]) -> Check:
    shares = table[1] / np.maximum(table.sum(axis=0), 1)
    counts = ", ".join(f"{lost} of {lost + used} {name}" for name, used, lost in zip(classes, *table, strict=True))
    if p < FALSE_ALARMS:
        detail = f"One class is skipped more often ({counts}), so those who remain may not be typical of it."
    else:
        detail = f"No class is clearly skipped more often ({counts})."
    return Check("confound:skipped", p < FALSE_ALARMS, float(np.ptp(shares)), detail)
