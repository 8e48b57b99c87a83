"""The headline: the result, and how far it can be believed."""

from collections.abc import Mapping, Sequence

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import EffectRow, MetricRow
from bids_psyclass.errors import counted, in_words, listing, p_in_words
from bids_psyclass.grouping import grouped
from bids_psyclass.report.alignment import sensitivity_in_words, specificity_in_words
from bids_psyclass.report.findings import main_findings
from bids_psyclass.report.html import figure
from bids_psyclass.report.verdict import verdict_in_words
from bids_psyclass.statistics.findings import ALPHA, Evidence
from bids_psyclass.statistics.meta import NEW_SITE

_MOST_SITES_NAMED = 5


def headline(
    record: AnalysisRecord, metrics: Sequence[MetricRow], effects: Sequence[EffectRow] = ()
) -> tuple[str, str]:
    """The result in one sentence, and a second on how far it can be believed."""
    assert record.evidence
    if not record.models:
        found = " ".join(main_findings(effects, record)) or "No effect could be estimated."
        return found, verdict_in_words(record.evidence)
    model, classes = record.models[0], record.classes_present
    overall = {row.metric: row for row in metrics if row.model == model.name and row.scope == "all"}
    evidence, one_class = record.evidence, len(classes) < 2
    people = counted(int(overall["n_people"].value or 0), "participant")
    if record.valid:
        people += " that it had not seen"
    name = f"The saved {model.name} model" if model.frozen else f"The {model.name} model"
    verdict = verdict_in_words(evidence, one_class, seen=not record.valid)
    if record.shifted:
        verdict += " These recordings are unlike those that it was trained on."
    by_site = _sites_in_words(record, [row for row in metrics if row.model == model.name]) if evidence.n_sites else ""
    unit = _averaged_sites(evidence)
    if record.target:
        fit = _fit_in_words(overall, unit)
        fits = [row.value for row in metrics if row.model == model.name and _is_site_fit(row)]
        if evidence.n_sites and evidence.beats_chance and sum(filter(None, fits)) <= 0:
            verdict += (
                " It ranks participants within a site, but its predicted level is off, so it does not beat the mean."
            )
        return f"{name} predicted {record.target} in {people} with {fit}.{by_site}{_paired(overall)}", verdict
    if alignment := record.alignment:
        found, sensitivity = specificity_in_words(alignment, name), sensitivity_in_words(alignment)
        return (f"{found} {sensitivity}", verdict) if alignment.n_patients else (found, sensitivity)
    shown = overall["accuracy" if one_class else "balanced_accuracy"]
    value, low, high = shown.value or 0, shown.ci_low or 0, shown.ci_high or 0
    interval = f"95% CI {low:.0%} to {high:.0%}{unit}"
    if one_class:
        return f"{name} correctly classified {value:.0%} of {people} ({interval}).", verdict
    chance, task = 1 / len(classes), "classified"
    if evidence.beats_chance:
        if low <= chance:
            verdict += (
                f" The test on the model's probabilities rules out chance ({p_in_words(evidence.chance_p or 0)}), "
                "though the accuracy's confidence interval includes chance."
            )
        elif len(classes) == 2:
            task = f"distinguished {classes[1]} from {classes[0]} in"
        elif all(pair.chance_p < ALPHA for pair in evidence.pairs):
            task = f"distinguished between {in_words(classes)} in"
    elif evidence.verdict == "chance" and low > chance and (evidence.chance_p or 0) >= ALPHA:
        verdict += " The accuracy's confidence interval excludes chance, but the test on the model's scores does not."
    return (
        f"{name} {task} {people} with a balanced accuracy of {value:.0%} ({interval}; chance is {chance:.0%})."
        + by_site
        + _paired(overall),
        verdict,
    )


def _is_site_fit(row: MetricRow) -> bool:
    return row.scope.startswith("site:") and row.metric == "r2"


def _averaged_sites(evidence: Evidence) -> str:
    if not evidence.n_sites:
        return ""
    n = evidence.n_sites - len(evidence.partial_sites)
    return f" at these {n} sites" if n == evidence.n_sites else f" at {n} of these {evidence.n_sites} sites"


def _sites_in_words(record: AnalysisRecord, metrics: Sequence[MetricRow]) -> str:
    """Give each of a few left-out sites' results, and what a new site should expect."""
    by_scope = {
        scope: {row.metric: row for row in rows} for scope, rows in grouped(metrics, lambda row: row.scope).items()
    }
    sites = {scope.removeprefix("site:"): rows for scope, rows in by_scope.items() if scope.startswith("site:")}
    name, pattern = ("correlation", ".2f") if record.target else ("balanced accuracy", ".0%")
    if further := by_scope.get(NEW_SITE, {}).get("r" if record.target else "balanced_accuracy"):
        ends = f"{figure(further.ci_low, pattern)} to {figure(further.ci_high, pattern)}"
        expected = f"A new site can expect a {name} of {ends} (95% prediction interval)."
    else:
        expected = "There are too few sites to estimate the result at a new one."
    if record.evidence and (partial := record.evidence.partial_sites):
        cause = "whose score does not vary" if record.target else "that lacks a class"
        expected = f"A site {cause} is not in the average ({listing(partial, 5)}). {expected}"
    each = "; ".join(f"{site}, {_site_in_words(rows)}" for site, rows in sites.items())
    return f" By site: {each}. {expected}" if len(sites) <= _MOST_SITES_NAMED else f" {expected}"


def _site_in_words(metrics: Mapping[str, MetricRow]) -> str:
    if "r2" in metrics and metrics["r2"].value is None:
        return f"mean absolute error {figure(metrics['mae'].value, '.3g')}"
    if "r2" in metrics:
        return f"R² {figure(metrics['r2'].value)} and correlation {figure(metrics['r'].value)}"
    if metrics["auc"].value is None:
        return f"accuracy {figure(metrics['accuracy'].value, '.0%')} in its one class"
    return (
        f"AUC {figure(metrics['auc'].value)} and balanced accuracy {figure(metrics['balanced_accuracy'].value, '.0%')}"
    )


def _fit_in_words(metrics: Mapping[str, MetricRow], unit: str) -> str:
    r2, error = metrics["r2"], f"a mean absolute error of {figure(metrics['mae'].value, '.3g')}"
    if r2.value is None:
        return error
    if unit and (r := metrics["r"]).value is not None:
        ends = f"95% CI {figure(r.ci_low)} to {figure(r.ci_high)}{unit}"
        return f"a correlation within sites of {figure(r.value)} ({ends}) and {error}"
    return f"an R² of {figure(r2.value)} (95% CI {figure(r2.ci_low)} to {figure(r2.ci_high)}{unit}) and {error}"


def _paired(metrics: Mapping[str, MetricRow]) -> str:
    if not (ranked := metrics.get("ranked_rightly")):
        return ""
    people = counted(int(metrics["n_paired"].value or 0), "participant")
    return (
        f" Within a participant, it ranked the states correctly in {ranked.value:.0%} of {people} "
        f"({ranked.ci_low:.0%} to {ranked.ci_high:.0%}; chance is 50%)."
    )
