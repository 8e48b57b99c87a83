"""The report of `--meta`."""

from collections.abc import Mapping, Sequence
from operator import itemgetter

from bids_psyclass.derivatives.summary import SiteSummary
from bids_psyclass.derivatives.tables import EffectRow, MetricRow
from bids_psyclass.report.effects import contrast_views
from bids_psyclass.report.html import render
from bids_psyclass.report.images import montage_of
from bids_psyclass.report.saliency import grouped


def meta_report(
    sites: Mapping[str, SiteSummary], effects: Sequence[EffectRow], metrics: Sequence[MetricRow], notes: Sequence[str]
) -> str:
    records = [own.record for own in sites.values()]
    montage = montage_of({name: place for own in records for name, place in own.positions.items()})
    adjusted = grouped((item for own in records for item in own.contrasts.items()), lambda item: item[0])
    shared = {
        name: [word for word in own[0][1] if all(word in words for _, words in own)] for name, own in adjusted.items()
    }
    classes = [name for record in records for name in record.classes]
    return render(
        "meta.html",
        title=" + ".join(sites),
        simulated=any(own.simulated for own in records),
        sites=sites,
        notes=notes,
        doubted=[f"{name} ({own.record.verdict})" for name, own in sites.items() if own.record.verdict != "supported"],
        caveats=grouped(
            ((caveat, name) for name, own in sites.items() for caveat in own.record.caveats), itemgetter(0)
        ),
        applied=[name for name, own in sites.items() if own.record.applied],
        effects=contrast_views(effects, shared, classes, montage),
        metrics={
            scope: {row.metric: row for row in own} for scope, own in grouped(metrics, lambda row: row.scope).items()
        },
        shown=("r2", "r") if records[0].target else ("balanced_accuracy", "auc"),
    )
