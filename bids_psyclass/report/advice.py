"""What to do next. Each step follows from the analysis's record and tables, and names the flag that takes it."""

from collections import Counter
from collections.abc import Iterator

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import Tables
from bids_psyclass.errors import counted, in_words
from bids_psyclass.grouping import grouped
from bids_psyclass.report.terms import terms_for
from bids_psyclass.statistics.findings import ARTEFACTS, Evidence

_MOST_STEPS, _LEAST_AT_SITE = 3, 5


def next_steps(record: AnalysisRecord, tables: Tables, name: str = "ANALYSIS") -> list[str]:
    """The most pressing first. Text between backticks is what one types."""
    assert record.evidence
    if record.alignment and not record.alignment.n_patients:
        return [
            _to_apply(record, name),
            "Test it on local patients whose diagnosis is known, to learn its sensitivity.",
        ]
    steps = [
        *([_to_apply(record, name)] if record.alignment else ()),
        *_on_verdict(record, record.evidence),
        *_on_lost_recordings(tables),
    ]
    if record.evidence.beats_chance and not record.only_applied:
        steps += _on_artefacts(record, tables)
    if record.verdict in ("unchecked", "supported") and not record.evidence.may_repeat_diagnosis:
        steps += _on_going_further(record, tables)
    return steps[:_MOST_STEPS]


def _to_apply(record: AnalysisRecord, name: str) -> str:
    folder = f"OUTPUT_DIR/models/{name}/{record.models[0].name}"
    return (
        "Any participant who is not one of the controls has been scored, on their own page. "
        f"Score a new recording of this clinic at the participant level, with `--apply-model {folder}`."
    )


def _on_verdict(record: AnalysisRecord, evidence: Evidence) -> Iterator[str]:
    pool = "`sites`" if record.from_python else "`--pool`"
    adds = "EEG adds" if record.n_features is None else "features add"
    if not record.valid:
        yield "Validate the model on participants that it was not trained on."
    elif evidence.verdict == "invalid":
        yield terms_for(record.target).add_others
    elif evidence.verdict == "too_few":
        yield f"Add participants{' of other clusters' if evidence.n_clusters else ''}, or other sites with {pool}."
    elif evidence.verdict == "chance":
        yield "Report it as it is. Trying other settings until one works would overstate the one that does."
    elif evidence.verdict == "confounded" and (
        drugs := [item.wording for item in evidence.among_patients if item.explains]
    ):
        yield f"Add patients who have no {in_words(drugs, 'or')}."
    elif evidence.verdict == "confounded" and (
        causes := evidence.artefacts or evidence.explaining or evidence.differing
    ):
        yield f"Compare recordings that are alike in {in_words(causes)}, in this cohort or a new one."
    elif evidence.verdict == "confounded":
        yield f"Add participants, or other sites with {pool}, to learn whether the {adds} to the covariates."
    if evidence.may_repeat_diagnosis and evidence.beats_chance:
        yield "Run it within one diagnosis, which also frees the markers of it: `--classes NAME --analysis within`."
    if record.shifted and record.valid:
        yield "Check that these recordings were made like the model's. If they cannot be, train on this site too."
    if evidence.verdict in ("confounded", "unchecked") and (
        lacking := [name for name in evidence.unknown if name != ARTEFACTS]
    ):
        yield f"Supply {in_words(lacking)} for everyone, and run it again."
    if evidence.verdict in ("confounded", "unchecked") and ARTEFACTS in evidence.unknown:
        yield "Have every site run its participant level with this release, which measures artefacts."
    if evidence.order and evidence.beats_chance and not record.target:
        yield "Record some participants' states in the other order."


def _on_lost_recordings(tables: Tables) -> Iterator[str]:
    if n := sum(row.usable_s is None for row in tables.quality):
        yield f"See under Data quality why {counted(n, 'recording')} could not be cleaned."


def _on_artefacts(record: AnalysisRecord, tables: Tables) -> Iterator[str]:
    """The audit has these checks for each model, and the first model's come first."""
    first = {check: rows[0].status for check, rows in grouped(tables.audit, lambda row: row.check).items()}
    if "warn" in (first.get("reliance:muscle"), first.get("reliance:eyes")) and not record.settings.get("band"):
        how = 'band="4-20"' if record.from_python else "--band 4-20 --analysis narrow"
        yield f"See what is left with less muscle and eye activity: `{how}`."


def _on_going_further(record: AnalysisRecord, tables: Tables) -> Iterator[str]:
    if not (record.evaluation.covariates or record.evaluation.confounds):
        how = (
            'covariates=table[["age", "sex", "medication"]]'
            if record.from_python
            else "--covariates medication --analysis adjusted"
        )
        yield f"Name anything else that may explain it, as in `{how}`."
    if not record.models:
        how = "" if record.evaluation.primary else ", naming its markers in advance with `--primary`"
        yield f"Replicate it in another cohort{how}."
    elif record.only_applied or record.evaluation.cv == "site":
        quoted = "the held-out group's result" if record.held_out and not record.reuses_test_group else "the headline"
        yield f"Quote {quoted} with its confidence interval. Methods has a paragraph for a paper."
    elif _can_leave_out_sites(record, tables):
        how = 'cv="site"' if record.from_python else "--cv site --analysis sites"
        yield f"Test it at sites that it has not seen: `{how}`."
    elif record.from_python:
        yield "Test it on another cohort."
    else:
        advice = "Test the saved model on another cohort, with `--apply-model`."
        yield advice if record.simulated else f"{advice} It is personal data, so read its card before you send it."


def _can_leave_out_sites(record: AnalysisRecord, tables: Tables) -> bool:
    by_class = grouped(tables.predictions, lambda row: record.target or row.diagnosis).values()
    by_person = grouped(tables.predictions, lambda row: row.person).values()
    sizes = [Counter(site for site, _ in {(row.site, row.person) for row in rows}) for rows in by_class]
    n_sites = [sum(n >= _LEAST_AT_SITE for n in by_site.values()) for by_site in sizes]
    return min(n_sites) > 1 and all(len({row.site for row in rows}) == 1 for rows in by_person)
