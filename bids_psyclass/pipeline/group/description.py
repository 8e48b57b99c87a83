"""Who was analysed: the flow of people, and the cohort by class."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from bids_psyclass.analysis.target import ScoreTarget
from bids_psyclass.arrays import FloatArray, IntArray
from bids_psyclass.cohort.covariates import Covariate, demographics
from bids_psyclass.cohort.entries import TOO_SHORT, UNCHOSEN, Entry
from bids_psyclass.cohort.exclusions import EXCLUSIONS
from bids_psyclass.dataset.sessions import person_of
from bids_psyclass.derivatives.tables import CohortRow
from bids_psyclass.pipeline.group.study import Study

#: Reasons that hold a name or a number, by how they start.
_KINDS = {
    "a copy of": "a copy of another's recording",
    "one person with conflicting": "one person with conflicting diagnoses",
    "it has only": "too few of the channels",
    "it lacks": "too few of the channels",
    "its eyes are open": "open eyes only",
    TOO_SHORT: "too short for a model",
    **{start: start for start in EXCLUSIONS},
}


def flow_of_people(study: Study) -> dict[str, int]:
    """Why ids are not analysed, with how many. These and the analysed people add up to all that are listed."""
    analysed = {(entry.dataset, entry.participant_id) for entry in study.cohort.entries}
    omitted = defaultdict(list)
    for entry in study.cohort.omitted:
        if (entry.dataset, entry.participant_id) not in analysed:
            omitted[entry.dataset, entry.participant_id].append(entry)
    chosen = {f"sub-{label}" for label in study.run.settings.selection.participant_label}
    flow = Counter[str]()
    for dataset in study.datasets:
        ruled_out = {person_of(key) for key, reason in dataset.labels.unlabelled.items() if reason == UNCHOSEN}
        for person in dataset.labels.people:
            if (dataset.name, person) in analysed or (dataset.name, person) in omitted:
                continue
            if chosen and not dataset.pooled and person not in chosen:
                flow["not chosen"] += 1
            else:
                flow[UNCHOSEN if person in ruled_out else "no recording of the chosen task and sessions"] += 1
    flow.update(_kind(min(entries, key=lambda entry: not entry.quality.used)) for entries in omitted.values())
    flow["set aside to align their site"] = len(set(study.target.persons[study.candidates[0].aside]))
    flow["a second id of someone who is analysed"] = len(analysed) - study.cohort.n_people
    return {reason: n for reason, n in sorted(flow.items(), key=lambda item: (-item[1], item[0])) if n}


def _kind(entry: Entry) -> str:
    if not entry.quality.used:
        return "no usable recording"
    return next((kind for start, kind in _KINDS.items() if str(entry.omitted).startswith(start)), str(entry.omitted))


def cohort_rows(study: Study) -> Iterator[CohortRow]:
    named = dict.fromkeys([*study.evaluation.covariates, *study.evaluation.confounds, *study.evaluation.correlate])
    variables = [*demographics(study.columns), Covariate.of_categories("site", "the site", study.cohort.sites.tolist())]
    variables += [
        Covariate.of_cells(name, study.columns.cells(name))
        for name in named
        if name.lower() not in ("age", "sex", "site")
    ]
    if isinstance(study.target, ScoreTarget):
        variables.insert(0, Covariate(study.target.column, study.target.column, study.target.labels))
        if any(study.target.diagnoses):
            variables.append(Covariate.of_categories("diagnosis", "", study.target.diagnoses))
        variables = list({item.name.lower(): item for item in variables}.values())
    for name, everyone in study.target.members().items():
        members = np.setdiff1d(everyone, study.candidates[0].aside)
        participants = study.target.persons[members]
        yield CohortRow(name, "people", None, len(set(participants)), None, None)
        for variable in variables:
            yield from _variable_rows(name, variable, variable.values[members], participants)


