"""The section on effects: the largest in words, forest plots, and scalp maps. Also a participant's deviations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import NAMED_BANDS
from bids_psyclass.derivatives.markers import marker_in_words, measure_label
from bids_psyclass.derivatives.tables import ALL_SITES, PRIMARY, SMALL_SITES, Contrast, EffectRow
from bids_psyclass.errors import capitalised, counted, in_words
from bids_psyclass.grouping import grouped
from bids_psyclass.report.charts import DARK_GREY, Axis, Chart, Estimate, colour, estimates
from bids_psyclass.report.findings import by_question, causes, effect_in_words, findings, is_correlation, is_significant
from bids_psyclass.report.html import figure
from bids_psyclass.report.images import Cell, Grid, Scale, scalp_map
from bids_psyclass.signal.markers.places import WHOLE_HEAD, measure_and_place, places_of
from bids_psyclass.signal.montage import Montage
from bids_psyclass.statistics.findings import ALPHA
from bids_psyclass.statistics.intervals import Z

_MOST_DESCRIBED, _MOST_IN_FOREST, _MOST_PRIMARY, _MAPS_A_ROW = 4, 12, 20, 5
_UNLIKE = 0.5
#: The sites' own rows, by contrast and marker.
_BySite = Mapping[tuple[str, str], Sequence[EffectRow]]


@dataclass(frozen=True)
class ContrastView:
    name: str
    findings: list[str]  #: for the first screen
    table: list[tuple[str, list[EffectRow | None]]]  #: each primary marker in words, with its row of each contrast
    opening: str
    sentences: list[str]
    forests: dict[str, Chart] = field(default_factory=dict)  #: by caption
    maps: list[Grid] = field(default_factory=list)
    is_main: bool = False  #: whether it is a contrast of the label itself
    primary: Chart | None = None  #: the forest plot of the primary markers
    scores: list[str] = field(default_factory=list)  #: the table's columns, if it is of clinical scores


def contrast_views(
    rows: Sequence[EffectRow],
    adjusted: Mapping[str, Sequence[str]],
    classes: Sequence[str],
    montage: Montage,
    confounds: Mapping[str, str],
) -> list[ContrastView]:
    """Describe each question. `confounds` gives the words for the audited names."""
    # Release 0.2 did not write a contrast's parts.
    rows = [row if row.cases else row.comparing(Contrast.labelled(row.contrast, classes)) for row in rows]
    return [
        _view(name, members, adjusted.get(members[0].contrast, ()), montage, confounds)
        for name, members in by_question(rows).items()
    ]


def _view(
    name: str, rows: Sequence[EffectRow], adjusted: Sequence[str], montage: Montage, confounds: Mapping[str, str]
) -> ContrastView:
    summed = [row for row in rows if row.site == ALL_SITES]
    by_site = grouped((row for row in rows if row.site != ALL_SITES), lambda row: (row.contrast, row.marker))
    contrasts = grouped(summed, lambda row: row.contrast)
    primary = grouped((row for row in summed if row.family == PRIMARY), lambda row: row.marker)
    table = [
        (capitalised(marker_in_words(marker)), [{row.contrast: row for row in own}.get(label) for label in contrasts])
        for marker, own in primary.items()
    ]
    summed.sort(key=lambda row: -abs(row.effect))
    significant = list(filter(is_significant, summed))
    # One marker of each measure, since its places and its graph measures say much the same.
    kinds = grouped(
        significant, lambda row: measure_and_place(row.marker)[0].replace("clustering", "").replace("efficiency", "")
    )
    described = [members[0] for members in kinds.values()][:_MOST_DESCRIBED]
    sentences = [_sentence(row, by_site.get((row.contrast, row.marker), []), confounds) for row in described]
    view, basis = (
        ContrastView(name, findings(summed, confounds), table, "", sentences),
        _basis(summed, by_site, adjusted),
    )
    if is_correlation(rows[0]):
        opening = (
            f"These are partial correlations {basis}. Small figures are p-values, corrected over all the primary "
            f"correlations."
        )
        return replace(view, opening=opening, scores=[str(own[0].cases) for own in contrasts.values()])
    n = sum((row.p_corrected or 1) < ALPHA for row in summed)
    count = (
        f"{n or 'None'} of {counted(len(summed), 'marker')} {'is' if n < 2 else 'are'} significant after family-wise "
        "error correction"
    )
    caution = f"The largest were selected from {len(summed):,}, so their sizes are overestimates." * bool(n) or (
        "" if significant else "That does not show that there is no effect."
    )
    return replace(
        view,
        opening=f"The effects are estimated {basis}. {count} over all markers. {caution}",
        forests=_forests(summed, described, by_site),
        primary=_primary_forest([own[0] for own in primary.values()]) if primary else None,
        is_main=not (rows[0].within or rows[0].change),
        maps=[] if rows[0].within else _maps(summed, montage),
    )


def _basis(summed: Sequence[EffectRow], by_site: _BySite, adjusted: Sequence[str]) -> str:
    sample = counted(max(row.n for row in summed), "participant")
    if len({len(rows) for rows in by_site.values()}) > 1:
        sample = f"up to {sample}"
    places = {row.site for rows in by_site.values() for row in rows}
    where = f" at {len(places)} sites{_on_small(places)}" if len(places) > 1 else ""
    adjustment = f"adjusted for {in_words(adjusted)}" if adjusted else "with no adjustment for covariates"
    return f"in {sample}{where}, {adjustment}"


def _forests(summed: Sequence[EffectRow], described: Sequence[EffectRow], by_site: _BySite) -> dict[str, Chart]:
    whole, forests = [row for row in summed if measure_and_place(row.marker)[1] == WHOLE_HEAD][:_MOST_IN_FOREST], {}
    if whole:
        caption = (
            "The largest effects over the whole head. Orange ones are significant after family-wise error correction."
        )
        forests[caption] = _forest({_label(row.marker): row for row in whole})
    for row in described or whole[:2]:
        if len(sites := by_site.get((row.contrast, row.marker), [])) > 1:
            unlike = figure(row.heterogeneity, ".0%")
            caption = f"{capitalised(marker_in_words(row.marker))}, site by site; I² is {unlike}."
            forests[caption] = _forest({site.site: site for site in (*sites, row)})
    return forests


def _sentence(row: EffectRow, sites: Sequence[EffectRow], confounds: Mapping[str, str]) -> str:
    text = effect_in_words(row)
    if row.explained_by:
        text += f" It could come from {causes([row], confounds)}, in which the groups also differ."
    if len(sites) < 2:
        return text
    agreeing = sum(site.effect * row.effect > 0 for site in sites)
    unlike = ", though its size differs between them" if (row.heterogeneity or 0) > _UNLIKE else ""
    small = _on_small(site.site for site in sites)
    text += f" It has that sign at {agreeing} of {len(sites)} sites{small}{unlike}."
    if row.new_site_low is None:
        return text
    return f"{text} A new site can expect {figure(row.new_site_low)} to {figure(row.new_site_high)}."


def _on_small(sites: Iterable[str]) -> str:
    return " (the small ones count as one)" if any(site.endswith(SMALL_SITES) for site in sites) else ""


def _label(marker: str) -> str:
    measure, place = measure_and_place(marker)
    return measure_label(measure) if place == WHOLE_HEAD else f"{measure_label(measure)}, {place}"


def _primary_forest(rows: Sequence[EffectRow]) -> Chart:
    clearest = {row.marker for row in sorted(rows, key=lambda row: row.p)[:_MOST_PRIMARY]}
    which = f"; the clearest {_MOST_PRIMARY} of {len(rows)}" if len(rows) > _MOST_PRIMARY else ""
    return _forest({_label(row.marker): row for row in rows if row.marker in clearest}, which)


def _forest(rows: Mapping[str, EffectRow], which: str = "") -> Chart:
    marks = [
        Estimate(name, row.effect, row.ci_low, row.ci_high, colour(1) if is_significant(row) else DARK_GREY)
        for name, row in rows.items()
    ]
    ends = [0, *(end for mark in marks for end in (mark.low, mark.high))]
    return estimates(marks, Axis.around(f"Hedges' g (95% CI){which}", ends), 0, "Effects")


def _maps(rows: Sequence[EffectRow], montage: Montage) -> list[Grid]:
    by_name, channels = {row.marker: row for row in rows}, places_of(montage).names[-len(montage) :]
    measures = [
        name
        for name in {measure_and_place(marker)[0] for marker in by_name}
        if "clustering" not in name and "efficiency" not in name
    ]
    found = {measure: [by_name.get(f"{measure}_{channel}") for channel in channels] for measure in measures}
    found = {name: cells for name, cells in found.items() if any(cells)}
    values = {name: np.array([row.effect if row else np.nan for row in cells]) for name, cells in found.items()}
    marked = {name: np.array([bool(row and is_significant(row)) for row in found[name]], float) for name in values}
    return _grids(values, marked, montage, Scale.signed(np.array(list(values.values()))), "Hedges' g") if values else []


def deviation_grids(maps: Mapping[str, Sequence[float | None]], montage: Montage) -> list[Grid]:
    values = {name: np.array(z, float) for name, z in maps.items()}
    marked = {name: (np.abs(z) > Z).astype(float) for name, z in values.items()}
    return _grids(values, marked, montage, Scale.signed(np.array([4.0])), "z")


def _grids(
    values: Mapping[str, FloatArray], marked: Mapping[str, FloatArray], montage: Montage, scale: Scale, unit: str
) -> list[Grid]:
    """Lay out the maps. Measures with the same bands share a grid, and those with none fill further rows."""
    bands = {
        kind: sorted((name.partition("_")[2] for name in names), key=_band_order)
        for kind, names in grouped(sorted(values), lambda name: name.partition("_")[0]).items()
    }

    def drawn(name: str) -> Cell:
        return scalp_map(values[name], montage, scale, measure_label(name), marked[name])

    banded = grouped((kind for kind, names in bands.items() if len(names) > 1), lambda kind: tuple(bands[kind]))
    grids = [
        Grid(
            columns,
            {measure_label(kind): [drawn(f"{kind}_{band}") for band in columns] for kind in kinds},
            [scale],
            unit,
        )
        for columns, kinds in banded.items()
    ]
    alone = [name for name in sorted(values) if len(bands[name.partition("_")[0]]) < 2]
    rows = (alone[start : start + _MAPS_A_ROW] for start in range(0, len(alone), _MAPS_A_ROW))
    return grids + [
        Grid(list(map(measure_label, names)), {"": list(map(drawn, names))}, [scale], unit) for names in rows
    ]


def _band_order(name: str) -> int:
    return list(NAMED_BANDS).index(name) if name in NAMED_BANDS else len(NAMED_BANDS)
