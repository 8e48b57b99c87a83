"""The Methods on the tests of the markers, their corrections, and the norms."""

from collections.abc import Iterator, Mapping, Sequence

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import EXPLORATORY, GROUP, INTERACTION, PRIMARY, SCORE, STATE, EffectRow, Tables
from bids_psyclass.errors import counted, in_words
from bids_psyclass.grouping import grouped
from bids_psyclass.report.references import cite
from bids_psyclass.settings.options import CHOICES, OPTIONS
from bids_psyclass.statistics.effects import PERMUTATIONS
from bids_psyclass.statistics.power import POWER

_KINDS = {
    GROUP: "Groups were compared by linear regression, with Hedges' g in units of the residual standard deviation.",
    STATE: "States were compared by paired t-tests, with g in units of the standard deviation between participants.",
    INTERACTION: "The interaction of diagnosis and state was Hedges' g between the diagnoses' change scores.",
    SCORE: "Markers were regressed on scores, with g for a difference of two standard deviations in the score.",
}


def statistics(record: AnalysisRecord, tables: Tables) -> Iterator[str]:
    if tests := list(dict.fromkeys(row.test for row in tables.cohorttests)):
        yield f"The groups' characteristics were compared by {in_words(tests)}, with each participant counted once."
    rows: list[EffectRow] = tables.optional.get("effects", [])
    if not rows:
        return
    settings = record.evaluation
    yield from estimation(rows)
    yield from adjustments(record.contrasts)
    for group, own in grouped(
        (row for row in rows if row.kind == SCORE and row.within), lambda row: row.within
    ).items():
        scores = in_words(list(dict.fromkeys(str(row.cases) for row in own)))
        yield f"Partial correlations with {scores} were estimated within {group}."
    if settings.keep_together or (record.evidence and record.evidence.n_clusters):
        by = f", by {settings.keep_together}" if settings.keep_together else ""
        yield f"Standard errors were cluster-robust{by}."
    elif any(row.kind != STATE for row in rows):
        yield "A regression's standard error was the larger of the usual and the heteroscedasticity-robust one (HC2)."
    if any(record.contrasts.values()):
        yield "Adjusted effects required each covariate that most participants at a site had."
    if record.held_out:
        yield f"The {record.test_group} was left out of all effects."
    if any(row.heterogeneity is not None for row in rows):
        yield from over_sites(rows)
    primary = _family(rows, PRIMARY)
    if primary and settings.primary:
        yield f"The primary family was specified as {in_words(settings.primary)} ({counted(len(primary), 'marker')})."
    elif primary:
        yield f"The primary family came from the software's fixed list of common measures: {in_words(primary)}."
    correction = f"max-T permutation {cite('max-t')}, with {PERMUTATIONS:,} permutations and as many sign flips"
    yield from corrections(rows, correction)
    if tables.optional.get("patienteffects"):
        yield "Covariates that only patients had were left out of the groups' comparison, and tested among patients."


def estimation(rows: Sequence[EffectRow]) -> Iterator[str]:
    """Say what each kind of effect is."""
    yield f"Effect sizes are Hedges' g {cite('hedges')} with 95% confidence intervals, and their tests are two-sided."
    yield from (text for kind, text in _KINDS.items() if any(row.kind == kind for row in rows))


def adjustments(contrasts: Mapping[str, Sequence[str]]) -> Iterator[str]:
    for covariates, labels in grouped(contrasts, lambda label: tuple(contrasts[label])).items():
        adjusted = f"adjusted for {in_words(covariates)}" if covariates else "not adjusted for covariates"
        yield f"The effects of {'; '.join(labels)} were {adjusted}."


def over_sites(rows: Sequence[EffectRow]) -> Iterator[str]:
    yield "Effects were estimated within sites and combined by inverse-variance weights, with I² for heterogeneity."
    if any(row.new_site_low is not None for row in rows):
        yield (
            "Prediction intervals for a new site came from a random-effects model "
            f"{cite('random-effects', 'new-site')}."
        )


def _family(rows: Sequence[EffectRow], family: str) -> list[str]:
    return list(dict.fromkeys(row.marker for row in rows if row.family == family))


def corrections(rows: Sequence[EffectRow], method: str) -> Iterator[str]:
    """Say how the p-values were corrected, and how a replication is planned."""
    primary, others = _family(rows, PRIMARY), _family(rows, EXPLORATORY)
    yield f"The family-wise error rate was controlled at 5% by {method}."
    if primary:
        yield "A primary effect was corrected over the primary effects of its kind, and any other over all markers."
    if others:
        yield (
            f"The exploratory family had {counted(len(others), 'marker')}, for which the false discovery rate was "
            f"also estimated {cite('fdr')}."
        )
    if primary:
        yield (
            f"Sample sizes for a replication are for {POWER:.0%} power in a two-sided test at "
            "0.05, from the noncentral "
            "t distribution or, for a correlation, Fisher's z."
        )


def sensitivity(tables: Tables) -> Iterator[str]:
    """Describe the multiverse analysis and the learning curves."""
    if rows := tables.optional.get("robustness"):
        levels = {choice: list(dict.fromkeys(getattr(row, choice) for row in rows)) for choice in CHOICES}
        varied = "; ".join(f"{OPTIONS[choice].flag} {in_words(own, 'or')}" for choice, own in levels.items() if own[1:])
        yield (
            f"In a specification curve analysis {cite('curve')}, the analysis was repeated on the same folds in "
            f"{counted(len({row.variant for row in rows}), 'variant')}{varied and f' ({varied})'}."
        )
        if any(row.marker for row in rows):
            yield "The joint test of a primary marker was by max-T permutation of its standardised mean over variants."
        if any(row.model for row in rows):
            yield "The joint test of the first model was the score test of its mean output over variants."
    if sizes := sorted({row.n_train for row in tables.optional.get("learningcurve", ())}):
        yield (
            f"Learning curves came from stratified, nested samples of {sizes[0]} to {sizes[-1]} training participants, "
            "with the same test participants."
        )


def norms(record: AnalysisRecord) -> Iterator[str]:
    if not (norm := record.norm):
        return
    terms = f" and regressed on {in_words(norm.terms)}" if norm.terms else ""
    yield (
        f"Each marker's norm was fitted to {counted(norm.controls, 'control')}: it was put on "
        "the Box-Cox scale on which "
        f"it was least skewed{terms}. Deviations are standard normal scores that allow for the norm's own error. Those "
        "of the controls came from norms fitted without them, in ten folds."
    )
