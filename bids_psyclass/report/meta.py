"""The report of `--meta`."""

from collections.abc import Mapping, Sequence
from operator import itemgetter

from bids_psyclass.derivatives.summary import SiteSummary
from bids_psyclass.derivatives.tables import EffectRow, MetricRow
from bids_psyclass.grouping import grouped
from bids_psyclass.report.effects import contrast_views
from bids_psyclass.report.html import render
from bids_psyclass.report.images import montage_of
from bids_psyclass.signal.cleaning.indices import INDEX_WORDS


def meta_report(
    sites: Mapping[str, SiteSummary], effects: Sequence[EffectRow], metrics: Sequence[MetricRow], notes: Sequence[str]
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
        title=" + ".join(sites),
        simulated=any(record.simulated for record in records),
        sites=sites,
        notes=notes,
        doubted=[
            f"{name} ({site.record.verdict})" for name, site in sites.items() if site.record.verdict != "supported"
        ],
        caveats=grouped(
            ((caveat, name) for name, site in sites.items() for caveat in site.record.caveats), itemgetter(0)
        ),
        applied=[name for name, site in sites.items() if site.record.applied],
        effects=contrast_views(effects, shared, classes, montage, INDEX_WORDS),
        metrics={
            scope: {row.metric: row for row in rows} for scope, rows in grouped(metrics, lambda row: row.scope).items()
        },
        shown=("r2", "r") if records[0].target else ("balanced_accuracy", "auc"),
    )
