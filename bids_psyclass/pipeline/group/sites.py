"""Comparing the pooled sites with this analysis's protocol."""

from collections.abc import Sequence

from bids_psyclass.cohort.conditions import conditions_of
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.derivatives.summary import Conditions
from bids_psyclass.derivatives.tables import SiteRow
from bids_psyclass.pipeline.group.description import quality_rows
from bids_psyclass.pipeline.protocol import local_names, local_settings, protocol_of
from bids_psyclass.pipeline.run import Run
from bids_psyclass.report.sites import notes_on_conditions, notes_on_deviations, site_row


def compare_sites(run: Run, datasets: Sequence[Contribution], cohort: Cohort) -> tuple[list[SiteRow], list[str]]:
    """Give a row for each dataset of a pooled analysis, and the notes on them.

    Only the participant level is each site's own. This run's other settings, such as the criteria, hold for all.
    """
    if not any(dataset.pooled for dataset in datasets):
        return [], []
    protocol, recordings = protocol_of(run.settings, run.code), quality_rows(cohort)
    rows, analysed = [], dict[str, Conditions]()
    compared = [name for name in protocol if name not in run.settings.inclusion.criteria]
    for dataset in datasets:
        own = protocol | local_settings(run) | {"pool": ()}
        if site := dataset.pooled:
            # Release 0.1 had no limit on the length.
            own = {"max_duration": None} | site.output.recorded_settings(site.desc) | {"review": site.output.review()}
        conditions = conditions_of([row for row in recordings if row.dataset == dataset.name], least=1)
        settings = {name: own[name] for name in compared if name in own}
        rows.append(site_row(dataset.name, settings, protocol, local_names(own), conditions))
        analysed |= {dataset.name: conditions} if conditions.tasks else {}
    return rows, [*notes_on_deviations(rows), *notes_on_conditions(analysed, set(cohort.diagnoses))]
