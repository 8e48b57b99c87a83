"""The Methods of a meta-analysis, from the sites' summaries."""

from collections.abc import Iterator, Mapping, Sequence

from bids_psyclass.derivatives.output import SOFTWARE
from bids_psyclass.derivatives.summary import SiteSummary, SummaryRecord
from bids_psyclass.derivatives.tables import ALL_SITES, PRIMARY, EffectRow, MetricRow
from bids_psyclass.errors import counted, in_words
from bids_psyclass.grouping import grouped
from bids_psyclass.report.methods import markers, paragraphs, recordings, statistics
from bids_psyclass.report.methods.software import libraries_in_words, library_versions, settings_in_words
from bids_psyclass.report.references import cite


def meta_methods(
    sites: Mapping[str, SiteSummary], effects: Sequence[EffectRow], metrics: Sequence[MetricRow], reference: str
) -> dict[str, str]:
    first, *others = (site.record.preprocessing for site in sites.values())
    # What only some sites did, such as limiting the length, is among those sites' settings.
    preprocessing = {name: value for name, value in first.items() if all(other.get(name) == value for other in others)}
    return paragraphs(
        {
            "Data": [
                f"We combined the summaries of {counted(len(sites), 'site')} ({', '.join(sites)}). These held figures "
                "about groups of five or more participants, and no individual's data.",
                "The data are simulated, in whole or in part." * any(site.record.simulated for site in sites.values()),
                reference,
            ],
            "Preprocessing": [recordings.EYES[preprocessing["eyes"]], *recordings.cleaning(preprocessing)],
            "Markers": markers.spectra_and_definitions(preprocessing, {row.marker.split("_")[0] for row in effects}),
            "Analysis at each site": _at_sites(sites),
            "Meta-analysis": _combining(effects, metrics),
            "Software": [f"The summaries were combined with {SOFTWARE}{libraries_in_words(library_versions())}."],
        }
    )


def _at_sites(sites: Mapping[str, SiteSummary]) -> Iterator[str]:
    for text, names in grouped(sites, lambda name: " ".join(_at_site(sites[name].record))).items():
        yield f"At {in_words(names)}, {text}"
    yield "Each site's own Methods say how it selected and labelled its participants."


def _at_site(record: SummaryRecord) -> Iterator[str]:
    if record.controls_only:
        yield f"there were only controls, whose recordings were cleaned with {record.software} and not analysed."
        return
    model = f"the {record.model} model was cross-validated"
    model = f"a saved {record.model} model was applied unchanged" if record.applied else model
    model = "no model was fitted" if record.model == "none" else model
    yield f"{record.software} was run on the channels {', '.join(record.positions)}, and {model}."
    yield from statistics.adjustments(record.contrasts)
    if record.settings:
        yield settings_in_words(record.preprocessing | record.settings, "Those of its settings that it shared")
    else:
        yield "Its summary does not hold the settings of its analysis."


def _combining(effects: Sequence[EffectRow], metrics: Sequence[MetricRow]) -> Iterator[str]:
    if effects:
        yield from statistics.estimation(effects)
        yield from statistics.over_sites(effects)
        if primary := list(dict.fromkeys(row.marker for row in effects if row.family == PRIMARY)):
            yield f"The primary family held the markers that no site had as exploratory: {in_words(primary)}."
        yield from statistics.corrections(effects, f"Holm's method {cite('holm')}")
    if any(row.scope == ALL_SITES for row in metrics):
        yield (
            "The models' metrics were averaged with the sites' sample sizes as weights, with confidence intervals by "
            "the method of variance estimates recovery."
        )
