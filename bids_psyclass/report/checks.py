"""The audit's checks in words. Each kind of check registers one function."""

import re
from collections.abc import Sequence
from functools import singledispatch
from math import inf

from bids_psyclass.analysis.checks import Check
from bids_psyclass.analysis.confounds import (
    ArtefactCheck,
    AttritionCheck,
    ConfoundCheck,
    JointCheck,
    LeftoverCheck,
    PatientCheck,
)
from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.dependence import DayCheck
from bids_psyclass.analysis.order import OrderCheck
from bids_psyclass.analysis.reliance import RelianceCheck
from bids_psyclass.cohort.checks import AMPLITUDE_FACTOR, AmplitudeCheck, DuplicateCheck, ExclusionCheck, ReviewCheck
from bids_psyclass.derivatives.quality import PLAUSIBLE_UV
from bids_psyclass.errors import capitalised, counted, in_words, listing, p_in_words
from bids_psyclass.report.exclusions import exclusion_in_words
from bids_psyclass.report.verdict import among_patients_in_words, artefacts_in_words
from bids_psyclass.reuse.novelty import FALSE_ALARMS, ShiftCheck
from bids_psyclass.reuse.recognition import OverlapCheck
from bids_psyclass.statistics.findings import ALPHA

_ARTEFACTS = {"muscle": "fast activity, which at the scalp is mostly muscle", "eyes": "slow activity near the eyes"}


def warnings_in_words(checks: Sequence[Check], data: Data) -> tuple[str, ...]:
    """Word the checks that warn, in the audit's order, except that the strongest of the confounds come first."""
    warning = [check for check in checks if check.warns]
    of_confounds = ConfoundCheck, AttritionCheck, JointCheck, OrderCheck
    ranked = iter(sorted((c for c in warning if isinstance(c, of_confounds)), key=lambda check: -(check.value or inf)))
    ordered = [next(ranked) if isinstance(check, of_confounds) else check for check in warning]
    shared = _of_many_duplicates([check for check in warning if isinstance(check, DuplicateCheck)])
    return tuple(dict.fromkeys(shared.get(id(check)) or check_in_words(check, data) for check in ordered))


def _of_many_duplicates(checks: Sequence[DuplicateCheck]) -> dict[int, str]:
    """Give the pairs of a recording that has three or more ids one sentence, by the checks' identities."""
    pairs = {id(check): check.duplicate for check in checks if check.duplicate and not check.duplicate.disputed}
    sets: dict[tuple[str, str], set[tuple[str, str]]] = {}
    for pair in pairs.values():
        joined = sets.get(pair.kept.id, {pair.kept.id}) | sets.get(pair.copy.id, {pair.copy.id})
        sets |= dict.fromkeys(joined, joined)
    conflicting = {min(sets[pair.kept.id]) for pair in pairs.values() if pair.conflicting}
    sentences = {}
    for key, pair in pairs.items():
        if len(ids := sorted(sets[pair.kept.id])) > 2:
            names = [name if ids[0][0] == ids[-1][0] else f"{name} of {dataset}" for dataset, name in ids]
            outcome = "Their diagnoses conflict, so all are left out." if ids[0] in conflicting else "It counts once."
            sentences[key] = f"{len(ids)} ids hold the same recording ({listing(names)}). {outcome}"
    return sentences


@singledispatch
def check_in_words(check: Check, data: Data) -> str:
    raise TypeError(f"{type(check).__name__} has no words.")


def _predicted(data: Data) -> str:
    """Name what a covariate may predict."""
    if data.target.column:
        return f"a high {data.target.column}"
    return "the diagnosis" if data.eeg and not data.target.within_participants else "the label"


@check_in_words.register
def _confound(check: ConfoundCheck, data: Data) -> str:
    finding, predicted = check.finding, _predicted(data)
    subject = capitalised(finding.wording)
    must_add = (
        " Before correction, its test of independence shows "
        f"an association with {predicted}{', so the model must add to it' * check.has_model}."
    )
    caveat = must_add if check.differs and not check.warns else ""
    if check.restates_site:
        return f"{subject} varies at no site that has two classes, so it cannot be separated from the site."
    if check.n_known is not None:
        extent = (
            f"known for only {check.n_known} of {len(data.observations)} participants" if check.n_known else "not known"
        )
        return f"{subject} is {extent}, so it is not checked.{caveat}"
    if len(data.target.present) < 2:
        return "With one class it cannot be checked."
    if finding.auc is None:
        return f"{subject} is the same for everyone{' who can be compared' if check.within_sites else ''}."
    subject = f"Within sites, {finding.wording}" if check.within_sites else subject
    if check.restating:
        verb = "restate" if len(check.restating) > 1 else "restates"
        caveat += f" {capitalised(in_words(check.restating))} only {verb} it."
    if finding.auc == 0.5:
        return f"{subject} alone predicts {predicted} no better than chance.{caveat}"
    accuracy = "" if data.target.column else f"balanced accuracy {finding.balanced_accuracy:.0%}, "
    figures = f"AUC {finding.auc:.2f}, {accuracy}corrected {p_in_words(finding.p or 0)}"
    if not check.checked:
        return (
            f"{subject} alone may predict {predicted} ({figures}), "
            f"and there are too few participants to be sure.{caveat}"
        )
    verb = "predicts" if check.warns else "does not clearly predict"
    return f"{subject} alone {verb} {predicted}: {figures}.{_direction(check)}{caveat}"


def _direction(check: ConfoundCheck) -> str:
    if not check.direction:
        return ""
    name, classes = check.finding.name, "in {} than in {}".format(*check.direction)
    if name == "sex":
        return f" The share of males is higher {classes}."
    if name.startswith("interpolated:"):
        return f" It is more common {classes}."
    return f" Its values tend to be {'later' if re.search('(?i)(^|[:_ ])date$', name) else 'higher'} {classes}."


@check_in_words.register
def _of_patients(check: PatientCheck, data: Data) -> str:
    tests = among_patients_in_words(check.finding)
    return f"Few or no controls have {check.finding.wording}, so it is tested among the patients. {tests}"


@check_in_words.register
def _artefacts(check: ArtefactCheck, data: Data) -> str:
    return artefacts_in_words(check.finding)


@check_in_words.register
def _days(check: DayCheck, data: Data) -> str:
    alike = f"{check.value:.0%} of the pairs who share a day are of one class, where chance gives {check.expected:.0%}"
    if not check.warns:
        return f"Recording days do not clearly hold one class each: {alike}."
    if check.kept_together:
        consequence = (
            f"So each of the {check.n_days} days stays in one fold, "
            "and is a unit of the confidence intervals and tests."
        )
    else:
        consequence = "There are too few such days to test on unseen ones, so the model must add to the day."
    return f"The classes were mostly recorded on different days: {alike}. {consequence}"


@check_in_words.register
def _attrition(check: AttritionCheck, data: Data) -> str:
    by_class = zip(data.target.classes, check.n_used, check.n_lost, strict=True)
    counts = ", ".join(f"{lost} of {lost + used} {name}" for name, used, lost in by_class)
    if check.warns:
        return f"One class is skipped more often ({counts}), so those who remain may not be typical of it."
    return f"No class is clearly skipped more often ({counts})."


@check_in_words.register
def _joint(check: JointCheck, data: Data) -> str:
    evidence = check.evidence
    if not check.checked:
        cause = "With one class" if evidence.added_p is None else "With no covariate that is known and varies"
        return f"{cause}, there is nothing to compare the model with."
    told = (
        f"{evidence.target} is predicted with an R²"
        if evidence.target
        else f"{_predicted(data)} is predicted with an AUC"
    )
    adds = "adds" if evidence.beats_chance and (evidence.added_p or 0) < ALPHA else "is not shown to add"
    test = "" if adds != "adds" and (evidence.added_p or 0) < ALPHA else f" ({p_in_words(evidence.added_p or 0)})"
    return (
        f"From {in_words(evidence.covariates)} alone {told} of {check.value:.2f}, and with the "
        f"model's output {check.with_output:.2f}. The output {adds} to that{test}."
    )


@check_in_words.register
def _leftover(check: LeftoverCheck, data: Data) -> str:
    return (
        f"After adjusting, {check.value:.0%} of the variance in the output of {check.model} "
        f"is still explained by {in_words(check.confounds)}."
    )


@check_in_words.register
def _order(check: OrderCheck, data: Data) -> str:
    return capitalised(
        f"{check.first} was nearly always recorded before {check.second}, "
        "so the state cannot be separated from time or habituation."
    )


@check_in_words.register
def _reliance(check: RelianceCheck, data: Data) -> str:
    if not check.warns:
        return f"The {check.model} model does not clearly rely on {_ARTEFACTS[check.artefact]}."
    return (
        f"The {check.model} model relies on {_ARTEFACTS[check.artefact]}: "
        f"{check.value:.0%} of its saliency, most at {listing(check.strongest)}."
    )


@check_in_words.register
def _duplicate(check: DuplicateCheck, data: Data) -> str:
    if not (found := check.duplicate):
        return "No recording appears under two ids."
    apart = found.kept.dataset != found.copy.dataset
    first, second = (
        f"{entry.participant_id} of {entry.dataset}" if apart else entry.participant_id
        for entry in (found.kept, found.copy)
    )
    if found.disputed:
        return (
            f"One recording is filed as {first} ({found.kept.diagnosis}) and as {second} ({found.copy.diagnosis}). "
            "It is left out under both names, and the other recordings stay as they are."
        )
    outcome = "Their diagnoses conflict, so both are left out." if found.conflicting else "It counts once."
    return f"{first} and {second} hold the same recording. {outcome}"


@check_in_words.register
def _exclusion(check: ExclusionCheck, data: Data) -> str:
    assert check.entry.omitted
    name = check.entry.names.stem.rpartition("/")[2] + (f" of {check.entry.dataset}" if check.pooled else "")
    others = " Its participant takes part with another recording." if check.participant_remains else ""
    return f"{name} is {exclusion_in_words(check.entry.omitted).rstrip('.')}.{others}"


@check_in_words.register
def _review(check: ReviewCheck, data: Data) -> str:
    counts = listing(f"{changed} of {n} {name}" for name, (changed, n) in check.by_class.items())
    uneven = " One class was changed more often, so the model may learn the review." if check.warns else ""
    who = counted(check.n_participants, "participant")
    return f"A review changed the cleaning of {who}{counts and f' ({counts})'}.{uneven}"


@check_in_words.register
def _amplitude(check: AmplitudeCheck, data: Data) -> str:
    consequence = "so the unit may be wrong. That affects absolute power, and any model of unscaled input."
    if check.outlying:
        return (
            f"The amplitude of {listing(check.outlying, 4)} is over {AMPLITUDE_FACTOR} times off the "
            f"cohort's {check.value:.3g} µV, {consequence}"
        )
    if not (n := len(check.implausible)):
        return "Amplitudes are plausible for scalp EEG."
    who = (
        "all recordings"
        if n == check.n_recordings
        else f"{counted(n, 'recording')} ({listing(dict.fromkeys(check.implausible), 4)})"
    )
    return (
        f"In {who} the typical amplitude, {check.value:.3g} µV, lies outside the "
        f"{PLAUSIBLE_UV[0]:g}–{PLAUSIBLE_UV[1]:g} µV of scalp EEG, {consequence}"
    )


@check_in_words.register
def _shift(check: ShiftCheck, data: Data) -> str:
    counts = f"{check.n_novel} of the {check.n_observations} participants"
    if not check.warns:
        return f"No clear shift from the training participants: {counts} lie outside them."
    return (
        f"This cohort is unlike the model's training participants: {counts} lie outside them, where about "
        f"{FALSE_ALARMS:.0%} would be usual. Nothing is ruled out for them."
    )


@check_in_words.register
def _overlap(check: OverlapCheck, data: Data) -> str:
    if check.doubtful_datasets:
        return (
            f"The model was trained on a dataset called {listing(check.doubtful_datasets)}, and release 0.1 did not "
            "save on whom. So this may be no valid test. "
            "Train it again, or rename the folder if these are other participants."
        )
    if not check.known:
        return (
            f"No {'participant or ' if check.knows_ids else ''}recording is recognised from the model's training data."
        )
    were = counted(len(check.known), "participant was", "participants were")
    who = f"{were} in the model's training data ({listing(check.known, 4)})."
    if check.left_out:
        return f"{who} They are left out."
    return (
        f"{who} Too few others remain, so they are scored, and this is not a valid test. "
        "If they are other participants under the same ids, give their dataset another Name."
    )
