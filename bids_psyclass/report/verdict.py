"""The sentence that says how far a result can be believed. It follows from the evidence alone, and holds no id."""

from bids_psyclass.errors import capitalised, in_words, p_in_words
from bids_psyclass.report.terms import terms_for
from bids_psyclass.statistics.findings import ALPHA, Evidence


def verdict_in_words(evidence: Evidence, one_class: bool = False, seen: bool = False) -> str:
    """Word the verdict. `seen` is whether the model was trained on these participants."""
    if seen:
        return "This is not a valid test, because the model knows these people or their dataset from its training."
    if one_class:
        return terms_for(evidence.target).constant
    if evidence.verdict == "too_few":
        return terms_for(evidence.target).too_few
    if evidence.verdict == "chance":
        return _chance(evidence)
    if evidence.verdict == "confounded":
        return " ".join([_confounded(evidence), *_within(evidence), *_order(evidence), *_unknown(evidence)])
    limits = [*_pairs(evidence), *_within(evidence), *_order(evidence)]
    if evidence.verdict == "unchecked":
        return " ".join([*_unknown(evidence), _adds(evidence), *limits])
    return " ".join([_adds(evidence), *limits, *_unknown(evidence)])


def _chance(evidence: Evidence) -> str:
    if evidence.n_sites and (evidence.chance_p or 0) < ALPHA:
        return f"That is not clearly better than chance at a new site, judged from {evidence.n_sites} sites."
    return f"That is not clearly better than {terms_for(evidence.target).guessing}."


def _confounded(evidence: Evidence) -> str:
    rivals = "that" if evidence.covariates == evidence.differing else in_words(evidence.covariates) or "the covariates"
    shown = f"model is not shown to add anything to {rivals} ({p_in_words(evidence.added_p or 0)})"
    cause = evidence.target or ("the state" if evidence.within_people else "the disorder")
    if not evidence.differing:
        return f"This cannot yet be read as an effect of {cause}: the {shown}."
    return (
        f"This cannot be read as an effect of {cause}: it may come from {in_words(evidence.differing)}, "
        f"in which {terms_for(evidence.target).groups} also differ. The {shown}."
    )


def _adds(evidence: Evidence) -> str:
    if not evidence.covariates:
        return f"The model's scores are beyond chance ({p_in_words(evidence.chance_p or 0)})."
    verb = "tell together" if len(evidence.covariates) > 1 else "tells"
    return f"The model adds to what {in_words(evidence.covariates)} {verb} ({p_in_words(evidence.added_p or 0)})."


def _pairs(evidence: Evidence) -> list[str]:
    alike = [f"{pair.first} from {pair.second}" for pair in evidence.pairs if pair.chance_p >= ALPHA]
    explained = [f"{pair.first} from {pair.second}" for pair in evidence.pairs if pair.chance_p < ALPHA <= pair.added_p]
    sentences = [f"It is not shown to tell {in_words(alike, 'or')}."] if alike else []
    if explained:
        cause = in_words(evidence.differing or evidence.covariates)
        sentences.append(f"Where it tells {in_words(explained, 'or')}, it may come from {cause}.")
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
        return [f"{among} it still follows {score} ({p_in_words(p)})."]
    cause = ", so it may only repeat the diagnosis" if evidence.may_repeat_diagnosis else ""
    return [f"{among} it is not shown to follow {score} ({p_in_words(p)}){cause}."]


def _order(evidence: Evidence) -> list[str]:
    if not evidence.order:
        return []
    return [
        f"It may see time or habit, since {evidence.order[0]} was nearly always recorded before {evidence.order[1]}."
    ]


def _unknown(evidence: Evidence) -> list[str]:
    if not evidence.unknown:
        return []
    verb = "are" if len(evidence.unknown) > 1 else "is"
    return [f"{capitalised(in_words(evidence.unknown))} {verb} unchecked, being unknown for many or all people."]
