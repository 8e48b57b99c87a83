"""Who was analysed: the flow of people, and the cohort by class."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from bids_psyclass.cohort.covariates import Covariate, demographics
from bids_psyclass.cohort.entries import TOO_SHORT, Entry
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
        for person in dataset.labels.diagnosis.keys() | dataset.labels.unlabelled.keys():
            if (dataset.name, person) not in analysed and (dataset.name, person) not in omitted:
                unchosen = chosen and not dataset.pooled and person not in chosen
                flow["not chosen" if unchosen else "no recording of the chosen task and sessions"] += 1
    flow.update(_kind(min(entries, key=lambda entry: not entry.quality.used)) for entries in omitted.values())
    flow["a second id of someone who is analysed"] = len(analysed) - len(study.cohort.units)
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
    for name, members in study.target.members().items():
        yield CohortRow(name, "people", None, len(members), None, None)
        for variable in variables:
            values = variable.values[members]
            known = values[np.isfinite(values)]
            for place, level in enumerate(variable.spellings):
                yield CohortRow(name, variable.name, level, int((known == place).sum()), None, None)
            if len(known) and not variable.levels:
                spread = float(known.std(ddof=1)) if len(known) > 1 else None
                yield CohortRow(name, variable.name, None, len(known), float(known.mean()), spread)
            if len(known) < len(values):
                yield CohortRow(name, variable.name, "unknown", len(values) - len(known), None, None)
