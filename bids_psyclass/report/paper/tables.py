"""A paper's tables, as cells of plain text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.markers import marker_in_words
from bids_psyclass.derivatives.tables import ALL_SITES, HOLDOUT, PRIMARY, CohortRow, EffectRow, MetricRow, Tables
from bids_psyclass.errors import capitalised
from bids_psyclass.grouping import grouped
from bids_psyclass.report.html import figure, p_value
from bids_psyclass.report.paper.replication import nearer_zero, size_in_words

#: The heading and pattern of each metric that is shown.
_METRICS = {
    "n_people": ("n", ".0f"),
    "balanced_accuracy": ("Balanced accuracy", ".0%"),
    "auc": ("AUC", ".2f"),
    "sensitivity": ("Sensitivity", ".0%"),
    "specificity": ("Specificity", ".0%"),
    "brier": ("Brier score", ".2f"),
    "r2": ("R²", ".2f"),
    "r": ("Correlation", ".2f"),
    "mae": ("Mean absolute error", ".3g"),
    "permutation_p": ("Permutation p", ".3f"),
}


@dataclass(frozen=True)
class TextTable:
    caption: str
    heads: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def cohort_table(record: AnalysisRecord, tables: Tables) -> TextTable:
    """Make Table 1: each group's characteristics, with a test of each."""
    sizes = {row.class_: row.n for row in tables.cohort if row.variable == "people"}
    tests, rows = {row.variable: row for row in tables.cohorttests}, []
    for variable, found in grouped(tables.cohort, lambda row: row.variable).items():
        if variable == "people" or (variable == "site" and len({row.level for row in found}) < 2):
            continue
        test = [p_value(tests[variable].p), tests[variable].test] if variable in tests else ["", ""]
        for label, cells in characteristics(variable, found, sizes):
            rows.append([label, *(cells.get(name, "–") for name in sizes), *(test if tests else [])])
            test = ["", ""]
    notes = [
        "A participant counts once in a group, with the mean of their sessions.",
        f"The groups are the halves of {record.target}." if record.target else "",
        "The p-values are not corrected, and treat participants as independent." if tests else "",
        "Some participants are in several groups, so these are not tested."
        if record.within_people and not tests
        else "",
    ]
    heads = ["", *(f"{name} (n = {n:,})" for name, n in sizes.items()), *(["p", "Test"] if tests else [])]
    return TextTable("Characteristics of the participants", heads, rows, " ".join(filter(None, notes)))


def characteristics(
    name: str, rows: Sequence[CohortRow], sizes: dict[str, int]
) -> Iterator[tuple[str, dict[str, str]]]:
    """Give one variable's lines, each with its cells by class."""
    rows = [row for row in rows if row.variable == name and row.class_ in sizes]
    for level, found in grouped(sorted(rows, key=lambda row: row.level == "unknown"), lambda row: row.level).items():
        if level is not None:
            yield f"{name}: {level}, n (%)", {row.class_: f"{row.n} ({row.n / sizes[row.class_]:.0%})" for row in found}
        elif all(row.mean is None for row in found):
            yield f"{name}, known for", {row.class_: str(row.n) for row in found}
        else:
            pattern = ".1f" if max(abs(row.mean or 0) for row in found) >= 1 else ".2g"
            cells = {row.class_: f"{figure(row.mean, pattern)} ({figure(row.sd, pattern)})" for row in found}
            yield f"{name}, mean (SD)", cells


def with_interval(value: float | None, low: float | None, high: float | None, pattern: str = ".2f") -> str:
    interval = "" if value is None or low is None else f" ({figure(low, pattern)} to {figure(high, pattern)})"
    return figure(value, pattern) + interval


def models_table(metrics: Sequence[MetricRow], by_site: bool = False, test_group: str = "held-out group") -> TextTable:
    known = [row for row in metrics if row.metric in _METRICS and row.value is not None]
    known = [row for row in known if row.scope in (ALL_SITES, HOLDOUT) or (by_site and row.scope.startswith("site:"))]
    shown = [name for name in _METRICS if any(row.metric == name for row in known)]
    rows = []
    for (model, scope), found in grouped(known, lambda row: (row.model, row.scope)).items():
        cells = {row.metric: _metric_cell(row) for row in found}
        where = {ALL_SITES: ", all sites" * by_site, HOLDOUT: f", {test_group}"}.get(scope, f", {scope[5:]}")
        rows.append([model + where, *(cells.get(name, "–") for name in shown)])
    heads = ["Model", *(_METRICS[name][0] for name in shown)]
    return TextTable("Performance of the models", heads, rows, "In parentheses are 95% confidence intervals.")


def _metric_cell(row: MetricRow) -> str:
    if row.metric == "permutation_p":
        return p_value(row.value)
    return with_interval(row.value, row.ci_low, row.ci_high, _METRICS[row.metric][1])


def _primary(effects: Sequence[EffectRow]) -> list[EffectRow]:
    return [row for row in effects if row.family == PRIMARY and row.site == ALL_SITES]


def effects_table(effects: Sequence[EffectRow]) -> TextTable:
    primary = _primary(effects)
    columns = {
        "Contrast": [row.contrast for row in primary],
        "Marker": [capitalised(marker_in_words(row.marker)) for row in primary],
        "n": [f"{row.n:,}" for row in primary],
        "Hedges' g (95% CI)": [with_interval(row.effect, row.ci_low, row.ci_high) for row in primary],
        "Partial r": [figure(row.r) for row in primary],
        "p": [p_value(row.p) for row in primary],
        "Corrected p": ["–" if row.p_family is None else p_value(row.p_family) for row in primary],
        "I²": [figure(row.heterogeneity, ".0%") for row in primary],
    }
    columns = {head: cells for head, cells in columns.items() if set(cells) != {"–"}}
    note = (
        "A positive g means higher values in the first-named group or state, or with a higher "
        "score. The corrected p is "
        "over the primary effects of one kind; the confidence intervals (CI) are not corrected."
    )
    return TextTable("Primary effects", list(columns), list(zip(*columns.values(), strict=True)), note)


def replication_table(effects: Sequence[EffectRow]) -> TextTable:
    rows = [
        [row.contrast, capitalised(marker_in_words(row.marker)), figure(row.effect)]
        + [size_in_words(row, g) for g in (row.effect, nearer_zero(row))]
        for row in _primary(effects)
    ]
    note = (
        "Each size is for one two-sided test at 0.05, with the same adjustment and independent participants. An "
        "estimate that was chosen for being significant is likely too large, so plan with the last column. It has no "
        "finite size where the 95% confidence interval (CI) includes zero."
    )
    heads = ["Contrast", "Marker", "g", "For the estimate", "For the end of the CI nearer zero"]
    return TextTable("Sample sizes for a replication with 80% power", heads, rows, note)
