"""`--meta`: the sites' summaries, combined into effects, metrics and a report."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from bids_psyclass.analysis.meta_analysis import combine_sites, with_false_discovery_rate, with_holm
from bids_psyclass.analysis.primary import DEFAULT_PRIMARY
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.folders import Kind, require_kind
from bids_psyclass.derivatives.pooled import COMPARED
from bids_psyclass.derivatives.rows import descriptions, rows_bytes, sidecar
from bids_psyclass.derivatives.storage import json_bytes, storage_error
from bids_psyclass.derivatives.summary import SiteSummary
from bids_psyclass.derivatives.tables import EXPLORATORY, GROUP, PRIMARY, SCORE, Contrast, EffectRow, MetricRow, SiteRow
from bids_psyclass.errors import DataError, UsageError, listing
from bids_psyclass.grouping import grouped
from bids_psyclass.pipeline.protocol import read_protocol
from bids_psyclass.report.meta import meta_pages
from bids_psyclass.report.sites import notes_on_conditions, notes_on_deviations, reference_in_words, site_row
from bids_psyclass.settings.protocol import Protocol, checksum_of
from bids_psyclass.settings.resolve import differences
from bids_psyclass.statistics.meta import combined_metric, new_site_metric
from bids_psyclass.statistics.metrics import Metric

log = logging.getLogger(__name__)

_SAME_EFFECTS = 5


def run_meta(output_dir: Path, folders: Sequence[Path], name: str, config: str | None = None) -> Path:
    """Combine the summaries, compare them with the protocol in `config`, and return the report's path."""
    analysis = AnalysisFiles(output_dir.absolute(), name)
    require_kind(analysis.root, Kind.OUTPUT, "Give --meta another output folder.")
    if analysis.path("analysis.json").exists():
        raise UsageError(f"{output_dir} holds the analysis {name}. Choose another folder, or another --analysis name.")
    sites = _named(list(map(SiteSummary.read, folders)), folders)
    _require_alike(sites)
    _require_disjoint(sites)
    sites = _with_one_spelling(sites)
    uses = Counter(site for summary in sites.values() for site in {row.site for row in summary.effects})

    def named(within: str, site: str) -> str:
        if within == sites[site].record.name:
            return site
        return f"{site}:{within}" if uses[within] > 1 else within

    rows = [replace(row, site=named(row.site, site)) for site, summary in sites.items() for row in summary.effects]
    rows = _in_common_families(rows)
    effects, metrics = with_false_discovery_rate(with_holm(combine_sites(rows))) + rows, list(_metrics(sites))
    if not effects and not metrics:
        raise DataError("The summaries hold no figures, since no site has five participants in each class. Use --pool.")
    protocol = read_protocol(config) if config else _commonest_protocol(sites)
    compared = [_compared(name, site, protocol) for name, site in sites.items()]
    notes = [*notes_on_deviations(compared), *_notes(sites)]
    reference = reference_in_words(compared, checksum_of(protocol) if protocol else None, bool(config))
    files = meta_pages(analysis, sites, effects, metrics, notes, compared, reference)
    tables: dict[str, Sequence[object]] = {"effects": effects, "metrics": metrics, "sites": compared}
    for table, content in tables.items():
        if content:
            files[analysis.relative(f"{table}.tsv")] = rows_bytes(content)
            files[analysis.relative(f"{table}.json")] = json_bytes(sidecar(descriptions(content[0]), Sites=list(sites)))
    try:
        with analysis.locked():
            analysis.owned().update(files)
    except OSError as error:
        raise storage_error(error) from error
    for note in notes:
        log.warning("%s", note)
    return analysis.report


def _named(sites: Sequence[SiteSummary], folders: Sequence[Path]) -> dict[str, SiteSummary]:
    found: dict[str, SiteSummary] = {}
    for place, (site, folder) in enumerate(zip(sites, folders, strict=True)):
        if site.record.outputs and any(site.record.outputs == other.record.outputs for other in sites[:place]):
            raise UsageError(f"{folder} holds the same summary as an earlier folder. Give each site once.")
        found[site.record.name if site.record.name not in found else f"{site.record.name} ({place + 1})"] = site
    return found


def _commonest_protocol(sites: dict[str, SiteSummary]) -> Protocol:
    """Find the protocol that most sites ran; of equals, the first. Summaries of release 0.2 have none."""
    records = (site.record for site in sites.values() if site.record.protocol)
    groups = grouped(records, lambda record: record.checksum).values()
    return max(groups, key=len)[0].protocol if groups else {}


def _compared(name: str, site: SiteSummary, protocol: Protocol) -> SiteRow:
    record = site.record
    adjusted = list(dict.fromkeys(chain(*record.contrasts.values()))) if site.effects else None
    return site_row(
        name, record.protocol, protocol, record.local_settings, record.conditions, adjusted, record.checksum
    )


def _require_alike(sites: dict[str, SiteSummary]) -> None:
    (first, usual), *others = sites.items()
    wanted = {name: usual.record.preprocessing[name] for name in (*COMPARED, "bands")}
    for name, site in others:
        if conflicts := differences(site.record.preprocessing, wanted):
            raise UsageError(
                f"{name} was preprocessed otherwise than {first}: {listing(conflicts)}. Run every site with the same "
                f"settings."
            )


def _require_disjoint(sites: dict[str, SiteSummary]) -> None:
    """Refuse summaries of the same participants. No id travels, but only they give the very same effects."""
    owners: dict[tuple[str, int, float], str] = {}
    for name, site in sites.items():
        keys = [(row.marker, row.n, abs(row.effect)) for row in site.effects]
        for other, n_same in Counter(owners[key] for key in keys if key in owners).items():
            if n_same >= _SAME_EFFECTS:
                raise UsageError(f"{other} and {name} hold the same participants' effects. Give each site once.")
        owners |= dict.fromkeys(keys, name)


def _with_one_spelling(sites: dict[str, SiteSummary]) -> dict[str, SiteSummary]:
    """Spell and order each contrast as the first site that has it does."""
    usual: dict[str, tuple[Contrast, int]] = {}
    for site in sites.values():
        for row in {row.contrast: row for row in site.effects}.values():
            contrast = row.compared if row.cases else Contrast.labelled(row.contrast, site.record.classes)
            usual.setdefault(row.contrast.casefold(), (contrast, 1))
            if contrast.reference is not None:
                turned = replace(contrast, cases=contrast.reference, reference=contrast.cases)
                usual.setdefault(turned.label.casefold(), (contrast, -1))

    def respelled(row: EffectRow) -> EffectRow:
        contrast, sign = usual[row.contrast.casefold()]
        low, high = sorted((sign * row.ci_low, sign * row.ci_high))
        return replace(row.comparing(contrast), effect=sign * row.effect, ci_low=low, ci_high=high)

    found = {}
    for name, site in sites.items():
        contrasts = {usual[label.casefold()][0].label: adjusted for label, adjusted in site.record.contrasts.items()}
        found[name] = replace(
            site, record=replace(site.record, contrasts=contrasts), effects=list(map(respelled, site.effects))
        )
    return found


def _in_common_families(rows: Sequence[EffectRow]) -> list[EffectRow]:
    """Keep a marker primary only if it is so at every site. Release 0.2 wrote neither a family nor a kind."""
    usual = {row.marker for row in rows if not row.family} - set(DEFAULT_PRIMARY)
    exploratory = usual | {row.marker for row in rows if row.family == EXPLORATORY}
    kinds = {row.contrast: row.kind for row in rows if row.kind}
    return [
        replace(
            row,
            kind=kinds.get(row.contrast, GROUP if row.reference else SCORE),
            family=EXPLORATORY if row.marker in exploratory else PRIMARY,
        )
        for row in rows
    ]


def _question(site: SiteSummary) -> object:
    record = site.record
    return record.model, [name.casefold() for name in record.classes], (record.positive_class or "").casefold()


def _metrics(sites: dict[str, SiteSummary]) -> Iterator[MetricRow]:
    """Combine the sites' metrics, each of a model trained and tested there."""
    scored = {name: site for name, site in sites.items() if site.metrics and site.record.verdict != "invalid"}
    if scored and all(_question(site) == _question(next(iter(scored.values()))) for site in scored.values()):
        rows = [row for site in scored.values() for row in site.metrics if row.value is not None]
        yield replace(rows[0], metric="n_people", value=sum(row.value or 0 for row in rows if row.metric == "n_people"))
        for metric in dict.fromkeys(row.metric for row in rows if row.ci_low is not None):
            found = [
                (row, site)
                for site in scored.values()
                for row in site.metrics
                if row.metric == metric and row.ci_low is not None
            ]
            by_site = [Metric(metric, row.value, row.ci_low, row.ci_high) for row, _ in found]
            sizes = [next(row.value or 1 for row in site.metrics if row.metric == "n_people") for _, site in found]
            for item in filter(None, [combined_metric(by_site, sizes), new_site_metric(by_site)]):
                yield MetricRow(rows[0].model, item.scope, metric, item.value, item.low, item.high)
    for name, site in sites.items():
        yield from (replace(row, scope=f"site:{name}") for row in site.metrics)


def _notes(listed: dict[str, SiteSummary]) -> Iterator[str]:
    sites = {name: site for name, site in listed.items() if not site.record.controls_only}
    classes = {name for site in sites.values() for name in site.record.classes}
    yield from notes_on_conditions({name: site.record.conditions for name, site in sites.items()}, classes)
    if controls := [name for name in listed if name not in sites]:
        yield f"There are only controls at {listing(controls)}. They are listed, and are in no effect or metric."
    first = next(iter(sites.values()))
    questions = [_question(site) for site in sites.values() if site.metrics]
    if any(question != questions[0] for question in questions):
        yield "The sites differ in their classes or their model, so their metrics are not combined."
    uses = Counter(contrast for site in sites.values() for contrast in site.record.contrasts)
    if lone := [contrast for contrast, n in uses.items() if n == 1 < len(sites)]:
        yield (
            f"Only one site has {listing(lone)}. If the sites name one class in two ways, one of them can export again "
            f"with --label-map OLD=NEW."
        )
    if twice := [name for name, n in Counter(site.record.name for site in sites.values()).items() if n > 1]:
        yield (
            f"Several summaries are named {listing(twice)}. If they share participants, "
            "those count twice: give only one."
        )
    if any(site.record.positions.keys() != first.record.positions.keys() for site in sites.values()):
        yield (
            "The sites have different channels, so their markers are not quite alike. Give every site the same "
            "--channels."
        )
    if len({adjusted for site in sites.values() for adjusted in site.record.contrasts.values()}) > 1:
        yield "The sites' effects are adjusted for different covariates."
    primary = [{row.marker for row in site.effects if row.family == PRIMARY} for site in sites.values()]
    if len({frozenset(markers) for markers in primary if markers}) > 1:
        yield "The sites have different primary markers. Only those that all of them share are primary here."
    if any(row.marker.startswith("coverage_") for site in sites.values() for row in site.effects):
        yield "Each site fitted its own microstates, and one letter need not be the same map at every site."
    if empty := [name for name, site in sites.items() if not site.effects]:
        yield f"No effects came from {listing(empty)}."
