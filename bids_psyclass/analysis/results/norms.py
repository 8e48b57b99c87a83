"""Normative modelling: each marker's norm on the controls, and everyone's deviations from it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.results.marker_table import MarkerTable
from bids_psyclass.analysis.saved_norm import NormLimit, NormRecord, SavedNorm, traits_of
from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.analysis_record import NormFacts
from bids_psyclass.execution.workers import on_one_thread
from bids_psyclass.statistics.findings import CONTROL
from bids_psyclass.statistics.norms import deviations_out_of_fold, share_beyond

TABLES: dict[str, type] = {}


@dataclass(frozen=True, eq=False)
class Deviations:
    norm: SavedNorm
    values: FloatArray  #: z-scores, shape (n_rows, n_markers); a control's come from a norm made without them
    limits: list[list[NormLimit]]  #: for each row
    facts: NormFacts


def compute(data: Data, marker_table: MarkerTable, normative: bool) -> Deviations | None:
    return on_one_thread(partial(_deviations, data), marker_table) if normative and marker_table.names else None


def _deviations(data: Data, markers: MarkerTable) -> Deviations:
    sites, plan, participants = sorted(set(data.sites.tolist())), markers.plan, data.target.participants
    traits = traits_of(data.covariates.age, data.covariates.sex, data.sites.tolist(), sites)
    norm, values = deviations_out_of_fold(markers.values, traits, data.controls, participants)
    record = NormRecord(
        markers.names, plan.groups, plan.bands, plan.measures, tuple(sites), plan.in_blocks, plan.definitions
    )
    saved = SavedNorm(record, norm, plan.templates)
    diagnoses = np.array([observation.diagnosis or "n/a" for observation in data.observations])
    names = sorted(set(diagnoses.tolist()), key=lambda name: (name != CONTROL, name))
    varies = {
        "age": np.ptp(norm.terms.ages) > 0,
        "sex": 0 < norm.terms.male_share[0] < 1,
        "site": len(norm.terms.sites) > 1,
    }
    facts = NormFacts(
        controls=len(set(participants[data.controls])),
        terms=tuple(term for term, used in varies.items() if used),
        beyond={name: share_beyond(values[diagnoses == name]) for name in names},
    )
    return Deviations(saved, values, [list(saved.limits(traits, row)) for row in range(len(values))], facts)
