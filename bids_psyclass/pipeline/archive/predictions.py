"""Which results of `--apply-model` belong in an archive. They reach it only if their model passes its checks."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.ages import OLDEST_AGE
from bids_psyclass.dataset.tables import column_key, label_key
from bids_psyclass.derivatives.analysis import as_label
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.storage import digest, read_record
from bids_psyclass.errors import listing

log = logging.getLogger(__name__)

ENDING = "_predictions.json"
Record = dict[str, Any]


def saved_models(root: Path, analyses: Mapping[str, AnalysisRecord]) -> Iterator[tuple[str, Record]]:
    """Yield the folder and the record of each model that some analyses saved."""
    for name in (name for analysis in analyses.values() for name in analysis.outputs):
        if name.endswith("/model.json") and (record := read_record(root / name)):
            yield name.removesuffix("/model.json"), record


def exported_predictions(
    paths: Sequence[Path], models: Sequence[Record], removed: Mapping[str, Collection[str]], too_old: Collection[str]
) -> Iterator[Path]:
    """Yield the records of those predictions that may leave, and log why the others may not.

    `models` are the archive's, `removed` has the cells of each removed column, and `too_old` the ids with a capped age.
    """
    by_model = defaultdict[str, dict[Path, Record]](dict)
    for path in paths:
        by_model[path.name.removesuffix(ENDING).rpartition("_model-")[2]][path] = read_record(path) or {}
    for label, records in sorted(by_model.items()):
        is_from_here = any(map(_is_from_here, records.values()))
        same = [model for model in models if as_label(model["Model"]) + model["WeightsSha256"][:6] == label]
        left_out = defaultdict(list)
        for path, record in records.items():
            participant = path.name.partition("_")[0]
            if shown := _columns_shown(record, removed):
                reason = f"they show values of {listing(shown)}, which the archive leaves out"
            elif is_from_here and not any(_is_made_by(record, model) for model in same):
                reason = (
                    "their model is this study's own, and is out of date, replaced or otherwise not in the archive. "
                    "Apply a model that the archive holds"
                )
            elif participant in too_old and "Deviations" in record:
                reason = f"their deviations from the norm show an age over {OLDEST_AGE}"
            else:
                yield path
                continue
            left_out[reason].append(participant)
        for reason, ids in left_out.items():
            log.warning(
                "The archive leaves out the predictions of model-%s (%s), since %s.",
                *(label, listing(dict.fromkeys(ids), 3), reason),
            )


def _is_from_here(record: Record) -> bool:
    """Tell whether the model was saved in this output folder, or was trained on this recording's participant."""
    warnings = record.get("Warnings", ())
    return bool(record.get("ModelOfThisFolder")) or any("was in the training data" in text for text in warnings)


def _is_made_by(record: Record, model: Record) -> bool:
    """Compare more than the weights, which stay the same when a class is renamed. Release 0.2 stored no digest."""
    if "ModelDigest" in record:
        return bool(record["ModelDigest"] == digest(model))
    return bool(record.get("Classes", model["Classes"]) == model["Classes"])


def _columns_shown(record: Record, removed: Mapping[str, Collection[str]]) -> list[str]:
    classes, target = set(map(label_key, record.get("Classes", ()))), column_key(record.get("Target") or "")
    return [
        name
        for name, cells in removed.items()
        if (target and column_key(name) == target) or not classes.isdisjoint(map(label_key, cells))
    ]
