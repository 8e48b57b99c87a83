"""What the markers show, in words."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.markers import marker_in_words
from bids_psyclass.derivatives.tables import ALL_SITES, INTERACTION, PRIMARY, SCORE, STATE, Contrast, EffectRow
from bids_psyclass.errors import capitalised, counted, in_words, p_in_words
from bids_psyclass.grouping import grouped
from bids_psyclass.report.html import figure
from bids_psyclass.statistics.findings import ALPHA

#: More primary effects than this share one sentence.
_MOST_IN_FULL = 3


def findings_in_words(rows: Sequence[EffectRow], record: AnalysisRecord) -> list[str]:
    """Say which markers differ and in which direction, in one paragraph for each question."""
    summed = [row for row in rows if row.site == ALL_SITES]
    return [" ".join(findings(part, confound_words(record))) for part in by_question(summed).values()]


def confound_words(record: AnalysisRecord) -> dict[str, str]:
    return {"diagnosis": "the diagnosis"} | {finding.name: finding.wording for finding in record.confounds}


def by_question(rows: Sequence[EffectRow]) -> dict[str, list[EffectRow]]:
    """Group the rows by contrast, except that one group's clinical scores go together. Narrower questions go last."""
    ordered = sorted(rows, key=lambda row: 2 * bool(row.within) + bool(row.change))
    return grouped(ordered, lambda row: f"Clinical scores in {row.within}" if is_correlation(row) else row.contrast)


def main_findings(rows: Sequence[EffectRow], record: AnalysisRecord) -> list[str]:
    """Give the first sentences on each contrast of the label itself, which a study without a model rests on."""
    main = by_question([row for row in rows if row.site == ALL_SITES and not (row.within or row.change)])
    return [findings(part, confound_words(record))[0] for part in main.values()]


def is_correlation(row: EffectRow) -> bool:
    return row.kind == SCORE and row.within is not None


def is_significant(row: EffectRow) -> bool:
    """Tell whether a primary effect is significant after correction in its family, or any other over all markers."""
    p = row.p_family if row.family == PRIMARY else row.p_corrected
    return p is not None and p < ALPHA


def findings(rows: Sequence[EffectRow], confounds: Mapping[str, str]) -> list[str]:
    """Word one question's effects over all sites: first the primary ones, then the exploratory ones."""
    primary = sorted((row for row in rows if row.family == PRIMARY), key=lambda row: row.p)
    others = sorted((row for row in rows if row.family != PRIMARY), key=lambda row: row.p)
    sentences = [" ".join(_on_primary(primary, confounds))] if primary else []
    if others and not (primary and rows[0].kind == STATE and rows[0].within):
        opening = "" if primary else f"{capitalised(_question(rows))}: "
        sentences.append(opening + _on_exploratory(others, confounds, bool(opening)))
    return sentences


def _on_primary(rows: Sequence[EffectRow], confounds: Mapping[str, str]) -> Iterator[str]:
    found, others = list(filter(is_significant, rows)), [row for row in rows if not is_significant(row)]
    if len(found) <= _MOST_IN_FULL:
        yield from map(effect_in_words, found)
    elif is_correlation(rows[0]):
        yield from map(effect_in_words, found[:_MOST_IN_FULL])
        yield f"In all, {len(found)} of the {len(rows)} primary correlations are significant."
    else:
        yield _many_in_words(found)
    if explained := [row for row in found if row.explained_by]:
        which = "That" if len(found) < 2 else "All of these" if explained == found else f"Of these, {len(explained)}"
        yield f"{which} could come from {causes(explained, confounds)}."
    if len(rows) <= _MOST_IN_FULL and not is_correlation(rows[0]):
        yield from map(_null_in_words, others)
    elif not found and is_correlation(rows[0]):
        bound = max(math.tanh(math.atanh(min(abs(row.r or 0), 0.999)) + _margin(row)) for row in rows)
        yield (
            f"No primary marker is significantly correlated {_question(rows)} after correction. "
            f"Partial correlations beyond about ±{bound + 0.005:.2f} are ruled out."
        )
    elif not found:
        bound = max(max(-row.ci_low, row.ci_high) for row in rows)
        yield (
            f"None of the {len(rows)} primary markers shows a significant effect {_question(rows)} after correction. "
            f"Their confidence intervals rule out effects beyond g = ±{bound + 0.005:.2f}."
        )


def _margin(row: EffectRow) -> float:
    """Give the half-width of a correlation's interval on Fisher's scale. g is about twice r, or more."""
    return (row.ci_high - row.ci_low) / 4 * math.sqrt(1 - (row.r or 0) ** 2)


def _on_exploratory(rows: Sequence[EffectRow], confounds: Mapping[str, str], within_sentence: bool) -> str:
    found = list(filter(is_significant, rows))
    tests = counted(len(rows), "exploratory correlation" if is_correlation(rows[0]) else "exploratory marker")
    n_discovered = sum(row.q_fdr is not None and row.q_fdr < ALPHA for row in rows)
    verb = "are" if len(found) > 1 else "is"
    text = f"of {tests}, {len(found) or 'none'} {verb} significant after family-wise error correction"
    if rows[0].q_fdr is not None:
        text += f", and {n_discovered or 'none'} at a false discovery rate of 5%"
    if explained := [row for row in found if row.explained_by]:
        text += f"; {len(explained)} of the former could come from {causes(explained, confounds)}"
    if found:
        text += f". The clearest is that {marker_in_words(found[0].marker)} {relation(found[0])} ({_size(found[0])})"
    return f"{text if within_sentence else capitalised(text)}."


def _question(rows: Sequence[EffectRow]) -> str:
    row = rows[0]
    if is_correlation(row):
        return f"with {in_words(list(dict.fromkeys(str(row.cases) for row in rows)), 'or')} in {row.within}"
    if row.change:
        return f"for the difference in change ({row.change}) between {row.cases} and {row.reference}"
    return f"for {row.contrast}"


def _place(contrast: Contrast, kind: str | None) -> str:
    within = f"{' within' if kind == STATE else ' in'} {contrast.within}" if contrast.within else ""
    if contrast.reference is None:
        return f"with {contrast.cases}{within}"
    return f"in {contrast.cases} than in {contrast.reference}{within}"


def relation(row: EffectRow) -> str:
    """Give an effect's direction, as in 'is higher in depression than in control'."""
    place, rises = _place(row.compared, row.kind), row.effect > 0
    if row.kind == INTERACTION:
        return f"has a more {'positive' if rises else 'negative'} change ({row.change}) {place}"
    if row.reference is None:
        return f"{'rises' if rises else 'falls'} {place}"
    return f"is {'higher' if rises else 'lower'} {place}"


def _size(row: EffectRow) -> str:
    return f"partial r = {figure(row.r)}" if is_correlation(row) else f"g = {figure(row.effect)}"


def effect_in_words(row: EffectRow) -> str:
    p = p_in_words((row.p_family if row.family == PRIMARY else row.p_corrected) or 0)
    p = p if row.family == PRIMARY and row.p_family == row.p else f"corrected {p}"
    interval = "" if is_correlation(row) else f"{figure(row.ci_low)} to {figure(row.ci_high)}; "
    return f"{capitalised(marker_in_words(row.marker))} {relation(row)}: {_size(row)} ({interval}{p})."


def _many_in_words(rows: Sequence[EffectRow]) -> str:
    whole_head = all(row.marker.endswith("_all") for row in rows)
    parts = []
    for alike in grouped(rows, lambda row: row.effect > 0).values():
        names = [marker_in_words(row.marker).removesuffix(" over the whole head" * whole_head) for row in alike]
        listed = in_words([f"{name} ({_size(row)})" for name, row in zip(names, alike[:6], strict=False)])
        more = f", with {len(alike) - 6} more," if alike[6:] else ""
        verb, rest = relation(alike[0]).split(" ", 1)
        plural = {"is": "are", "has": "have"}.get(verb, verb.removesuffix("s"))
        parts.append(f"{listed}{more} {plural if alike[1:] else verb} {rest}")
    return capitalised(f"{'over the whole head, ' * whole_head}{'; '.join(parts)}.")


def _null_in_words(row: EffectRow) -> str:
    p = p_in_words(row.p) if row.p_family == row.p else f"corrected {p_in_words(row.p_family or 0)}"
    return (
        f"{capitalised(marker_in_words(row.marker))} shows no significant effect {_question([row])} "
        f"(g = {figure(row.effect)}; {p}). Its confidence interval rules out effects below g = {figure(row.ci_low)} "
        f"and above g = {figure(row.ci_high)}."
    )


def causes(rows: Sequence[EffectRow], confounds: Mapping[str, str]) -> str:
    """Name the audited differences that could explain most of some effects."""
    names = Counter(name for row in rows for name in str(row.explained_by).split("|"))
    return in_words([confounds.get(name, name) for name, _ in names.most_common(3)], "or")
