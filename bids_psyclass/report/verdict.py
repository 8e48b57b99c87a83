"""The sentence that says how far a result can be believed. It follows from the evidence alone, and holds no id."""

from bids_psyclass.errors import capitalised, in_words, p_in_words
from bids_psyclass.report.terms import terms_for
from bids_psyclass.statistics.findings import ALPHA, AmongPatients, Artefacts, Evidence


def verdict_in_words(evidence: Evidence, one_class: bool = False, seen: bool = False) -> str:
    """Word the verdict. `seen` is whether the model was trained on these participants."""
    if evidence.of_markers:
        return " ".join([*_on_markers(evidence), *_clusters(evidence)])
    if seen:
        return (
            "This is not a valid test, because the model knows these participants or their dataset from its training."
        )
    if one_class:
        return terms_for(evidence.target).constant
    if evidence.verdict == "too_few" and evidence.n_clusters:
        return (
            f"The {evidence.n_clusters} clusters of dependent participants are too few, or too unequal in size, to "
            "rule out chance. The confidence interval may therefore be too narrow."
        )
    if evidence.verdict == "too_few":
        return terms_for(evidence.target).too_few
    if evidence.verdict == "chance":
        return " ".join([_chance(evidence), *_clusters(evidence)])
    if evidence.verdict == "confounded":
        return " ".join(
            [_confounded(evidence), *_clusters(evidence), *_within(evidence), *_order(evidence), *_unknown(evidence)]
        )
    limits = [*_clusters(evidence), *_pairs(evidence), *_within(evidence), *_order(evidence), *_in_bands(evidence)]
    limits += map(among_patients_in_words, evidence.among_patients)
    if evidence.verdict == "unchecked":
        return " ".join([*_unknown(evidence), _adds(evidence), *limits])
    return " ".join([_adds(evidence), *limits, *_unknown(evidence)])


def _on_markers(evidence: Evidence) -> list[str]:
    adjusted = f", after adjustment for {in_words(evidence.covariates)}" if evidence.covariates else ""
    if evidence.verdict == "too_few":
        return ["There are too few participants to show an effect."]
    if evidence.verdict == "chance":
        return [f"The effects do not rule out chance{adjusted}. That does not show that there is no effect."]
    if evidence.verdict == "confounded":
        causes = in_words(evidence.explaining, "or")
        return [f"This cannot be read as an effect of {_cause(evidence)}: it may come from {causes}."]
    found = f"The result is statistically significant{adjusted}."
    if not evidence.within_people:
        found += " No audited difference between the groups explains most of it."
    return [found, *_order(evidence), *_in_bands(evidence), *_unknown(evidence)]


def _cause(evidence: Evidence) -> str:
    return evidence.target or ("the state" if evidence.within_people else "the disorder")


def _chance(evidence: Evidence) -> str:
    where = " at the sites that were left out" if evidence.n_sites else ""
    return f"That is not clearly better than {terms_for(evidence.target).guessing}{where}."


def _confounded(evidence: Evidence) -> str:
    cause = _cause(evidence)
    if evidence.artefacts:
        reasons = " ".join(artefacts_in_words(test) for test in evidence.artefact_tests if test.mostly)
        return (
            f"This cannot be read as an effect of {cause}: it may come from {in_words(evidence.artefacts)}. {reasons}"
        )
    if explaining := [item for item in evidence.among_patients if item.explains]:
        names, reasons = (
            in_words([item.wording for item in explaining]),
            " ".join(map(among_patients_in_words, explaining)),
        )
        return f"This cannot be read as an effect of {cause}: it may come from {names}. {reasons}"
    rivals = "that" if evidence.covariates == evidence.differing else in_words(evidence.covariates) or "the covariates"
    shown = f"model is not shown to add anything to {rivals} ({p_in_words(evidence.added_p or 0)})"
    if not evidence.differing:
        return f"This cannot yet be read as an effect of {cause}: the {shown}."
    return (
        f"This cannot be read as an effect of {cause}: it may come from {in_words(evidence.differing)}, "
        f"in which {terms_for(evidence.target).groups} also differ (p < 0.05 before correction). The {shown}."
    )


def artefacts_in_words(test: Artefacts) -> str:
    names, beside = in_words(test.wordings), f"where the model has {test.model_auc:.2f}"
    if test.alone_auc is not None:
        return f"{capitalised(names)} alone gives an AUC of {test.alone_auc:.2f}, {beside}."
    if not test.clean_hz:
        return f"The model sees only frequencies at which {names} can lie."
    return (
        f"At {test.clean_hz[0]:g}–{test.clean_hz[1]:g} Hz, away from {names}, the default model has an AUC of "
        f"{test.clean_auc:.2f} ({p_in_words(test.clean_p or 0)}), {beside} in all."
    )


def among_patients_in_words(finding: AmongPatients) -> str:
    follows = "is associated with" if finding.follows_p < ALPHA else "is not significantly associated with"
    who = f"those with {finding.patients}" if finding.patients else "the patients"
    text = f"Among {who}, the model's output {follows} {finding.wording} ({p_in_words(finding.follows_p)})"
    differ = "do not differ significantly" if (finding.remains_p or 0) >= ALPHA else "still differ"
    remains = f"{differ} from the controls ({p_in_words(finding.remains_p or 0)})"
    if finding.compared == "none":
        return f"{text}, and the {finding.n_compared} who have none {remains}."
    if finding.follows_p < ALPHA and finding.compared:
        text += f", and the {finding.n_compared} who have {finding.compared} {remains}"
    elif finding.follows_p < ALPHA and finding.remains_p is not None:
        return f"{text}. Extrapolated to none of it, they {remains}."
    return (
        f"{text}. Too few patients are known to be without it, so an effect of it on all patients cannot be ruled out."
    )


def _clusters(evidence: Evidence) -> list[str]:
    return [f"The tests count {evidence.n_clusters} clusters of dependent participants."] if evidence.n_clusters else []


def _in_bands(evidence: Evidence) -> list[str]:
    verb = "are" if len(evidence.in_bands) > 1 else "is"
    subject = capitalised(in_words(evidence.in_bands))
    return [f"{subject} {verb} known only in bands, and so adjusted for only roughly."] if evidence.in_bands else []


def _adds(evidence: Evidence) -> str:
    if not evidence.covariates:
        return f"The model's scores are significantly better than chance ({p_in_words(evidence.chance_p or 0)})."
    verb = "predict together" if len(evidence.covariates) > 1 else "predicts"
    return f"The model adds to what {in_words(evidence.covariates)} {verb} ({p_in_words(evidence.added_p or 0)})."


def _pairs(evidence: Evidence) -> list[str]:
    alike = [f"{pair.first} from {pair.second}" for pair in evidence.pairs if pair.chance_p >= ALPHA]
    explained = [f"{pair.first} from {pair.second}" for pair in evidence.pairs if pair.chance_p < ALPHA <= pair.added_p]
    sentences = [f"It is not shown to distinguish {in_words(alike, 'or')}."] if alike else []
    if explained:
        cause = in_words(evidence.differing or evidence.covariates)
        sentences.append(f"Where it distinguishes {in_words(explained, 'or')}, it may come from {cause}.")
    return sentences


def _within(evidence: Evidence) -> list[str]:
    within, score = evidence.within, evidence.target
    if not within:
        return []
    among, p = (
        ("Within the diagnoses", within.p)
        if within.patients_p is None
        else ("Among the patients alone", within.patients_p)
    )
    if p < ALPHA:
        return [f"{among} it still predicts {score} ({p_in_words(p)})."]
    cause = ", so it may only reflect the diagnosis" if evidence.may_repeat_diagnosis else ""
    return [f"{among} it is not shown to predict {score} ({p_in_words(p)}){cause}."]


def _order(evidence: Evidence) -> list[str]:
    if not evidence.order:
        return []
    return [
        "It may reflect time or habituation, "
        f"since {evidence.order[0]} was nearly always recorded before {evidence.order[1]}."
    ]


def _unknown(evidence: Evidence) -> list[str]:
    if not evidence.unknown:
        return []
    verb = "are" if len(evidence.unknown) > 1 else "is"
    return [
        f"{capitalised(in_words(evidence.unknown))} {verb} unchecked, "
        "since the values are missing for many or all participants."
    ]
