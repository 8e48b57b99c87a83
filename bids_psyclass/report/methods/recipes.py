"""What a run under a recipe changed of it, and what the recipe's paper reported."""

from collections.abc import Iterator, Sequence
from typing import Any

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import MetricRow
from bids_psyclass.errors import counted, in_words
from bids_psyclass.report.methods.software import changed_settings, usual_settings
from bids_psyclass.report.references import cite
from bids_psyclass.settings.options import OPTIONS
from bids_psyclass.settings.writing import as_toml

PUBLISHED = {
    "muchfnet": (
        "an accuracy of 77.7% over the windows of a held-out group, for depression, schizophrenia and controls in a "
        "cohort of 300"
    ),
    "attention": "an accuracy of 91.1% for depression against controls, leaving out one participant at a time",
    "mcrnn": (
        "an accuracy of 68.2% for four classes, and of 78.6% to 91.3% for one diagnosis against controls, leaving out "
        "one of 327 participants at a time"
    ),
    "gabor-lstm": (
        "an accuracy of 96% for schizophrenia against controls, on a test set that was apparently not split by "
        "participant"
    ),
    "sparnet": (
        "an accuracy of 94.4% over windows for depression against controls, leaving out one patient and one control of "
        "48 participants at a time"
    ),
}
_PROTOCOL = ("cv", "folds", "repeats", "holdout", "bands")


def recipe(record: AnalysisRecord) -> Iterator[str]:
    if not (name := record.settings.get("recipe")):
        return
    yield f"The analysis followed the software's recipe {name}, its reading of the published method {cite(name)}."
    usual = usual_settings(name)
    if shortened := list(_shortenings(record, usual)):
        yield f"The recipe was shortened, to {in_words(shortened)}."
    overrides = [
        f"{setting} = {as_toml(value)}"
        for setting, value in changed_settings(record.all_settings).items()
        if setting != "recipe"
        and (setting in _PROTOCOL or setting not in OPTIONS or OPTIONS[setting].group in ("Clean", "Train"))
    ]
    if overrides:
        yield f"It was overridden by {in_words(overrides)}."
    elif not shortened:
        yield "None of its settings was overridden."


def _shortenings(record: AnalysisRecord, usual: dict[str, Any]) -> Iterator[str]:
    settings = record.evaluation
    for model in record.models:
        planned = usual["models"].get(model.name, {})
        if (epochs := model.options.get("epochs")) and epochs < planned.get("epochs", 0):
            yield f"{counted(epochs, 'epoch')} of {model.name} instead of {planned['epochs']:,}"
        if (windows := model.options.get("epoch_windows")) and planned.get("epoch_windows") == 0:
            yield f"{counted(windows, 'window')} in an epoch of {model.name} instead of all"
    if record.models and settings.cv == "kfold" and (usual["cv"] != "kfold" or record.folds < usual["folds"]):
        yield f"{record.folds} folds instead of {usual['folds' if usual['cv'] == 'kfold' else 'cv']}"
    if record.models and settings.repeats < usual["repeats"]:
        yield f"{counted(settings.repeats, 'repeat')} instead of {usual['repeats']}"


def beside_published(record: AnalysisRecord, metrics: Sequence[MetricRow]) -> str:
    """Set the result of a recipe's network beside its paper's. It is empty if that network did not classify."""
    name = record.settings.get("recipe")
    ours = {row.metric: row.value for row in metrics if (row.model, row.scope) == (name, "all")}
    if not name or ours.get("balanced_accuracy") is None:
        return ""
    windows = (
        f" and an accuracy of {share:.1%} over windows" if (share := ours.get("window_accuracy")) is not None else ""
    )
    changes = " ".join(list(recipe(record))[1:])
    return (
        f"The recipe's paper {cite(name)} reported {PUBLISHED[name]}. Here, for {in_words(record.classes_present)}, "
        f"{name} had a balanced accuracy of {ours['balanced_accuracy']:.1%} over participants{windows}. {changes} "
        "The figures are comparable only as far as the cohorts, classes and protocols are."
    )
