"""A site that runs a consortium's protocol and has only controls. It has no analysis, and so no verdict."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.labels import Labels
from bids_psyclass.dataset.index import RecordingFile
from bids_psyclass.dataset.participants import Participants
from bids_psyclass.dataset.sessions import by_recording, person_of
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.output import dataset_name
from bids_psyclass.errors import PsyclassError, counted, listing
from bids_psyclass.pipeline.group.datasets import labels_of
from bids_psyclass.pipeline.protocol import config_file
from bids_psyclass.pipeline.run import Run
from bids_psyclass.statistics.findings import CONTROL

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ControlSite:
    fitted: Run  #: without the rules and names that fit nobody here
    dataset: Contribution
    warning: str


def control_site(run: Run, files: Sequence[RecordingFile]) -> ControlSite | None:
    """Recognise a site of controls. Any other dataset of one class goes on to be refused as mislabelled.

    A consortium's site has a config file or exports a summary, and has not had an analysis of this name before.
    """
    settings, execution, labelling = run.settings, run.settings.execution, run.settings.labelling
    is_alone = not (settings.sites.pool or run.saved or labelling.target or labelling.label_entity)
    if not (is_alone and (execution.config or execution.export_summary)):
        return None
    table = by_recording(run.participants, (file.stem for file in files))
    rules = tuple(rule for rule in labelling.label_rule if _labels(_with(run, label_rule=(rule,)), table))
    renamed = tuple(item for item in labelling.label_map if _labels(_with(run, (), rules, (item,)), table))
    everyone = _labels(_with(run, (), rules, renamed), table)
    if not everyone or set(everyone.diagnosis.values()) != {CONTROL} or (labelling.label_rule and not rules):
        return None
    where = tuple(rule for rule in settings.selection.where if _labels(_with(run, (rule,), rules, renamed), table))
    if (settings.selection.where and not where) or AnalysisFiles(run.output.root, execution.analysis).record():
        return None
    fitted = _with(run, where, rules, renamed)
    dataset = Contribution(dataset_name(run.dataset.root), table, labels_of(fitted, [table])[0], None, ())
    given = (*settings.selection.where, *labelling.label_rule, *labelling.label_map)
    return ControlSite(
        fitted, dataset, _warning(everyone, [item for item in given if item not in (*where, *rules, *renamed)])
    )


def _with(
    run: Run, where: tuple[str, ...] = (), label_rule: tuple[str, ...] = (), label_map: tuple[str, ...] = ()
) -> Run:
    settings = run.settings
    chosen: dict[str, Any] = {"label_rule": label_rule, "label_map": label_map, "classes": (), "positive_class": None}
    labelling, selection = replace(settings.labelling, **chosen), replace(settings.selection, where=where)
    return replace(run, settings=replace(settings, labelling=labelling, selection=selection))


def _labels(run: Run, table: Participants) -> Labels | None:
    try:
        return labels_of(run, [table])[0]
    except PsyclassError:
        return None


def _warning(labels: Labels, skipped: Sequence[str]) -> str:
    controls = set(map(person_of, labels.labelled))
    others = sorted(labels.people - controls)
    unlabelled = f" {counted(len(others), 'participant has', 'participants have')} no class: {listing(others, 6)}."
    details = unlabelled * bool(others) + f" These fit nobody here, and are skipped: {listing(skipped)}." * bool(
        skipped
    )
    return (
        f"This dataset has only controls ({len(controls)}, by {listing(labels.columns)}), so no model is trained, no "
        f"effect is estimated and there is no verdict.{details} If it should have patients, check "
        "participants.tsv and --label-column. Otherwise its output folder serves --pool, and its summary --meta."
    )


def write_protocol(run: Run) -> None:
    """Write the config file under the analysis's name, which a later analysis with patients takes over."""
    analysis = AnalysisFiles(run.output.root, run.settings.execution.analysis)
    with analysis.locked():
        analysis.owned().update(config_file(run), whole=False)
