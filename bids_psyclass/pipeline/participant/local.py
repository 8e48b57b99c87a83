"""The predictions of a model that the group level has just aligned on local controls."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.derivatives.storage import digest, read_record
from bids_psyclass.models.storage import RECORD, SavedModel, load_model
from bids_psyclass.pipeline.participant.apply import apply_to_recordings
from bids_psyclass.pipeline.participant.level import not_excluded
from bids_psyclass.pipeline.run import Processed, Run
from bids_psyclass.reuse.training_cohort import was_in_training


def score_with_local_model(run: Run, original: SavedModel, processed: Processed) -> list[str]:
    """Apply an aligned model to everyone but its controls, and name the participants whose predictions changed."""
    analysis = AnalysisFiles(run.output.root, run.settings.execution.analysis)
    if not ((record := analysis.record()) and record.alignment):
        return []
    local = replace(load_model(analysis.root / analysis.model_folder(record.models[0].name)), code=original.code)
    others = [
        (names, quality)
        for names, quality in not_excluded(run, processed)
        if quality.used and not was_in_training(quality.fingerprint, local)
    ]
    if others:
        apply_to_recordings(run, local, others)
    return [*(quality.participant_id for _, quality in others), *_remove_superseded(run.output.root)]


def _remove_superseded(root: Path) -> Iterator[str]:
    """Remove the predictions of this folder's earlier aligned models, and yield their participants."""
    current = {digest(read_record(path)) for path in root.glob(f"models/*/*-local/{RECORD}")}
    for names in find_derivatives(root):
        for path in names.dependents():
            record = read_record(path) or {}
            is_ours = record.get("ModelOfThisFolder") and record["Model"].endswith("-local")
            if is_ours and record["ModelDigest"] not in current:
                names.remove([path])
                yield names.stem.partition("/")[0]
