"""The report and manuscript of `--meta`."""

from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter

from bids_psyclass.cohort.covariates import FACT_WORDS
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.summary import SiteSummary
from bids_psyclass.derivatives.tables import ALL_SITES, EffectRow, MetricRow, SiteRow
from bids_psyclass.grouping import grouped
from bids_psyclass.report.effects import contrast_views
from bids_psyclass.report.figures import Gallery
from bids_psyclass.report.findings import by_question, findings
from bids_psyclass.report.html import figure, render
from bids_psyclass.report.images import montage_of
from bids_psyclass.report.methods.meta import meta_methods
from bids_psyclass.report.paper.manuscript import Manuscript
from bids_psyclass.report.paper.tables import TextTable, characteristics, effects_table, models_table, replication_table
from bids_psyclass.report.sites import site_table


def meta_pages(
    names: AnalysisFiles,
    sites: Mapping[str, SiteSummary],
    effects: Sequence[EffectRow],
    metrics: Sequence[MetricRow],
    notes: Sequence[str],
    compared: Sequence[SiteRow],
    reference: str,
) -> dict[str, bytes]:
    """Make the report, its figures and the manuscript, by their paths in the output folder.

    `reference` says which protocol the sites are `compared` with.
    """
    analysed = {name: site for name, site in sites.items() if not site.record.controls_only}
    overall = by_question([row for row in effects if row.site == ALL_SITES]).values()
    paper = Manuscript(
        title=" + ".join(sites),
        simulated=any(site.record.simulated for site in sites.values()),
        methods=meta_methods(sites, effects, metrics, reference),
        results=[" ".join(findings(rows, FACT_WORDS)) for rows in overall] + list(_on_models(metrics)),
        cautions=[
            *notes,
            *(f"At {name}, the verdict was “{verdict}”." for name, verdict in _doubted(analysed).items()),
        ],
        tables=[_cohorts(sites), models_table(metrics, by_site=True), effects_table(effects), site_table(compared)],
        replication=replication_table(effects),
    )
    shown = {"site_table": site_table(compared), "compared_with": reference, "cohorts": _cohorts(sites)}
    gallery = Gallery(f"desc-{names.name}")
    report = _report(names.name, paper, analysed, effects, metrics, notes, shown | {"gallery": gallery})
    return names.with_page(report, gallery.files()) | paper.files(names)


def _doubted(sites: Mapping[str, SiteSummary]) -> dict[str, str | None]:
    return {name: site.record.verdict for name, site in sites.items() if site.record.verdict != "supported"}


def _on_models(metrics: Sequence[MetricRow]) -> Iterator[str]:
    words = {"balanced_accuracy": ("balanced accuracy", ".0%"), "r2": ("R²", ".2f")}
    for row in (row for row in metrics if row.scope == ALL_SITES and row.metric in words):
        name, pattern = words[row.metric]
        value, low, high = (figure(number, pattern) for number in (row.value, row.ci_low, row.ci_high))
        yield f"The sites' models had a mean {name} of {value} (95% confidence interval {low} to {high})."


def _cohorts(sites: Mapping[str, SiteSummary]) -> TextTable:
    rows = []
    for name, site in sites.items():
        sizes = {row.class_: row.n for row in site.cohort if row.variable == "people"}
        lines = [line for variable in ("age", "sex") for line in characteristics(variable, site.cohort, sizes)]
        for group, n in sizes.items():
            described = "; ".join(f"{label} {cells[group]}" for label, cells in lines if group in cells)
            rows.append([name, group, str(n), described])
    return TextTable("Participants at each site", ["Site", "Group", "n", "Age and sex"], rows)


def _report(
    analysis: str,
    paper: Manuscript,
    sites: Mapping[str, SiteSummary],
    effects: Sequence[EffectRow],
    metrics: Sequence[MetricRow],
    notes: Sequence[str],
    of_all_sites: Mapping[str, object],
) -> str:
    records = [record.record for record in sites.values()]
    montage = montage_of({name: place for record in records for name, place in record.positions.items()})
    adjusted = grouped((item for record in records for item in record.contrasts.items()), lambda item: item[0])
    shared = {
        name: [
            word if all(word in words for _, words in sets) else f"{word} (at some sites)"
            for word in dict.fromkeys(word for _, words in sets for word in words)
        ]
        for name, sets in adjusted.items()
    }
    classes = [name for record in records for name in record.classes]
    return render(
        "meta.html",
        title=paper.title,
        simulated=paper.simulated,
        analysis=analysis,
        paper=paper,
        has_manuscript=True,
        has_config=False,
        written=[],
        **of_all_sites,
        sites=sites,
        notes=notes,
        doubted=[f"{name} ({verdict})" for name, verdict in _doubted(sites).items()],
        caveats=grouped(
            ((caveat, name) for name, site in sites.items() for caveat in site.record.caveats), itemgetter(0)
        ),
        applied=[name for name, site in sites.items() if site.record.applied],
        effects=contrast_views(effects, shared, classes, montage, FACT_WORDS),
        metrics={
            scope: {row.metric: row for row in rows} for scope, rows in grouped(metrics, lambda row: row.scope).items()
        },
        shown=("r2", "r") if records[0].target else ("balanced_accuracy", "auc"),
    )
