"""Everyone's markers, and the files that follow from them: effects, and deviations from the controls' norm."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bids_psyclass.analysis.contrasts import contrasts
from bids_psyclass.analysis.effects import effect_rows
from bids_psyclass.analysis.norms import NormRecord, SavedNorm, shown_deviations, traits_of
from bids_psyclass.analysis.splits import HOLDOUT
from bids_psyclass.arrays import FloatArray
from bids_psyclass.bands import Band
from bids_psyclass.cohort.covariates import audited_name, demographics
from bids_psyclass.cohort.labels import CONTROL
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import NormFacts
from bids_psyclass.derivatives.markers import UNIT_COLUMNS, marker_descriptions, wide_bytes
from bids_psyclass.derivatives.rows import sidecar
from bids_psyclass.derivatives.storage import json_bytes, record_bytes
from bids_psyclass.derivatives.tables import EffectRow, MicrostateRow
from bids_psyclass.errors import counted, listing
from bids_psyclass.execution.workers import on_one_thread
from bids_psyclass.features.markers import MarkerPlan
from bids_psyclass.pipeline.group.inputs import for_each_unit
from bids_psyclass.pipeline.group.study import Study
from bids_psyclass.signal.markers.microstates import CLASSES, LEAST_CHANNELS, fit_templates
from bids_psyclass.signal.recording import spread
from bids_psyclass.statistics.intervals import Z
from bids_psyclass.statistics.norms import deviations_out_of_fold

_MOST_IN_TEMPLATES = 200


@dataclass(frozen=True, eq=False)
class Measured:
    plan: MarkerPlan
    names: tuple[str, ...]
    values: FloatArray  #: shape (n_units, n_markers), NaN where one is missing


@dataclass(frozen=True)
class Findings:
    files: dict[str, bytes] = field(default_factory=dict)
    effects: list[EffectRow] = field(default_factory=list)
    microstates: list[MicrostateRow] = field(default_factory=list)
    contrasts: dict[str, tuple[str, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    norm: SavedNorm | None = None
    norm_facts: NormFacts | None = None


def find_in_markers(study: Study, analysis: AnalysisFiles) -> Findings:
    if "none" in study.evaluation.markers:
        return Findings()
    plan, notes = _plan(study)
    measured = _measure(study, plan)
    if not measured.names:
        return Findings(notes=(*notes, "No marker could be measured."))
    found = on_one_thread(partial(_effects, study), measured)
    templates = [] if plan.templates is None else list(np.ndenumerate(plan.templates))
    found = replace(
        found,
        files=_wide_table(study, analysis, "markers", measured.names, measured.values),
        microstates=[
            MicrostateRow(CLASSES[k], plan.channels.montage.names[c], float(value)) for (k, c), value in templates
        ],
        notes=(*notes, *_on_missing(study, measured), *found.notes),
    )
    return on_one_thread(partial(_with_norm, study, analysis, measured), found) if study.evaluation.normative else found


def _plan(study: Study) -> tuple[MarkerPlan, list[str]]:
    settings, groups, notes = study.run.settings, study.evaluation.markers, []
    measures = study.measures
    if measures != settings.measures.connectivity:
        notes.append("A pooled site has other named bands, so only coherence gives markers of connectivity.")
    plan = MarkerPlan(
        groups, study.channels, settings.bands, Band("", settings.cleaning.l_freq, settings.cleaning.h_freq), measures
    )
    if "microstates" not in groups:
        return plan, notes
    if len(study.channels.montage) < LEAST_CHANNELS:
        return plan, [*notes, f"Microstates need {LEAST_CHANNELS} channels, and are left out."]
    some = spread(np.arange(len(study.cohort.units)), _MOST_IN_TEMPLATES).tolist()
    sample = replace(study.cohort, units=tuple(study.cohort.units[place] for place in some))
    maps = np.concatenate(list(for_each_unit(study.cache.workers, sample, plan.maps, "Microstate maps")))
    fit = partial(fit_templates, montage=study.channels.montage, seed=study.evaluation.random_seed)
    return replace(plan, templates=on_one_thread(fit, maps) if len(maps) > len(CLASSES) else None), notes


def _measure(study: Study, plan: MarkerPlan) -> Measured:
    columns: dict[str, FloatArray] = defaultdict(lambda: np.full(len(study.cohort.units), np.nan))
    for place, markers in enumerate(for_each_unit(study.cache.workers, study.cohort, plan.markers, "Markers")):
        for name, value in markers.items():
            columns[name][place] = value
    return Measured(plan, tuple(columns), np.transpose(list(columns.values())))


def _on_missing(study: Study, measured: Measured) -> Iterator[str]:
    """An alpha peak may be absent by nature, and any other marker for want of a file or of signal."""
    whole = [place for place, name in enumerate(measured.names) if name.endswith("_all") and name != "alphapeak_all"]
    missing = np.isnan(measured.values[:, whole])
    if missing.any():
        kinds = dict.fromkeys(measured.names[whole[i]].split("_")[0] for i in np.flatnonzero(missing.any(axis=0)))
        people = counted(len(set(study.target.persons[missing.any(axis=1)])), "person", "people")
        yield (
            f"The markers {listing(kinds)} are missing for {people}, whose signal is short or whose site sent no such "
            f"files."
        )


def _effects(study: Study, measured: Measured) -> Findings:
    """The held-out group stays unseen here too."""
    used = np.ones(len(measured.values), bool)
    for fold in study.folds:
        used[fold.test] &= fold.name != HOLDOUT
    covariates = {item.name: item for item in demographics(study.columns, study.defining)}
    covariates |= {audited_name(item): item for item in study.named if audited_name(item) not in (*covariates, "site")}
    every = list(contrasts(measured.values, study.target, study.cohort.sites, list(covariates.values()), used))
    found = [own for own in every if any(np.isfinite(site.effect).any() for site in own.sites.values())]
    notes = tuple(
        f"There are no effects for {own.name}: no site has enough of both, beyond what the covariates tell."
        for own in every
        if own.name not in {other.name for other in found}
    )
    several = len(set(study.cohort.sites)) > 1
    notes += tuple(
        f"The effects{f' at {listing(sites)}' if several else ''} are not adjusted for {name}, which too many people "
        f"lack, and may come from it."
        for name, sites in {name: sites for own in found for name, sites in own.unadjusted.items()}.items()
    )
    rows = effect_rows(found, measured.names, study.evaluation.random_seed, several)
    return Findings(effects=rows, contrasts={own.name: own.adjusted_for for own in found}, notes=notes)


def _wide_table(
    study: Study, analysis: AnalysisFiles, name: str, markers: Sequence[str], values: FloatArray
) -> dict[str, bytes]:
    who = [
        (
            unit.participant_id,
            unit.dataset,
            unit.site,
            unit.entries[0].diagnosis,
            unit.entity("session"),
            unit.entity("task"),
        )
        for unit in study.cohort.units
    ]
    described = UNIT_COLUMNS | marker_descriptions(markers, deviations=name == "deviations")
    return {
        analysis.relative(f"{name}.tsv"): wide_bytes(list(UNIT_COLUMNS), who, markers, values),
        analysis.relative(f"{name}.json"): json_bytes(
            sidecar(described, Sources=[f"bids::{analysis.relative('quality.tsv')}"])
        ),
    }


def _with_norm(study: Study, analysis: AnalysisFiles, measured: Measured, found: Findings) -> Findings:
    units, sites, plan = study.cohort.units, sorted(set(study.cohort.sites.tolist())), measured.plan
    traits, controls = traits_of(study.columns, study.cohort.sites.tolist(), sites), study.cohort.controls
    norm, deviations = deviations_out_of_fold(measured.values, traits, controls, study.target.persons)
    saved = SavedNorm(
        NormRecord(measured.names, plan.groups, plan.bands, plan.measures, tuple(sites)), norm, plan.templates
    )
    limits = [list(saved.limits(traits.among(np.array([place])))) for place in range(len(units))]
    files, by_person = _wide_table(study, analysis, "deviations", measured.names, deviations), defaultdict(list)
    for unit, own, warnings in zip(units, deviations, limits, strict=True):
        if unit.dataset == study.own_dataset:
            label = " ".join(filter(None, (unit.entity("session"), unit.entity("task"))))
            by_person[unit.participant_id].append(
                shown_deviations(measured.names, own, study.channels.montage, warnings) | {"Label": label}
            )
    files |= {
        analysis.deviations(person): record_bytes({"Analysis": analysis.name, "Units": own})
        for person, own in by_person.items()
    }
    diagnoses = np.array([unit.entries[0].diagnosis or "n/a" for unit in units])
    beyond = {
        name: round(float((np.abs(own) > Z).sum() / max(np.isfinite(own).sum(), 1)), 4)
        for name in sorted(set(diagnoses.tolist()), key=lambda name: (name != CONTROL, name))
        if (own := deviations[diagnoses == name]).size
    }
    spans = {
        "age": np.ptp(norm.terms.ages) > 0,
        "sex": 0 < norm.terms.male_share[0] < 1,
        "site": len(norm.terms.sites) > 1,
    }
    facts = NormFacts(
        len(set(study.target.persons[controls])), tuple(name for name, used in spans.items() if used), beyond
    )
    outside = {unit.person for unit, own in zip(units, limits, strict=True) if own}
    note = (
        f"The norm does not cover the age or site of {counted(len(outside), 'person', 'people')}: "
        f"{listing(sorted(outside), 4)}."
    )
    return replace(
        found, files=found.files | files, norm=saved, norm_facts=facts, notes=(*found.notes, note if outside else "")
    )
