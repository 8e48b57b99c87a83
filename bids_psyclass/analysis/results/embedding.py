"""The networks' held-out features in two dimensions, by UMAP or principal components."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About
from bids_psyclass.explain.embedding import embed

#: UMAP draws neighbourhoods, and with fewer observations there are none to speak of.
_LEAST_FOR_UMAP = 10


@dataclass(frozen=True)
class EmbeddingRow:
    model: str = column(About.MODEL)
    method: str = column("umap or pca")
    participant_id: str = column(About.ID)
    dataset: str = column(About.DATASET)
    diagnosis: str = column(About.DIAGNOSIS)
    x: float = column("First coordinate of the held-out features, aligned across folds")
    y: float = column("Second coordinate")


TABLES = {"embedding": EmbeddingRow}


@dataclass(frozen=True)
class Embedding:
    embedding: list[EmbeddingRow]


def compute(data: Data, models: Sequence[ModelResults], embedding: str, random_seed: int) -> Embedding | None:
    networks = [model for model in models if model.candidate.is_network]
    if not networks:
        return None
    method, table = embedding if len(data.observations) >= _LEAST_FOR_UMAP else "pca", []
    for model in networks:
        components = model.principal_components()
        rows = np.flatnonzero(np.isfinite(components[:, 0]))
        for row, (x, y) in zip(rows.tolist(), embed(components[rows], method, random_seed).tolist(), strict=True):
            who, name = data.observations[row], data.target.classes[data.target.class_index[row]]
            table.append(EmbeddingRow(model.name, method, who.participant_id, who.dataset, name, x, y))
    return Embedding(table)
